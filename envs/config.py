"""The environment's options."""

import math
import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ..channels.shipped import SPARSE, is_fading
from ..common.errors import InputError
from ..common.options import Between
from ..mimo.channel import GroupedChannel, watts
from ..mimo.hardware import Connection, Hardware
from ..mimo.limits import MAX_ANTENNAS, MAX_CELLS, MAX_HORIZON
from .rf import checked_rf

Count = Annotated[int, Between(1, MAX_ANTENNAS)]
Share = Annotated[float, Between(0, 1)]
Channels = str | os.PathLike[str] | ArrayLike | Callable[[np.random.Generator, int], ArrayLike] | None
Dbm = Annotated[float, Between(-600, 600)]

CHAINS_PER_GROUP = 8
NO_PHASE_SHIFTERS = {"chains": None, "phase_bits": None, "connection": "full"}
"""The options of the analog network, as a fully digital system has them."""
FULLY_DIGITAL: dict[str, Any] = {
    "rf": "digital",
    "baseband": "shares",
    "csi_error_db": None,
    "transfer_block": False,
    "chains_per_group": CHAINS_PER_GROUP,
}
FULLY_DIGITAL |= NO_PHASE_SHIFTERS
"""A chain for each antenna, and the true channel."""

_THERMAL: tuple[str, ...] = ("noise_density_dbm_hz", "bandwidth_hz")
_ANGLES = ("azimuth_deg", "elevation_deg", "azimuth_spread_deg", "elevation_spread_deg")
_PLACES = ("distance_m", "bs_height_m", "user_height_m")


@dataclass(frozen=True)
class Config(GroupedChannel):
    """Every option, the channel model's among them. docs/reference/options.md explains each."""

    power_dbm: Dbm = 20.0
    alpha: Annotated[float, Between(0)] = 1.0
    antennas: tuple[Count, Count] = (16, 16)
    rf: Annotated[str, checked_rf] = "angular"
    chains_per_group: Count = CHAINS_PER_GROUP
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
    baseband: Literal["shares", "matrix"] = "shares"
    chains: Count | None = None
    phase_bits: Annotated[int, Between(1, 16)] | None = None
    connection: Connection = "full"
    csi_error_db: Annotated[float, Between(-300, 100)] | None = None
    snr_db: Annotated[float, Between(-300, 300)] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_chains()
        self._check_hardware()
        if self.snr_db is not None and self.noise_dbm is not None:
            raise InputError("snr_db and noise_dbm both set the noise. Give one of them")
        if self.channels is not None and self.correlation < 1:
            raise InputError(
                f"this task's channel moves by the paper's model, with a correlation of {self.correlation:g}. "
                "Given channels can't be moved, and a file's time axis is not played in order. Leave out "
                "channels, set correlation=1, or choose a task that stands still, such as Proportional"
            )
        if not self.stored and (self.channel_key or self.channel_axes or self.channel_part != (0, 1)):
            raise InputError(
                "channel_key, channel_axes and channel_part need channels, as a file or an array"
            )

    def _check_chains(self) -> None:
        antennas = math.prod(self.antennas)
        grouped = self.groups * self.chains_per_group
        if antennas > MAX_ANTENNAS:
            raise InputError(f"{antennas:,} antennas is above the limit of {MAX_ANTENNAS:,}")
        if self.chains not in (None, self.rf_chains):
            raise InputError(
                f"rf {self.rf!r} has {self.rf_chains} RF chains, so chains can't be {self.chains}"
            )
        if self.chains not in (None, grouped) and self.chains_per_group != Config.chains_per_group:
            raise InputError(
                f"chains is {self.chains}, and groups × chains_per_group is {grouped}. Give one of them"
            )
        if self.rf == "matched" and self.users > antennas:
            raise InputError(f"rf 'matched' needs {self.users} RF chains, more than the {antennas} antennas")
        if self.rf_chains > antennas:
            name = "chains" if self.chains else "groups × chains_per_group"
            raise InputError(
                f"{name} is {self.rf_chains} RF chains, more than the {antennas} antennas. Set chains to fewer"
            )
        by_group = self.rf == "angular" or (self.rf == "eigen" and self.channels is None)
        if by_group and self.rf_chains % self.groups:
            raise InputError(
                f"rf {self.rf!r} can't share {self.chains} chains equally among {self.groups} groups"
            )

    def _check_hardware(self) -> None:
        if self.rf == "digital" and not self.hardware.ideal:
            raise InputError(
                "rf 'digital' has no phase shifters, so it takes neither phase_bits nor connection"
            )
        if self.transfer_block and (self.rf == "free" or not self.hardware.ideal):
            raise InputError("transfer_block needs an RF stage with ideal phases, and connection 'full'")

    def idle_options(self) -> dict[str, str]:
        """The options that have no effect here, each with the one that is the cause."""
        idle: dict[str, str] = {}
        if self.noise_dbm is not None or self.snr_db is not None:
            idle |= dict.fromkeys(_THERMAL, "noise_dbm" if self.snr_db is None else "snr_db")
        if self.channels is not None:
            idle |= dict.fromkeys(("path_loss_exponent", *_PLACES), "channels")
            if not self._sparse:
                idle["paths"] = "channels"
        elif self.path_loss_exponent == 0:
            idle |= dict.fromkeys(_PLACES, "a path_loss_exponent of 0")
        if self.rf in ("digital", "matched"):
            idle["chains_per_group"] = f"rf {self.rf!r}"
        if self.transfer_block and self.users >= self.rf_chains:
            idle["transfer_block"] = f"{self.users} users on {self.rf_chains} RF chains"
        return idle | self.idle_on_this_stage()

    def idle_on_this_stage(self) -> dict[str, str]:
        """Those of them that another `rf` would use, and that stay when a study changes `rf` for an agent."""
        if self.channels is None or self.rf == "angular":
            return {}
        cause = f"channels and rf {self.rf!r}"
        idle = dict.fromkeys(_ANGLES, cause)
        if self._sparse:
            del idle["azimuth_spread_deg"]
            if self.antennas[1] > 1:
                del idle["elevation_spread_deg"]
            else:
                idle["elevation_spread_deg"] = "a line of antennas"
        if self.rf in ("digital", "matched"):
            idle["groups"] = cause
        elif self.rf_chains != self.groups * self.chains_per_group:
            idle["groups"] = "channels and chains"
        return idle

    @property
    def _sparse(self) -> bool:
        return is_fading(self.channels) and self.channels == SPARSE

    def options(self) -> dict[str, Any]:
        """The options that make this environment again."""
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def allows(self, changes: Mapping[str, Any]) -> bool:
        """Whether a study may make these changes for an agent. If not, the agent meets the task as it is."""
        return True

    @property
    def stored(self) -> bool:
        """Whether the channels are a file or an array, which has parts to train on and to score."""
        return self.channels is not None and not callable(self.channels) and not is_fading(self.channels)

    @property
    def rf_chains(self) -> int:
        """N, the columns of F."""
        if self.rf == "digital":
            return math.prod(self.antennas)
        if self.rf == "matched":
            return self.users
        return self.chains or self.groups * self.chains_per_group

    @property
    def hardware(self) -> Hardware:
        """The phase shifters between those chains and the antennas."""
        return Hardware(self.antennas, self.rf_chains, self.phase_bits, self.connection)

    @property
    def power_w(self) -> float:
        """The transmit power P_T, in watts."""
        return watts(self.power_dbm)

    @property
    def noise_w(self) -> float:
        """σ²: from `snr_db` or `noise_dbm` if one is given, and otherwise the density over the bandwidth."""
        if self.snr_db is not None:
            return watts(self.power_dbm - self.snr_db)
        if self.noise_dbm is None:
            return watts(self.noise_density_dbm_hz) * self.bandwidth_hz
        return watts(self.noise_dbm)


OPTION_NAMES = frozenset(each.name for each in fields(Config))
