"""Where base stations stand and face, and where users may be. z points up, and bearings turn from x to y."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...common.dtypes import FloatArray
from ...common.errors import InputError
from .settings import USER_HEIGHT_M, Drawing

_SECTOR_DEG = 120.0
_CANDIDATES = 1024
_ROUNDS = 100

Ground = Callable[[FloatArray], FloatArray]
"""The height of the ground at (N, 2) points, or NaN where nobody can stand."""


@dataclass(frozen=True, eq=False)
class Site:
    """The base stations, and the users' area: a disc among several, or the sector in front of a single one."""

    base_stations: FloatArray
    """(cells, 3), in metres."""
    bearings_deg: FloatArray
    tilt_deg: float
    radius_m: float
    nearest_m: float

    @property
    def centre(self) -> FloatArray:
        """The (2,) middle of the base stations."""
        middle: FloatArray = self.base_stations[:, :2].mean(axis=0)
        return middle

    def orientation(self, cell: int) -> list[float]:
        """A panel's bearing, downtilt and slant in radians, as both of Sionna's packages take them."""
        return [math.radians(self.bearings_deg[cell]), math.radians(self.tilt_deg), 0.0]

    def drop_users(self, count: int, random: np.random.Generator, ground: Ground) -> FloatArray:
        """(count, 3) independent positions, uniform over the part of the area where one can stand."""
        found = np.empty((0, 3))
        for _ in range(_ROUNDS):
            points = self._points(random)
            gaps = np.linalg.norm(points[:, None] - self.base_stations[:, :2], axis=-1)
            heights = ground(points) + USER_HEIGHT_M
            allowed = (gaps.min(axis=1) >= self.nearest_m) & np.isfinite(heights)
            found = np.concatenate([found, np.column_stack([points, heights])[allowed]])
            if len(found) >= count:
                return found[:count]
        raise InputError(
            f"there is too little open ground for users within {self.radius_m:.0f} m of "
            f"({self.centre[0]:.0f}, {self.centre[1]:.0f}). Change --radius-m or --mast-positions"
        )

    def _points(self, random: np.random.Generator) -> FloatArray:
        width_deg = _SECTOR_DEG if len(self.base_stations) == 1 else 360.0
        distances = self.radius_m * np.sqrt(random.random(_CANDIDATES))
        angles = np.radians(self.bearings_deg[0] + width_deg * (random.random(_CANDIDATES) - 0.5))
        offsets: FloatArray = distances[:, None] * np.column_stack([np.cos(angles), np.sin(angles)])
        return self.centre + offsets


def flat_ground(points: FloatArray) -> FloatArray:
    """Open ground everywhere, at height 0."""
    return np.zeros(len(points))


def given_positions(drawing: Drawing) -> tuple[tuple[float, ...], ...]:
    """The base stations that the user or the scene has placed, if any."""
    if not drawing.mast_positions and drawing.cells == 1 and drawing.place.single_position:
        return (drawing.place.single_position,)
    return drawing.mast_positions


def lay_out(drawing: Drawing) -> Site:
    """The site of a drawing. A base station with no bearing of its own faces the middle of them all."""
    place = drawing.place
    spacing_m = drawing.spacing_m or place.spacing_m
    given = given_positions(drawing)
    if given:
        positions = np.array([position[:3] for position in given], dtype=float)
    else:
        points = spacing_m * _pattern(drawing.cells)
        positions = np.column_stack([points, np.full(len(points), place.height_m)])
    inwards = np.round(positions[:, :2].mean(axis=0) - positions[:, :2], 6) + 0.0  # Adding 0 turns −0 into 0.
    bearings_deg = np.degrees(np.arctan2(inwards[:, 1], inwards[:, 0]))
    for cell, position in enumerate(given):
        if len(position) == 4:
            bearings_deg[cell] = position[3]
    cell_radius_m = spacing_m / math.sqrt(3)
    if len(positions) == 1:
        radius_m = cell_radius_m
    else:
        radius_m = max(cell_radius_m, float(np.linalg.norm(inwards, axis=1).max())) - place.nearest_m
    radius_m = drawing.radius_m or radius_m
    if radius_m <= place.nearest_m:
        raise InputError(
            f"users keep {place.nearest_m:g} m from a base station, which leaves them no room. "
            "Raise --radius-m or --spacing-m"
        )
    return Site(positions, bearings_deg, place.tilt_deg, radius_m, place.nearest_m)


def _pattern(count: int) -> FloatArray:
    """(count, 2) points with neighbours 1 apart: a polygon up to six, and then a hexagonal grid."""
    if count == 1:
        return np.zeros((1, 2))
    if count <= 6:
        points = np.exp(2j * np.pi * np.arange(count) / count) / (2 * math.sin(math.pi / count))
    else:
        steps = np.arange(-math.isqrt(count), math.isqrt(count) + 1)
        grid = (steps[:, None] + steps * np.exp(1j * np.pi / 3)).ravel()
        turns = np.round(np.angle(grid, deg=True), 6) % 360
        points = grid[np.lexsort((turns, np.round(np.abs(grid), 6)))[:count]]
    return np.column_stack([points.real, points.imag])
