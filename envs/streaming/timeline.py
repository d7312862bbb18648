"""What has become of one episode's recent frames, for its picture."""

from collections import deque
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...common.dtypes import FloatArray
from .problem import StreamingProblem

State = Literal["filling", "delivered", "dropped"]
_PERIODS_IN_VIEW = 8


@dataclass
class Bar:
    """A frame, which may be sent from the slot `start` until before the slot `end`."""

    user: int
    start: int
    end: int
    size: float
    sent: float = 0.0
    state: State = "filling"


class Timeline:
    """Follows an episode's `info`. A long one scrolls, and the frames that leave the view are only counted.

    Attributes:
        slot: The steps taken so far.
        span: The slots in view.
        bars: The frames in view, oldest first.
        filling: The frames under way, by user.
        delivered: Each user's count of such frames, as `dropped` is.
    """

    def __init__(self, problem: StreamingProblem) -> None:
        self._problem = problem
        self.slot = 0
        self.span = min(problem.horizon, _PERIODS_IN_VIEW * problem.frame_slots)
        self.bars: deque[Bar] = deque()
        self.filling: dict[int, Bar] = {}
        self.delivered, self.dropped = np.zeros((2, problem.users), int)

    @property
    def first(self) -> int:
        """The first slot in view. The view reaches to every deadline that is still to come."""
        last = min(self.slot + self._problem.deadline_slots, self._problem.horizon)
        return max(last - self.span, 0)

    def record(self, offered: FloatArray, rates: FloatArray, delivered: FloatArray) -> None:
        """Take a slot's (K,) entries of `info`."""
        for user in np.flatnonzero(offered).tolist():
            self.filling[user] = Bar(user, self.slot, self.slot + self._problem.deadline_slots, offered[user])
            self.bars.append(self.filling[user])
        self.slot += 1
        for user, bar in list(self.filling.items()):
            bar.sent += rates[user]
            if delivered[user]:
                self.filling.pop(user).state = "delivered"
                self.delivered[user] += 1
            elif bar.end == self.slot:
                self.filling.pop(user).state = "dropped"
                self.dropped[user] += 1
        while self.bars and self.bars[0].end <= self.first:
            self.bars.popleft()
