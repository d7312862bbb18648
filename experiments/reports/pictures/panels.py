"""A picture with a panel for each group of runs, and a line for each agent."""

import functools
import math
from collections.abc import Callable

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ...running.folders import Finished
from ..groups import by_label
from .styles import COLUMN, PAGE, drawing, legend, nest_markers, styles

MAX_PANELS = 24
Plot = Callable[..., object]
"""`Axes.plot`, with the label and the style of one agent."""
Draw = Callable[[Axes, Plot, list[Finished]], None]


def panels(groups: dict[str, list[Finished]], draw: Draw, x_label: str, y_label: str) -> Figure:
    """A panel for each group, in which `draw` adds each agent's runs."""
    columns = {4: 2, 7: 4, 8: 4}.get(len(groups), min(len(groups), 3))
    rows = math.ceil(len(groups) / columns)
    looks = styles({run.job.label: run.job.agent for runs in groups.values() for run in runs})
    width, panel_height = (COLUMN, 2.7) if columns == 1 else (PAGE, 2.1)
    label_width = 0.6 + 0.055 * max(map(len, looks))
    legend_columns = max(1, min(len(looks), int(width / label_width)))
    legend_height = 0.3 + 0.15 * math.ceil(len(looks) / legend_columns)
    with drawing(width, panel_height * rows + legend_height) as figure:
        for number, (title, runs) in enumerate(groups.items()):
            axes = figure.add_subplot(rows, columns, number + 1, title=title, xlabel=x_label)
            axes.set_ylabel(y_label if number % columns == 0 else "")
            for label, own in by_label(runs).items():
                draw(axes, functools.partial(axes.plot, label=label, **looks[label]), own)
        legend(figure, legend_columns)
        for axes in figure.axes:
            nest_markers(axes)
    return figure
