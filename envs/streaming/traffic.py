"""When each user's frames come, and how large they are. A size is in bps/Hz times slots."""

import numpy as np

from ...common.dtypes import FloatArray
from ..sources.base import Piece, Streams
from .problem import StreamingProblem


class PeriodicFrames:
    """A frame every `frame_slots`, from a random first slot on, with a size from ½ to 1½ times the mean.

    None comes too late to have its full time. Sizes are drawn as their slots come, so memory doesn't grow with the
    horizon.

    Args:
        problem: The task's constants.
        streams: One generator for the batch, or one for each episode.
        count: Of the episodes.
        piece: Where those lie in a larger batch, if they do.
    """

    def __init__(self, problem: StreamingProblem, streams: Streams, count: int, piece: Piece | None) -> None:
        self._problem = problem
        self._streams = streams
        self._each = (piece.total if piece else count) // len(streams)
        self._piece = piece
        self._first = (self._uniform() * problem.frame_slots).astype(np.int64)

    def offered(self, slot: int) -> FloatArray:
        """The (B, K) sizes of the frames that can first be sent in this slot, or 0. Slots are asked for in order."""
        problem = self._problem
        if slot % problem.frame_slots == 0:
            self._sizes = (0.5 + self._uniform()) * problem.mean_frame
        in_time = slot + problem.deadline_slots <= problem.horizon
        result: FloatArray = self._sizes * ((self._first == slot % problem.frame_slots) & in_time)
        return result

    def slots_to_next(self, slot: int) -> FloatArray:
        """(B, K): how long after this slot each user's next frame comes, or infinity if none does."""
        problem = self._problem
        waits = (np.arange(problem.frame_slots) - slot - 1) % problem.frame_slots + 1  # For each first slot
        in_time = slot + waits + problem.deadline_slots <= problem.horizon
        return np.where(in_time, waits, np.inf).take(self._first)

    def _uniform(self) -> FloatArray:
        drawn = np.concatenate([rng.random((self._each, self._problem.users)) for rng in self._streams])
        return self._piece.of(drawn) if self._piece else drawn
