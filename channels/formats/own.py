"""FairBeam's own file of channels, which says what it holds. See docs/reference/standard-channels.md#the-file."""

import contextlib
import json
import math
import shutil
import tempfile
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ...common.dtypes import FloatArray
from ...common.errors import InputError
from ...common.files import check_version, replacing
from ...common.options import plain
from . import contents
from .contents import Array, Variables

FORMAT_VERSION = 1
AXES = "cell,user,antenna"
KEY = "channels"
SUFFIXES = (".npz", ".h5")

_MOST_TEXT_BYTES = 2**22
_BLOCK_BYTES = 2**24


@dataclass(frozen=True, eq=False)
class Record:
    """What a file says about its channels."""

    axes: str
    antennas: tuple[int, int]
    """Horizontal, vertical."""
    options: dict[str, Any]
    """The environment's defaults that go with the file."""
    positions: FloatArray
    """(users, 3), in metres."""
    base_stations: FloatArray
    """(cells, 3), in metres. The file calls them "masts"."""
    description: dict[str, Any] = field(default_factory=dict)
    """All of the file's JSON text, with the model, the seed and the other settings."""


def is_own(variables: Variables) -> bool:
    """Whether a .npz or HDF5 file is meant to be one of ours."""
    return {KEY, "format_version", "description"} <= variables.keys()


def read(path: Path, variables: Variables) -> tuple[NDArray[np.complex64], Record]:
    """The (cell, user, antenna) channels of an open file of ours, and its record."""
    check_version(_field(variables, "format_version", (), "iu").read().item(), FORMAT_VERSION)
    description = _description(path, variables)
    horizontal, vertical = description["antennas"]
    base_stations = _places(variables, "masts")
    positions = _places(variables, "positions")
    channels = _channels(variables, (len(base_stations), len(positions), horizontal * vertical))
    record = Record(
        axes=description["axes"],
        antennas=(horizontal, vertical),
        options=description["options"],
        positions=positions,
        base_stations=base_stations,
        description=description,
    )
    return channels, record


def _damaged(fault: str) -> InputError:
    return InputError(f"it looks like a file of `fairbeam channels`, but {fault}")


def _field(variables: Variables, name: str, shape: tuple[int | None, ...], kinds: str) -> Array:
    """An array of this shape, in which None is any length, and of one of these NumPy kinds."""
    if name not in variables:
        raise _damaged(f"it has no {name!r}")
    node = variables[name]()
    if not isinstance(node, Array) or node.dtype.kind not in kinds:
        wanted = {"iu": "a whole number", "c": "complex numbers"}.get(kinds, "real numbers")
        raise _damaged(f"{name!r} does not hold {wanted}")
    fits = len(node.shape) == len(shape) and all(
        size in (None, found) for size, found in zip(shape, node.shape, strict=True)
    )
    if not fits:
        raise _damaged(f"{name!r} has shape {node.shape}, not {str(shape).replace('None', 'any')}")
    return node


def _places(variables: Variables, name: str) -> FloatArray:
    places = _field(variables, name, (None, 3), "iuf").read().astype(np.float64)
    if not np.isfinite(places).all():
        raise _damaged(f"{name!r} has a value that is not finite")
    return places


def _channels(variables: Variables, shape: tuple[int, int, int]) -> NDArray[np.complex64]:
    stored = variables[KEY]()
    if isinstance(stored, Array) and stored.is_complex:
        return _field(variables, KEY, shape, "c").read()
    parts = _field(variables, KEY, (*shape, 2), "f")
    scale = _field(variables, "scale", shape[:2], "f")

    def fetch() -> NDArray[np.complex64]:
        values = np.ascontiguousarray(parts.read(), np.float32)
        with np.errstate(over="ignore", invalid="ignore"):  # The set's own check names a bad entry.
            values *= scale.read()[..., None, None]
        return values.view(np.complex64)[..., 0]

    return Array(shape, np.dtype(np.complex64), fetch).read()


def _description(path: Path, variables: Variables) -> dict[str, Any]:
    try:
        description = json.loads(_text(path)) if variables["description"]() == contents.TEXT else None
    except (ValueError, RecursionError):
        description = None
    if not isinstance(description, dict):
        raise _damaged("'description' is not the text of a JSON object")
    if description.get("axes") != AXES:
        raise _damaged(f"its description gives the axes as {description.get('axes')!r}, not {AXES!r}")
    antennas = description.get("antennas")
    is_pair = isinstance(antennas, list) and len(antennas) == 2
    if not is_pair or not all(type(size) is int and size > 0 for size in description["antennas"]):
        raise _damaged(f"its description gives antennas as {antennas!r}, not as two positive whole numbers")
    if not isinstance(description.get("options"), dict):
        raise _damaged("its description has no mapping 'options'")
    return description


def _text(path: Path) -> str | bytes:
    """The description, or nothing if it is not one text of a sane length."""
    with path.open("rb") as file:
        is_zip = file.read(2) == b"PK"
    if is_zip:
        with zipfile.ZipFile(path) as archive, archive.open("description.npy") as member:
            if archive.getinfo("description.npy").file_size > _MOST_TEXT_BYTES:
                return ""
            text = np.lib.format.read_array(member, allow_pickle=False)
    else:
        import h5py

        with h5py.File(path, "r") as store:
            if store["description"].nbytes > _MOST_TEXT_BYTES:
                return ""
            text = np.asarray(store["description"][()])
    found = text.item() if text.size == 1 else ""
    return found if isinstance(found, str | bytes) else ""


def check_suffix(path: Path) -> None:
    """Refuse a name that says neither .npz nor HDF5."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"a file of channels must end in {' or '.join(SUFFIXES)}, which {path} does not")


@dataclass(frozen=True)
class _Spool:
    """An array that grows in a nameless file. Unlike a mapped one, it takes none of the process's memory."""

    file: IO[bytes]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def put(self, corner: tuple[int, ...], values: NDArray[Any]) -> None:
        """Store entries that follow one another, from this index on."""
        index = corner + (0,) * (len(self.shape) - len(corner))
        self.file.seek(int(np.ravel_multi_index(index, self.shape)) * self.dtype.itemsize)
        self.file.write(values.astype(self.dtype).tobytes())

    def to_npy(self, target: IO[bytes]) -> None:
        header = {"descr": self.dtype.str, "fortran_order": False, "shape": self.shape}
        np.lib.format.write_array_header_1_0(target, header)
        self.file.seek(0)
        shutil.copyfileobj(self.file, target, _BLOCK_BYTES)

    def to_dataset(self, dataset: Any, user_axis: int) -> None:
        users, *row = self.shape[user_axis:]
        row_bytes = math.prod(row) * self.dtype.itemsize
        step = max(1, _BLOCK_BYTES // row_bytes)
        self.file.seek(0)
        for cell in np.ndindex(self.shape[:user_axis]):
            for start in range(0, users, step):
                stop = min(start + step, users)
                block = np.frombuffer(self.file.read((stop - start) * row_bytes), self.dtype)
                dataset[(*cell, slice(start, stop))] = block.reshape(-1, *row)


class Writer:
    """Takes users a few at a time, and holds none of them in memory. `writing` makes one."""

    def __init__(self, path: Path, spools: dict[str, _Spool], antennas: tuple[int, int]) -> None:
        self._path = path
        self._spools = spools
        self._antennas = antennas
        self._added = 0
        self.finished = False

    def add(self, channels: NDArray[Any], positions: FloatArray) -> None:
        """The next users' (cell, user, antenna) channels and (user, 3) positions."""
        arrays = _halved(channels) if "scale" in self._spools else {KEY: channels}
        for name, array in arrays.items():
            for cell, rows in enumerate(array):
                self._spools[name].put((cell, self._added), rows)
        self._spools["positions"].put((self._added,), positions)
        self._added += len(positions)

    def finish(
        self, base_stations: FloatArray, options: Mapping[str, Any], details: Mapping[str, Any]
    ) -> None:
        """Complete the file, once every user is in. `details` say how the channels were made."""
        users = self._spools["positions"].shape[0]
        if self._added != users:
            raise RuntimeError(f"{self._added} users were added to a file for {users}")
        description = {"axes": AXES, "antennas": self._antennas, **details, "options": options}
        text = json.dumps(plain(description), allow_nan=False)
        small = {
            "masts": np.asarray(base_stations, np.float64),
            "format_version": np.array(FORMAT_VERSION, np.int64),
        }
        if self._path.suffix.lower() == ".npz":
            self._write_npz({**small, "description": np.array(text)})
        else:
            self._write_hdf5({**small, "description": text})
        self.finished = True

    def _write_npz(self, small: Mapping[str, NDArray[Any]]) -> None:
        # A ZipInfo of our own has a fixed date, so that the same channels give the same bytes.
        with zipfile.ZipFile(self._path, "w") as archive:
            for name, spool in self._spools.items():
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                    spool.to_npy(member)
            for name, array in small.items():
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as member:
                    np.lib.format.write_array(member, array, allow_pickle=False)

    def _write_hdf5(self, small: Mapping[str, Any]) -> None:
        import h5py

        with h5py.File(self._path, "w") as store:
            for name, spool in self._spools.items():
                dataset = store.create_dataset(name, spool.shape, spool.dtype)
                spool.to_dataset(dataset, user_axis=0 if name == "positions" else 1)
            for name, value in small.items():
                store[name] = value


def _halved(channels: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """Rows of unit RMS and their scales, as path loss would take the entries out of float16's range."""
    channels = channels.astype(np.complex128)
    scale = np.sqrt(np.mean(np.abs(channels) ** 2, axis=-1)).astype(np.float32)
    rows = channels / np.where(scale > 0, scale, 1)[..., None]
    return {KEY: np.stack([rows.real, rows.imag], axis=-1), "scale": scale}


@contextlib.contextmanager
def writing(path: Path, cells: int, users: int, antennas: tuple[int, int], half: bool) -> Iterator[Writer]:
    """A writer whose file takes the place of `path` only if the block finishes it and ends well."""
    check_suffix(path)
    shape = (cells, users, math.prod(antennas))
    arrays: dict[str, tuple[tuple[int, ...], str]] = {KEY: (shape, "<c8"), "positions": ((users, 3), "<f8")}
    if half:
        arrays |= {KEY: ((*shape, 2), "<f2"), "scale": (shape[:2], "<f4")}
    with replacing(path) as partial, contextlib.ExitStack() as stack:
        spools = {}
        for name, (size, dtype) in arrays.items():
            # Beside the result, as the system's temporary folder may be small, or be memory.
            file = stack.enter_context(tempfile.TemporaryFile(dir=path.parent))
            spools[name] = _Spool(file, size, np.dtype(dtype))
        writer = Writer(partial, spools, antennas)
        yield writer
        if not writer.finished:
            raise RuntimeError("the file was not finished")
