"""Draws a file of standard channels, a chunk of users at a time, in worker processes."""

import functools
import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray

from ..channels.formats import own
from ..channels.models import extras
from ..channels.models.geometry import lay_out
from ..channels.models.llvm import find_llvm
from ..channels.models.sampler import Chunk, chunks
from ..channels.models.settings import USER_HEIGHT_M, Drawing
from ..channels.models.tr38901 import Tr38901
from ..channels.models.tracing import Tracer
from ..common.dtypes import IntArray
from ..common.errors import InputError
from ..common.files import user_path
from ..common.options import Between, build
from ..common.progress import progress
from .running.processes import ordered_map

NOISE_DBM = -85
_USERS = 12
_MOST_DIGITAL_ANTENNAS = 16


@dataclass(frozen=True)
class _Destination:
    out: str
    workers: Annotated[int, Between(1, 1024)] = 1


@dataclass(frozen=True)
class Drawn:
    """A finished file."""

    path: Path
    drawing: Drawing
    served: IntArray
    """For each base station, the users that hear it best. A user that none reaches is not counted."""
    options: dict[str, Any]


def draw_channels(flags: Mapping[str, Any]) -> Drawn:
    """Check the flags of `fairbeam channels`, and write its file whole."""
    ours = {name: value for name, value in flags.items() if name in ("out", "workers")}
    destination = build(_Destination, ours, "setting")
    drawing = build(Drawing, {name: flags[name] for name in flags.keys() - ours.keys()}, "setting")
    path = user_path(destination.out)
    own.check_suffix(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder")
    make = _sampler(drawing)
    path.parent.mkdir(parents=True, exist_ok=True)
    served = np.zeros(drawing.cells, dtype=np.int64)
    with (
        own.writing(path, drawing.cells, drawing.users, drawing.antennas, drawing.half) as writer,
        progress(drawing.users, drawing.name, "user") as bar,
    ):
        # Even one worker is a process apart: Sionna seeds torch globally, and the ray tracer may abort.
        for chunk in ordered_map(make, chunks(drawing), destination.workers):
            writer.add(chunk.channels, chunk.positions)
            served += served_users(chunk.channels)
            bar.update(len(chunk.positions))
        if not served.any():
            raise InputError("no path reaches any user. Move the base stations with --mast-positions")
        options = default_options(served, drawing.antennas)
        writer.finish(chunk.site.base_stations, options, _details(drawing, chunk))
    return Drawn(path, drawing, served, options)


def served_users(channels: NDArray[np.complex64]) -> IntArray:
    """How many users of (cell, user, antenna) channels join each base station, as their strongest."""
    gains = np.linalg.norm(channels.astype(np.complex128), axis=-1)
    strongest = gains.argmax(axis=0)[gains.any(axis=0)]
    return np.bincount(strongest, minlength=len(channels))


def default_options(served: IntArray, antennas: tuple[int, int]) -> dict[str, Any]:
    """The options with which an environment can use the file as it is."""
    return {
        "users": max(1, min(_USERS, int(served.min()))),
        "rf": "digital" if math.prod(antennas) <= _MOST_DIGITAL_ANTENNAS else "selected",
        "noise_dbm": NOISE_DBM,
    }


def _sampler(drawing: Drawing) -> Callable[[], Callable[[int], Chunk]]:
    """What makes a worker's sampler. Whatever can be checked without one is checked here."""
    site = lay_out(drawing)
    longest_m = np.linalg.norm(site.base_stations[:, :2] - site.centre, axis=1).max() + site.radius_m
    if longest_m > drawing.place.farthest_m:
        warnings.warn(
            f"links may be {longest_m:,.0f} m long, but the path loss of {drawing.name} is specified "
            f"only up to {drawing.place.farthest_m:,.0f} m",
            stacklevel=1,
        )
    if drawing.place.scenario is None:
        extras.require("rt", drawing.name)
        return functools.partial(Tracer, drawing, find_llvm())
    extras.require("phy", drawing.name)
    return functools.partial(Tr38901, drawing)


def _details(drawing: Drawing, chunk: Chunk) -> dict[str, Any]:
    site = chunk.site
    return {
        "model": drawing.name,
        "seed": drawing.seed,
        "carrier_ghz": drawing.carrier,
        **chunk.details,
        "half": drawing.half,
        "bearings_deg": site.bearings_deg.round(6),
        "tilt_deg": site.tilt_deg,
        "radius_m": round(site.radius_m, 6),
        "nearest_m": site.nearest_m,
        "user_height_m": USER_HEIGHT_M,
    }
