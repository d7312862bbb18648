"""The two channel models that most papers use. Each entry has a mean power of 1."""

import math
from typing import Any

import numpy as np

from ...mimo.array import phase_response
from ..stages import Stage
from .base import Draw, Source


class Rayleigh(Source):
    """Independent CN(0, 1) entries."""

    def draw(self, rng: np.random.Generator, count: int, stage: Stage, index: Any = None) -> Draw:
        parts = rng.standard_normal((count, self.config.users, 2 * math.prod(self.config.antennas)))
        return Draw(stage.reduce(parts.view(np.complex128) * math.sqrt(0.5)))


class Sparse(Source):
    """Each user has its own few paths, with CN(0, 1/L) gains, at angles that are uniform about the broadside.

    A line of antennas, (M, 1), has its paths in the horizontal plane.
    """

    def draw(self, rng: np.random.Generator, count: int, stage: Stage, index: Any = None) -> Draw:
        config = self.config
        spreads = np.radians(
            [config.azimuth_spread_deg, config.elevation_spread_deg * (config.antennas[1] > 1)]
        )
        azimuth, elevation = rng.uniform(-1, 1, (2, count, config.users, config.paths)) * spreads.reshape(
            2, 1, 1, 1
        )
        gains = config.path_gains(rng, count)
        x, y = np.sin(azimuth) * np.cos(elevation), np.sin(elevation)
        paths = (
            gains[..., path, None] * phase_response(config.antennas, x[..., path], y[..., path])
            for path in range(config.paths)
        )
        return Draw(stage.reduce(sum(paths, np.zeros((), complex))))
