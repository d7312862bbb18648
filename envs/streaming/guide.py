"""What `Guided` shows of video frames, and what it makes of a learner's decisions."""

import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ...common.dtypes import Float32Array, FloatArray, IntArray
from ..guide import LIMIT, Guide, checked_moves
from .control import PowerControl, Ranking, frame_worth
from .problem import StreamingProblem

# Columns of a user's row. Those from LEFT on are about its frame, and are 0 if it has none.
WAITING, SNR, DELIVERED, TO_NEXT, EPISODE_LEFT, LOAD, CROWD, POWER_TAKEN, LEFT = range(9)
SLOTS_LEFT, URGENCY, PACE, WORTH, EASE, ADMITTED, POWER, LOSS, PRICE, COLUMNS = range(LEFT + 1, LEFT + 11)
MOVES = 2
"""For each user: its priority, and its weight."""

_PRIORITY_REACH = 4.0
_WEIGHT_REACH = 2.0
"""How far a move of ±1 takes each, in nats."""
_SWEEPS = 6
_REWARD_SCALE = 24.0
_TINY = 1e-12


class StreamingGuide(Guide):
    """A learner decides whom to serve and how fast, and power control finds the powers.

    The priority decides who is put aside if the paces don't fit, and whether a weak user is tried at all. The weight
    decides who gets the spare power, and so ends early. With moves of zero, every frame is worth the same.
    """

    problem_class = StreamingProblem
    evaluations = PowerControl.evaluations(_SWEEPS, paces=True) + PowerControl.evaluations(0, paces=True)

    def __init__(self, problem: StreamingProblem, rows: Float32Array, couplings: bool = False) -> None:
        self._problem = problem
        self._with_couplings = couplings
        self._control = control = PowerControl(problem, rows)
        self.frames = frames = control.frames
        slots = np.maximum(frames.slots_left, 1)
        self._priority = -np.log(slots)  # A frame costs its power in each slot that it has left.
        self._ease = -np.log(control.alone + _TINY)
        self._needs = needs = control.needs(
            frames.pace * (self._ease > 0), Ranking(self._priority), couplings
        )

        waiting = frames.waiting
        table = np.empty((COLUMNS, *waiting.shape), np.float32)
        table[WAITING] = waiting
        table[SNR] = np.log(control.snr / 1e4) / 4
        table[DELIVERED] = frames.delivered / (problem.load * problem.horizon / 2)
        table[TO_NEXT] = np.minimum(frames.slots_to_next / problem.frame_slots, 2)
        table[EPISODE_LEFT] = 1 - problem.memory(rows)[1] / problem.horizon
        table[LOAD] = math.log(problem.mean_frame / problem.deadline_slots / 3.2)
        table[CROWD] = 2 * waiting.sum(1, keepdims=True) / problem.chains - 2
        table[POWER_TAKEN] = np.log(needs.beta.sum(1, keepdims=True) + 1e-3) / 2
        table[LEFT] = frames.left / 16
        table[SLOTS_LEFT] = frames.slots_left / 5
        table[URGENCY] = 2 / slots
        table[PACE] = frames.pace / 3
        table[WORTH] = np.log(frame_worth(problem, frames.delivered, frames.size) + _TINY) + 1
        table[EASE] = np.minimum(self._ease, 8) / 3
        table[ADMITTED] = needs.beta > 0
        table[POWER] = np.log(control.pace_sinr * needs.inverse_gain * needs.price + 1e-3) / 2 + 1
        table[LOSS] = np.log(needs.inverse_gain * control.snr + _TINY) / 2
        table[PRICE] = np.log(needs.price + _TINY) / 4
        table[LEFT:] *= waiting
        self._features = table.clip(-LIMIT, LIMIT).transpose(1, 2, 0)

    @staticmethod
    def spaces(problem: StreamingProblem, couplings: bool) -> tuple[spaces.Box, spaces.Box]:
        """The observation space and the action space."""
        width = COLUMNS + couplings * problem.users
        return spaces.Box(-LIMIT, LIMIT, (problem.users * width,)), spaces.Box(
            -1, 1, (problem.users * MOVES,)
        )

    @functools.cached_property
    def observations(self) -> Float32Array:  # type: ignore[override]
        """(B, K·width), with the users in `_order`."""
        episodes = np.arange(len(self._order))[:, None]
        table = self._features[episodes, self._order]
        if self._with_couplings:
            pairs = self._overlaps()[episodes[..., None], self._order[..., None], self._order[:, None]]
            table = np.concatenate([table, pairs], axis=-1)
        return table.reshape(len(table), -1)

    def guess(self) -> Float32Array:
        """The task's actions for moves of zero."""
        return self.decided(np.zeros((*self._priority.shape, MOVES))).astype(np.float32)

    def actions(self, moves: ArrayLike) -> Float32Array:
        """The task's (B, 2K) actions for (B, 2K) numbers from −1 to 1: a priority and a weight for each row."""
        count, users = self._priority.shape
        given = checked_moves(moves, (count, users * MOVES)).reshape(count, users, MOVES)
        by_user = np.empty_like(given)
        by_user[np.arange(count)[:, None], self._order] = given
        return self.decided(by_user).astype(np.float32)

    def rewards(self, info: Mapping[str, Any]) -> FloatArray:
        """What the step adds to the log of the fair rate, with its credit.

        A frame under way counts as far as it is sent, until it is dropped. None is under way at the end, so that
        leaves the sum as it is, and tells a learner at once what its move did.
        """
        earnings, frames = self._problem.earnings, self.frames
        sent = frames.size - frames.left
        staying = (info["delivered"] == 0) & (frames.slots_left > 1)
        counted = np.array([sent, info["delivered"] + staying * (sent + info["rates"])])
        levels = np.log(earnings.fair_rate(frames.delivered + counted) + earnings.credit)
        result: FloatArray = _REWARD_SCALE * (levels[1] - levels[0])
        return result

    def rows(self, couplings: int) -> Float32Array:
        """(B, K, COLUMNS + couplings·K) in the task's own order of users, for a network that treats all alike.

        Each pair has the overlap of its channels, and with 2 couplings its partial correlation under the paces.
        """
        count, users = self._priority.shape
        result = np.empty((count, users, COLUMNS + couplings * users), np.float32)
        result[..., :COLUMNS] = self._features
        result[..., COLUMNS::couplings] = self._overlaps()
        if couplings == 2:
            result[..., COLUMNS + 1 :: 2] = self._needs.couplings
        return result

    def decided(self, moves: FloatArray) -> FloatArray:
        """The task's actions for (B, K, MOVES) moves in that order."""
        raised = _PRIORITY_REACH * moves[..., 0]
        rates = self.frames.pace * (self._ease + raised > 0)
        weights = np.exp(_WEIGHT_REACH * moves[..., 1])
        return self._control.paced(rates, Ranking(self._priority + raised), weights, _SWEEPS)

    @functools.cached_property
    def _order(self) -> IntArray:
        """The dearest frames come first, so that a plain network finds the close calls in the same rows."""
        dearness = np.where(self.frames.waiting, self._features[..., POWER], -2 * LIMIT)
        return np.argsort(-dearness, kind="stable")

    def _overlaps(self) -> Float32Array:
        """(B, K, K): the squared correlation of each pair of channels, and 0 for a user with itself."""
        gram, inverse = self._control.link.gram, 1 / self._control.snr
        squares: FloatArray = (gram.real**2 + gram.imag**2) * inverse[..., None] * inverse[:, None]
        np.einsum("bkk->bk", squares)[:] = 0
        return squares.astype(np.float32)
