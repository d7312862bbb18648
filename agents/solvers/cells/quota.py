"""A local rule for max-min fairness: the cells keep to an interference quota for each user.

All cells know every user's slow gains, so without any message they agree on how much each user may be disturbed,
and on a target SINR. A cell gives its own users equal SINRs under the interference that it expects, and raises the β
of any other user whose quota it strains. If it is above the target, it spares the others more, and holds power back.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Annotated

import numpy as np

from ....common.dtypes import Float32Array, FloatArray
from ....common.options import Between
from ....envs import CELLS, BaseProblem
from ....envs.cells.problem import CellsProblem
from ....mimo.cells import cell_gains
from ...base import Agent, Seeds, stateless_traits
from .balance import LEVELS, balanced_powers, needed_powers, slow_levels
from .leakage import Log

Slopes = tuple[Log, Log, Log, Log, Log, Log, Log, Log]
Gain = Annotated[float, Between(0, 20)]
COMMON_LEVELS = [LEVELS.index(name) for name in ("constant", "cell_edge", "cell_weakness", "load")]
_WIDEST = 40.0
"""Logs stay within this of zero."""
_TINY = 1e-30
_DAMPING = 1.3
"""About how fast the log of a user's leakage falls with its log β."""
_STEPS = 2
_FINAL_STEPS = 8


@dataclass(frozen=True)
class QuotaSettings:
    """Hyperparameters of `quota`, from `benchmarks/tune_quota.py`.

    Each gives a natural log. `Slopes` multiply the columns of `slow_levels`. A cell's surplus is the log of its
    expected SINR over the target. The terms are tuned for the lowest rate, so they need not be true estimates.
    """

    rounds: Annotated[int, Between(1, 1000)] = 6
    quota: Slopes = (0.92, 1.98, 0.56, 0.13, -0.46, 0.07, -0.02, 3.17)
    """The interference that one cell may cause a user, over the noise."""
    inward: Slopes = (3.84, 0.26, 2.0, -0.86, -0.22, -0.11, -0.11, -10.4)
    """The interference that a cell's own user expects from the others."""
    weight: Slopes = (-4.17, 0.65, -0.6, -1.36, -0.21, 0.3, 0.18, -3.95)
    """β times the quota, for another cell's user who gets just that."""
    target: tuple[Log, Log, Log, Log] = (2.19, -0.59, 0.02, -5.17)
    """The target SINR, by the means of `COMMON_LEVELS` over all users."""
    headroom: Log = 2.25
    """How far the expected interference may exceed the quota."""
    stiffness: Gain = 3.25
    """The slope of another cell's user's β in the share of its quota that is used."""
    least_use: Log = -4.11
    """That share counts as at least this."""
    weight_by_surplus: Log = 5.62
    inward_by_surplus: Log = -0.24
    backoff: Gain = 0.68
    """The slope with which the total power falls, from a surplus of `backoff_from` on."""
    backoff_from: Log = -0.42
    own_weight: Log = -0.45
    """A factor on the β of a cell's own users, against that of uplink-downlink duality."""


TERMS = [field.name for field in dataclasses.fields(QuotaSettings) if field.name != "rounds"]


def _exp(log: FloatArray) -> FloatArray:
    result: FloatArray = np.exp(log.clip(-_WIDEST, _WIDEST))
    return result


def quota_actions(problem: CellsProblem, rows: Float32Array, settings: Sequence[QuotaSettings]) -> FloatArray:
    """(B, S, C, K + J) actions for (B, C, J, width) rows, under S settings that differ only in their terms."""
    count, cells = rows.shape[:2]
    users = problem.users
    rows = rows.reshape(-1, *rows.shape[2:])
    channel, levels = problem.channel(rows), slow_levels(problem, rows)
    terms = SimpleNamespace(**{name: np.vstack([getattr(each, name) for each in settings]) for name in TERMS})

    # From here on, arrays are (cells, S, users).
    own_quota, quota = np.split(terms.quota @ levels.mT, [users], -1)
    inward = -np.logaddexp(-terms.inward @ levels[:, :users].mT, -own_quota - terms.headroom)
    weight = terms.weight @ levels[:, users:].mT - quota
    target = terms.target @ levels.mean(1)[:, COMMON_LEVELS, None]

    noise, total = 1 + _exp(inward), np.ones_like(target)
    power, own_beta, log_beta = np.full(noise.shape, 1 / users), 1 / (users * noise), weight
    for remaining in reversed(range(settings[0].rounds)):
        beta = np.concatenate([own_beta * np.exp(terms.own_weight), _exp(log_beta)], -1).clip(max=1)
        gains = cell_gains(channel, beta, users)
        direct = gains.diagonal(0, -2, -1).copy()
        gains[..., range(users), range(users)] = 0
        cross, outward = np.split(gains, [users], -2)
        power, sinr = balanced_powers(
            direct, cross, noise, total, power, _STEPS if remaining else _FINAL_STEPS
        )
        if not remaining:
            break

        surplus = np.log(sinr) - target
        noise = 1 + _exp(inward + terms.inward_by_surplus * surplus)
        total = _exp(-terms.backoff * np.maximum(surplus - terms.backoff_from, 0))
        used = np.logaddexp(np.log(np.matvec(outward, power) + _TINY) - quota, terms.least_use)
        wanted = weight + terms.stiffness * used + terms.weight_by_surplus * surplus
        log_beta = log_beta + (wanted - log_beta) / (1 + _DAMPING * terms.stiffness)

        # The own users' β are their powers in the dual uplink, where leakage adds to the cost of a stream.
        cost = 1 + np.vecmat(_exp(log_beta).clip(max=1), outward)
        for _ in range(_STEPS):
            needed = needed_powers(direct, cost + np.vecmat(own_beta, cross))
            own_beta = needed * (np.vecdot(power, cost) / (np.vecdot(needed, noise) + _TINY))[..., None]
    return np.concatenate([power, beta], -1).reshape(count, cells, len(settings), -1).swapaxes(1, 2)


class Quota(Agent):
    """For max-min fairness: each cell equalises its users' rates, within quotas for its leakage."""

    problem: CellsProblem
    Settings = QuotaSettings
    traits = stateless_traits(forms=(CELLS,), usual=True, local=True)

    @classmethod
    def usual_on(cls, problem: BaseProblem) -> bool:
        return problem.alpha == math.inf

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        self.evaluations += len(rows) * self.settings.rounds
        return quota_actions(self.problem, rows, [self.settings]).reshape(len(rows), -1)
