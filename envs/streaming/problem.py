"""The observation with video frames: the usual row for each user, with four more columns about its frame."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from ...common.dtypes import ComplexArray, Float32Array, FloatArray
from ...mimo.link import Link
from .. import matrix
from ..forms import MATRIX, SHARES, STREAMING, Form
from ..one_cell.problem import LEVELS, MatrixProblem, Problem
from .earnings import DeliveredRates
from .queues import Queues

_LEFT, _SIZE, _SLOTS_LEFT, _NEXT, _COLUMNS = range(LEVELS + 2, LEVELS + 7)
_LARGEST_FRAME = 1.5
_NO_NEXT_FRAME = 2.0


class Frames(NamedTuple):
    """What an agent knows of the users' frames, each as (B, K). Sizes are in bps/Hz times slots."""

    left: FloatArray
    """What is still to be sent of the frame under way, or 0 if there is none."""
    size: FloatArray
    """Of that whole frame."""
    slots_left: FloatArray
    """In which it may be sent, this one included."""
    slots_to_next: FloatArray
    """Until the user's next frame, or infinity if none comes."""
    delivered: FloatArray
    """The total size of the frames that the user has got."""

    @property
    def waiting(self) -> NDArray[np.bool_]:
        """Whether the user has a frame."""
        return self.slots_left > 0

    @property
    def pace(self) -> FloatArray:
        """The even rate that would complete the frame in its last slot."""
        return self.left / np.maximum(self.slots_left, 1)


@dataclass(frozen=True)
class StreamingProblem(Problem):
    """Each user gets a frame every `frame_slots`, which counts only if all of it is sent within `deadline_slots`.

    **Observation.** A row for each user, as with any horizon above 1, where the average rate so far is of its
    delivered frames. Four columns come before the channel's direction: what is left of its frame, and that frame's
    size, both in mean frames; the slots left, as a share of `deadline_slots`; and the time to its next frame, as a
    share of `frame_slots`, or 2 if none comes. `frames(rows)` reads them.

    **Action.** p̂ and β̂. The power of a user with no frame goes to the others.
    """

    described = "video frames"
    conditions = ("alpha", "frame_slots", "deadline_slots")

    frame_slots: int
    deadline_slots: int
    load: float

    @property
    def forms(self) -> tuple[Form, ...]:
        return STREAMING, SHARES

    @property
    def correlation_when_sent(self) -> float:
        """The channel fades between slots, and not between measuring and sending."""
        return 1.0

    @property
    def mean_frame(self) -> float:
        """A frame's mean size."""
        return self.load * self.frame_slots

    @functools.cached_property
    def earnings(self) -> DeliveredRates:
        """The utility and the fair rate of delivered frames."""
        return DeliveredRates(self.alpha, self.horizon, self.mean_frame)

    @property
    def _features(self) -> int:
        return _COLUMNS

    def observation_space(self) -> spaces.Box:
        space = super().observation_space()
        high = space.high.reshape(self.users, -1)
        high[:, _LEFT:_COLUMNS] = _LARGEST_FRAME, _LARGEST_FRAME, 1, _NO_NEXT_FRAME
        low = space.low.reshape(self.users, -1)
        low[:, _LEFT:_COLUMNS] = 0
        return spaces.Box(low.ravel(), high.ravel())

    def write_frames(self, observations: Float32Array, queues: Queues, slots_to_next: FloatArray) -> None:
        """Fill the columns that `encode` leaves open."""
        rows = observations.reshape(len(observations), self.users, -1)
        rows[..., _LEFT] = queues.left / self.mean_frame
        rows[..., _SIZE] = queues.size / self.mean_frame
        rows[..., _SLOTS_LEFT] = queues.slots_left / self.deadline_slots
        rows[..., _NEXT] = np.minimum(slots_to_next / self.frame_slots, _NO_NEXT_FRAME)

    def frames(self, rows: Float32Array) -> Frames:
        """The users' frames, from (B, K, width) observations."""
        left, size, slots_left, wait = np.moveaxis(rows[..., _LEFT:_COLUMNS], -1, 0).astype(
            np.float64, order="C"
        )
        average, slots = self.memory(rows)
        return Frames(
            left=left * self.mean_frame,
            size=size * self.mean_frame,
            slots_left=np.rint(slots_left * self.deadline_slots),
            slots_to_next=np.where(wait < _NO_NEXT_FRAME, np.rint(wait * self.frame_slots), np.inf),
            delivered=average * slots,
        )

    def waiting(self, rows: Float32Array) -> NDArray[np.bool_]:
        return rows[..., _SLOTS_LEFT] > 0

    def link(self, rows: Float32Array) -> "WaitingLink":
        return WaitingLink(self.channel(rows), self.waiting(rows))


@dataclass(frozen=True)
class StreamingMatrixProblem(StreamingProblem, MatrixProblem):
    """The same observation, where the action is B. The columns of users with no frame are not sent."""

    described = 'video frames with baseband="matrix"'

    @property
    def forms(self) -> tuple[Form, ...]:
        return (MATRIX,)

    def link(self, rows: Float32Array) -> matrix.MatrixLink:  # type: ignore[override]
        return matrix.MatrixLink(self.channel(rows), self.waiting(rows))


def to_waiting_users(actions: FloatArray, waiting: NDArray[np.bool_]) -> FloatArray:
    """(B, S, 2K) actions whose p̂ is 0 for the users with no frame. If it is 0 for all others too, they share alike."""
    users = waiting.shape[1]
    result = actions.copy()
    power = result[..., :users]
    power[:] = power.clip(0, 1) * waiting[:, None]
    power += waiting[:, None] * ~power.any(-1, keepdims=True)
    return result


class WaitingLink(Link):
    """Effective channels on which only the users who wait for a frame are sent anything."""

    def __init__(self, channel: ComplexArray, waiting: NDArray[np.bool_]) -> None:
        super().__init__(channel)
        self._waiting = waiting

    def rates(self, actions: FloatArray) -> FloatArray:
        result: FloatArray = super().rates(to_waiting_users(actions, self._waiting)) * self._waiting[:, None]
        return result
