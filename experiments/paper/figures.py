"""Draws the paper's figures. Each function returns the numbers it drew, a row for each point."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ...metaheuristics import SEARCHES
from ..reports.formats import write_csv
from ..reports.pictures.styles import COLUMN, PAGE, legend, nest_markers, picture, style, styles
from . import points as grid
from .points import Point, long_run
from .results import AZIMUTHS_DEG, LINE_ANTENNAS, USER_AZIMUTHS_DEG, Results, beam_pattern_dbi

Rows = list[dict[str, Any]]
_LABELS = {
    "sum_rate": "Sum-rate (bps/Hz)",
    "energy_efficiency": "Energy efficiency (bps/Hz/W)",
    "jain": "Jain's index",
    "rate_gap": "Rate gap (bps/Hz)",
}
_NAMES = {"pso-pa": "AB-HP with PSO-PA"}
_LABEL_BOX = {"facecolor": "white", "linewidth": 0, "pad": 0.5}
_POWER = "Transmit power (dBm)"
_SERIES = list(
    zip(
        ["#000000", "#0072B2", "#009E73", "#D55E00", "#CC79A7", "#E69F00"],
        "os^vD*",
        ["-", "--", "-."] * 2,
        strict=True,
    )
)


def _style(results: Results, point: Point) -> dict[str, Any]:
    job = results.runs[point].job
    if point.agent not in results.extra:
        return style(job.agent)
    extra = {
        run.job.label: run.job.agent for each, run in results.runs.items() if each.agent in results.extra
    }
    return styles(extra)[job.label]


def _label(results: Results, point: Point) -> str:
    job = results.runs[point].job
    if point.agent in results.extra:
        return job.label
    return _NAMES.get(job.agent, grid.search_name(job.agent))


def _beam_patterns(stem: Path, results: Results) -> Rows:
    rows: Rows = []
    with picture(stem, COLUMN, 3.9) as figure:
        for axes, antennas in zip(figure.subplots(2, sharex=True), LINE_ANTENNAS, strict=True):
            for azimuth, (colour, _, dash) in zip(USER_AZIMUTHS_DEG, _SERIES, strict=False):
                gains = beam_pattern_dbi(antennas, azimuth)
                axes.plot(
                    AZIMUTHS_DEG,
                    gains,
                    color=colour,
                    linestyle=dash,
                    linewidth=0.9,
                    label=f"User at {azimuth}°",
                )
                axes.axvspan(azimuth - 2, azimuth + 2, color="0.85", linewidth=0)
                rows += [
                    {
                        "antennas": antennas,
                        "user_azimuth_deg": azimuth,
                        "azimuth_deg": angle,
                        "gain_dbi": gain,
                    }
                    for angle, gain in zip(AZIMUTHS_DEG.tolist(), gains.tolist(), strict=True)
                ]
            axes.set(title=f"{antennas} antennas", ylabel="Gain (dBi)", xlim=(0, 180), ylim=(-15, 20))
        axes.set(xlabel="Azimuth (degrees)", xticks=range(0, 181, 30))
        legend(figure, 3)
    return rows


def _systems(stem: Path, results: Results) -> Rows:
    keys = ("sum_rate", "energy_efficiency")
    names = (*grid.SYSTEMS, *results.extra)
    with picture(stem, COLUMN, 4.7 + 0.07 * len(names)) as figure:
        for axes, key in zip(figure.subplots(2, sharex=True), keys, strict=True):
            for name in names:
                line = [grid.system(name, power) for power in grid.POWERS_DBM]
                look = _style(results, line[0]) if line[0].rf == "angular" else style(name)
                axes.plot(grid.POWERS_DBM, [results.mean(point, key) for point in line], label=name, **look)
            axes.set(ylabel=_LABELS[key], ylim=(0, None))
        axes.set_xlabel(_POWER)
        legend(figure, 2)
        for axes in figure.axes:
            nest_markers(axes)
    return [
        {"system": name, "power_dbm": power} | results.row(grid.system(name, power), *keys)
        for name in names
        for power in grid.POWERS_DBM
    ]


def _convergence(axes: Axes, results: Results, point: Point, start: float | None = None) -> Rows:
    values = results.curve(point)
    if len(values) == 1:
        values *= grid.ITERATIONS + 1
    elif start is not None:
        values[0] = start
    label = _label(results, point)
    turns = len(SEARCHES) + len(results.extra)  # The lines end close together, so their markers take turns.
    axes.plot(values, label=label, markevery=(len(axes.lines) % turns, turns), **_style(results, point))
    axes.set(xlim=(0, grid.ITERATIONS), xticks=range(0, grid.ITERATIONS + 1, 5))
    system = {"agent": label, "users": point.users, "groups": point.groups}
    return [system | {"iteration": iteration, "sum_rate": value} for iteration, value in enumerate(values)]


def _against_power_allocation(stem: Path, results: Results) -> Rows:
    rows: Rows = []
    with picture(stem, COLUMN, 3.6) as figure:
        axes = figure.add_subplot(xlabel="Iterations (0 is AB-HP)", ylabel=_LABELS["sum_rate"])
        for users in grid.FIGURE_4_USERS:
            start = results.mean(Point("rzf", users, 40))
            for agent in (long_run("pso"), long_run("pso-pa"), *results.extra):
                rows += _convergence(axes, results, Point(agent, users, 40), start)
            top = results.mean(Point(long_run("pso"), users, 40))
            axes.annotate(f"K = {users}", (grid.ITERATIONS, top), (4, -3), textcoords="offset points")
        legend(figure, 2)
    return rows


def _five_searches(stem: Path, results: Results) -> Rows:
    rows: Rows = []
    times = {name: {"agent": name} for name in SEARCHES}
    with picture(stem, COLUMN, 4.2) as figure:
        for axes, (users, groups) in zip(figure.subplots(2, 2).flat, grid.FIGURE_5_SYSTEMS, strict=True):
            for agent in (*map(long_run, SEARCHES), *results.extra):
                rows += _convergence(axes, results, Point(agent, users, 40, groups=groups))
            for name, row in times.items():
                spent = results.milliseconds_per_iteration(Point(long_run(name), users, 40, groups=groups))
                row[f"ms_per_iteration_{users}_users"] = f"{spent:.4f}"
            axes.set(title=f"K = {users}, G = {groups}", xlabel="Iterations")
        figure.supylabel(_LABELS["sum_rate"], fontsize=8)
        legend(figure, 3)
    write_csv(stem.with_name(f"{stem.name}_runtime.csv"), list(times.values()))
    return rows


def _fairness_against_power(stem: Path, results: Results) -> Rows:
    keys = ("sum_rate", "jain", "rate_gap")
    agents = ("gwo", *results.extra)
    with picture(stem, PAGE, 0.3 + 2.2 * len(agents)) as figure:
        for panels, agent in zip(
            figure.subplots(len(agents), 3, squeeze=False, sharey="col"), agents, strict=True
        ):
            for axes, key in zip(panels, keys, strict=True):
                for alpha, (colour, marker, dash) in zip(grid.FIGURE_6_ALPHAS, _SERIES, strict=True):
                    line = [Point(agent, 2, power, alpha) for power in grid.POWERS_DBM]
                    axes.plot(
                        grid.POWERS_DBM,
                        [results.mean(point, key) for point in line],
                        color=colour,
                        marker=marker,
                        linestyle=dash,
                        label=f"α = {alpha:g}".replace("inf", "∞"),
                    )
                axes.set(title=_label(results, line[0]), xlabel=_POWER, ylabel=_LABELS[key])
        legend(figure, 6)
    return _table(results, 6, keys)


def _contours(stem: Path, results: Results) -> Rows:
    keys = ("jain", "rate_gap")
    agents = ("gwo", *results.extra)
    levels = {
        "jain": [0.6, 0.65, 0.7, 0.75, 0.8, 0.85, 0.9, 0.95, 0.99],
        "rate_gap": [0.5, 1, 2, 4, 6, 9, 12, 15, 18],
    }
    with picture(stem, PAGE, 2.6 * len(agents)) as figure:
        for panels, agent in zip(figure.subplots(len(agents), 2, squeeze=False), agents, strict=True):
            for axes, key in zip(panels, keys, strict=True):
                mesh = [
                    [Point(agent, k, 20, alpha) for k in grid.FIGURE_7_USERS]
                    for alpha in grid.FIGURE_7_ALPHAS
                ]
                surface = (
                    grid.FIGURE_7_USERS,
                    grid.FIGURE_7_ALPHAS,
                    [[results.mean(p, key) for p in row] for row in mesh],
                )
                greys = np.linspace(1, 0.55, len(levels[key]) + 1)
                colours = greys[::-1] if key == "jain" else greys  # Lighter is fairer.
                filled = axes.contourf(*surface, levels[key], colors=[str(c) for c in colours], extend="both")
                lines = axes.contour(*surface, levels[key], colors="black", linewidths=0.6)
                for text in axes.clabel(lines, fmt="%g", fontsize=7, inline=False):
                    users, alpha = text.get_position()  # A label on the frame would be cut in half.
                    text.set(visible=2.3 < users < 11.6 and 0.8 < alpha < 19, bbox=_LABEL_BOX)
                figure.colorbar(filled, ax=axes, label=_LABELS[key], format="%g")
                axes.set(
                    title=_label(results, mesh[0][0]),
                    xlabel="Users K",
                    ylabel="Fairness level α",
                    yticks=range(0, 21, 5),
                )
                axes.grid(False)
    return _table(results, 7, keys)


def _table(results: Results, figure: int, keys: tuple[str, ...]) -> Rows:
    return [
        {
            "agent": _label(results, point),
            "users": point.users,
            "power_dbm": point.power_dbm,
            "alpha": point.alpha,
        }
        | results.row(point, *keys)
        for point in grid.points(figure, results.extra)
    ]


FIGURES: dict[int, Callable[[Path, Results], Rows]] = {
    2: _beam_patterns,
    3: _systems,
    4: _against_power_allocation,
    5: _five_searches,
    6: _fairness_against_power,
    7: _contours,
}
