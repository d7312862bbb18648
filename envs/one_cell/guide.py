"""What `Guided` shows of a batch of observations, and what it makes of a learner's actions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ...common.dtypes import Float32Array, FloatArray
from ...mimo.duality import dual_powers
from ...mimo.fairness import fair_rate
from ...mimo.precoder import rate, shares
from ..episodes import CREDITED_RATE
from ..guide import CUSHION, LIMIT, Guide, checked_moves, relative_reward
from .columns import FEATURES, FIRST_PROBE, PROBES, WEIGHT, WORTH
from .features import Probes
from .moving import likely_rates
from .problem import Problem

_FIRST_PROBE = 2 + (WEIGHT + 1 - WORTH)
COLUMNS = _FIRST_PROBE + FEATURES - FIRST_PROBE
"""Of a user's row, before any couplings."""

_LEAKAGE = 0.85
_LEAKAGE_OVER_SLOTS = 1.7
_PRIOR_SLOTS = 20.0
_LEAST_RATE = 1e-12
_EPISODE_SCALE = 20.0

_REACH_DB = 20.0
"""How far an action of ±1 moves a user's β, where α ≤ 1. That is enough to switch a weak user off."""

# For α > 1 the reach is this share of a user's 1 + SINR in dB, so random actions don't starve the weak. With
# one reach for all, a learner could escape its own noise by clipping every action, and would stay at the guess.
_REACH_PER_DB = 0.8

# Over several slots the choice is whom to serve. Random moves of 20 dB would drown that choice in noise.
_FINE_REACH_DB = 3.0
_OFF_DB = 30.0
_SERVED_PER_CHAIN = 0.8
_PLACES_PER_UNIT = 4


class OneCellGuide(Guide):
    """A batch of plain observations, with a first guess of β for each."""

    evaluations = PROBES + 1
    """Rate evaluations for each decision: the probes, and one to take p from β."""

    def __init__(self, problem: Problem, rows: Float32Array, couplings: bool = False) -> None:
        self._problem = problem
        self._average, self._slots = problem.memory(rows)
        over_slots = problem.horizon > 1
        probes = Probes(problem, rows, _LEAKAGE_OVER_SLOTS if over_slots else _LEAKAGE, _PRIOR_SLOTS)
        self._whitened, self._snr = probes.whitened, probes.snr  # The probes' gains are large, and can go.
        probe = 1 if problem.alpha > 1 and not over_slots else 0
        self._guess = probes.beta[:, probe]
        self._rates = rates = np.maximum(rate(probes.sinr(probe)), _LEAST_RATE)
        self._fair_rate = fair_rate(rates, problem.alpha)

        features = probes.features(int(couplings))
        if not over_slots:
            features[..., WORTH] = probes.worth(probe, probes.weights(rates))
        table = np.empty((*rates.shape, COLUMNS + couplings * problem.users), np.float32)
        table[..., 0] = np.log(rates / self._fair_rate[:, None])
        table[..., 1] = self._slots / problem.horizon
        table[..., 2:_FIRST_PROBE] = features[..., WORTH : WEIGHT + 1]
        table[..., _FIRST_PROBE:COLUMNS] = features[..., FIRST_PROBE:FEATURES]
        # A fixed order lets a plain network learn what to do with, say, the weakest user.
        self._order = np.argsort(-(features[..., WORTH] if over_slots else probes.snr), kind="stable")
        if couplings:
            table[..., COLUMNS:] = np.take_along_axis(features[..., FEATURES:], self._order[:, None], 2)
        self._episodes = np.arange(len(rows))[:, None]
        places = self._order + problem.users * self._episodes
        table = table.reshape(places.size, -1).take(places, axis=0)
        self.observations: Float32Array = table.clip(-LIMIT, LIMIT, out=table).reshape(len(rows), -1)
        """(B, K·width)."""

    @staticmethod
    def spaces(problem: Problem, couplings: bool) -> tuple[spaces.Box, spaces.Box]:
        """The observation space and the action space."""
        width = COLUMNS + couplings * problem.users
        return spaces.Box(-LIMIT, LIMIT, (problem.users * width,)), spaces.Box(-1, 1, (problem.users,))

    def guess(self) -> Float32Array:
        """The task's actions for moves of zero."""
        return self.actions(np.zeros(self._guess.shape))

    def actions(self, moves: ArrayLike) -> Float32Array:
        """The task's (B, 2K) actions for (B, K) numbers from −1 to 1."""
        moves = checked_moves(moves, self._guess.shape)
        beta = self._guess.copy()
        beta[self._episodes, self._order] *= 10 ** (self._decibels(moves) / 10)
        beta = shares(beta)
        whitened = self._whitened
        return whitened.action(dual_powers(whitened.link, beta), beta).astype(np.float32)

    def rewards(self, info: Mapping[str, Any]) -> FloatArray:
        """The (B,) rewards of the step that gave this `info`."""
        if self._problem.horizon == 1:
            return relative_reward(info["fair_rate"], self._fair_rate)
        gain = self._gain(self._average, np.atleast_2d(info["average_rates"]))
        likely = likely_rates(self._snr)
        return _EPISODE_SCALE * (gain - self._gain(likely, likely))

    def _decibels(self, moves: FloatArray) -> FloatArray:
        """How far each β moves. Over several slots, it also fades out for users late in the order."""
        problem = self._problem
        if problem.horizon == 1:
            if problem.alpha <= 1:
                return _REACH_DB * moves
            levels_db = self._rates[self._episodes, self._order] * 10 * np.log10(2)
            return np.asarray(np.maximum(_REACH_PER_DB * levels_db, _FINE_REACH_DB) * moves)
        last_served = min(round(_SERVED_PER_CHAIN * problem.chains), problem.users - 1)
        margin = moves + (last_served - np.arange(problem.users)) / _PLACES_PER_UNIT
        result: FloatArray = _FINE_REACH_DB * moves + _OFF_DB * margin.clip(-1, 0)
        return result

    def _gain(self, before: FloatArray, after: FloatArray) -> FloatArray:
        """What this slot adds to the log fair rate, from the average rates before and after it."""
        served = np.stack([self._slots, self._slots + 1]) / self._problem.horizon
        credited = served * np.stack([before, after]) + (1 - served) * CREDITED_RATE
        levels = np.log(fair_rate(credited, self._problem.alpha) + CUSHION)
        result: FloatArray = levels[1] - levels[0]
        return result
