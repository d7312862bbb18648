"""The channel sets that come with FairBeam. `channels="fairbeam:umi"` names one on any machine."""

import os
from pathlib import Path
from typing import Any

from ..common.files import user_path

UMI = "fairbeam:umi"
RAYLEIGH, SPARSE = FADING = ("fairbeam:rayleigh", "fairbeam:sparse")
"""The models that are drawn anew for each episode."""
TRAINING_PART = (0.0, 0.8)
"""The users that an environment draws from by default. Learners train and validate on these."""
HELD_OUT_PART = (0.8, 1.0)
"""The users that studies score."""

_VALIDATION_SHARE = 1 / 8
_FILES = {UMI: Path(__file__).with_name("sets") / "umi.npz"}


def split_part(part: tuple[float, float]) -> tuple[tuple[float, float], tuple[float, float]]:
    """The parts of a set of channels for training and for validation."""
    start, stop = part
    cut = stop - (stop - start) * _VALIDATION_SHARE
    return (start, cut), (cut, stop)


def is_shipped(source: Any) -> bool:
    """Whether a value of `channels` names a shipped set."""
    return isinstance(source, str) and source in _FILES


def is_fading(source: Any) -> bool:
    """Whether it names one of those models."""
    return isinstance(source, str) and source in FADING


def is_users_own(source: Any) -> bool:
    """Whether it is a file or an array of the user, and no model."""
    return not (source is None or callable(source) or is_shipped(source) or is_fading(source))


def locate(source: str | os.PathLike[str]) -> Path:
    """The file behind a shipped set's name, or a user's path."""
    return _FILES[str(source)] if is_shipped(source) else user_path(source)
