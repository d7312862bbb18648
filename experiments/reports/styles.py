"""How pictures look."""

import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from ...agents.styles import STYLES
from ...common.files import replacing

COLUMN = 3.5
PAGE = 7.16
"""Widths in inches of a two-column journal."""

_HOLLOW_MARKERS = "osD^v<>ph*PX"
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


def style(agent: str, label: str | None = None) -> dict[str, Any]:
    """Line properties. A variant keeps its agent's colour, and takes a hollow marker from its label."""
    label = label or agent
    number = zlib.crc32(label.encode()) % len(_HOLLOW_MARKERS)
    colour, marker, dash = STYLES.get(agent, list(STYLES.values())[number])
    if label == agent and agent in STYLES:
        return {"color": colour, "marker": marker, "linestyle": dash}
    return {"color": colour, "marker": _HOLLOW_MARKERS[number], "linestyle": (0, (3, 2)), "mfc": "white"}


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
