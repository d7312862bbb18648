"""A comparison's pictures, with a panel for each task."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, NullFormatter

from ..running import folders
from ..running.runner import Finished
from .statistics import grouped, interquartile_mean
from .styles import COLUMN, PAGE, legend, picture, style
from .tables import middle

Draw = Callable[[Axes, list[Finished]], None]
_PLAIN = FuncFormatter(lambda value, _: f"{value:,.10g}")


def write_charts(root: Path, runs: list[Finished], over_alpha: bool) -> None:
    """Write each picture as PNG and PDF."""
    settings = grouped(runs, lambda run: run.setting)
    _panels(root / "score_vs_evaluations", settings, _evaluations, "Evaluations per decision", "Score")
    _panels(root / "score_vs_time", settings, _time, "Time per decision (µs)", "Score")
    _panels(root / "rates", settings, _rates, "Rate (bps/Hz)", "Share of users below it")
    if over_alpha:
        tasks = grouped(runs, lambda run: run.job.env)
        _panels(root / "sum_rate_vs_jain", tasks, _trade_off, "Jain's index", "Sum-rate (bps/Hz)")


def _panels(stem: Path, panels: dict[str, list[Finished]], draw: Draw, x_label: str, y_label: str) -> None:
    columns = 2 if len(panels) == 4 else min(len(panels), 4 if len(panels) in (7, 8) else 3)
    rows = -(-len(panels) // columns)
    labels = {run.job.label for runs in panels.values() for run in runs}
    width = COLUMN if columns == 1 else PAGE
    across = max(1, min(len(labels), int(width / (0.6 + 0.055 * max(map(len, labels))))))
    with picture(
        stem, width, (2.7 if columns == 1 else 2.1) * rows + 0.3 + 0.15 * -(-len(labels) // across)
    ) as figure:
        for number, (title, runs) in enumerate(panels.items()):
            axes = figure.add_subplot(rows, columns, number + 1, title=title, xlabel=x_label)
            axes.set_ylabel(y_label if number % columns == 0 else "")
            for own in grouped(runs, lambda run: run.job.label).values():
                draw(axes, own)
        legend(figure, across)


def _plot(axes: Axes, runs: list[Finished], x: object, y: object, **changes: Any) -> None:
    job = runs[0].job
    axes.plot(np.asarray(x), np.asarray(y), label=job.label, **style(job.agent, job.label) | changes)


def _evaluations(axes: Axes, runs: list[Finished]) -> None:
    curves = [[[point["evaluations"], point["score"]] for point in run.summary["curve"]] for run in runs]
    x, y = interquartile_mean(np.array(curves, float).T)
    _plot(axes, runs, x, y, markevery=[-1], markersize=5)
    axes.set_xscale("symlog", linthresh=1, linscale=0.5)
    axes.xaxis.set_major_formatter(_PLAIN)


def _time(axes: Axes, runs: list[Finished]) -> None:
    _plot(
        axes, runs, [1e6 * middle(runs, "seconds")], [middle(runs, "score")], linestyle="none", markersize=5
    )
    axes.set_xscale("log")
    axes.xaxis.set_major_formatter(_PLAIN)
    low, high = axes.get_xlim()
    axes.xaxis.set_minor_formatter(NullFormatter() if high > 10 * low else _PLAIN)


def _rates(axes: Axes, runs: list[Finished]) -> None:
    rates = np.concatenate([folders.read_episodes(run.folder, "rates")[0].ravel() for run in runs])
    shares = np.linspace(0, 1, 201)
    _plot(axes, runs, np.quantile(rates, shares), shares, markevery=(len(axes.lines) * 7 % 40, 40))


def _trade_off(axes: Axes, runs: list[Finished]) -> None:
    levels = sorted(grouped(runs, lambda run: run.setting).values(), key=lambda own: own[0].result["alpha"])
    x, y = ([middle(own, key) for own in levels] for key in ("jain", "sum_rate"))
    _plot(axes, runs, x, y)
    if np.ptp(x) > max((np.ptp(line.get_xdata()) for line in axes.lines[:-1]), default=-1):
        for text in list(axes.texts):  # Only the widest curve has room for its values of α.
            text.remove()
        for own, *point in zip(levels, x, y, strict=True):
            name = f"α = {own[0].result['alpha']:g}".replace("inf", "∞")
            axes.annotate(name, (point[0], point[1]), (3, 3), textcoords="offset points", fontsize=7)
    axes.margins(x=0.18, y=0.08)
