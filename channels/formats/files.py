"""Reads the channel array of a NumPy, MATLAB, HDF5 or text file. Nothing is unpickled."""

import contextlib
import functools
import math
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from . import contents, foreign, matlab, own
from .columns import Columns
from .contents import Array, Node, Other, Variables
from .finding import KEY_FLAG, find
from .table import is_table, read_table

_HDF5 = b"\x89HDF"


@dataclass(frozen=True)
class Loaded:
    """An array, with its axes as its author sees them."""

    array: NDArray[Any]
    key: str | None = None
    """Its name in a file that has names."""
    matlab: bool = False
    mapped: bool = False
    from_file: bool = True
    warnings: tuple[str, ...] = ()
    record: own.Record | None = None
    """What a file of `fairbeam channels` says about itself."""
    axes: tuple[str, ...] = ()
    """The names that the file gives to the axes."""


def read_array(path: Path, key: str | None = None) -> Loaded:
    """The array that `key` names, or the only one that can be a channel."""
    try:
        with path.open("rb") as file:
            start = file.read(520)
        if not start:
            raise InputError("the file is empty")
        if start.startswith(b"\x93NUMPY"):
            return Loaded(_npy(path, key), mapped=True)
        if message := foreign.stand_in(start):
            raise InputError(message)
        if is_table(path, start):
            columns = Columns(read_table(path))
            array, warnings = columns.read(key)
            return Loaded(array, warnings=warnings, axes=columns.axes(array.ndim))
        with _opened(path, start) as variables:
            is_own = start.startswith((b"PK", _HDF5)) and own.is_own(variables)
            if is_own and (key is None or find(variables, key).key == own.KEY):
                channels, record = own.read(path, variables)
                return Loaded(channels, own.KEY, record=record, axes=tuple(record.axes.split(",")))
            found = find(variables, key)
            return Loaded(found.array.read(), found.key, found.array.matlab, warnings=found.warnings)
    except (InputError, MemoryError):
        raise
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise InputError(str(error.strerror)) from None
    except Exception as error:  # Several parsers, each with errors of its own.
        raise InputError(f"the file is truncated or damaged ({error})") from None


@contextlib.contextmanager
def _opened(path: Path, start: bytes) -> Iterator[Variables]:
    if start.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            yield _npz(path, archive)
    elif start.startswith((_HDF5, b"MATLAB 7.3")) or start[512:516] == _HDF5:
        import h5py

        from . import hdf5

        with h5py.File(path, "r") as store:
            yield hdf5.variables(store)
    elif start[126:128] in (b"IM", b"MI") or start.startswith(b"MATLAB"):
        with path.open("rb") as file:
            yield matlab.variables(file)
    else:
        raise InputError(foreign.advice(path, start))


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and type that a .npy stream declares."""
    first = np.lib.format.read_magic(file) == (1, 0)
    read = np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0
    shape, _, dtype = read(file)
    return shape, dtype


def _check_length(shape: tuple[int, ...], dtype: np.dtype[Any], available: int) -> None:
    if math.prod(shape) * dtype.itemsize > available:
        raise InputError(f"the file is truncated: it declares shape {shape} but holds {available:,} bytes")


def _npy(path: Path, key: str | None) -> NDArray[Any]:
    if key is not None:
        raise InputError(f"a .npy file holds one unnamed array, so {KEY_FLAG} has no use")
    with path.open("rb") as file:
        shape, dtype = _header(file)
        if dtype.hasobject:
            raise InputError(foreign.pickled(path, "it holds an object array"))
        _check_length(shape, dtype, path.stat().st_size - file.tell())
    return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))


def _npz(path: Path, archive: zipfile.ZipFile) -> Variables:
    names = archive.namelist()
    if any(name.endswith("/data.pkl") for name in names):
        raise InputError(foreign.pytorch(path))
    if "xl/workbook.xml" in names:
        raise InputError("this is an Excel workbook. Save the sheet of channels as CSV")
    return {name[:-4]: functools.partial(_member, archive, name) for name in names if name.endswith(".npy")}


def _member(archive: zipfile.ZipFile, name: str) -> Node:
    with archive.open(name) as file:
        shape, dtype = _header(file)
    if dtype.hasobject:
        return Other("an object array, which would need unpickling")
    if dtype.kind not in "iufc":
        return contents.TEXT if dtype.kind in "SU" else Other("not an array of numbers")

    def fetch() -> NDArray[Any]:
        _check_length(shape, dtype, archive.getinfo(name).file_size)
        with archive.open(name) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    return Array(shape, dtype, fetch) if math.prod(shape) else contents.EMPTY
