"""Fits a layout's names to an array's shape. It stops if they can't be right, and notes each ambiguity."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..common.dtypes import IntArray
from ..common.errors import InputError
from .layout import DEFAULT_AXES, FLAG, PRESETS, RECEIVE_AXES, SUBCARRIER_AXES, Axes, Layout

Sizes = tuple[int, ...]
_INNER = ("user_cell", "user", "antenna", "path", "complex")
_USUALLY_ONE = ("rx", "rx_ant", "tx")
_UPLINK = {"user": "cell", "rx_ant": "antenna", "tx": "user", "cell": "user", "antenna": "rx_ant"}


@dataclass(frozen=True)
class NamedShape:
    """A name for each axis, once axes of length 1 are dropped or added."""

    axes: Axes
    sizes: Sizes
    ambiguity: tuple[str, Axes] | None = None
    """If another naming fits as well: why, and its axes."""

    def size(self, name: str) -> int:
        """The length of an axis. One that is missing has length 1."""
        return self.sizes[self.axes.index(name)] if name in self.axes else 1

    def count(self, names: Axes) -> int:
        """The product of the lengths of all axes that have one of these names."""
        return math.prod(size for name, size in zip(self.axes, self.sizes, strict=True) if name in names)

    @property
    def users(self) -> int:
        """The users of all cells."""
        return self.size("user_cell") * self.size("user")

    @property
    def realizations(self) -> int:
        """The product of the axes that are folded together."""
        return math.prod(self.sizes) // math.prod(map(self.size, _INNER))

    @property
    def has_several_rx_or_tx(self) -> bool:
        """Whether an axis of receivers or transmitters is longer than 1, which a shifted shape also causes."""
        return any(self.size(name) > 1 for name in _USUALLY_ONE)

    def by_cell(self) -> IntArray:
        """The realizations' numbers as a table with a column for each cell."""
        folded = [
            (name, size) for name, size in zip(self.axes, self.sizes, strict=True) if name not in _INNER
        ]
        numbers = np.arange(self.realizations).reshape([size for _, size in folded])
        if "cell" in self.axes:
            numbers = np.moveaxis(numbers, [name for name, _ in folded].index("cell"), -1)
        return numbers.reshape(-1, self.size("cell"))

    def places(self, names: Axes) -> IntArray:
        """For each realization, its place among those that differ only along the axes of these names."""
        folded = [
            (name, size) for name, size in zip(self.axes, self.sizes, strict=True) if name not in _INNER
        ]
        kept = [size if name in names else 1 for name, size in folded]
        numbers = np.arange(math.prod(kept)).reshape(kept)
        return np.broadcast_to(numbers, [size for _, size in folded]).ravel()

    def time_axes(self, layout: Layout) -> Axes:
        """QuaDRiGa's snapshots follow a track, as do those of a realization. Others are independent draws."""
        of_a_drop = layout.tool == "quadriga" or {"realization", "realisation", "batch"} & set(self.axes)
        return ("time", "snapshot") if of_a_drop else ("time",)

    def drops(self, layout: Layout) -> IntArray:
        """Each realization's drop, which it shares with its other subcarriers, times and receive antennas."""
        shared = (*SUBCARRIER_AXES, *RECEIVE_AXES, *self.time_axes(layout))
        return self.places(tuple(name for name in self.axes if name not in shared))

    def arranged(self, array: NDArray[Any]) -> NDArray[Any]:
        """A view with the axes (realization axes..., user_cell, user, antenna, path, complex)."""
        missing = [name for name in _INNER if name not in self.axes]
        axes = [*self.axes, *missing]
        array = array.reshape(self.sizes + (1,) * len(missing))
        array = np.moveaxis(array, [axes.index(name) for name in _INNER], range(-len(_INNER), 0))
        return array[None] if array.ndim == len(_INNER) else array


def name_axes(shape: Sizes, layout: Layout, matlab: bool) -> NamedShape:
    """The names that a layout gives to the axes of an array of this shape."""
    by_preset = layout.tool is not None and not layout.named
    named = _by_preset(shape, layout, matlab) if by_preset else _by_names(shape, layout, matlab)
    if named is None:
        raise InputError(_mismatch_message(shape, layout))
    if "complex" in named.axes and named.size("complex") != 2:
        raise InputError(
            f"in shape {shape} the axis 'complex' has length {named.size('complex')}, not 2. Check {FLAG}"
        )
    if {"cell", "user_cell"} <= set(named.axes) and named.size("cell") != named.size("user_cell"):
        raise InputError(
            f"in shape {shape} the axes 'cell' and 'user_cell' differ in length: {named.size('cell')} and "
            f"{named.size('user_cell')}. Check {FLAG}"
        )
    if by_preset and named.size("tx") > 1:  # A tool's transmitters are base stations.
        return NamedShape(tuple("cell" if name == "tx" else name for name in named.axes), named.sizes)
    return named


def matching_presets(shape: Sizes) -> list[str]:
    """The presets whose tools give this many axes, with one receive antenna."""
    return [
        name
        for name, preset in PRESETS.items()
        for axes in (preset.axes, preset.other_form)
        if len(axes) == len(shape) and not NamedShape(axes, shape).has_several_rx_or_tx
        if NamedShape(axes, shape).size("antenna") > 1
    ]


def uplink_axes(named: NamedShape, layout: Layout) -> Axes:
    """The names for a tool's array if its receivers are the base stations. Empty unless they have more antennas."""
    is_likely = layout.tool and "rx_ant" in layout.axes and named.size("rx_ant") > named.size("antenna")
    return tuple(_UPLINK.get(name, name) for name in named.axes) if is_likely else ()


def _mismatch_message(shape: Sizes, layout: Layout) -> str:
    forms = " or ".join(",".join(axes) for axes in (layout.axes, layout.other_form) if axes)
    text = f"shape {shape} does not fit the axes {forms}. Name them with {FLAG}"
    if layout.tool:
        example = layout.example
        for axes in (layout.axes, layout.other_form):
            if len(axes) == len(shape) and (uplink := uplink_axes(NamedShape(axes, shape), layout)):
                example = f"An uplink, whose receivers are the base stations, is {layout.flag_value(uplink)}"
        return f"{text}, after the preset and a colon. {example}".rstrip()
    if presets := matching_presets(shape):
        text += f", or give a preset if it is from {' or '.join(presets)}"
    if len(shape) > 3:
        text += ". An axis of base stations is called cell, and one of the users' own cells user_cell"
    return text + (". An axis of real and imaginary parts is called complex" if 2 in shape else "")


def _padded(shape: Sizes, axes: Axes) -> Sizes:
    return shape + (1,) * (len(axes) - len(shape))


def _by_preset(shape: Sizes, layout: Layout, matlab: bool) -> NamedShape | None:
    """A tool's axes stay in their places: only trailing ones may be spare or missing."""
    forms = [axes for axes in (layout.axes, layout.other_form) if axes]
    longest = max(map(len, forms))
    while len(shape) > longest and shape[-1] == 1:
        shape = shape[:-1]
    if len(shape) == 2:
        return NamedShape(("user", "antenna"), shape)
    exact = [NamedShape(axes, shape) for axes in forms if len(axes) == len(shape)]
    # MATLAB drops trailing axes of length 1. A squeezed array has lost its inner ones too.
    padded = [
        NamedShape(axes, _padded(shape, axes)) for axes in forms if matlab and 2 < len(shape) < len(axes)
    ]
    fits = [each for each in padded if not each.has_several_rx_or_tx]
    if padded and len(layout.other_form) == len(layout.axes) - 1:  # Either may lack its last axes.
        fits += [each for each in exact + padded[1:] if each.size("rx_ant") == 1]
    else:
        fits = exact + fits
    if not fits:
        return None
    named = fits[0]
    shifted = named.size("user") == 1 or named.axes != layout.axes
    return None if named.size("antenna") == 1 and named.has_several_rx_or_tx and shifted else named


def _by_names(shape: Sizes, layout: Layout, matlab: bool) -> NamedShape | None:
    axes = layout.axes
    if len(shape) == len(axes):
        return NamedShape(axes, shape)
    if len(shape) > len(axes):
        return _without_spare_axes(shape, axes)
    if len(shape) < 2:
        return None
    pair = tuple(name for name in axes if name in ("user", "antenna"))
    if len(shape) == 2 and (axes[:2] == pair or not layout.named):
        return NamedShape(pair, shape)
    if len(shape) == 2 and (axes == DEFAULT_AXES or not matlab):
        return NamedShape(pair, shape, ("it has fewer axes than names", ()))
    named = NamedShape(axes, _padded(shape, axes))
    if matlab and not named.has_several_rx_or_tx and not set(pair) & set(axes[len(shape) :]):
        return named
    return NamedShape(axes, named.sizes, ("it has fewer axes than names, and the last ones count as 1", ()))


def _without_spare_axes(shape: Sizes, axes: Axes) -> NamedShape | None:
    spare = len(shape) - len(axes)
    ones = [axis for axis, size in enumerate(shape) if size == 1]
    if len(ones) < spare:
        return None
    sizes = shape
    for _ in range(spare):
        sizes = _without_one(sizes, axes)
    # If dropping the first and the last axes of length 1 give the same sizes, every choice does.
    for dropped in (ones[:spare], ones[-spare:]):
        if tuple(size for axis, size in enumerate(shape) if axis not in dropped) != sizes:
            names = iter(axes)
            other = tuple("batch" if axis in dropped else next(names) for axis in range(len(shape)))
            return NamedShape(axes, sizes, ("its axes of length 1 can be dropped in several ways", other))
    return NamedShape(axes, sizes)


def _without_one(shape: Sizes, axes: Axes) -> Sizes:
    """Drop the first axis of length 1 whose loss leaves the most users and antennas above 1."""
    choices = [shape[:axis] + shape[axis + 1 :] for axis, size in enumerate(shape) if size == 1]
    return max(choices, key=lambda rest: sum(rest[axes.index(name)] > 1 for name in ("user", "antenna")))
