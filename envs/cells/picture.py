"""Draws a map of the base stations and their users, with each user's power and rate."""

from typing import Any, cast

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from ...common.dtypes import FloatArray
from ...mimo.cells import split_cell_action
from ...mimo.fairness import fair_rate
from ..episodes import Episodes
from .sources import CellsDraw

_POWER_RANGE_DB = 60
_SNR_RANGE_DB = 80
_LARGEST_DOT = 170.0
"""In square points, for the highest rate."""
_IDLE_RATE = 0.01
_STATION_LABEL: dict[str, Any] = {
    "textcoords": "offset points",
    "ha": "center",
    "va": "center",
    "color": "white",
    "fontsize": 8,
    "weight": "bold",
}


def draw(
    figure: Figure, episodes: Episodes, index: int, action: FloatArray | None, rates: FloatArray
) -> None:
    """Fill the figure with episode `index`. `rates` is (slots so far, J), and `action` is the last slot's."""
    config = episodes.config
    cells = config.cells or 1
    panels = figure.subplot_mosaic([["map", "power"], ["map", "rates"]], width_ratios=[1.1, 1])
    colours = colormaps["tab10"](np.arange(cells) % 10)
    places = _places(episodes, index)
    if places:
        _map(panels["map"], *places, colours, None if action is None else rates[-1])
    else:
        _links(figure, panels["map"], episodes, index)
    users = np.arange(1, cells * config.users + 1)
    for name, label in (("power", "Power (dBm)"), ("rates", "Rate (bps/Hz)")):
        panels[name].set(xlabel="User, cell by cell", ylabel=label, xlim=(0.4, len(users) + 0.6))
        panels[name].xaxis.set_major_locator(MaxNLocator(12, integer=True))
    title = f"{episodes.problem.task}: {cells} × {config.users} users, α = {config.alpha:g}"
    if action is not None:
        by_user = np.repeat(colours, config.users, axis=0)
        shares, _ = split_cell_action(action.reshape(cells, -1), config.users)
        _powers(panels["power"], shares.ravel(), config.power_dbm, by_user)
        panels["rates"].bar(users, rates[-1], color=by_user)
        panels["rates"].set_ylim(bottom=0)
        title += f", fair rate {fair_rate(rates[-1], config.alpha):.2f} bps/Hz"
    figure.suptitle(title)


def _places(episodes: Episodes, index: int) -> tuple[FloatArray, FloatArray] | None:
    """The (C, 2) base stations and their (C, K, 2) users, if the channels come with positions."""
    if not (episodes.stored and episodes.draw.origin):
        return None
    channels = episodes.stored.channels
    record = channels.record
    # With its axes named anew, a file's users and cells are no longer those of its record.
    if not record or (len(record.base_stations), len(record.positions)) != (
        channels.by_cell.shape[1],
        channels.users,
    ):
        return None
    stations = record.base_stations[: episodes.config.cells, :2]
    return stations, record.positions[episodes.draw.origin["users"][index], :2].reshape(len(stations), -1, 2)


def _map(axes: Axes, stations: FloatArray, users: FloatArray, colours: Any, rates: FloatArray | None) -> None:
    largest = _LARGEST_DOT * min(1, 60 / (users.size / 2))
    levels = np.full(users.shape[:2], 0.25) if rates is None else rates.reshape(users.shape[:2])
    top = max(float(levels.max()), 1.0)
    for number, (station, own, level, colour) in enumerate(
        zip(stations, users, levels, colours, strict=True)
    ):
        for user in own:
            axes.plot(*np.transpose([station, user]), color=colour, linewidth=0.6, alpha=0.35, zorder=1)
        idle = level < _IDLE_RATE
        axes.scatter(
            own[~idle, 0],
            own[~idle, 1],
            s=largest * level[~idle] / top,
            color=colour,
            edgecolors="white",
            zorder=2,
        )
        axes.scatter(own[idle, 0], own[idle, 1], s=20, color=colour, marker="x", zorder=2)
        axes.scatter(station[0], station[1], s=330, color=colour, marker="^", edgecolors="black", zorder=3)
        axes.annotate(str(number), tuple(station), (0, -3), **_STATION_LABEL)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.margins(0.1)
    axes.set_aspect("equal", adjustable="datalim")
    keys = {"Base station": _key("^", 100)}
    if rates is not None:
        keys |= {f"{top * share:.2g} bps/Hz": _key("o", largest * share) for share in (0.25, 1)}
        keys |= {"Not served": _key("x", 20)} if (rates < _IDLE_RATE).any() else {}
    axes.legend(
        keys.values(),
        keys,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=4,
        fontsize="small",
        frameon=False,
    )


def _key(marker: str, area: float) -> Line2D:
    return Line2D([], [], color="0.4", marker=marker, markersize=area**0.5, linestyle="")


def _links(figure: Figure, axes: Axes, episodes: Episodes, index: int) -> None:
    """In place of a map: how well each cell reaches each user."""
    config = episodes.config
    snr = cast(CellsDraw, episodes.draw).gains[index] * config.power_w / config.noise_w
    level = 10 * np.log10(np.maximum(snr, 1e-30))
    cells, users = level.shape
    image = axes.imshow(
        level,
        aspect="auto",
        extent=(0.5, users + 0.5, cells - 0.5, -0.5),
        vmin=max(level.min(), level.max() - _SNR_RANGE_DB),
        interpolation="nearest",
    )
    figure.colorbar(image, ax=axes, label="SNR at full power (dB)", shrink=0.85)
    axes.set(xlabel="User, cell by cell", ylabel="Cell")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(10, integer=True, min_n_ticks=1))


def _powers(axes: Axes, shares: FloatArray, power_dbm: float, colours: Any) -> None:
    bottom = power_dbm - _POWER_RANGE_DB
    level = power_dbm + 10 * np.log10(np.maximum(shares, 10 ** (-_POWER_RANGE_DB / 10)))
    axes.bar(np.arange(1, len(level) + 1), level - bottom, bottom=bottom, color=colours)
    axes.set_ylim(max(bottom, level.min() - 10), power_dbm + 2)
