"""The best local rule that we could tune: each cell prices the interference that it leaks.

A cell goes round the equations of `pricing.py` by itself. It knows what it sends to every user. What the others
send, it estimates from the slow gains, taking them to aim and to null as well as it does.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Annotated, cast

import numpy as np

from ....common.compiler import compiled
from ....common.dtypes import Float32Array, FloatArray
from ....common.options import Between
from ....envs.cells.problem import CellsProblem
from ....envs.observation import LOWEST
from ....mimo.cells import cell_gains
from ...base import Agent, Seeds, Traits
from .pricing import spend

Term = Annotated[float, Between(-20, 20)]
_TINY = 1e-60
_USUAL_LEVEL = 10.0
"""The log of a slow gain on the default task. It only centres the terms."""
_USUAL_LOAD = 0.75
"""Users for each chain, likewise."""


@dataclass(frozen=True)
class LeakageSettings:
    """Hyperparameters of `leakage`, from `benchmarks/tune_leakage.py`.

    All but the first two are terms of a natural log. A plain name is a constant, and `x_by_y` is the slope of x in:

    - `level`: the log of the user's gain from cells other than its own;
    - `edge`: that, less the log of its gain from its own cell;
    - `reach`: the log of this cell's effective gain to the user, less the slow gain that includes it;
    - `mirror`: the log of the share of the slow gains that this cell leaks;
    - `load`: the log of the users for each chain;
    - `alpha`: (α − 1)/(α + 1).
    """

    rounds: Annotated[int, Between(0, 1000)] = 8
    most_alpha: Annotated[float, Between(0, 100)] = 4.0
    """A larger α counts as this one, since the worst rate is only a guess."""
    start: Term = -1.0
    """The first β of other cells' users, against that of its own."""
    inward: Term = -2.5
    """The share of their slow gain with which other cells disturb its own users."""
    inward_by_level: Term = -0.2
    inward_by_edge: Term = 0.0
    inward_by_reach: Term = 0.0
    inward_by_mirror: Term = 0.5
    inward_by_load: Term = 0.0
    inward_by_alpha: Term = 0.0
    third: Term = -2.5
    """The same for what third cells do to another cell's user."""
    third_by_level: Term = -0.2
    third_by_edge: Term = 0.0
    third_by_reach: Term = 0.0
    third_by_mirror: Term = 0.5
    signal: Term = 0.0
    """The signal of another cell's user, against what this cell would get from the same slow gain."""
    signal_by_level: Term = 0.0
    signal_by_edge: Term = 0.0
    crowding: Term = -5.0
    """The interference from that user's own cell, against its signal."""
    care: Term = 0.0
    """A factor on the price of disturbing another cell's user."""
    care_by_level: Term = 0.0
    care_by_edge: Term = 0.0
    care_by_reach: Term = 0.0
    care_by_load: Term = 0.0
    care_by_alpha: Term = 0.0
    restraint: Term = 0.0
    """A further factor on that price where it sets the powers."""
    restraint_by_alpha: Term = 0.0
    sharpness: Term = 0.0
    """A factor on every β."""
    lone: Term = 0.0
    """With one antenna, the share of their power that the other cells are taken to send."""
    lone_by_alpha: Term = 0.0
    lone_care: Term = 0.0
    """With one antenna, this replaces `care`."""
    lone_care_by_alpha: Term = 0.0


@compiled
def _spend_each(stake: FloatArray, cost: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The (B, S, K) powers and the (B, S, 1) prices of power."""
    power, mu = np.empty(cost.shape), np.empty((*cost.shape[:2], 1))
    for b in range(len(cost)):
        for s in range(cost.shape[1]):
            mu[b, s] = spend(stake[b, s], cost[b, s], power[b, s])
    return power, mu


class _Outlook:
    """What B cells expect of the others, under S settings at once. Arrays are (B, S, users)."""

    def __init__(self, problem: CellsProblem, rows: Float32Array, terms: SimpleNamespace) -> None:
        users = problem.users
        self._users = users
        self._terms = terms
        self.serving, self.other = (gain[:, None] for gain in problem.slow_gains(rows))
        snr = 10 ** (problem.snr_db(rows)[:, None] / 10)
        own = np.arange(problem.receivers) < users
        self._reached = np.log1p(snr[..., :users]) + _TINY
        # One antenna can't aim, so there the slow gains are the channel itself, and need no correction.
        self._aiming = 1 - 1 / problem.antennas

        level = np.log1p(self.other) - _USUAL_LEVEL
        edge = np.log1p(self.other) - np.log1p(self.serving)
        reach = np.log1p(snr) - np.log1p(np.where(own, self.serving, self.other))
        load = math.log(min(users / problem.chains, 1) / _USUAL_LOAD)
        alpha = 1 - 2 / (problem.alpha + 1)

        inward = terms.inward + terms.inward_by_level * level + terms.inward_by_edge * edge
        inward += terms.inward_by_reach * reach
        third = terms.third + terms.third_by_level * level + terms.third_by_edge * edge
        third += terms.third_by_reach * reach
        self._log_share = (
            np.where(own, inward, third) + terms.inward_by_load * load + terms.inward_by_alpha * alpha
        )
        self._by_mirror = np.where(own, terms.inward_by_mirror, terms.third_by_mirror)
        self._unseen = self.other * np.where(own, 1, max(problem.cells - 2, 0) / max(problem.cells - 1, 1))
        self._unaimed = np.maximum(self.other - snr * ~own, 0) * np.exp(
            terms.lone + terms.lone_by_alpha * alpha
        )

        signal = terms.signal + terms.signal_by_level * level + terms.signal_by_edge * edge
        self._signal = (self.serving * _bounded_exp(self._aiming * signal))[..., users:]
        care = (
            terms.care + terms.care_by_level * level + terms.care_by_edge * edge + terms.care_by_reach * reach
        )
        care += terms.care_by_load * load + terms.care_by_alpha * alpha
        lone_care = terms.lone_care + terms.lone_care_by_alpha * alpha
        self.care = _bounded_exp((self._aiming * care + (1 - self._aiming) * lone_care) * ~own)
        self.restraint = np.exp(self._aiming * (terms.restraint + terms.restraint_by_alpha * alpha) * ~own)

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


def _next_stakes(
    log_stake: FloatArray | None, sinr: FloatArray, alive: FloatArray, alpha: FloatArray
) -> FloatArray:
    """A Newton step towards the log of R^−α·SINR/(1 + SINR), with the largest at 0."""
    share, nats = sinr / (1 + sinr), np.log1p(sinr)
    if log_stake is None:
        log_stake = np.log(share) - np.minimum(alpha, 1) * np.log(nats)
    else:
        error = np.log(share) - alpha * np.log(nats) - log_stake
        stiffness = np.maximum(share + alpha * share / nats, 0.7)
        weight = alive * np.exp(log_stake) / stiffness + _TINY**2
        offset = (weight * error).sum(-1, keepdims=True) / weight.sum(-1, keepdims=True)
        log_stake = log_stake + ((error - offset) / stiffness).clip(-3, 3)
    log_stake = np.where(alive, log_stake, -1e3)
    result: FloatArray = np.maximum(log_stake - log_stake.max(-1, keepdims=True), -100)
    return result


def leakage_actions(
    problem: CellsProblem, rows: Float32Array, settings: Sequence[LeakageSettings]
) -> FloatArray:
    """(B, S, C, K + J) actions for (B, C, J, width) rows, under S settings with the same `rounds`."""
    count, cells, everyone, width = rows.shape
    users = problem.users
    rows = rows.reshape(-1, everyone, width)
    channel = problem.channel(rows)
    names = [field.name for field in dataclasses.fields(LeakageSettings)]
    terms = SimpleNamespace(
        **{name: np.array([[getattr(each, name)] for each in settings]) for name in names}
    )
    outlook = _Outlook(problem, rows, terms)
    alpha = np.minimum(problem.alpha, terms.most_alpha)
    own = np.arange(everyone) < users
    alive = np.where(own, channel.any(-1)[:, None], outlook.serving > 2 * LOWEST)

    beta = np.minimum(np.exp(terms.start * ~own), 1) / (1 + 1e-3 * outlook.other) / users
    power = np.full((*beta.shape[:2], users), 1 / users)
    log_stake = None
    for _ in range(settings[0].rounds):
        gains = cell_gains(channel, beta, users)
        direct = gains.diagonal(0, -2, -1).copy()
        gains[..., range(users), range(users)] = 0
        signal, disturbance = outlook.expect(direct, np.matvec(gains, power), power)
        log_stake = _next_stakes(log_stake, np.maximum(signal / disturbance, _TINY), alive, alpha)
        stake = np.exp(log_stake) * alive
        price = stake / disturbance * outlook.care
        power, mu = _spend_each(stake[..., :users], np.vecmat(price * outlook.restraint, gains))
        beta = price / np.maximum(mu * np.exp(-terms.sharpness), price.max(-1, keepdims=True))
    actions = np.concatenate([power, beta], axis=-1)
    return actions.reshape(count, cells, len(settings), -1).swapaxes(1, 2)


class Leakage(Agent):
    """A tuned local rule: each cell weighs its users' rates against what its leakage costs the others."""

    Settings = LeakageSettings
    traits = Traits(one_cell=False, several_cells=True, local=True)

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        self.evaluations += len(rows) * self.settings.rounds
        actions = leakage_actions(cast(CellsProblem, self.problem), rows, [self.settings])
        return actions.reshape(len(rows), -1)
