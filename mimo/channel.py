"""The grouped multipath channel, and how its path gains move."""

import functools
import math
from dataclasses import dataclass
from typing import Annotated, NamedTuple

import numpy as np

from ..common.compiler import compiled, exactly_compiled
from ..common.dtypes import ComplexArray, FloatArray
from ..common.elementary import cos_sin_pi
from ..common.errors import InputError
from ..common.options import Between
from .kernels import products
from .limits import MAX_PATHS, MAX_USERS

Metres = Annotated[float, Between(0, 1e6)]
_LIGHT_M_S = 299_792_458.0


class Geometry(NamedTuple):
    """What stays fixed while the path gains move."""

    x: FloatArray
    """(B, G, L) direction cosines γ_x. The users of a group share its paths."""
    y: FloatArray
    amplitude: FloatArray
    """(B, K) path loss τ^−η. It multiplies the amplitude, as the paper prints it."""


@compiled
def _cosines(places: FloatArray, lowest: FloatArray, ranges: FloatArray) -> FloatArray:
    """(γ_x, γ_y) = sin θ·(cos ψ, sin ψ) of (2, B, G, L) places in the groups' supports, each from 0 to 1.

    `lowest` is (2, G) and `ranges` is (2,), for θ and ψ in half turns.
    """
    angles, result = np.empty(places.shape), np.empty(places.shape)
    for axis, b, group in np.ndindex(places.shape[:3]):
        for path in range(places.shape[3]):
            angles[axis, b, group, path] = lowest[axis, group] + ranges[axis] * places[axis, b, group, path]
    flat, cosines = angles.reshape(2, -1), result.reshape(2, -1)
    for i in range(flat.shape[1]):
        radius = cos_sin_pi(flat[0, i])[1]
        cosine, sine = cos_sin_pi(flat[1, i])
        cosines[0, i], cosines[1, i] = radius * cosine, radius * sine
    return result


@compiled
def _path_loss(
    places: FloatArray, distance_m: tuple[float, float], drop_m: tuple[float, float], exponent: float
) -> FloatArray:
    """τ^−η of (2, B, K) places, each from 0 to 1, in the ranges of the distance and of the drop in height."""
    result = np.empty(places.shape[1:])
    for b, k in np.ndindex(result.shape):
        distance = distance_m[0] + (distance_m[1] - distance_m[0]) * places[0, b, k]
        drop = drop_m[0] + (drop_m[1] - drop_m[0]) * places[1, b, k]
        result[b, k] = (distance * distance + drop * drop) ** (-exponent / 2)
    return result


@exactly_compiled
def _normals(rng: np.random.Generator, count: int, scale: float) -> FloatArray:
    """The very numbers of `scale * rng.standard_normal(count)`, which Numba draws several times as fast."""
    result = np.empty(count)
    for i in range(count):
        result[i] = scale * rng.standard_normal()
    return result


@exactly_compiled
def _moved(
    rng: np.random.Generator, last: FloatArray, scale: float, correlation: float, innovation: float
) -> FloatArray:
    """`move` towards `_normals`, in one pass."""
    result = np.empty(len(last))
    for i in range(len(last)):
        result[i] = correlation * last[i] + innovation * (scale * rng.standard_normal())
    return result


@dataclass(frozen=True)
class GroupedChannel:
    """h_k = τ_k^−η Σ_l z_kl φ(γ_l), with the values of the paper's simulation table as defaults."""

    users: Annotated[int, Between(1, MAX_USERS)] = 12
    groups: Annotated[int, Between(1, MAX_USERS)] = 2
    paths: Annotated[int, Between(1, MAX_PATHS)] = 20
    path_loss_exponent: Annotated[float, Between(0, 10)] = 3.76
    distance_m: tuple[Metres, Metres] = (10.0, 100.0)
    bs_height_m: Metres = 10.0
    user_height_m: tuple[Metres, Metres] = (1.5, 2.5)
    elevation_deg: Annotated[float, Between(0, 180)] = 50.0
    azimuth_deg: Annotated[float, Between(-360, 360)] = 25.0
    elevation_spread_deg: Annotated[float, Between(0, 90)] = 10.0
    azimuth_spread_deg: Annotated[float, Between(0, 180)] = 10.0

    def __post_init__(self) -> None:
        for name in ("distance_m", "user_height_m"):
            low, high = getattr(self, name)
            if low > high:
                raise InputError(f"{name} is the range low,high, but {low:g} is above {high:g}")
        if self.distance_m[1] == 0 and self.user_height_m == (self.bs_height_m,) * 2:
            raise InputError("distance_m and user_height_m put the users inside the base station")

    @functools.cached_property
    def members(self) -> list[slice]:
        """The users of each group. The first groups take the remainder."""
        size, extra = divmod(self.users, self.groups)
        edges = [group * size + min(group, extra) for group in range(self.groups + 1)]
        return [slice(edges[group], edges[group + 1]) for group in range(self.groups)]

    @functools.cached_property
    def _support(self) -> tuple[FloatArray, FloatArray]:
        """The lowest elevation and azimuth of each group, and their ranges, in half turns."""
        spreads = np.array([self.elevation_spread_deg, self.azimuth_spread_deg]) / 180
        azimuths = self.azimuth_deg / 180 + 2 * np.arange(self.groups) / self.groups
        centres = np.stack([np.full(self.groups, self.elevation_deg / 180), azimuths])
        return centres - spreads[:, None], 2 * spreads

    def cosines(self, elevation: FloatArray, azimuth: FloatArray) -> tuple[FloatArray, FloatArray]:
        """(γ_x, γ_y), each (G, n), of n places in every group's support, each given from −1 to 1."""
        places = np.tile((np.array([elevation, azimuth]) + 1)[:, None, None] / 2, (1, 1, self.groups, 1))
        x, y = _cosines(places, *self._support)
        return x[0], y[0]

    def geometry(self, rng: np.random.Generator, count: int) -> Geometry:
        """Path angles, distances and heights, each uniform over its range."""
        cosines = _cosines(rng.random((2, count, self.groups, self.paths)), *self._support)
        low, high = self.user_height_m
        drop_m = (self.bs_height_m - low, self.bs_height_m - high)
        places = rng.random((2, count, self.users))
        return Geometry(
            cosines[0], cosines[1], _path_loss(places, self.distance_m, drop_m, self.path_loss_exponent)
        )

    def path_gains(self, rng: np.random.Generator, count: int) -> ComplexArray:
        """z ~ CN(0, 1/L), (count, K, L)."""
        return complex_normals(rng, (count, self.users, self.paths), 1 / self.paths)

    def moved_gains(self, rng: np.random.Generator, gains: ComplexArray, correlation: float) -> ComplexArray:
        """`move` of these gains towards new `path_gains`, to the last digit."""
        weights = math.sqrt(0.5 / self.paths), float(correlation), math.sqrt(1 - correlation**2)
        with rng.bit_generator.lock:
            parts = _moved(rng, gains.ravel().view(np.float64), *weights)
        return parts.view(np.complex128).reshape(gains.shape)

    def combine(self, amplitude: FloatArray, gains: ComplexArray, responses: ComplexArray) -> ComplexArray:
        """(B, K, N) channels from the paths' (B, G, L, N) responses at antennas or RF chains."""
        count, _, paths, width = responses.shape
        if self.users % self.groups == 0 and max(paths, width) <= products.LARGEST:
            groups = count * self.groups
            by_group = amplitude.reshape(groups, -1), gains.reshape(groups, -1, paths)
            channel = products.sum_paths(
                *by_group, np.ascontiguousarray(responses.reshape(groups, paths, width))
            )
            return channel.reshape(count, self.users, width)
        if self.users % self.groups:
            channel = np.hstack([gains[:, users] @ responses[:, g] for g, users in enumerate(self.members)])
        else:
            channel = gains.reshape(len(gains), self.groups, -1, self.paths) @ responses
        parts = channel.view(np.float64).reshape(*amplitude.shape, -1)
        parts *= amplitude[..., None]
        return parts.view(np.complex128)


def complex_normals(rng: np.random.Generator, shape: tuple[int, ...], variance: float) -> ComplexArray:
    """Independent CN(0, variance) entries."""
    with rng.bit_generator.lock:
        parts = _normals(rng, 2 * math.prod(shape), math.sqrt(variance / 2))
    return parts.view(np.complex128).reshape(shape)


def move(gains: ComplexArray, fresh: ComplexArray, correlation: float) -> ComplexArray:
    """One AR(1) step towards an independent draw, which keeps the mean power."""
    return correlation * gains + math.sqrt(1 - correlation**2) * fresh


def jakes_correlation(speed_m_s: float, carrier_hz: float, delay_s: float) -> float:
    """Jakes' J₀(2π·f_D·delay), the correlation of a path gain with itself after the delay.

    Past the first zero of J₀ the sign is dropped: a common sign changes no rate.
    """
    from scipy.special import j0

    if not all(0 <= value < math.inf for value in (speed_m_s, carrier_hz, delay_s)):
        raise InputError("speed_m_s, carrier_hz and delay_s must be finite and not negative")
    phase = 2 * math.pi * float(speed_m_s) * float(carrier_hz) / _LIGHT_M_S * float(delay_s)
    return abs(float(j0(phase)))


def watts(power_dbm: float) -> float:
    """A power in dBm as watts."""
    return math.pow(10, (power_dbm - 30) / 10)
