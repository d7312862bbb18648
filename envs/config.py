"""The environment's options."""

import math
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..common.errors import InputError
from ..common.options import Between
from ..mimo.channel import GroupedChannel, watts
from ..mimo.limits import MAX_ANTENNAS, MAX_CELLS, MAX_HORIZON

Count = Annotated[int, Between(1, MAX_ANTENNAS)]
Share = Annotated[float, Between(0, 1)]
Channels = str | os.PathLike[str] | ArrayLike | Callable[[np.random.Generator, int], ArrayLike] | None
Dbm = Annotated[float, Between(-600, 600)]

_THERMAL: tuple[str, ...] = ("noise_density_dbm_hz", "bandwidth_hz")
_MODEL_ONLY = ("paths", "path_loss_exponent", "distance_m", "bs_height_m", "user_height_m")


@dataclass(frozen=True)
class Config(GroupedChannel):
    """Every option, the channel model's among them. docs/environment.md explains each."""

    power_dbm: Dbm = 20.0
    alpha: Annotated[float, Between(0)] = 1.0
    antennas: tuple[Count, Count] = (16, 16)
    rf: Literal["angular", "digital", "eigen", "matched", "selected", "strongest"] = "angular"
    chains_per_group: Count = 8
    transfer_block: bool = False
    chain_power_w: Annotated[float, Between(0, 1e6)] = 0.25
    noise_dbm: Dbm | None = None
    noise_density_dbm_hz: Annotated[float, Between(-400, 400)] = -174.0
    bandwidth_hz: Annotated[float, Between(1e-6, 1e15)] = 120e3
    correlation: Share = 1.0
    horizon: Annotated[int, Between(1, MAX_HORIZON)] = 1
    reward: Literal["utility", "fair_rate"] = "utility"
    channels: Any = field(default=None, repr=False, compare=False)
    channel_key: str | None = None
    channel_axes: str | None = None
    channel_part: tuple[Share, Share] = (0.0, 1.0)
    cells: Annotated[int, Between(1, MAX_CELLS)] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        antennas = math.prod(self.antennas)
        chains = self.groups * self.chains_per_group
        if antennas > MAX_ANTENNAS:
            raise InputError(f"{antennas:,} antennas is above the limit of {MAX_ANTENNAS:,}")
        if self.rf not in ("digital", "matched") and chains > antennas:
            raise InputError(
                f"groups × chains_per_group is {chains} RF chains, more than the {antennas} antennas"
            )
        if self.rf == "matched" and self.users > antennas:
            raise InputError(f"rf 'matched' needs {self.users} RF chains, more than the {antennas} antennas")
        if self.channels is not None and self.correlation < 1:
            raise InputError("correlation moves the model's path gains, so with channels it must be 1")
        stored = self.channels is not None and not callable(self.channels)
        if not stored and (self.channel_key or self.channel_axes or self.channel_part != (0, 1)):
            raise InputError(
                "channel_key, channel_axes and channel_part need channels, as a file or an array"
            )
        idle = _THERMAL if self.noise_dbm is not None else ()
        idle += _MODEL_ONLY if self.channels is not None else ()
        for name in (name for name in idle if getattr(self, name) != getattr(Config, name)):
            warnings.warn(
                f"{name} has no effect beside {'noise_dbm' if name in _THERMAL else 'channels'}", stacklevel=1
            )

    def options(self) -> dict[str, Any]:
        """The options that make this environment again."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    @property
    def power_w(self) -> float:
        """The transmit power P_T, in watts."""
        return watts(self.power_dbm)

    @property
    def noise_w(self) -> float:
        """σ²: `noise_dbm` if it is given, and otherwise the density over the bandwidth."""
        if self.noise_dbm is None:
            return watts(self.noise_density_dbm_hz) * self.bandwidth_hz
        return watts(self.noise_dbm)


OPTION_NAMES = frozenset(each.name for each in fields(Config))
