"""An ascent of the fair rate of several cells, by putting a price on interference.

User j has an elasticity e_j = w_j·SINR_j/(1 + SINR_j), where w = R^−α: what a unit of its log SINR is worth. With I_j
its noise plus interference, and μ_c ≥ 0 the price of cell c's power, an optimum has

    π_j = e_j/I_j                                   the price of disturbing user j
    p_k = e_k/(μ_c + Σ_{j≠k} π_j·gain_jk)           μ_c is 0 if the cell holds back
    β_cj = π_j/μ_c                                  scaled down if any exceeds 1

For fixed elasticities, going round these raises Σ e_j·log SINR_j. The elasticities follow by Newton steps in
logs, which stay finite at α = ∞. Momentum speeds both up, and is dropped whenever an iterate loses.
"""

import math
from dataclasses import dataclass

import numpy as np

from ....common.compiler import compiled, inner
from ....common.dtypes import ComplexArray, FloatArray, IntArray
from ....mimo.cells import cell_gains, local_order
from ....mimo.kernels.fairness import log_fair_rate
from .gradient import weight_step

_TINY = 1e-100
_LEAST_LOG_ELASTICITY = -60.0
_LEAST_BETA = 1e-30
_MAX_STEP = 2.0
_LEAST_STIFFNESS = 0.4
_POLISH_PACE = 0.3
_SETTLING = 4
_ELASTICITY, _PRICE = range(2)


@dataclass
class Points:
    """S candidates for each of B systems."""

    actions: FloatArray
    """(B, S, C, K + J)."""
    excess: FloatArray
    """(B, S, J): how far each log elasticity is above that of α = 1, where α > 1. It lets an ascent resume."""
    values: FloatArray
    """(B, S): the log of the fair rate of the users that have a channel."""


@inner
def allocate_power(elasticity: FloatArray, cost: FloatArray, power: FloatArray) -> float:
    """Fill a cell's `power` with elasticity/(μ + cost), and return the least μ ≥ 0 that keeps its limit."""
    price = _TINY
    for k in range(len(elasticity)):
        price = max(price, elasticity[k] - cost[k])
    total = 0.0
    for _ in range(20):
        total = slope = 0.0
        for k in range(len(elasticity)):
            inverse = 1 / (price + cost[k])
            power[k] = elasticity[k] * inverse
            total += power[k]
            slope += power[k] * inverse
        if total < 1 + 1e-7:
            break
        price += (total - 1) * total / slope  # Newton's step on 1/total, which never overshoots
    for k in range(len(elasticity)):
        power[k] /= max(total, 1.0)
    return price


@compiled
def _set_powers(
    gains: FloatArray,
    order: IntArray,
    elasticity: FloatArray,
    price: FloatArray,
    power: FloatArray,
    mu: FloatArray,
) -> None:
    """Fill the (C, K) powers and each cell's μ, for the (C, J, K) gains of one candidate."""
    cells, everyone, users = gains.shape
    cost = np.empty(users)
    for c in range(cells):
        cost[:] = 0.0
        for j in range(everyone):
            each = price[order[c, j]]
            for k in range(users):
                cost[k] += each * gains[c, j, k] if j != k else 0.0
        mu[c] = allocate_power(elasticity[c * users : (c + 1) * users], cost, power[c])


@inner
def _receive(
    gains: FloatArray, order: IntArray, power: FloatArray, sinr: FloatArray, disturbance: FloatArray
) -> None:
    """Fill each user's SINR, and its noise plus interference."""
    cells, everyone, users = gains.shape
    disturbance[:] = 1.0
    for c in range(cells):
        for j in range(everyone):
            total = 0.0
            for k in range(users):
                total += power[c, k] * gains[c, j, k] if j != k else 0.0
            disturbance[order[c, j]] += total
    for c in range(cells):
        for k in range(users):
            sinr[c * users + k] = max(power[c, k] * gains[c, k, k] / disturbance[c * users + k], _TINY)


@compiled
def _move_elasticities(
    log_elasticity: FloatArray, sinr: FloatArray, nats: FloatArray, alive: IntArray, alpha: float
) -> None:
    """One Newton step towards e = R^−α·SINR/(1 + SINR), up to a factor, as if each SINR grew with its elasticity."""
    soft = 1 / max(alpha, 1.0)  # Both sides are divided by a large α.
    hard = min(alpha, 1.0)
    error, stiffness = np.empty(len(sinr)), np.empty(len(sinr))
    offset = mass = 0.0
    for j in alive:
        share = sinr[j] / (1 + sinr[j])
        error[j] = soft * (math.log(share) - log_elasticity[j]) - hard * math.log(nats[j])
        stiffness[j] = max(soft * share + hard * share / nats[j], soft * _LEAST_STIFFNESS)
        weight = math.exp(log_elasticity[j]) / stiffness[j]
        offset += weight * error[j]
        mass += weight
    for j in alive:  # The offset keeps the sum of the elasticities.
        step = min(max((error[j] - offset / mass) / stiffness[j], -_MAX_STEP), _MAX_STEP)
        log_elasticity[j] = max(log_elasticity[j] + step, _LEAST_LOG_ELASTICITY)


@compiled
def _step(
    gains: FloatArray,
    order: IntArray,
    peak_amplitude: FloatArray,
    alpha: float,
    first: bool,
    beta: FloatArray,
    state: tuple[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray],
    best: tuple[FloatArray, FloatArray, FloatArray],
) -> None:
    """Score the (B, S, C, J, K) gains of `beta`, keep what is best, and move `beta` and the state on."""
    count, population, cells, everyone, users = gains.shape
    logs, plain, power_prices, last_values, streaks = state
    actions, excess, values = best
    power = np.empty((cells, users))
    sinr, disturbance = np.empty(everyone), np.empty(everyone)
    nats, log_rate = np.empty(everyone), np.empty(everyone)
    for b in range(count):
        alive = np.nonzero(peak_amplitude[b])[0]
        elasticity, price = np.zeros(everyone), np.zeros(everyone)
        for s in range(population if len(alive) else 0):
            now, own, mu = logs[b, s], gains[b, s], power_prices[b, s]
            if first:
                for c in range(cells):
                    for k in range(users):
                        power[c, k] = actions[b, s, c, k]
            else:
                for j in alive:
                    elasticity[j], price[j] = math.exp(now[_ELASTICITY, j]), math.exp(now[_PRICE, j])
                _set_powers(own, order, elasticity, price, power, mu)
            _receive(own, order, power, sinr, disturbance)
            for j in alive:
                nats[j] = math.log1p(sinr[j])
                log_rate[j] = math.log(nats[j] / math.log(2))
            value = log_fair_rate(log_rate, alive, alpha)
            if first:
                highest = -math.inf
                for j in alive:
                    usual = math.log(sinr[j] / (1 + sinr[j])) - min(alpha, 1.0) * log_rate[j]
                    now[_ELASTICITY, j] = usual + excess[b, s, j]
                    highest = max(highest, now[_ELASTICITY, j])
                for j in alive:
                    now[_ELASTICITY, j] -= highest
            if first or value > values[b, s]:
                values[b, s] = value
                for c in range(cells):
                    for k in range(users):
                        actions[b, s, c, k] = power[c, k]
                    for row in range(everyone):
                        actions[b, s, c, users + row] = beta[b, c, s, row]
                if alpha > 1:
                    for j in alive:
                        excess[b, s, j] = now[_ELASTICITY, j] - math.log(sinr[j] / (1 + sinr[j]) / nats[j])
            if not first:
                _move_elasticities(now[_ELASTICITY], sinr, nats, alive, alpha)

            streaks[b, s] = streaks[b, s] + 1 if value >= last_values[b, s] else 0
            last_values[b, s] = value
            momentum = max(streaks[b, s] - 2, 0) / (streaks[b, s] + 2)
            top = _TINY
            for j in alive:
                now[_PRICE, j] = now[_ELASTICITY, j] - math.log(disturbance[j])
                for row in (_ELASTICITY, _PRICE):
                    speed = min(max(now[row, j] - plain[b, s, row, j], -_MAX_STEP), _MAX_STEP)
                    plain[b, s, row, j] = now[row, j]
                    now[row, j] += momentum * speed
                price[j] = math.exp(now[_PRICE, j])
                top = max(top, price[j])
            if first:
                for j in alive:
                    elasticity[j] = math.exp(now[_ELASTICITY, j])
                _set_powers(own, order, elasticity, price, power, mu)
            for c in range(cells):
                for row in range(everyone):
                    beta[b, c, s, row] = price[order[c, row]] / max(mu[c], top)


class Ascent:
    """Climbs from (B, S, C, K + J) starts on (B, C, J, N) channels. `best` includes the starts themselves."""

    def __init__(self, channel: ComplexArray, actions: FloatArray, excess: FloatArray, alpha: float) -> None:
        count, population, cells, width = actions.shape
        everyone = channel.shape[2]
        self._channel = channel
        self._alpha = float(alpha)
        self._users = width - everyone
        self._order = local_order(cells, self._users)
        self._peak_amplitude = np.abs(channel[:, :, : self._users]).max(-1).reshape(count, everyone)
        self._beta = np.array(actions[..., self._users :].swapaxes(1, 2), order="C")
        self._logs = np.zeros((count, population, 2, everyone))
        self._mu = np.zeros((count, population, cells))
        candidates = (count, population)
        self._state = (
            self._logs,
            self._logs.copy(),
            self._mu,
            np.full(candidates, -math.inf),
            np.zeros(candidates),
        )
        self._started = False
        self.evaluations = 0
        excess = np.broadcast_to(excess, (*candidates, everyone))
        self.best = Points(actions.copy(), excess.copy(), np.zeros(candidates))

    def climb(self, steps: int) -> None:
        """Take steps that set β straight from the prices."""
        for _ in range(steps):
            self._advance(self._gains(self._beta), self._beta)

    def polish(self, steps: int) -> None:
        """Take steps that move β along its gradient, which does better where β = π/μ would exceed 1."""
        beta = self._beta.copy()
        for _ in range(steps):
            self._settle(beta, _SETTLING)
            worth = np.exp(self._logs) * (self._peak_amplitude > 0)[:, None, None]
            elasticity, price = worth[..., self._order].transpose(2, 0, 3, 1, 4)
            step = weight_step(
                self._channel[:, :, None],
                beta,
                elasticity[..., : self._users],
                price,
                self._mu.swapaxes(1, 2),
            )
            beta = (beta * np.exp(_POLISH_PACE * step.clip(-1, 1))).clip(_LEAST_BETA, 1)
        self._settle(beta, 20 * _SETTLING)

    def _settle(self, beta: FloatArray, steps: int) -> None:
        """Let the powers and the prices adapt to fixed directions."""
        gains = self._gains(beta)
        for _ in range(steps):
            self._advance(gains, beta.copy())

    def _gains(self, beta: FloatArray) -> FloatArray:
        count, cells, population, everyone = beta.shape
        by_cell = self._channel.reshape(count * cells, everyone, -1)
        gains = cell_gains(by_cell, beta.reshape(-1, population, everyone), self._users)
        return np.ascontiguousarray(gains.reshape(*beta.shape, -1).swapaxes(1, 2))

    def _advance(self, gains: FloatArray, beta: FloatArray) -> None:
        best = (self.best.actions, self.best.excess, self.best.values)
        _step(
            gains, self._order, self._peak_amplitude, self._alpha, not self._started, beta, self._state, best
        )
        self._started = True
        self.evaluations += self.best.values.size
