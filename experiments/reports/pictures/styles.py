"""How pictures look."""

import io
import itertools
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ....agents.styles import STYLES
from ....common.dtypes import FloatArray
from ....common.files import replacing

COLUMN = 3.5
PAGE = 7.16
"""Widths in inches of a two-column journal."""

_TOUCHING = 0.025
"""Markers that are closer than this share of a panel's side cover each other."""
_RING = 3.5
"""In points."""
_HOLLOW_MARKERS = "osD^v<>ph*PX"
_OWN_COLOURS = ("#E41A1C", "#7F3FFF", "#2CA800", "#00B0C0", "#A65628", "#F040F0", "#708090")
_SETTINGS: Any = {
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "axes.grid": True,
    "grid.color": "0.9",
    "axes.axisbelow": True,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "pdf.fonttype": 42,
    "text.parse_math": False,  # A user's label may hold a dollar sign.
    "axes.formatter.use_mathtext": False,
}


def style(agent: str) -> dict[str, Any]:
    """The line properties of one of our agents."""
    return dict(zip(("color", "marker", "linestyle"), STYLES[agent], strict=True))


def styles(agents: Mapping[str, str]) -> dict[str, dict[str, Any]]:
    """Line properties by label, from each label's agent.

    A variant of one of our agents keeps its colour. Variants and users' agents take hollow markers in turn, the
    users' first, so that a method looks the same in all of a paper's pictures.
    """
    colours, markers = itertools.cycle(_OWN_COLOURS), itertools.cycle(_HOLLOW_MARKERS)
    found = {}
    for label, agent in sorted(agents.items(), key=lambda item: item[1] in STYLES):
        if label == agent and agent in STYLES:
            found[label] = style(agent)
        else:
            colour = STYLES[agent][0] if agent in STYLES else next(colours)
            found[label] = {
                "color": colour,
                "marker": next(markers),
                "linestyle": (0, (3, 2)),
                "mfc": "white",
            }
    return found


def nest_markers(axes: Axes) -> None:
    """If most of a line's markers would cover another's, make them larger and hollow. No point moves."""
    axes.autoscale_view()
    to_shares = axes.transData + axes.transAxes.inverted()
    placed: list[tuple[FloatArray, int]] = []
    for line in axes.lines:
        every: Any = line.get_markevery()
        marked = slice(every[0], None, every[1]) if isinstance(every, tuple) else every or slice(None)
        points = to_shares.transform(np.asarray(line.get_xydata())[marked])
        taken = {ring for others, ring in placed if _mostly_touch(points, others)}
        ring = next(each for each in itertools.count() if each not in taken)
        placed.append((points, ring))
        if ring:
            size = line.get_markersize() + _RING * ring
            line.set(
                clip_on=False,
                markersize=size,
                markerfacecolor="none",
                markeredgewidth=0.8,
                zorder=2 - ring / 100,
            )


def _mostly_touch(first: FloatArray, second: FloatArray) -> bool:
    """Lines that only meet, as all do at a low SNR, can be told apart elsewhere."""
    touching = abs(first[:, None] - second).max(-1) < _TOUCHING
    return bool(2 * touching.any(1).sum() > min(len(first), len(second)))


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        with matplotlib.rc_context(_SETTINGS):
            self.savefig(buffer, dpi=150, format="png")
        return buffer.getvalue()


@contextmanager
def drawing(width: float, height: float) -> Iterator[Figure]:
    """A figure to draw on inside the block, in the project's style."""
    with matplotlib.rc_context(_SETTINGS):
        yield Picture(figsize=(width, height), layout="constrained")


def save(figure: Figure, stem: Path) -> None:
    """Write it as PNG and PDF."""
    with matplotlib.rc_context(_SETTINGS):
        for kind, metadata in (("png", None), ("pdf", {"CreationDate": None})):
            with replacing(stem.with_name(f"{stem.name}.{kind}")) as partial:
                figure.savefig(partial, dpi=200, format=kind, metadata=metadata)


@contextmanager
def picture(stem: Path, width: float, height: float) -> Iterator[Figure]:
    """A drawing that is saved when the block ends."""
    with drawing(width, height) as figure:
        yield figure
    save(figure, stem)


def legend(figure: Figure, columns: int) -> None:
    """One legend under all panels, with each label once."""
    lines = {str(line.get_label()): line for axes in figure.axes for line in axes.get_lines()}
    shown = {label: line for label, line in lines.items() if not label.startswith("_child")}
    figure.legend(
        list(shown.values()), [f" {label}" for label in shown], loc="outside lower center", ncols=columns
    )
