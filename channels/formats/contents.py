"""What a file holds, as a tree. Nothing is read until an array is asked for."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ...mimo.limits import MAX_ARRAY_BYTES, MAX_ITEMS, MAX_NESTING


@dataclass(frozen=True)
class Array:
    """A numeric array, with its axes as its author sees them."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fetch: Callable[[], NDArray[Any]]
    matlab: bool = False

    @property
    def is_complex(self) -> bool:
        """Whether its entries have imaginary parts."""
        return self.dtype.kind == "c"

    @property
    def size(self) -> int:
        """The number of entries."""
        return math.prod(self.shape)

    def read(self) -> NDArray[Any]:
        """The entries, unless they would take too much memory."""
        if (size := self.size * self.dtype.itemsize) > MAX_ARRAY_BYTES:
            raise InputError(
                f"an array of shape {self.shape} needs {size / 2**30:,.0f} GiB, above the limit of "
                f"{MAX_ARRAY_BYTES // 2**30} GiB. A .npy file is memory-mapped and has no such limit"
            )
        return self.fetch()


@dataclass(frozen=True)
class Other:
    """Something that can't be a channel."""

    kind: str
    """Completes the sentence "It is ..."."""


@dataclass(frozen=True)
class Struct:
    """A struct, or an HDF5 group."""

    fields: dict[str, "Node"]
    separator: str = "."

    @functools.cached_property
    def count(self) -> int:
        """The items at every level below."""
        return sum(map(_count, self.fields.values()))


@dataclass(frozen=True)
class CellArray:
    """A cell array or a struct array, with its items in MATLAB's order: the first index runs fastest."""

    shape: tuple[int, ...]
    items: Sequence["Node"]
    brackets: str = "{}"

    @functools.cached_property
    def count(self) -> int:
        """The items at every level below."""
        return sum(map(_count, self.items))

    def index(self, text: object) -> str:
        """As MATLAB writes an index."""
        return f"{self.brackets[0]}{text}{self.brackets[1]}"


Node = Array | Other | Struct | CellArray
Variables = dict[str, Callable[[], Node]]
"""A file's top level. A variable is looked into only when it is called."""

TEXT = Other("text")
EMPTY = Other("empty")
OBJECT = Other("a MATLAB object. Save the numbers inside it")
FUNCTION = Other("a function handle")
SPARSE = Other("a sparse matrix")
LOGICAL = Other("an array of truth values")
TOO_DEEP = Other(f"nested deeper than the limit of {MAX_NESTING} levels")
TOO_MANY = Other(f"made of more than the limit of {MAX_ITEMS:,} items")


def _count(node: Node) -> int:
    return 1 + (node.count if isinstance(node, Struct | CellArray) else 0)


def bounded(node: Struct | CellArray) -> Node:
    """The container, if it has few enough items to look through."""
    return node if node.count <= MAX_ITEMS else TOO_MANY


def complex_type(*parts: np.dtype[Any]) -> np.dtype[Any]:
    """The complex type that holds parts of these types."""
    return np.result_type(*parts, np.complex64)


def join_parts(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[Any]:
    """One complex array."""
    result = real.astype(complex_type(real.dtype, imaginary.dtype))
    result.imag = imaginary
    return result


def paired(real: Array, imaginary: Array) -> Array:
    """The complex array of two real ones of one shape."""
    dtype = complex_type(real.dtype, imaginary.dtype)
    return Array(real.shape, dtype, lambda: join_parts(real.read(), imaginary.read()), real.matlab)


def stacked(arrays: Sequence[Array], shape: tuple[int, ...]) -> Array:
    """Arrays of one shape, from cells of this shape, behind the cells' own axes."""
    leading = tuple(size for size in shape if size > 1) or (1,)
    whole = (*leading, *arrays[0].shape)
    dtype = np.result_type(*{array.dtype for array in arrays})

    def fetch() -> NDArray[Any]:
        result = np.empty(whole, dtype)
        for number, array in enumerate(arrays):
            result[np.unravel_index(number, leading, order="F")] = array.read()
        return result

    return Array(whole, dtype, fetch, arrays[0].matlab)
