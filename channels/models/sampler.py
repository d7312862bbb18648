"""What the models share: users are drawn in chunks, each from a seed of its own."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.dtypes import FloatArray
from ..layout import PRESETS
from .geometry import Site, flat_ground, lay_out
from .settings import Drawing

_CHUNK_ENTRIES = 2**14
"""Users times antennas. A model keeps several hundred rays for each, so this bounds its memory."""
_MOST_CHUNK_USERS = 256


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some users, and what made them."""

    channels: NDArray[np.complex64]
    """(cell, user, antenna), in the paper's antenna order and phase sign."""
    positions: FloatArray
    site: Site
    details: dict[str, Any]


def chunks(drawing: Drawing) -> range:
    """The first user of each chunk. The division depends on nothing but the drawing."""
    size = min(_MOST_CHUNK_USERS, _CHUNK_ENTRIES // math.prod(drawing.antennas))
    return range(0, drawing.users, size)


class Sampler(ABC):
    """Gives any chunk of a drawing, with the same numbers whichever chunks it gave before."""

    details: dict[str, Any]
    """The model's fixed settings, for the file's description."""

    def __init__(self, drawing: Drawing) -> None:
        self.drawing = drawing
        self.site = lay_out(drawing)

    def __call__(self, first_user: int) -> Chunk:
        count = min(chunks(self.drawing).step, self.drawing.users - first_user)
        random = np.random.default_rng(np.random.SeedSequence(self.drawing.seed, spawn_key=(first_user,)))
        positions = self.site.drop_users(count, random, self.ground)
        seeds = random.integers(2**63, size=self.drawing.cells)
        links = np.stack([self.links(cell, positions, int(seed)) for cell, seed in enumerate(seeds)])
        order = PRESETS["sionna-cir"].antenna_order(self.drawing.antennas)
        channels = links[..., order].conj().astype(np.complex64)
        return Chunk(channels, positions, self.site, self.details)

    def ground(self, points: FloatArray) -> FloatArray:
        """The height of the ground at (N, 2) points, or NaN where nobody can stand."""
        return flat_ground(points)

    @abstractmethod
    def links(self, cell: int, positions: FloatArray, seed: int) -> NDArray[np.complex64]:
        """One base station's (user, antenna) channels with their paths summed, in Sionna's order and phase sign."""
