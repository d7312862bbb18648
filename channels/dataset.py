"""A user's own channels, checked once and read a batch at a time."""

import dataclasses
import functools
import hashlib
import math
import mmap
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import NDArray

from ..common.dtypes import ComplexArray, IntArray
from ..common.errors import InputError
from ..mimo.array import Shape
from ..mimo.limits import MAX_ANTENNAS
from .axes import name_axes
from .checks import ArrayInfo, check_axes, check_header, check_order, check_receive_antennas, layout_of_header
from .formats.contents import join_parts
from .formats.files import Loaded, read_array
from .layout import FLAG, SUBCARRIER_AXES, UNNAMED, Layout, parse_layout
from .shipped import is_shipped, locate
from .tensors import regular_array, without_tensors

_BATCH_ENTRIES = 2**20
_NEIGHBOURS = 16
_ALIKE = 0.95
"""The squared cosine between two channels above which they count as nearly the same."""


class ChannelSet:
    """Channels as (realization, user, antenna), in the paper's antenna order and phase sign.

    The array is never copied whole, so a memory-mapped file stays on disk.
    """

    def __init__(self, loaded: Loaded, layout: Layout, shape: Shape | None, users: int | None) -> None:
        array = loaded.array
        if array.dtype.kind not in "iufc":
            raise InputError(f"channels must be numbers, not {array.dtype.name} values")
        if array.size == 0:
            raise InputError(f"the array is empty: its shape is {array.shape}")
        self.record = loaded.record
        """What a file of `fairbeam channels` says of itself."""
        recorded = self.record is not None and layout == UNNAMED
        if self.record:
            shape = shape or self.record.antennas
        info = ArrayInfo(loaded.matlab, array.dtype.kind != "c", users, shape and math.prod(shape))
        if layout == UNNAMED and loaded.axes:
            layout = layout_of_header(array.shape, loaded.axes, info)
        order_message = check_order(array.shape, info) if layout == UNNAMED else None
        if order_message and loaded.from_file:
            raise InputError(order_message)
        named = name_axes(array.shape, layout, loaded.matlab)
        if "complex" in named.axes and not info.real:
            raise InputError(f"the array is complex already, so {FLAG} can't name an axis 'complex'")
        self.key = loaded.key
        self.real = info.real and "complex" not in named.axes
        self.reopen: Callable[[], ChannelSet] | None = None
        """For a memory-mapped or a shipped file: what a pickle holds in place of the array."""
        self._layout = layout
        self._array = named.arranged(array)
        *self._folded, _, self._users_in_cell, self.antennas, _, _ = self._array.shape
        self.users = named.users
        self.realizations = math.prod(self._folded)
        self.has_cells = "cell" in named.axes
        self.by_cell = named.by_cell()
        """(realizations of each cell, cells): the numbers of the realizations that belong together."""
        self.drops = named.drops(layout)
        """Each realization's drop. The subcarriers, times and receive antennas of one are not independent."""
        self.subcarriers = named.count(SUBCARRIER_AXES)
        self.times = named.count(named.time_axes(layout))
        if self.antennas > MAX_ANTENNAS:
            raise InputError(
                f"{self.antennas:,} antennas is above the limit of {MAX_ANTENNAS:,}. Check {FLAG}"
            )
        self.shape = shape or ((16, 16) if self.antennas == 256 else (self.antennas, 1))
        if math.prod(self.shape) != self.antennas:
            raise InputError(
                f"antennas is {self.shape[0]}×{self.shape[1]}, but the channels have {self.antennas} antennas"
            )
        self._order = layout.antenna_order(self.shape)
        self.gains = np.empty((self.realizations, self.users))
        """‖h‖² of each realization and user. Zero marks a blocked user."""
        self._measure_gains()
        info = dataclasses.replace(info, alike=layout == UNNAMED and self._neighbours_are_alike())
        doubts = [
            check_header(loaded.axes, layout),
            None if recorded else order_message or check_axes(array.shape, layout, named, info),
            check_receive_antennas(named),
            self._check_empty(named.places(SUBCARRIER_AXES)),
        ]
        self.warnings = [*loaded.warnings, *filter(None, doubts)]
        """Reasons to think that the wrong array was read, that it was read wrongly, or that its rates mislead."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        if self.reopen is None:
            return super().__reduce_ex__(protocol)
        return _reopened, (self.reopen, float(self.gains.sum()))

    def take(self, realizations: IntArray, users: IntArray) -> ComplexArray:
        """(B, K, M) for B realizations and K users, given as (K,) or (B, K)."""
        index = tuple(axis[:, None] for axis in np.unravel_index(realizations, self._folded))
        parts = self._array[(*index, *np.divmod(users, self._users_in_cell))]
        picked = join_parts(parts[..., 0], parts[..., 1]) if parts.shape[-1] == 2 else parts[..., 0]
        picked = picked.astype(np.complex128, copy=False)
        channel = picked.sum(-1) if picked.shape[-1] > 1 else picked[..., 0]
        reordered = self._layout.x_fastest or self._layout.top_down
        channel = np.ascontiguousarray(channel[..., self._order] if reordered else channel)
        return channel.conj() if self._layout.conjugate else channel

    @functools.cached_property
    def served(self) -> NDArray[np.bool_]:
        """(realizations, users): who is not blocked, and hears no other cell better."""
        gains = self.gains[self.by_cell]
        served = np.empty(self.gains.shape, bool)
        served[self.by_cell] = gains.argmax(1)[:, None] == np.arange(gains.shape[1])[:, None]
        return served & (self.gains > 0)

    def batches(self) -> Iterator[ComplexArray]:
        """Every channel once, in pieces of bounded size."""
        return (self.take(rows, users) for rows, users in self._blocks())

    def restore(self, beams: ComplexArray, precoder: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """F and B for the array as its owner holds it: in their antenna order and phase sign."""
        beams = beams[..., np.argsort(self._order), :]
        return (beams.conj(), precoder.conj()) if self._layout.conjugate else (beams, precoder)

    def as_owned(self, channel: ComplexArray) -> ComplexArray:
        """(..., M) channels for that array too."""
        channel = channel[..., np.argsort(self._order)]
        return channel.conj() if self._layout.conjugate else channel

    @functools.cached_property
    def digest(self) -> str:
        """A hash of the channels, the same for every file format."""
        total = hashlib.sha256()
        for batch in self.batches():
            # Stored runs and learners know a panel that counts from the top by its rows in the tool's order.
            stored = batch[..., self._order] if self._layout.top_down else batch
            total.update(np.ascontiguousarray(stored).data)
        return total.hexdigest()

    def _measure_gains(self) -> None:
        for rows, users in self._blocks():
            with np.errstate(over="ignore", invalid="ignore"):
                parts = self.take(rows, users).view(np.float64)
                self.gains[rows[:, None], users] = gains = np.vecdot(parts, parts)
            if not np.isfinite(gains).all():
                row, user = np.argwhere(~np.isfinite(gains))[0]
                raise InputError(self._bad_entry(rows[row], users[user]))

    def _neighbours_are_alike(self) -> bool:
        if self.realizations < 2 or self.antennas < 4:  # Short vectors are often parallel by chance.
            return False
        rows = np.unique(np.linspace(0, self.realizations - 2, _NEIGHBOURS).astype(int))
        users = np.arange(min(self.users, _NEIGHBOURS))
        products = np.abs(np.vecdot(self.take(rows, users), self.take(rows + 1, users)))
        norms = np.sqrt(self.gains[rows][:, users]) * np.sqrt(self.gains[rows + 1][:, users])
        heard = norms > 0
        return bool(heard.any() and np.mean((products[heard] / norms[heard]) ** 2) > _ALIKE)

    def _check_empty(self, subcarrier: IntArray) -> str | None:
        """A warning of subcarriers that carry nothing, as guard bands do. `subcarrier` is each realization's."""
        empty = np.flatnonzero(np.bincount(subcarrier, self.gains.any(1)) == 0)
        if len(empty) in (0, self.subcarriers):
            return None
        listed = ", ".join(map(str, empty[:_NEIGHBOURS])) + (", …" if len(empty) > _NEIGHBOURS else "")
        return (
            f"{len(empty):,} of the {self.subcarriers:,} subcarriers are empty ({listed}, counted from 0). They "
            "count as channels with rates of 0, which lowers every mean rate. To leave them out, remove them "
            "from the array"
        )

    def _blocks(self) -> Iterator[tuple[IntArray, IntArray]]:
        vectors = max(1, _BATCH_ENTRIES // math.prod(self._array.shape[-3:]))
        rows = max(1, vectors // self.users)
        for row in range(0, self.realizations, rows):
            for user in range(0, self.users, vectors):
                yield (
                    np.arange(row, min(row + rows, self.realizations)),
                    np.arange(user, min(user + vectors, self.users)),
                )

    def _bad_entry(self, realization: int, user: int) -> str:
        entries = self._array[
            (*np.unravel_index(realization, self._folded), *divmod(user, self._users_in_cell))
        ]
        bad = np.argwhere(~np.isfinite(entries))
        where = f"realization {realization}, user {user}"
        if len(bad) == 0:
            return f"the channel of {where} is too large to square"
        kind = "NaN" if np.isnan(entries[tuple(bad[0])]) else "an infinite value"
        return f"{kind} at {where}, antenna {bad[0][0]} (counted from 0)"


@dataclass(frozen=True)
class MappedFile:
    """Stands for an array that the user has mapped from a .npy file, and pickles as the path."""

    path: str

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(np.load(self.path, mmap_mode="r", allow_pickle=False), dtype, copy=copy)


def by_path(source: Any) -> Any:
    """A `MappedFile` for the whole of a read-only mapped .npy file, an array for a tensor, or else the source."""
    whole = isinstance(source, np.memmap) and source.mode == "r" and isinstance(source.base, mmap.mmap)
    if not whole:
        return without_tensors(source)
    try:
        fresh = np.load(source.filename, mmap_mode="r", allow_pickle=False)
    except (OSError, ValueError, TypeError):
        return source
    same = all(
        getattr(fresh, name, None) == getattr(source, name)
        for name in ("shape", "strides", "dtype", "offset")
    )
    return MappedFile(str(source.filename)) if same else source


def load_channels(
    source: Any, key: str | None, axes: str | None, shape: Shape | None, users: int | None
) -> ChannelSet:
    """The channels of a file or an array. `users` and `shape` help to tell the axes apart."""
    if isinstance(source, str | os.PathLike):
        path = locate(source)
        try:
            status = path.stat()
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        # On Windows, ctime is when the file was made.
        stamp = (status.st_dev, status.st_ino, status.st_ctime_ns, status.st_mtime_ns, status.st_size)
        known_users = None if is_shipped(source) else users  # So that tasks of any size share one set
        channels = _load_file(path, stamp, key, axes, shape, known_users)
        if is_shipped(source):
            channels.reopen = functools.partial(load_channels, source, key, axes, shape, known_users)
        return channels
    if key is not None:
        raise InputError("channel_key picks a variable of a file, but channels is an array")
    array = regular_array(without_tensors(source))
    channels = ChannelSet(Loaded(array, from_file=False), parse_layout(axes), shape, users)
    if isinstance(source, MappedFile):
        channels.reopen = functools.partial(load_channels, source, key, axes, shape, users)
    return channels


@functools.lru_cache(maxsize=1)  # A run opens its file many times. The stamp notices a changed one.
def _load_file(
    path: Path, stamp: object, key: str | None, axes: str | None, shape: Shape | None, users: int | None
) -> ChannelSet:
    layout = parse_layout(axes)
    try:
        loaded = _read_file(path, stamp, key)
        channels = ChannelSet(loaded, layout, shape, users)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if loaded.mapped:
        channels.reopen = functools.partial(load_channels, str(path.absolute()), key, axes, shape, users)
    return channels


@functools.lru_cache(maxsize=1)  # Sets with other options share one copy, or one mapping, of the array.
def _read_file(path: Path, stamp: object, key: str | None) -> Loaded:
    return read_array(path, key)


def _reopened(reopen: Callable[[], ChannelSet], energy: float) -> ChannelSet:
    channels = reopen()
    if not math.isclose(channels.gains.sum(), energy, rel_tol=1e-12):
        raise InputError("the file of channels has changed since this environment was pickled")
    return channels
