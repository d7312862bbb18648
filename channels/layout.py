"""What the axes of a channel array are called, and how each tool orders its antennas."""

import dataclasses
import re
from dataclasses import dataclass

import numpy as np

from ..common.dtypes import IntArray
from ..common.errors import InputError
from ..common.options import choose
from ..mimo.array import Shape

Axes = tuple[str, ...]
FLAG = "--channel-axes (channel_axes)"
DEFAULT_AXES = ("realization", "user", "antenna")

_FOLDED = ("realization", "realisation", "batch", "snapshot", "time", "subcarrier", "frequency", "rx", "tx")
SUBCARRIER_AXES = ("subcarrier", "frequency")
RECEIVE_AXES = ("rx", "rx_ant")
_AXES = ("user", "antenna", "path", "complex", "cell", "user_cell", "rx_ant", *_FOLDED)
CLEAR_NAMES = frozenset(_AXES) - {"rx", "tx"}
"""In a table's header, rx and tx are as often the user and the antenna as further axes."""


@dataclass(frozen=True)
class Layout:
    """The axes' names, and how a tool's array differs from the paper's."""

    axes: Axes = DEFAULT_AXES
    other_form: Axes = ()
    """The axes of the tool's other output, which has one more or one fewer."""
    tool: str | None = None
    named: bool = True
    """Whether the user named the axes one by one."""
    conjugate: bool = False
    """The tool's phase is exp(+j…)."""
    x_fastest: bool = False
    """The horizontal antenna index runs fastest."""
    top_down: bool = False
    """The rows of a panel are numbered from the top."""
    example: str = ""
    """How to name the axes of a common array that the preset doesn't fit."""

    def antenna_order(self, shape: Shape) -> IntArray:
        """For each antenna in the paper's order, its index in the tool's array."""
        indices = np.arange(shape[0] * shape[1])
        panel = indices.reshape(shape[::-1]).T if self.x_fastest else indices.reshape(shape)
        return (panel[:, ::-1] if self.top_down else panel).ravel()

    def flag_value(self, axes: Axes) -> str:
        """What names these axes, and keeps the tool's antenna order and phase."""
        return (f"{self.tool}:" if self.tool else "") + ",".join(axes)


def _sionna(tool: str, *last: str) -> Layout:
    axes = ("user", "rx_ant", "tx", "antenna", *last)
    return Layout(("batch", *axes), axes, tool, named=False, conjugate=True, top_down=True)


_DEEPMIMO = ("user", "rx", "antenna", "subcarrier")
PRESETS = {
    "deepmimo": Layout(
        _DEEPMIMO,
        (*_DEEPMIMO, "time"),
        "deepmimo",
        named=False,
        conjugate=True,
        x_fastest=True,
        example="A stack of several base stations' channels is deepmimo:cell,user,rx,antenna,subcarrier",
    ),
    "sionna": _sionna("sionna", "time", "subcarrier"),
    "sionna-cir": _sionna("sionna-cir", "path", "time"),
    "quadriga": Layout(
        ("user", "antenna", "path", "snapshot"),
        (),
        "quadriga",
        named=False,
        conjugate=True,
        example="Links joined by cat(5, c.coeff) are quadriga:rx,antenna,path,snapshot,user",
    ),
}
UNNAMED = Layout(named=False)


def parse_layout(text: str | None) -> Layout:
    """A preset, names of axes separated by commas, or both as `preset:names`."""
    if not text:
        return UNNAMED
    tool, _, names = text.lower().rpartition(":")
    words = [word for word in re.split(r"[,;\s]+", names.strip("()[] ")) if word]
    if len(words) == 1 and not tool:
        return PRESETS[choose(words[0], PRESETS, "channel layout")]
    axes = tuple(choose(word.removesuffix("s"), _AXES, "channel axis") for word in words)
    base = PRESETS[choose(tool, PRESETS, "channel layout")] if tool else UNNAMED
    if fault := _fault(axes):
        offers = "; or ".join(
            f"{base.flag_value(renamed)} if that is axis {axis + 1}"
            for axis, name in enumerate(axes)
            if name in ("user", "cell")
            and not _fault(renamed := (*axes[:axis], "user_cell", *axes[axis + 1 :]))
        )
        advice = f". The cell that a user belongs to is called user_cell. Give {FLAG} {offers}"
        raise InputError(f"{FLAG} {fault}, not as in {text!r}{advice if offers else ''}")
    return dataclasses.replace(base, axes=axes, other_form=(), named=True)


def _fault(axes: Axes) -> str | None:
    if axes.count("user") != 1 or axes.count("antenna") != 1:
        return "must name 'user' and 'antenna' once each"
    repeated = [name for name in ("path", "complex", "cell", "user_cell") if axes.count(name) > 1]
    return f"can name {repeated[0]!r} only once" if repeated else None
