"""Lists and reads MATLAB's files of versions 5 to 7.

This walks the file's tags, and reads only the array that is asked for. SciPy 1.17 can't take its place:

- One wrong bit in the tag of an uncompressed array crashes the interpreter in `loadmat`.
- `loadmat` loads a struct or a cell whole, and allocates whatever size it declares.
- `whosmat` fails on a file that has a MATLAB object, such as a string, and doesn't look into structs.
"""

import math
import os
import struct
import zlib
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from ...mimo.limits import MAX_ITEMS, MAX_NESTING
from . import contents
from .contents import Array, CellArray, Node, Struct, Variables

_HEADER_BYTES = 128
_MATRIX = 14
_COMPRESSED = 15
_STORED_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}

_CELL = 1
_STRUCT = 2
_OPAQUE = 17
_NUMERIC_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], start=6))
_OTHER_CLASSES = {4: contents.TEXT, 5: contents.SPARSE, 16: contents.FUNCTION}
_COMPLEX_FLAG = 0x800
_LOGICAL_FLAG = 0x200

_PIECE_BYTES = 2**16
_MAX_LABEL_BYTES = 2**26
"""Of an array's dimensions, its name, or the names of its fields."""


class _Stream:
    """The bytes of one variable, inflated if need be. Going backwards starts them again."""

    def __init__(self, file: IO[bytes], start: int, compressed: bool, order: str) -> None:
        self.order = order
        self._file = file
        self._start = start
        self._compressed = compressed
        self._rewind()

    def seek(self, position: int) -> None:
        if not self._compressed:
            self.position = position
        elif position < self.position:
            self._rewind()
        while self.position < position:
            self.read(min(position - self.position, _PIECE_BYTES))

    def read(self, count: int) -> bytearray:
        data = bytearray()
        while len(data) < count:
            piece = self._next(count - len(data))
            if not piece:
                raise EOFError("it ends inside a variable")
            data += piece
            self.position += len(piece)
        return data

    def tag(self) -> tuple[int, int, int]:
        """The next element's type, its length, and where the element after it starts."""
        (first,) = struct.unpack(f"{self.order}I", self.read(4))
        if first >> 16:  # Up to four bytes of data share their tag's eight.
            return first & 0xFFFF, first >> 16, self.position + 4
        (length,) = struct.unpack(f"{self.order}I", self.read(4))
        return first, length, self.position + length + -length % 8

    def label(self) -> bytes:
        """The data of an element that describes an array."""
        _, length, end = self.tag()
        if length > _MAX_LABEL_BYTES:
            raise ValueError("a variable's description is too long")
        data = self.read(length)
        self.seek(end)
        return bytes(data)

    def integers(self) -> list[int]:
        values: list[int] = np.frombuffer(self.label(), f"{self.order}u4").tolist()
        return values

    def verify(self, end: int) -> None:
        """Inflate the rest of the variable, as zlib's checksum comes last."""
        self.seek(end)
        if self._compressed:
            self._next(_PIECE_BYTES)
        self._rewind()

    def _rewind(self) -> None:
        self.position = 0
        self._taken = 0
        self._inflater = zlib.decompressobj()

    def _next(self, most: int) -> bytes:
        if not self._compressed:
            self._file.seek(self._start + self.position)
            return self._file.read(min(most, 2**24))
        while not self._inflater.eof:
            # Python copies the input that is left over, so a short read takes little of it.
            source = self._inflater.unconsumed_tail or self._take(min(max(most, 1024), _PIECE_BYTES))
            if (piece := self._inflater.decompress(source, most)) or not source:
                return piece
        return b""

    def _take(self, count: int) -> bytes:
        self._file.seek(self._start + self._taken)
        source = self._file.read(count)
        self._taken += len(source)
        return source


@dataclass(frozen=True)
class _Header:
    flags: int
    shape: tuple[int, ...] = ()
    name: str = ""

    @classmethod
    def read(cls, stream: _Stream) -> "_Header":
        flags = stream.integers()[0]
        shape = () if flags & 0xFF == _OPAQUE else tuple(stream.integers())
        return cls(flags, shape, stream.label().decode("latin-1"))


class _Reader:
    """One pass over a variable."""

    def __init__(self, stream: _Stream) -> None:
        self._stream = stream
        self._items = 0
        self._end = 0

    def variable(self) -> Node:
        stream = self._stream
        stream.seek(0)
        self._items = 0
        length = stream.tag()[1]
        self._end = stream.position + length
        node = self._node(_Header.read(stream), 0)
        if isinstance(node, Struct | CellArray):
            stream.verify(self._end)
        return node

    def _child(self, depth: int) -> Node:
        kind, length, end = self._stream.tag()
        if kind != _MATRIX:
            raise ValueError("a struct or a cell holds something that is not an array")
        node = self._node(_Header.read(self._stream), depth) if length else contents.EMPTY
        self._stream.seek(end)
        return node

    def _node(self, header: _Header, depth: int) -> Node:
        kind = header.flags & 0xFF
        if kind not in (_CELL, _STRUCT, *_NUMERIC_CLASSES):
            return _OTHER_CLASSES.get(kind, contents.OBJECT)
        if 0 in header.shape:
            return contents.EMPTY
        if kind in _NUMERIC_CLASSES:
            return contents.LOGICAL if header.flags & _LOGICAL_FLAG else self._array(header, depth == 0)
        if depth >= MAX_NESTING:
            return contents.TOO_DEEP
        count = math.prod(header.shape)
        names = self._field_names() if kind == _STRUCT else []
        if self._items + count * (1 + len(names)) > MAX_ITEMS:
            return contents.TOO_MANY
        self._items += count * (1 + len(names))
        if kind == _CELL:
            return CellArray(header.shape, [self._child(depth + 1) for _ in range(count)])
        structs = [Struct({name: self._child(depth + 1) for name in names}) for _ in range(count)]
        return structs[0] if count == 1 else CellArray(header.shape, structs, "()")

    def _field_names(self) -> list[str]:
        (width,) = self._stream.integers()
        text = self._stream.label().decode("latin-1")
        return [text[start : start + width].partition("\0")[0] for start in range(0, len(text), width or 1)]

    def _array(self, header: _Header, whole_variable: bool) -> Array:
        stream = self._stream
        start = self._stream.position
        real_type = np.dtype(_NUMERIC_CLASSES[header.flags & 0xFF])
        is_complex = header.flags & _COMPLEX_FLAG

        def part() -> NDArray[Any]:
            kind, length, end = stream.tag()
            if kind not in _STORED_TYPES:
                raise ValueError(f"an array's numbers have the unknown type {kind}")
            stored = np.dtype(stream.order + _STORED_TYPES[kind])  # Whole numbers are stored in fewer bytes.
            if length != math.prod(header.shape) * stored.itemsize:
                raise ValueError(f"an array of shape {header.shape} has {length:,} bytes")
            values = np.frombuffer(stream.read(length), stored)
            stream.seek(min(end, self._end))
            return values.astype(real_type, copy=False).reshape(header.shape, order="F")

        def fetch() -> NDArray[Any]:
            stream.seek(start)
            values = contents.join_parts(part(), part()) if is_complex else part()
            if whole_variable:
                stream.verify(self._end)
            return values

        dtype = contents.complex_type(real_type) if is_complex else real_type
        return Array(header.shape, dtype, fetch, matlab=True)


def variables(file: IO[bytes]) -> Variables:
    """The variables of an open file."""
    size = file.seek(0, os.SEEK_END)
    file.seek(_HEADER_BYTES - 2)
    order = "<" if file.read(2) == b"IM" else ">"
    found: Variables = {}
    position = _HEADER_BYTES
    while position < size:
        file.seek(position)
        kind, length = struct.unpack(f"{order}II", file.read(8))
        if kind not in (_MATRIX, _COMPRESSED):
            raise ValueError(f"byte {position:,} does not start a variable")
        compressed = kind == _COMPRESSED
        stream = _Stream(file, position + 8 * compressed, compressed, order)
        stream.tag()
        # The nameless variable is MATLAB's own store for its objects and function handles.
        if name := _Header.read(stream).name:
            found[name] = _Reader(stream).variable
        position += 8 + length
    return found
