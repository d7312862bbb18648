"""The options of a task with pilots."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from ...common.errors import InputError
from ...common.options import Between
from ...mimo.channel import watts
from ..config import FULLY_DIGITAL, Config, Dbm

MAX_PILOT_SLOTS = 64
_WEAKEST_PILOTS_DB = -200
"""Relative to the transmit power. An observation couldn't hold the noise of weaker ones."""

_MEASURING = ("free", "matrix")
KNOWING = (FULLY_DIGITAL["rf"], FULLY_DIGITAL["baseband"])
"""The `rf` and `baseband` of the reference, which is given the channel."""


@dataclass(frozen=True)
class PilotsConfig(Config):
    """The options, with those of the users' pilots."""

    pilot_slots: Annotated[int, Between(1, MAX_PILOT_SLOTS)] = 2
    """The steps that measure, before the one that sends."""
    pilot_dbm: Dbm = 23.0
    """Each user's power while it sends its pilots."""

    def __post_init__(self) -> None:
        if self.horizon > 1:
            raise InputError(
                "with pilots, one slot sends, so horizon must be 1. Set pilot_slots to measure longer"
            )
        if self.csi_error_db is not None:
            raise InputError("with pilots, the error comes from their noise. Set pilot_dbm, not csi_error_db")
        if self.correlation < 1:
            raise InputError("with pilots, the channel stands still, so correlation must be 1")
        if self.cells is not None:
            raise InputError("with pilots there is one cell, so cells can't be set")
        if self.transfer_block:
            raise InputError("with pilots, every RF chain measures, so there is no transfer_block")
        if not self.allows({}):
            raise InputError(
                "with pilots, the agent never sees the channel and gives F and B itself, so rf must be 'free' "
                "and baseband 'matrix'. For an RF stage or for shares, use the task Hybrid"
            )
        if self.pilot_dbm - self.power_dbm < _WEAKEST_PILOTS_DB:
            raise InputError(f"pilot_dbm can't be more than {-_WEAKEST_PILOTS_DB} dB below power_dbm")
        super().__post_init__()

    def allows(self, changes: Mapping[str, Any]) -> bool:
        return (changes.get("rf", self.rf), changes.get("baseband", self.baseband)) in (_MEASURING, KNOWING)

    def idle_on_this_stage(self) -> dict[str, str]:
        idle = super().idle_on_this_stage()
        if (self.rf, self.baseband) == KNOWING:
            idle |= dict.fromkeys(("pilot_slots", "pilot_dbm"), "rf 'digital', which is given the channel")
        return idle

    @property
    def pilot_noise(self) -> float:
        """P/(K·P_pilot): the variance of an estimate's error after K pilot symbols, on a channel scaled by √P/σ."""
        return self.power_w / (self.users * watts(self.pilot_dbm))
