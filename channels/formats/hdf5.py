"""Lists and reads HDF5: plain files, MATLAB's version 7.3, and Octave's."""

import functools
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ...mimo.limits import MAX_ITEMS, MAX_NESTING
from . import contents
from .contents import Array, CellArray, Node, Other, Struct, Variables

_NUMERIC_CLASSES = {
    "double",
    "single",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}
_OTHER_CLASSES = {"char": contents.TEXT, "logical": contents.LOGICAL, "function_handle": contents.FUNCTION}
_PART_NAMES = (("real", "imag"), ("re", "im"), ("r", "i"))

# Either could lead to any other file on the machine.
_LINK = Other("a link, and links are not followed")
_OUTSIDE = Other("stored in other files, which are not opened")


def _matlab_class(item: Any) -> str | None:
    name = item.attrs.get("MATLAB_class")
    return name.decode() if isinstance(name, bytes) else name


def _holds_references(item: Any) -> bool:
    return isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype) is h5py.Reference


class _Reader:
    """Visits each object of a file once, however many names or references lead to it."""

    def __init__(self, file: Any, matlab: bool) -> None:
        self._file = file
        self._matlab = matlab
        self._seen: dict[int, Node] = {}

    def member(self, group: Any, name: str, depth: int) -> Node:
        if not isinstance(group.get(name, getlink=True), h5py.HardLink):
            return _LINK
        return self._node(group[name], depth)

    def _node(self, item: Any, depth: int) -> Node:
        address = h5py.h5o.get_info(item.id).addr
        if address not in self._seen:
            self._seen[address] = Other("a part of itself")
            self._seen[address] = self._describe(item, depth)
        return self._seen[address]

    def _describe(self, item: Any, depth: int) -> Node:
        kind = _matlab_class(item)
        if "MATLAB_sparse" in item.attrs:
            return contents.SPARSE
        if kind not in (None, "struct", "cell", *_NUMERIC_CLASSES):
            return _OTHER_CLASSES.get(str(kind), contents.OBJECT)
        if isinstance(item, h5py.Group):
            return self._group(item, depth) if depth < MAX_NESTING else contents.TOO_DEEP
        if not isinstance(item, h5py.Dataset):
            return Other("a named type")
        if item.external or item.is_virtual:
            return _OUTSIDE
        if item.attrs.get("MATLAB_empty", 0) or not item.size:
            return contents.EMPTY
        if _holds_references(item):
            return self._cells(item, depth) if depth < MAX_NESTING else contents.TOO_DEEP
        return self._array(item)

    def _group(self, group: Any, depth: int) -> Node:
        if len(group) > MAX_ITEMS:
            return contents.TOO_MANY
        is_struct = _matlab_class(group) == "struct"
        fields = {name: self.member(group, name, depth + 1) for name in group}
        # In a struct array each field is a bare table of references, where a field that is a cell has a class.
        columns = {
            name: node
            for name, node in fields.items()
            if is_struct and isinstance(node, CellArray) and _holds_references(group[name])
            if _matlab_class(group[name]) is None
        }
        if not columns:
            return contents.bounded(Struct(fields, "." if is_struct else "/"))
        rows = zip(*(column.items for column in columns.values()), strict=True)
        structs = [Struct(dict(zip(columns, row, strict=True))) for row in rows]
        return contents.bounded(CellArray(next(iter(columns.values())).shape, structs, "()"))

    def _cells(self, dataset: Any, depth: int) -> Node:
        if dataset.size > MAX_ITEMS:
            return contents.TOO_MANY
        items = [
            self._node(self._file[reference], depth + 1) if reference else contents.EMPTY
            for reference in np.ravel(dataset[()])
        ]
        return contents.bounded(CellArray(dataset.shape[::-1], items))

    def _array(self, dataset: Any) -> Node:
        dtype = dataset.dtype
        names = {name.lower(): name for name in dtype.names or ()}
        parts = next(([names[a], names[b]] for a, b in _PART_NAMES if names.keys() == {a, b}), None)
        if parts and all(dtype[name].kind in "iuf" for name in parts):
            dtype = contents.complex_type(*(dtype[name] for name in parts))
        elif dtype.kind not in "iufc":
            return contents.TEXT if dtype.kind in "OSU" else Other("not an array of numbers")
        # MATLAB and Octave store their axes in reverse.
        matlab = self._matlab or _matlab_class(dataset) is not None
        reference = dataset.ref  # An open dataset is costly to keep, and a cell array may have very many.

        def fetch() -> NDArray[Any]:
            stored = self._file[reference]
            values: NDArray[Any]
            if parts:
                part = np.finfo(dtype).dtype
                values = np.asarray(stored.astype([(name, part) for name in parts])[()]).view(dtype)
            else:
                values = np.asarray(stored[()])
            return values.T if matlab else values

        return Array(dataset.shape[::-1] if matlab else dataset.shape, dtype, fetch, matlab)


def variables(file: Any) -> Variables:
    """The top level of an open `h5py.File`."""
    from_octave = any(
        "OCTAVE_NEW_FORMAT" in file[name].attrs
        for name in list(file)[:1]
        if isinstance(file.get(name, getlink=True), h5py.HardLink)
    )
    reader = _Reader(file, matlab=file.userblock_size == 512 or from_octave)
    # "#refs#" and "#subsystem#" are MATLAB's own stores.
    return {
        name: functools.partial(reader.member, file, name, 0) for name in file if not name.startswith("#")
    }
