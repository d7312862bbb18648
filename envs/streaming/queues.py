"""The frame that each user is waiting for, and the count of those that came and were delivered."""

import numpy as np

from ...common.dtypes import FloatArray
from ...common.errors import InputError


class Queues:
    """Of (B, K) users. A user has at most one frame, and all its entries are 0 while it has none.

    Attributes:
        size: Of the frame, in bps/Hz times slots.
        left: What is still to be sent of it.
        slots_left: In which it may be sent, the next one included.
    """

    def __init__(self, count: int, users: int) -> None:
        self.size, self.left, self.slots_left = np.zeros((3, count, users))
        self.frames_offered, self.frames_delivered = np.zeros((2, count, users))

    def add(self, sizes: FloatArray, deadline_slots: int) -> None:
        """New frames, with a size of 0 for the users who get none."""
        new = sizes > 0
        if not 0 <= sizes.min() <= sizes.max() < np.inf:
            raise InputError("the traffic offered a frame whose size is negative or not finite")
        if self.slots_left[new].any():
            raise InputError(
                "the traffic offered a frame to a user whose last one is under way. "
                f"Leave deadline_slots, here {deadline_slots}, between a user's frames"
            )
        self.size = self.size + sizes
        self.left = self.left + sizes
        self.slots_left = self.slots_left + deadline_slots * new
        self.frames_offered = self.frames_offered + new

    def completed(self, rates: FloatArray) -> FloatArray:
        """(B, S, K): the sizes of the frames that each of S choices of a slot's rates would complete, or 0."""
        result: FloatArray = self.size[:, None] * (rates >= self.left[:, None])
        return result

    def send(self, rates: FloatArray) -> FloatArray:
        """Take a slot's rates off the frames, and drop those whose time is up. Returns the sizes of completed ones."""
        delivered = self.completed(rates[:, None])[:, 0]
        staying = (delivered == 0) & (self.slots_left > 1)
        self.size = self.size * staying
        self.left = (self.left - rates) * staying
        self.slots_left = (self.slots_left - 1) * staying
        self.frames_delivered = self.frames_delivered + (delivered > 0)
        return delivered
