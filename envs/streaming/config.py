"""The options of video traffic."""

from dataclasses import dataclass
from typing import Annotated

from ...common.errors import InputError
from ...common.options import Between
from ...mimo.limits import MAX_HORIZON
from ..config import Config

Slots = Annotated[int, Between(1, MAX_HORIZON)]
LOADS = (0.001, 100)
"""The least and the most, in bps/Hz."""


@dataclass(frozen=True)
class StreamingConfig(Config):
    """The options, with those of the users' frames."""

    horizon: Slots = 96
    frame_slots: Slots = 16
    """The time between a user's frames."""
    deadline_slots: Slots = 10
    """The slots in which a frame may be sent."""
    load: Annotated[float, Between(*LOADS)] = 2.0
    """Each user's mean offered rate, in bps/Hz."""

    def __post_init__(self) -> None:
        if self.deadline_slots > self.frame_slots:
            raise InputError(
                f"deadline_slots is {self.deadline_slots}, so a user's next frame would come while the last is under "
                f"way. It can be at most frame_slots, which is {self.frame_slots}"
            )
        if self.horizon < (shortest := max(self.frame_slots + self.deadline_slots - 1, 2)):
            raise InputError(
                f"with a horizon of {self.horizon}, some users would get no frame. With these frame_slots and "
                f"deadline_slots, it must be at least {shortest}"
            )
        if self.cells is not None:
            raise InputError("video frames are sent from one cell, so cells can't be set")
        super().__post_init__()
