"""The best known solution for several cells, from all their channels."""

import math

import numpy as np
from numpy.typing import NDArray

from ....common.dtypes import ComplexArray, Float32Array, FloatArray, IntArray
from ....envs import CELLS
from ....envs.cells.problem import CellsProblem
from ....mimo.cells import local_order, within_span
from ....mimo.kernels.lanes import LANES
from ...base import Agent, Seeds, stateless_traits
from .leakage import LeakageSettings, leakage_actions, tuned_share
from .pricing import Ascent, Points
from .selfish import selfish_actions

_OFF = 1e-15
_TRIALS = 48
_ROUNDS = 8
_TRIAL_STEPS = 10
_FINAL_STEPS = 25
_STIFFEST = 25.0
"""A larger α is searched at this one, whose optimum lies close. Only the polish has α itself."""
_LEAST_GAIN = 1e-5
_PATIENCE = 2
"""Rounds without a gain, after which a search ends."""
_FULL_WORK = 1e6
"""Up to this many products in an evaluation, the search has all its trials and rounds."""
_GAINS_AT_ONCE = 2**18


def _best(points: Points) -> Points:
    pick = np.arange(len(points.values))[:, None], points.values.argmax(1)[:, None]
    return Points(points.actions[pick], points.excess[pick], points.values[pick])


class CentralSolver:
    """Climbs from several starts, then from its best point with users and cells switched on and off."""

    def __init__(self, channel: ComplexArray, alpha: float) -> None:
        self._channel = within_span(channel)
        self._cells, self._everyone, chains = self._channel.shape[1:]
        self._users = self._everyone // self._cells
        self._alpha = alpha
        self._order = local_order(self._cells, self._users)
        # The same draws for every channel and seed, since this is a reference.
        self._rng = np.random.default_rng(0)
        work = self._cells * (self._everyone + chains) * chains * (chains + 4 * self._users)
        self._effort = min(_FULL_WORK / work, 1.0)
        self.evaluations = 0

    def solve(self, known: FloatArray) -> FloatArray:
        """(B, C, K + J) actions that are no worse than any of the (B, S, C, K + J) `known` ones."""
        everything = np.arange(len(known))
        trials = LANES * math.ceil(_TRIALS / LANES * self._effort**0.5)
        # The elasticities of a large α take longer to settle.
        steps = round(_TRIAL_STEPS * (min(max(self._alpha, 4), _STIFFEST) / 4) ** 0.5)
        starts = np.concatenate([known, self._starts(trials - known.shape[1])], axis=1)
        best = self._climb(everything, starts, np.zeros((1, 1, self._everyone)), 2 * steps)
        idle = np.zeros(len(known))
        for turn in range(int(_ROUNDS * self._effort**0.5 * _TRIAL_STEPS / steps)):
            rows = np.flatnonzero(idle < _PATIENCE)
            if len(rows) == 0:
                break
            found = self._climb(
                rows, self._switched(best.actions[rows], turn, trials), best.excess[rows], steps
            )
            gain = (found.values - best.values[rows])[:, 0]
            idle[rows] = np.where(gain > _LEAST_GAIN, 0, idle[rows] + 1)
            won = gain > 0
            best.actions[rows[won]] = found.actions[won]
            best.excess[rows[won]] = found.excess[won]
            best.values[rows[won]] = found.values[won]
        best = self._climb(everything, best.actions, best.excess, 2 * steps)
        return self._polish(best, known)

    def _climb(self, rows: IntArray, starts: FloatArray, excess: FloatArray, steps: int) -> Points:
        """The best point that each system's starts reach."""
        ascent = Ascent(self._channel[rows], starts, excess, min(self._alpha, _STIFFEST))
        ascent.climb(steps)
        self.evaluations += ascent.evaluations
        return _best(ascent.best)

    def _polish(self, best: Points, known: FloatArray) -> FloatArray:
        """The best of the polished point and the known actions."""
        ascent = Ascent(self._channel, best.actions, best.excess, self._alpha)
        ascent.polish(round(_FINAL_STEPS * min(max(self._alpha, 1), _STIFFEST) ** 0.5))
        candidates = np.concatenate([ascent.best.actions, known], axis=1)
        scoring = Ascent(self._channel, candidates, best.excess, self._alpha)
        scoring.climb(1)
        self.evaluations += ascent.evaluations + scoring.evaluations
        return _best(scoring.best).actions[:, 0]

    def _starts(self, count: int) -> FloatArray:
        """Equal shares, with all users on and then with ever fewer, drawn at random."""
        users = self._users
        even = np.full((len(self._channel), 1, self._cells, users + self._everyone), 1 / users)
        dropped = self._rng.random((count, self._everyone)) < np.linspace(0, 0.8, count)[:, None]
        return self._apply(even, dropped[None], np.zeros_like(dropped[None]))

    def _switched(self, actions: FloatArray, turn: int, trials: int) -> FloatArray:
        """Neighbours of (B, 1, C, K + J) actions. Even turns flip a cell or a user, and odd turns swap users."""
        power = actions[..., : self._users].reshape(len(actions), 1, -1)
        on = power > 0.01 / self._users
        if turn % 2 == 0:
            flipped = self._flips(trials)
            return self._apply(actions, flipped & on, flipped & ~on)
        draws = self._rng.random((2, trials, self._everyone))
        most = self._rng.integers(1, 4, (2, trials, 1))
        leaving = np.where(on, draws[0], 1 + draws[0]).argsort().argsort() < most[0]
        joining = np.where(on, 1 + draws[1], draws[1]).argsort().argsort() < most[1]
        return self._apply(actions, leaving & ~joining, joining)

    def _flips(self, trials: int) -> NDArray[np.bool_]:
        """(S, J): single users and whole cells, as many as there is room for, and then a few users at random."""
        singles = np.eye(self._everyone, dtype=bool)
        if self._users > 1:
            singles = np.vstack([singles, np.eye(self._cells, dtype=bool).repeat(self._users, 1)])
        several = self._rng.random((trials, self._everyone)) < min(3 / self._everyone, 0.5)
        return np.vstack([self._rng.permutation(singles), several])[:trials]

    def _apply(self, actions: FloatArray, off: NDArray[np.bool_], on: NDArray[np.bool_]) -> FloatArray:
        """Actions in which no cell serves or spares the (B, S, J) users `off`, and all spare those `on`."""
        users = self._users
        columns = np.hstack([self._order[:, :users], self._order])
        result = np.where(on[..., columns], 1 / users, np.where(off[..., columns], _OFF, actions))
        result[..., :users] /= np.maximum(result[..., :users].sum(-1, keepdims=True), 1)
        return result


class Central(Agent):
    """Centralised interference pricing, which sees every channel: the best known result on Cells."""

    problem: CellsProblem
    traits = stateless_traits(forms=(CELLS,))

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        at_once = max(_GAINS_AT_ONCE // (_TRIALS * self.problem.receivers**2), 1)
        starts = range(0, len(rows), at_once)
        parts = [self._decide(rows[start : start + at_once]) for start in starts]
        return np.concatenate(parts).reshape(len(rows), -1)

    def _decide(self, rows: Float32Array) -> FloatArray:
        channel = self.problem.channel(rows)
        selfish, spent = selfish_actions(channel, self.problem.users, self.problem.alpha)
        rule = LeakageSettings()
        problem = self.problem
        # The rule as tuned nulls less, and some optima are reached only from there.
        forms = (False, True) if tuned_share(problem) < 1 else (False,)
        leakage = [leakage_actions(problem, rows, [rule], as_tuned)[:, 0] for as_tuned in forms]
        solver = CentralSolver(channel, self.problem.alpha)
        actions = solver.solve(np.stack([selfish, *leakage], axis=1))
        self.evaluations += solver.evaluations + spent // rows.shape[1] + len(rows) * len(forms) * rule.rounds
        return actions
