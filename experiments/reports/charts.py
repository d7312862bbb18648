"""A comparison's pictures, with a panel for each setting."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from ..running.folders import Finished, read_episodes
from .statistics import by_label, by_setting, grouped, interquartile_mean, middle
from .styles import COLUMN, PAGE, drawing, legend, style
from .sweeps import beside, draw_sweeps

MAX_PANELS = 24
Draw = Callable[[Axes, list[Finished]], None]
_PLAIN = FuncFormatter(lambda value, _: f"{value:,.10g}")


def draw_charts(runs: Sequence[Finished]) -> dict[str, Figure]:
    """Each picture under the name of its file."""
    settings = by_setting(runs)
    figures = {}
    if len(settings) <= MAX_PANELS or all(run.job.point.keys() <= {"alpha"} for run in runs):
        figures["score_vs_evaluations"] = panels(settings, _evaluations, "Evaluations per decision", "Score")
        figures["score_vs_time"] = panels(settings, _time, "Time per decision (µs)", "Score")
        figures["rates"] = panels(settings, _rates, "Rate (bps/Hz)", "Share of users below it")
    lines = grouped((run for run in runs if "alpha" in run.job.point), lambda run: beside(run, "alpha"))
    if 0 < len(lines) <= MAX_PANELS:
        figures["sum_rate_vs_jain"] = panels(lines, _trade_off, "Jain's index", "Sum-rate (bps/Hz)")
    return figures | draw_sweeps(runs)


def panels(groups: dict[str, list[Finished]], draw: Draw, x_label: str, y_label: str) -> Figure:
    """A panel for each group, in which `draw` adds each agent's runs."""
    columns = {4: 2, 7: 4, 8: 4}.get(len(groups), min(len(groups), 3))
    rows = math.ceil(len(groups) / columns)
    labels = {run.job.label for runs in groups.values() for run in runs}
    width, panel_height = (COLUMN, 2.7) if columns == 1 else (PAGE, 2.1)
    label_width = 0.6 + 0.055 * max(map(len, labels))
    legend_columns = max(1, min(len(labels), int(width / label_width)))
    legend_height = 0.3 + 0.15 * math.ceil(len(labels) / legend_columns)
    with drawing(width, panel_height * rows + legend_height) as figure:
        for number, (title, runs) in enumerate(groups.items()):
            axes = figure.add_subplot(rows, columns, number + 1, title=title, xlabel=x_label)
            axes.set_ylabel(y_label if number % columns == 0 else "")
            for own in by_label(runs).values():
                draw(axes, own)
        legend(figure, legend_columns)
    return figure


def plot(axes: Axes, runs: list[Finished], x: object, y: object, **changes: Any) -> None:
    """A line in the style of these runs' agent."""
    job = runs[0].job
    axes.plot(np.asarray(x), np.asarray(y), label=job.label, **style(job.agent, job.label) | changes)


def _evaluations(axes: Axes, runs: list[Finished]) -> None:
    curves = [[[point["evaluations"], point["score"]] for point in run.summary.curve] for run in runs]
    x, y = interquartile_mean(np.array(curves, float).T)
    plot(axes, runs, x, y, markevery=[-1], markersize=5)
    axes.set_xscale("symlog", linthresh=1, linscale=0.5)
    axes.xaxis.set_major_formatter(_PLAIN)


def _time(axes: Axes, runs: list[Finished]) -> None:
    microseconds = 1e6 * middle(runs, "seconds")
    plot(axes, runs, [microseconds], [middle(runs, "score")], linestyle="none", markersize=5)
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(_PLAIN)
    low, high = axes.get_xlim()
    axes.xaxis.set_minor_formatter(NullFormatter() if high > 10 * low else _PLAIN)


def _rates(axes: Axes, runs: list[Finished]) -> None:
    rates = np.concatenate([read_episodes(run.folder, "rates")["rates"].ravel() for run in runs])
    shares = np.linspace(0, 1, 201)
    first_marker = len(axes.lines) * 7 % 40  # So that the markers of close lines don't hide each other
    plot(axes, runs, np.quantile(rates, shares), shares, markevery=(first_marker, 40))


def _trade_off(axes: Axes, runs: list[Finished]) -> None:
    levels = sorted(by_setting(runs).values(), key=lambda own: own[0].job.config.alpha)
    x = [middle(own, "jain") for own in levels]
    y = [middle(own, "sum_rate") for own in levels]
    widest_so_far = max((np.ptp(line.get_xdata()) for line in axes.lines), default=-1)
    plot(axes, runs, x, y)
    if np.ptp(x) > widest_so_far:  # Only the widest curve has room for its values of α.
        for text in list(axes.texts):
            text.remove()
        for own, point in zip(levels, zip(x, y, strict=True), strict=True):
            name = f"α = {own[0].job.config.alpha:g}".replace("inf", "∞")
            axes.annotate(name, point, (3, 3), textcoords="offset points", fontsize=7)
    axes.margins(x=0.18, y=0.08)
