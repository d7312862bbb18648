"""Domain randomization: the systems that the generalist trains on, and those of the policies for several cells."""

import functools
import math
from typing import Any

import numpy as np

from ....channels.shipped import UMI
from ....common.dtypes import ComplexArray

MAX_USERS = 32

CELL_COUNTS = {2: 0.3, 3: 0.3, 4: 0.2, 6: 0.1, 8: 0.05, 12: 0.05}
"""Each with its chance."""
MOST_RECEIVERS = 36
MOST_RANK = 24
"""Of one cell's channel to all users."""


def general_options(rng: np.random.Generator, users: int, part: tuple[float, float]) -> dict[str, Any]:
    """An environment's options for one kind of channel. `part` is that of the UMi set that it may use.

    For α, 1/(1 + α) is uniform, with extra weight at the ends.
    """
    level = float(np.clip(rng.uniform(-0.35, 1.45), 0, 1))
    shared = {"users": users, "alpha": 1 / level - 1 if level else math.inf}
    # Mostly about as many chains as users, which is the hard case, but from a quarter to six times as many.
    load = np.clip(rng.lognormal(0.15, 0.6), 1 / 4, 6)
    chains = int(np.clip(round(users * load), 2, 96))
    kind = rng.choice(["paper", "umi", "synthetic"], p=[0.35, 0.2, 0.45])
    if kind == "paper":
        groups = min(users, int(rng.choice([1, 2, 3, 4], p=[0.1, 0.6, 0.1, 0.2])))
        return shared | {"groups": groups, "power_dbm": rng.uniform(0, 40)}
    if kind == "umi":
        stage = {"groups": 1, "chains_per_group": chains, "power_dbm": rng.uniform(5, 45)}
        return shared | stage | {"channels": UMI, "channel_part": part}
    model = functools.partial(
        _synthetic,
        users=users,
        chains=chains,
        decay=float(rng.choice([0, rng.uniform(0, 4), rng.uniform(4, 30)])),
        spread_db=float(rng.choice([0, rng.uniform(0, 15)])),
        duplicates=float(rng.choice([0, rng.uniform(0.1, 0.7)], p=[0.65, 0.35])),
    )
    return shared | {"channels": model, "power_dbm": rng.uniform(-10, 35), "noise_dbm": 0}


def cells_options(rng: np.random.Generator, part: tuple[float, float]) -> tuple[int, dict[str, Any]]:
    """A number of cells, and the other options of such a system. `part` is that of the UMi set that it may use."""
    umi = rng.random() < 0.25
    cells = int(rng.integers(2, 4) if umi else rng.choice(list(CELL_COUNTS), p=list(CELL_COUNTS.values())))
    users = int(rng.integers(1, min(12, MOST_RECEIVERS // cells) + 1))
    # Mostly about a chain for each user of all cells, where the best precoder changes most.
    chains = round(cells * users * rng.lognormal(-0.15, 0.6))
    chains = int(np.clip(chains, 1, 48 if cells * users <= MOST_RANK else MOST_RANK))
    if umi:
        rf = str(rng.choice(["selected", "matched"], p=[0.8, 0.2]))
        stage = {"rf": rf} | ({"groups": 1, "chains_per_group": chains} if rf == "selected" else {})
        sizes = {"cells": cells, "users": users, "power_dbm": rng.uniform(20, 50)}
        # Spelt out as in the task's own options, `antennas` lets both use one reading of the set.
        return cells, stage | sizes | {"channels": UMI, "channel_part": part, "antennas": (16, 16)}
    model = functools.partial(
        _synthetic_cells,
        shape=(cells, cells * users, chains),
        cross_db=float(rng.choice([0, rng.uniform(-25, 0)], p=[0.3, 0.7])),
        spread_db=float(rng.choice([0, rng.uniform(0, 12)])),
        antenna_spread_db=float(rng.choice([0, rng.uniform(0, 15)])),
    )
    return cells, {"channels": model, "power_dbm": rng.uniform(-5, 35), "noise_dbm": 0}


def _synthetic_cells(
    rng: np.random.Generator,
    count: int,
    *,
    shape: tuple[int, int, int],
    cross_db: float,
    spread_db: float,
    antenna_spread_db: float,
) -> ComplexArray:
    """Rayleigh fading, (count, cells, users of all cells, antennas), with `cross_db` on the links between cells.

    Links' gains have a log-normal spread. So have the antennas' shares of each link, as those of beams would.
    """
    cells, receivers, antennas = shape
    crossing = np.arange(receivers) // (receivers // cells) != np.arange(cells)[:, None]
    gains = 10 ** ((cross_db * crossing + rng.normal(0, spread_db, (count, cells, receivers))) / 10)
    shares = 10 ** (rng.normal(0, antenna_spread_db, (count, *shape)) / 10)
    powers = gains[..., None] * shares / shares.mean(-1, keepdims=True)
    fading = rng.standard_normal((count, cells, receivers, 2 * antennas)).view(complex)
    result: ComplexArray = fading * np.sqrt(powers / 2)
    return result


def _synthetic(
    rng: np.random.Generator,
    count: int,
    *,
    users: int,
    chains: int,
    decay: float,
    spread_db: float,
    duplicates: float,
) -> ComplexArray:
    """Rayleigh fading, (count, users, chains), changed in three ways.

    The covariance's eigenvalues fall by `decay` nats from first to last, which makes it correlated or of low
    rank. Users' gains have a log-normal spread. A share `duplicates` of the users copy another, exactly or nearly.
    """
    powers = np.exp(-decay * np.linspace(0, 1, chains))
    channel = rng.standard_normal((count, users, 2 * chains)).view(complex) * np.sqrt(
        powers / powers.mean() / 2
    )
    channel *= 10 ** (rng.normal(0, spread_db, (count, users, 1)).clip(-30, 30) / 20)
    originals = np.take_along_axis(channel, rng.integers(users, size=(count, users, 1)), 1)
    difference = 10 ** rng.uniform(-3, -0.3, (count, users, 1)) * rng.integers(2, size=(count, 1, 1))
    copied = rng.random((count, users, 1)) < duplicates
    result: ComplexArray = np.where(copied, originals + difference * channel, channel)
    return result
