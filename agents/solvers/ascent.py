"""Compiled ascent of Σ_k U_α(credit_k + R_k) over the uplink powers β, which sum to 1.

With M = (I + B^½ G B^½)⁻¹ and B = diag(β), the uplink rates are R_k = −log₂ M_kk. Raising log β_j earns
w_j(1 − M_jj) and costs the others Σ_{k≠j} w_k|M_kj|²/M_kk, where w = U′. At an optimum the earning equals
that cost plus λβ_j. Each step multiplies β_j by a damped ratio of the two sides, which always points
uphill. Momentum speeds it up, and a step that loses is taken back and halved.

At α = ∞ the step is β ← β/SINR, which converges to the exact optimum.
"""

import math

import numpy as np

from ...common.compiler import compiled
from ...common.dtypes import ComplexArray, FloatArray
from ...mimo.kernel import BETA, INVERSE_BETA, SIGNAL, hold, invert, size, workspace
from ...mimo.lanes import LANES, get, lane_matrix, larger, put, spread

OFF = 1e-30
"""The least β."""

_TINY = 1e-150
_MAX_STEP = 4.0
_SINR, _WEIGHT, _COST, _BEST, _STEP, _SPEED, _LOG_RATE, _STATE_ROWS = range(8)


@compiled
def _value(state: FloatArray, lane: int, credit: FloatArray, alive: FloatArray, alpha: float) -> float:
    """The log of the fair rate of the users that have a channel. Fills _WEIGHT with U′, up to a factor."""
    anchor, count = math.inf if alpha >= 1 else -math.inf, 0
    for k in range(len(credit)):
        if alive[k] > 0:
            level = math.log(max(credit[k] + math.log1p(state[_SINR, k, lane]) / math.log(2), _TINY))
            anchor, count = min(anchor, level) if alpha >= 1 else max(anchor, level), count + 1
            state[_LOG_RATE, k, lane] = level
    if alpha == math.inf or count == 0:
        return anchor if count else 0.0
    total = 0.0
    for k in range(len(credit)):
        state[_WEIGHT, k, lane] = 0.0
        if alive[k] > 0:
            state[_LOG_RATE, k, lane] = level = state[_LOG_RATE, k, lane] - anchor
            state[_WEIGHT, k, lane] = math.exp(-alpha * level)
            total += level if alpha == 1 else math.expm1((1 - alpha) * level)
    return anchor + (total / count if alpha == 1 else math.log1p(total / count) / (1 - alpha))


@compiled
def _costs(x: FloatArray, rows: FloatArray, state: FloatArray) -> None:
    """Fill _COST with Σ_{k≠j} w_k|M_kj|²/M_kk, where M_kj = X_kj/√(β_k β_j). Uses up _WEIGHT."""
    for i in range(len(x)):
        put(state, _WEIGHT, i, get(state, _WEIGHT, i) / get(x, i, 2 * i))
        cost = spread(0.0)
        for j in range(i):
            square = size(x, i, j)
            cost += square * get(state, _WEIGHT, j)
            put(state, _COST, j, get(state, _COST, j) + square * get(state, _WEIGHT, i))
        put(state, _COST, i, cost)
    for j in range(len(x)):
        put(state, _COST, j, get(state, _COST, j) * get(rows, INVERSE_BETA, j))
        put(state, _WEIGHT, j, get(state, _WEIGHT, j) * get(x, j, 2 * j))


@compiled
def _direction(state: FloatArray, rows: FloatArray, lane: int, credit: FloatArray, alpha: float) -> float:
    """Fill _STEP with the step in log β. Returns the gain in log fair rate that it promises."""
    users, price, mass = len(credit), 0.0, _TINY
    for k in range(users):
        price += state[_WEIGHT, k, lane] * rows[SIGNAL, k, lane] - state[_COST, k, lane]
    promise = 0.0
    for k in range(users):
        sinr, share = state[_SINR, k, lane], max(rows[SIGNAL, k, lane], _TINY)
        cost = max(state[_COST, k, lane] + max(price, 0.0) * rows[BETA, k, lane], _TINY**2)
        nats = max(math.log1p(sinr) + credit[k] * math.log(2), _TINY)
        # The weight may have underflowed, so the ratio is formed from its log.
        ratio = math.log(share / cost) - alpha * state[_LOG_RATE, k, lane]
        stiffness = max(share + alpha * share / nats, 0.5)
        step = min(max(ratio / stiffness, -_MAX_STEP), _MAX_STEP) if sinr > 0 else -_MAX_STEP
        state[_STEP, k, lane] = step
        promise += (state[_WEIGHT, k, lane] * share - cost) * step
        mass += state[_WEIGHT, k, lane] * nats
    return promise / mass


@compiled
def _balance(state: FloatArray, lane: int, credit: FloatArray, alive: FloatArray, value: float) -> float:
    """Fill _STEP for α = ∞. Returns how far the highest rate is above the lowest, in logs."""
    gap = 0.0
    for k in range(len(credit)):
        state[_STEP, k, lane] = -math.log(max(state[_SINR, k, lane], _TINY)) if alive[k] > 0 else -200.0
        if alive[k] > 0:
            gap = max(gap, state[_LOG_RATE, k, lane] - value)
    return gap


@compiled
def _advance(state: FloatArray, rows: FloatArray, lane: int, pace: float, momentum: float) -> None:
    """Set the row BETA one step on from the best point."""
    total = 0.0
    for k in range(rows.shape[1]):
        speed = momentum * state[_SPEED, k, lane] + pace * state[_STEP, k, lane]
        state[_SPEED, k, lane] = speed
        rows[BETA, k, lane] = state[_BEST, k, lane] * math.exp(min(speed, 300.0))
        total += rows[BETA, k, lane]
    for k in range(rows.shape[1]):
        rows[BETA, k, lane] = max(rows[BETA, k, lane] / max(total, _TINY), OFF)


@compiled
def climb(
    gram: ComplexArray, starts: FloatArray, credit: FloatArray, alpha: float, steps: int, tolerance: float
) -> tuple[FloatArray, FloatArray, int]:
    """From (B, S, K) starts: the best β of each, the (B, S) logs of their fair rates, and the evaluations.

    `credit` is (B, K) in bps/Hz, and must be zero at α = ∞. A lane takes the next start when it is done.
    """
    channels, population, users = starts.shape
    best, values = np.empty_like(starts), np.full((channels, population), -math.inf)
    g, x, rows, held = workspace(users)
    state, alive = lane_matrix(_STATE_ROWS, users), np.empty((LANES, users))
    job, age, streak = np.full(LANES, -1), np.zeros(LANES), np.zeros(LANES)
    pace, trial, begun, evaluations = np.ones(LANES), np.zeros(LANES), 0, 0
    while begun < channels * population or job.max() >= 0:
        for lane in range(LANES):
            if job[lane] < 0 and begun < channels * population:
                b, s = divmod(begun, population)
                job[lane], age[lane], streak[lane], pace[lane], begun = begun, 0, 0, 1.0, begun + 1
                hold(gram, b, lane, held, g)
                for k in range(users):
                    state[_BEST, k, lane], alive[lane, k] = max(starts[b, s, k], OFF), gram[b, k, k].real
                    state[_STEP, k, lane] = state[_SPEED, k, lane] = state[_LOG_RATE, k, lane] = 0.0
                _advance(state, rows, lane, 0.0, 0.0)
        invert(g, x, rows)
        for k in range(users):
            put(rows, SIGNAL, k, larger(get(rows, SIGNAL, k), 0.0))
            put(state, _SINR, k, get(rows, SIGNAL, k) / (get(x, k, 2 * k) * get(rows, INVERSE_BETA, k)))
        for lane in range(LANES):
            if job[lane] >= 0:
                trial[lane] = _value(state, lane, credit[held[lane]], alive[lane], alpha)
        _costs(x, rows, state)
        for lane in range(LANES):
            if job[lane] < 0:
                continue
            b, s = divmod(job[lane], population)
            age[lane], evaluations, promise = age[lane] + 1, evaluations + 1, math.inf
            if age[lane] == 1 or trial[lane] >= values[b, s] or alpha == math.inf:
                values[b, s], streak[lane], pace[lane] = (
                    trial[lane],
                    streak[lane] + 1,
                    min(1.5 * pace[lane], 1),
                )
                for k in range(users):
                    best[b, s, k] = state[_BEST, k, lane] = rows[BETA, k, lane]
                if alpha == math.inf:
                    promise, streak[lane] = _balance(state, lane, credit[b], alive[lane], trial[lane]), 0
                    pace[lane] = 1.0 if age[lane] % 4 else 0.5  # Two parallel users would swap for ever.
                else:
                    promise = _direction(state, rows, lane, credit[b], alpha)
            else:
                streak[lane], pace[lane] = 0, pace[lane] * (0.5 if streak[lane] < 3 else 1.0)
            if promise < tolerance or age[lane] >= steps or pace[lane] < 1e-9:
                job[lane] = -1
            else:
                _advance(state, rows, lane, pace[lane], max(streak[lane] - 2, 0) / (streak[lane] + 3))
    return best, values, evaluations
