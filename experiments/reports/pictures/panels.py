"""A picture with a panel for each group of runs, and a line for each agent."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...running.folders import Finished
from ..groups import by_label
from .styles import COLUMN, PAGE, drawing, legend, nest_markers, style

MAX_PANELS = 24
Draw = Callable[[Axes, list[Finished]], None]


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
        for axes in figure.axes:
            nest_markers(axes)
    return figure


def plot(axes: Axes, runs: list[Finished], x: object, y: object, **changes: Any) -> None:
    """A line in the style of these runs' agent."""
    job = runs[0].job
    axes.plot(np.asarray(x), np.asarray(y), label=job.label, **style(job.agent, job.label) | changes)
