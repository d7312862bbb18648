"""The finished runs behind the figures."""

from typing import Any

import numpy as np

from ...common.dtypes import FloatArray
from ...envs import FairBeamEnv
from ...mimo import phase_response
from ..reports.inference import Sampling
from ..running import folders
from ..running.folders import Finished
from .points import Point

AZIMUTHS_DEG = np.linspace(0, 180, 721)
USER_AZIMUTHS_DEG = (55, 85, 135)
LINE_ANTENNAS = (16, 64)


def beam_pattern_dbi(antennas: int, user_azimuth_deg: float) -> FloatArray:
    """The gain over `AZIMUTHS_DEG` of the beam that a linear array gives one user of the paper's Example 1."""
    env = FairBeamEnv(
        users=1,
        groups=1,
        chains_per_group=1,
        antennas=(antennas, 1),
        elevation_deg=90,
        elevation_spread_deg=0,
        azimuth_deg=user_azimuth_deg,
        azimuth_spread_deg=2,
    )
    env.reset(seed=0)
    cosines = np.cos(np.deg2rad(AZIMUTHS_DEG))
    response = phase_response((antennas, 1), cosines, 0 * cosines) @ env.precoder(np.ones(2))[0]
    return 20 * np.log10(np.maximum(np.abs(response[:, 0]), 1e-6))


class Results:
    """Means of the runs, over all their realizations or over a resample of them."""

    def __init__(self, runs: dict[Point, Finished], extra: tuple[str, ...]) -> None:
        self.runs = runs
        self.extra = extra
        self.picked: Any = slice(None)
        """The realizations that `mean` uses."""
        self._columns: dict[tuple[Point, str], FloatArray] = {}

    def column(self, point: Point, key: str) -> FloatArray:
        """A metric's value in each realization."""
        if (point, key) not in self._columns:
            self._columns[point, key] = folders.read_episodes(self.runs[point].folder, key)[key]
        return self._columns[point, key]

    def mean(self, point: Point, key: str = "sum_rate") -> float:
        """A metric's mean."""
        return float(self.column(point, key)[self.picked].mean())

    def row(self, point: Point, *keys: str) -> dict[str, float]:
        """Each metric's mean, and the half-width of its 95% interval."""
        row: dict[str, float] = {}
        for key in keys:
            mean, low, high = Sampling().mean(self.column(point, key)).interval
            row |= {key: mean, f"{key}_interval": (high - low) / 2}
        return row

    def curve(self, point: Point) -> list[float]:
        """The mean sum-rate after each iteration. It has one value for an agent that doesn't search."""
        return [each["sum_rate"] for each in self.runs[point].summary.curve]

    def milliseconds_per_iteration(self, point: Point) -> float:
        """A search's time for each decision, over its iterations and its first population."""
        run = self.runs[point]
        return float(1e3 * run.summary.result.seconds / (run.job.hyperparams["iterations"] + 1))
