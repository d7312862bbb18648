"""The best local rule that we could tune: each cell prices the interference that it leaks.

A cell goes round the equations of `pricing.py` by itself. It knows what it sends to every user. What the others
send, it estimates from the slow gains, taking them to aim and to null as well as it does.

The tuned terms are for systems like the default task: few RF chains behind a large array, too few to null every
user. Away from those they fade out, and a cell takes the others to leak as it does, or less if chains suffice.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Annotated

import numpy as np

from ....common.compiler import compiled
from ....common.dtypes import Float32Array, FloatArray
from ....common.options import Between
from ....envs import CELLS
from ....envs.cells.guide import crowdedness
from ....envs.cells.problem import CellsProblem
from ....envs.rows import LOWEST
from ....mimo.cells import cell_gains
from ....mimo.precoder import rate_nats
from ...base import Agent, Seeds, stateless_traits
from .pricing import allocate_power

Log = Annotated[float, Between(-20, 20)]
Term = tuple[Log, Log, Log, Log]
ALPHAS = (0.0, 1.0, 3.0, math.inf)
"""A term has a value for each of these. Between them, it is linear in 1/(1 + α)."""
_TINY = 1e-60
_USUAL_LEVEL = 10.0
"""The log of a slow gain on the default task. It only centres the terms."""
_USUAL_LOAD = 0.75
"""Users for each chain, likewise."""
_LARGE_ARRAY = 10
"""Antennas for each chain, from which the tuned terms apply in full."""
_SPARED = -4.0
"""The log of how much less than itself a cell takes the others to leak, if they can null every user."""


@dataclass(frozen=True)
class LeakageSettings:
    """Hyperparameters of `leakage`, from `benchmarks/tune_leakage.py`.

    A `Term` is part of a natural log, at α = 0, 1, 3 and ∞. The terms are tuned for the fair rate, so they need not
    be true estimates. A plain name is a constant, and `x_by_y` is the slope of x in:

    - `level`: the log of the user's gain from cells other than its own;
    - `edge`: that, less the log of its gain from its own cell;
    - `reach`: the log of this cell's effective gain to the user, less the slow gain that includes it;
    - `mirror`: the log of the share of the slow gains that this cell leaks;
    - `load`: the log of the users for each chain.
    """

    rounds: Annotated[int, Between(0, 1000)] = 8
    most_alpha: Annotated[float, Between(0, 100)] = 5.0
    """A larger α counts as this one, since the worst rate is only a guess."""
    start: Term = (1.56, 1.91, 1.09, -2.35)
    """The first β of other cells' users, against that of its own."""
    inward: Term = (-4.31, -5.47, -4.92, -6.27)
    """The share of their slow gain with which other cells disturb its own users."""
    inward_by_level: Term = (-0.98, -0.57, -0.17, -0.18)
    inward_by_edge: Term = (0.21, -0.12, -0.44, -0.41)
    inward_by_reach: Term = (0.3, -0.21, 0.01, 0.11)
    inward_by_mirror: Term = (0.25, 0.09, 0.29, -0.18)
    inward_by_load: Term = (2.08, 1.35, 1.47, 3.64)
    third: Term = (-4.85, -2.92, -5.83, -4.51)
    """The same for what third cells do to another cell's user."""
    third_by_level: Term = (-0.77, 0.07, -0.34, -0.39)
    third_by_edge: Term = (-0.65, -0.6, -0.55, -0.12)
    third_by_reach: Term = (-0.3, -0.28, -0.27, -0.07)
    third_by_mirror: Term = (1.96, 1.89, 2.02, 2.05)
    signal: Term = (-2.17, -3.09, 0.86, 0.18)
    """The signal of another cell's user, against what this cell would get from the same slow gain."""
    signal_by_level: Term = (0.22, -0.47, -0.35, -0.22)
    signal_by_edge: Term = (-0.03, 0.98, 0.26, 0.4)
    crowding: Term = (-6.31, -7.13, -5.65, -7.46)
    """The interference from that user's own cell, against its signal."""
    care: Term = (-1.6, -1.53, 0.9, 0.95)
    """A factor on the price of disturbing another cell's user."""
    care_by_level: Term = (0.82, -0.02, -0.26, -0.21)
    care_by_edge: Term = (-0.31, 0.22, 0.03, 0.12)
    care_by_reach: Term = (-0.21, 0.02, 0.03, -0.14)
    care_by_load: Term = (-1.91, -1.05, -0.48, 1.7)
    restraint: Term = (2.57, 1.5, 0.34, -0.58)
    """A further factor on that price where it sets the powers."""
    sharpness: Term = (3.63, 1.81, 0.68, 1.05)
    """A factor on every β, as far as interference outweighs the noise."""
    lone: Term = (-0.59, -1.27, -0.34, -0.41)
    """With one antenna, the share of their power that the other cells are taken to send."""
    lone_care: Term = (0.02, 0.06, -0.07, -0.78)
    """With one antenna, this replaces `care`."""


TERMS = [field.name for field in dataclasses.fields(LeakageSettings) if field.type is Term]


def tuned_share(problem: CellsProblem) -> float:
    """How far the tuned terms apply, from 0 to 1. Links of one antenna and one user have terms of their own."""
    array = min((problem.antennas / problem.chains - 1) / (_LARGE_ARRAY - 1), 1)
    return math.sqrt(crowdedness(problem)) * (1 if problem.antennas == problem.users == 1 else array)


def _terms_at(
    alpha: float, tuned: float, crowded: float, settings: Sequence[LeakageSettings]
) -> SimpleNamespace:
    """Each term's (S, 1) values at this α, with a share `tuned` of the settings'."""
    knots = [-1 / (1 + each) for each in ALPHAS]
    blend = [np.interp(-1 / (1 + alpha), knots, unit) for unit in np.eye(len(knots))]
    table = np.array([[getattr(each, name) for each in settings] for name in TERMS]) @ blend
    spared = _SPARED * (1 - crowded)
    plain = {"inward": spared, "third": spared, "inward_by_mirror": 1, "third_by_mirror": 1}
    plain |= {"crowding": -7, "restraint": -1}
    table = tuned * table + (1 - tuned) * np.array([[plain.get(name, 0)] for name in TERMS])
    return SimpleNamespace(**dict(zip(TERMS, table[..., None], strict=True)))


@compiled
def _allocate_powers(elasticity: FloatArray, cost: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The (B, S, K) powers and the (B, S, 1) prices of power."""
    power, mu = np.empty(cost.shape), np.empty((*cost.shape[:2], 1))
    for b in range(len(cost)):
        for s in range(cost.shape[1]):
            mu[b, s, 0] = allocate_power(elasticity[b, s], cost[b, s], power[b, s])
    return power, mu


class _InterferenceModel:
    """What B cells expect of the others, under S settings at once. Arrays are (B, S, users)."""

    def __init__(
        self, problem: CellsProblem, rows: Float32Array, terms: SimpleNamespace, tuned: float
    ) -> None:
        users = problem.users
        self._users = users
        self._terms = terms
        self.serving, self.other = (gain[:, None] for gain in problem.slow_gains(rows))
        snr = 10 ** (problem.snr_db(rows)[:, None] / 10)
        own = np.arange(problem.receivers) < users
        self._reached = np.log1p(snr[..., :users]) + _TINY
        # One antenna can't aim, so there the slow gains are the channel itself, and need no correction.
        self._aiming = 1 - tuned / problem.antennas

        level = np.log1p(self.other) - _USUAL_LEVEL
        edge = np.log1p(self.other) - np.log1p(self.serving)
        reach = np.log1p(snr) - np.log1p(np.where(own, self.serving, self.other))
        load = math.log(min(users / problem.chains, 1) / _USUAL_LOAD)

        inward = terms.inward + terms.inward_by_level * level + terms.inward_by_edge * edge
        inward += terms.inward_by_reach * reach
        third = terms.third + terms.third_by_level * level + terms.third_by_edge * edge
        third += terms.third_by_reach * reach
        self._log_share = np.where(own, inward, third) + terms.inward_by_load * load
        self._by_mirror = np.where(own, terms.inward_by_mirror, terms.third_by_mirror)
        self._unseen = self.other * np.where(own, 1, max(problem.cells - 2, 0) / max(problem.cells - 1, 1))
        self._unaimed = np.maximum(self.other - snr * ~own, 0) * np.exp(terms.lone)

        signal = terms.signal + terms.signal_by_level * level + terms.signal_by_edge * edge
        self._signal = (self.serving * _bounded_exp(self._aiming * signal))[..., users:]
        care = (
            terms.care + terms.care_by_level * level + terms.care_by_edge * edge + terms.care_by_reach * reach
        )
        care += terms.care_by_load * load
        self.care = _bounded_exp((self._aiming * care + (1 - self._aiming) * terms.lone_care) * ~own)
        self.restraint = np.exp(self._aiming * terms.restraint * ~own)

    def expect(
        self, direct: FloatArray, leaked: FloatArray, power: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Every user's signal, and its noise plus interference, from what this cell sends it."""
        users = self._users
        shares = leaked[..., users:] / (1 + self.other[..., users:])
        mirror = shares.sum(-1, keepdims=True) / (users * power.sum(-1, keepdims=True) + _TINY)
        log_share = self._log_share + self._by_mirror * np.log(mirror.clip(1e-6, 1))
        aimed = self._unseen * np.exp(np.minimum(log_share, 0))
        disturbance = 1 + leaked + self._aiming * aimed + (1 - self._aiming) * self._unaimed

        # Users that it barely reaches say little about how well it aims.
        aim = np.log((direct + _TINY) / self.serving[..., :users]).clip(-20, 0)
        aim = (aim * self._reached).sum(-1, keepdims=True) / self._reached.sum(-1, keepdims=True)
        signal = self._signal * np.exp(aim) / users
        disturbance[..., users:] += signal * np.exp(self._terms.crowding) * (1 - 1 / users)
        return np.concatenate([direct * power, signal], axis=-1), disturbance


def _bounded_exp(log: FloatArray) -> FloatArray:
    result: FloatArray = np.exp(log.clip(-20, 20))
    return result


def _next_elasticities(
    log_elasticity: FloatArray | None, sinr: FloatArray, alive: FloatArray, alpha: float
) -> FloatArray:
    """A Newton step towards the log of R^−α·SINR/(1 + SINR), with the largest at 0."""
    share, nats = sinr / (1 + sinr), rate_nats(sinr)
    if log_elasticity is None:
        log_elasticity = np.log(share) - min(alpha, 1) * np.log(nats)
    else:
        error = np.log(share) - alpha * np.log(nats) - log_elasticity
        stiffness = np.maximum(share + alpha * share / nats, 0.7)
        weight = alive * np.exp(log_elasticity) / stiffness + _TINY**2
        offset = (weight * error).sum(-1, keepdims=True) / weight.sum(-1, keepdims=True)
        log_elasticity = log_elasticity + ((error - offset) / stiffness).clip(-3, 3)
    log_elasticity = np.where(alive, log_elasticity, -1e3)
    result: FloatArray = np.maximum(log_elasticity - log_elasticity.max(-1, keepdims=True), -100)
    return result


def leakage_actions(
    problem: CellsProblem, rows: Float32Array, settings: Sequence[LeakageSettings], as_tuned: bool = False
) -> FloatArray:
    """(B, S, C, K + J) actions for (B, C, J, width) rows, under S settings that differ only in their terms.

    With `as_tuned`, the terms apply in full whatever the system.
    """
    count, cells, everyone, width = rows.shape
    users = problem.users
    rows = rows.reshape(-1, everyone, width)
    channel = problem.channel(rows)
    tuned, crowded = (1, 1) if as_tuned else (tuned_share(problem), crowdedness(problem))
    terms = _terms_at(problem.alpha, tuned, crowded, settings)
    model = _InterferenceModel(problem, rows, terms, tuned)
    alpha = min(problem.alpha, settings[0].most_alpha)
    own = np.arange(everyone) < users
    alive = np.where(own, channel[:, None].any(-1), model.serving > 2 * LOWEST)

    # Cells can't agree on whom to give up, so without the tuned terms a cell gives up nobody.
    least_beta = (1 - tuned) ** 2 / (users * (1 + alpha)) if cells > 1 else 0

    beta = np.minimum(np.exp(terms.start * ~own) / (1 + 1e-3 * model.other) ** tuned / users, 1)
    power = np.full((*beta.shape[:2], users), 1 / users)
    log_elasticity = None
    for _ in range(settings[0].rounds):
        gains = cell_gains(channel, beta, users)
        direct = gains.diagonal(0, -2, -1).copy()
        gains[..., range(users), range(users)] = 0
        signal, disturbance = model.expect(direct, np.matvec(gains, power), power)
        log_elasticity = _next_elasticities(
            log_elasticity, np.maximum(signal / disturbance, _TINY), alive, alpha
        )
        elasticity = np.exp(log_elasticity) * alive
        price = elasticity / disturbance * model.care
        power, mu = _allocate_powers(elasticity[..., :users], np.vecmat(price * model.restraint, gains))
        disturbed = 1 - np.mean(1 / disturbance, axis=-1, keepdims=True)
        mu *= np.exp(-terms.sharpness * disturbed)
        beta = np.maximum(price / np.maximum(mu, price.max(-1, keepdims=True)), least_beta)
    actions = np.concatenate([power, beta], axis=-1)
    return actions.reshape(count, cells, len(settings), -1).swapaxes(1, 2)


class Leakage(Agent):
    """Local interference pricing: each cell weighs its users' rates against the leakage to others."""

    problem: CellsProblem
    Settings = LeakageSettings
    traits = stateless_traits(forms=(CELLS,), usual=True, local=True)

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        self.evaluations += len(rows) * self.settings.rounds
        actions = leakage_actions(self.problem, rows, [self.settings])
        return actions.reshape(len(rows), -1)
