"""Warnings of an environment that is likely to mislead its user. Each is given once."""

import math
import warnings
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from ..channels.dataset import ChannelSet
from ..common.dtypes import ComplexArray, FloatArray
from ..common.errors import InputError
from ..mimo.fairness import UTILITY_FLOOR
from .config import Config
from .stages import Fixed, Stage

PRECISE_SNR_DB = 125
"""Up to here float64 resolves the rates of nearly parallel users."""

_ABSURD_SNR_DB = (-40, 110)
_MAX_SNR_DB = 300
_BEFORE_PATH_LOSS = (
    "snr_db is the transmit power over the noise, before any path loss. Vary power_dbm in its place, or use "
    "the channels fairbeam:rayleigh or fairbeam:sparse"
)
_EARLY_EPISODES = 64
_SAMPLE = 512
_MOST = 0.5
_NEARLY_ALL = 0.9


class Checks:
    """What one environment has seen and said."""

    def __init__(self) -> None:
        self._snr_reported = False
        self._episodes = 0
        self._floored = 0

    def check_scale(self, median_snr_db: float, config: Config) -> None:
        """A set of channels may be on another scale than the noise."""
        if not _ABSURD_SNR_DB[0] < median_snr_db < _ABSURD_SNR_DB[1]:
            self._snr_reported = median_snr_db < _MAX_SNR_DB - 100
            advice = (
                f"Set noise_dbm (now {10 * math.log10(config.noise_w) + 30:.1f}) to match their scale: for channels "
                "of unit variance, noise_dbm = power_dbm − the SNR in dB, or just set snr_db"
            )
            warnings.warn(
                f"the channels' median SNR is {median_snr_db:.0f} dB, which no real link has. "
                + (advice if config.snr_db is None else _BEFORE_PATH_LOSS),
                stacklevel=1,
            )

    def check_snr(self, config: Config) -> None:
        """The paper's model has path loss, which a user of `snr_db` may not expect."""
        if config.channels is None and config.snr_db is not None:
            loss_db = 20 * config.path_loss_exponent * math.log10(max(sum(config.distance_m) / 2, 1))
            if config.snr_db - loss_db < _ABSURD_SNR_DB[0]:
                warnings.warn(f"the path loss is about {loss_db:.0f} dB. {_BEFORE_PATH_LOSS}", stacklevel=1)

    def check_beams(self, stage: Stage, channels: ChannelSet, rf: str) -> None:
        """Beams that are the same for all users may miss most of them."""
        if not isinstance(stage, Fixed):
            return
        rows, users = np.nonzero(channels.served)
        chosen = np.unique(np.linspace(0, len(rows) - 1, _SAMPLE).astype(int))
        rows, users = rows[chosen], users[chosen]
        kept = np.abs(stage.reduce(channels.take(rows, users[:, None])[:, 0])) ** 2
        share = np.mean(kept.sum(1) / channels.gains[rows, users])
        if share < _MOST:
            warnings.warn(
                f"the {stage.chains} fixed beams of rf:{rf} catch only {share:.0%} of a user's energy on average. "
                "rf:selected chooses beams for each episode's users",
                stacklevel=1,
            )

    def check_precision(self, channel: ComplexArray) -> None:
        """New channels may have an SNR that float64 can't resolve."""
        limit = 10 ** (PRECISE_SNR_DB / 10)
        # The total of all SNRs is quicker to find than their maximum, and usually settles it.
        if self._snr_reported or np.vdot(channel, channel).real < limit:
            return
        peak = np.vecdot(channel, channel).real.max()
        if not peak < 10 ** (_MAX_SNR_DB / 10):
            raise InputError(f"the SNR is above {_MAX_SNR_DB} dB. Check power_dbm and noise_dbm")
        if peak > limit:
            self._snr_reported = True
            warnings.warn(
                f"an SNR is above {PRECISE_SNR_DB} dB, where rates lose precision if users are nearly "
                "parallel or outnumber the RF chains. Check power_dbm and noise_dbm",
                stacklevel=1,
            )

    def ignore_rewards(self) -> None:
        """Nobody learns from this environment."""
        self._episodes = _EARLY_EPISODES

    def check_rewards(
        self, info: Mapping[str, FloatArray], reachable: Callable[[], NDArray[np.bool_]], task: str
    ) -> None:
        """The first episodes may all end at the floor, where a learner has no slope to follow."""
        if self._episodes >= _EARLY_EPISODES:
            return
        floored = (info["utility"] <= UTILITY_FLOOR) | (info["fair_rate"] == 0)
        self._floored += int((floored & reachable()).sum())  # With a blocked user, no action would do better.
        self._episodes += len(floored)
        if self._episodes >= _EARLY_EPISODES and self._floored >= _NEARLY_ALL * self._episodes:
            warnings.warn(
                f"{self._floored} of the first {self._episodes} rewards are at their floor, as some user gets "
                f'almost no power, so a learner has nothing to go by. Train on "fairbeam/{task}Guided-v0", '
                "or wrap the environment in fairbeam.envs.Guided",
                stacklevel=1,
            )
