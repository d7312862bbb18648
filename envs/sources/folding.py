"""Says what a task changes of the physics when it takes a file's subcarriers and times as separate channels."""

import warnings

from ...channels.dataset import ChannelSet
from ..config import Config
from ..stages import FITTED

_SAME_BEAMS_FOR_ALL = ("digital", "angular", *FITTED)


def warn_of_folding(channels: ChannelSet, config: Config) -> None:
    """What holds on any task, as for a user's several antennas, is among the set's own warnings."""
    if channels.subcarriers > 1 and config.rf not in _SAME_BEAMS_FOR_ALL:
        warnings.warn(
            f"each of the {channels.subcarriers:,} subcarriers gets its own analog beams with rf:{config.rf}, "
            "but real phase shifters serve all subcarriers at once. So the rates are those of separate "
            "narrowband systems, and overstate those of a wideband one",
            stacklevel=1,
        )
    if channels.times > 1 and config.horizon > 1:
        warnings.warn(
            f"the channels' time axis is not played: each of its {channels.times:,} times is an episode of its "
            f"own, whose channel stands still for all {config.horizon:,} slots",
            stacklevel=1,
        )
