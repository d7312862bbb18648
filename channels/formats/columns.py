"""Makes a channel array of a table: its index columns become axes, and the others hold the entries."""

import functools
import itertools
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...common.errors import InputError
from ..layout import CLEAR_NAMES
from .contents import Array, Variables
from .finding import KEY_FLAG, find, other_part
from .table import Table, counts_up, number

_INDEX_NAMES = ("", "index", "id", "row", "unnamed")
_SYNONYMS = {"ue": "user", "ant": "antenna", "bs": "cell", "sample": "realization", "drop": "realization"}
_BY_HEADER = "real,imag"
_SPLITS = {
    "left,right": "the real parts fill the left half",
    "right,left": "the imaginary parts fill the left half",
    "odd,even": "the columns are real, imaginary, real, and so on",
    "even,odd": "the columns are imaginary, real, imaginary, and so on",
    "top,bottom": "the real parts fill the top half",
}


class Columns:
    """A table's columns, told apart into indices and entries."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._names = table.header or [""] * len(table.rows[0])
        self._values = [[number(field) for field in column] for column in zip(*table.rows, strict=True)]
        indices = self._index_columns()
        self._entries = [column for column in range(len(self._names)) if column not in indices]
        if not self._entries:
            raise InputError("it has only index columns, and none of channels")
        self._complex = [column for column in self._entries if complex in map(type, self._values[column])]
        if len(table.rows) == len(self._entries) == 1 and not self._complex:
            raise InputError("it is text with a single real number, and no table of channels")
        self._pairs = self._named_pairs()
        self._indices = self._without_spare(indices)
        self._rows = self._grid()

    def read(self, key: str | None) -> tuple[NDArray[Any], tuple[str, ...]]:
        """The entries that `key` names, and any warnings. Without a key, every column must be complex."""
        if key is None and self._complex != self._entries:
            raise InputError(self._key_needed_message())
        parts: Variables = {
            name: functools.partial(self._array, *part) for name, part in self._parts().items()
        }
        found = find(parts, key or "all")
        warnings = (*self._row_warnings(), *self._counter_warnings(), *self._header_warnings(found.key))
        return found.array.read(), warnings

    def axes(self, count: int) -> tuple[str, ...]:
        """What the header calls the array's `count` axes. A name that says too little is given as it is."""
        first_words = (re.split(r"[\d\W_]", self._names[column])[0] for column in self._entries)
        across = set(map(_axis, first_words))
        titles = [self._names[column] for column in self._indices] or [""]
        titles = [*titles, (across.pop() or "") if len(across) == 1 else ""][:count]
        if count == 2 and self._rows.ndim == 1 and not _axis(titles[0]) and _word(titles[0]) != "tx":
            titles[0] = ""  # The rows' labels may have any title.
        missing = [name for name in ("antenna", "user") if name not in map(_axis, titles)]
        names = []
        for title in reversed(titles):
            if _word(title) in _INDEX_NAMES:
                names.append(missing.pop(0) if missing else "realization")
            else:
                names.append(_axis(title) or title)
        return tuple(reversed(names)) if any(_word(title) not in _INDEX_NAMES for title in titles) else ()

    def _named_pairs(self) -> list[tuple[int, int]]:
        """The columns that the header calls the real and the imaginary part of one entry."""
        real = {self._names[column].lower(): column for column in self._entries if not self._complex}
        return [
            (column, real[other])
            for name, column in real.items()
            for other in dict.fromkeys(other_part(name, 0))
            if other in real
        ]

    def _header_warnings(self, key: str) -> Iterator[str]:
        """Signs that the columns which a key takes are not what the header calls them."""
        parts = self._parts()
        chosen = [parts[name][1] for name in key.split(",") if name in parts]
        taken, paired = set(itertools.chain(*chosen)), set(itertools.chain(*self._pairs))
        if taken & paired and not set(zip(*chosen, strict=True)) <= set(self._pairs):
            real, imaginary = (self._names[column] for column in self._pairs[0])
            yield (
                f"the key {key} contradicts the header, where {real} and {imaginary} are the parts of one "
                f"number. To follow the header, give {KEY_FLAG} {_BY_HEADER}"
            )
        stems = [re.sub(r"\d+", "#", name) for name in self._names]
        for column in sorted(set(self._entries) - paired - taken):
            if stems[column] in (stems[other] for other in paired):
                yield f"{self._title(column)} is left out, as the header has no other part for it"
        for columns in chosen[:1]:
            numbers = [int(each) for column in columns for each in re.findall(r"\d+", self._names[column])]
            is_series = len(numbers) == len(columns) and len({stems[column] for column in columns}) == 1
            if is_series and len(set(numbers)) == len(numbers) and numbers != sorted(numbers):
                yield (
                    "its columns are read from left to right, but the header numbers them in another order. "
                    "If those are the antennas' places in the array, sort the columns by them"
                )

    def _counter_warnings(self) -> Iterator[str]:
        """Among whole numbers, a short header or an index looks like any other row or column."""
        rows, first = self._table.rows, self._entries[0]
        advice = "is read as channels, but it counts up and may number the {}. If it does, remove it"
        if self._table.header is None and counts_up([rows[0][column] for column in self._entries]):
            yield f"line {self._table.lines[0]} {advice.format('columns')}"
        if not self._indices and len(rows) > 2 and counts_up([row[first] for row in rows]):
            yield f"{self._title(first)} {advice.format('rows')}"

    def _row_warnings(self) -> tuple[str, ...]:
        """Signs that the rows are not what they are read as."""
        lines = np.array(self._table.lines)
        blocks = np.split(lines, np.flatnonzero(np.diff(lines) > 1) + 1)
        if self._rows.ndim == 1 and len(blocks) > 1 and len(set(map(len, blocks))) == 1 < len(blocks[0]):
            return (
                f"its {len(blocks)} blocks of {len(blocks[0])} rows are read as one matrix. If they are "
                "realizations, number the rows in two columns with the header realization,user",
            )
        if self._complex and not any(isinstance(column[0], complex) for column in self._values):
            return (f"line {lines[0]} is read as channels, but it has no imaginary part and may be a header",)
        return ()

    def _index_columns(self) -> list[int]:
        """Those that the header names so, and the leading ones that hold labels or count from 0 or 1."""
        whole = [all(map(_is_whole, values)) for values in self._values]
        indices: list[int] = []
        for column, (name, values) in enumerate(zip(self._names, self._values, strict=True)):
            distinct = set(values)
            labels = distinct == {None}
            counts = len(distinct) > 1 and any(distinct == set(range(n, n + len(distinct))) for n in (0, 1))
            unnamed = self._table.header is not None and _word(name) in _INDEX_NAMES
            numbers = whole[column] and (unnamed or (counts and not all(whole)))
            if _axis(name) and complex not in map(type, values):
                if not labels:
                    self._check_index(column)
                indices.append(column)
            elif len(indices) == column and (labels or numbers):
                indices.append(column)
        return indices

    def _check_index(self, column: int) -> None:
        measured = _axis(self._names[column]) in ("time", "frequency")
        for row, value in enumerate(self._values[column]):
            if not (_is_whole(value) or (measured and value is not None)):
                raise InputError(f"{self._field(row, column)} is not an index")

    def _labels(self, column: int) -> NDArray[np.intp]:
        """Each row's place on an index column's axis. Numbers are sorted, and words keep their order."""
        if None not in self._values[column]:
            return np.unique(np.array(self._values[column]), return_inverse=True)[1]
        places: dict[str, int] = {}
        return np.array([places.setdefault(row[column], len(places)) for row in self._table.rows])

    def _without_spare(self, indices: list[int]) -> list[int]:
        """Leave out what is no axis: a constant, or a counter beside columns that tell the rows apart."""
        labels = {column: self._labels(column) for column in indices}
        for column in indices:
            others = set(zip(*(each for other, each in labels.items() if other != column), strict=True))
            spare = len(others) == len(self._table.rows) or not labels[column].any()
            if spare and not _axis(self._names[column]):
                del labels[column]
        return list(labels)

    def _grid(self) -> NDArray[np.intp]:
        """The rows' numbers, with an axis for each index column. With one, they keep the file's order."""
        lines = self._table.lines
        labels = [self._labels(column) for column in self._indices]
        named = ", ".join(map(self._title, self._indices))
        seen: dict[tuple[int, ...], int] = {}
        for line, place in zip(lines, zip(*labels, strict=True), strict=False):
            if seen.setdefault(place, line) != line:
                raise InputError(
                    f"lines {seen[place]} and {line} have the same index in {named}. Give each axis of the "
                    "rows a column, as under the header realization,user"
                )
        if len(labels) < 2:
            return np.arange(len(lines))
        shape = [int(each.max()) + 1 for each in labels]
        if math.prod(shape) != len(lines):
            raise InputError(
                f"the indices in {named} need {math.prod(shape):,} rows, but it has {len(lines):,}"
            )
        return np.lexsort(labels[::-1]).reshape(shape)

    def _parts(self) -> dict[str, tuple[NDArray[np.intp], list[int]]]:
        """What a key may name, each as its rows and columns."""
        rows, entries = self._rows, self._entries
        parts = {"all": (rows, entries)}
        if self._complex:
            parts["complex"] = rows, self._complex
        if not self._complex and len(entries) % 2 == 0:
            half = len(entries) // 2
            parts |= {"left": (rows, entries[:half]), "right": (rows, entries[half:])}
            parts |= {"odd": (rows, entries[::2]), "even": (rows, entries[1::2])}
        if not self._complex and rows.ndim == 1 and len(rows) % 2 == 0:
            parts |= {"top": (rows[: len(rows) // 2], entries), "bottom": (rows[len(rows) // 2 :], entries)}
        if self._pairs:
            real, imaginary = zip(*self._pairs, strict=True)
            parts |= {"real": (rows, list(real)), "imag": (rows, list(imaginary))}
        if rows.ndim > 1:  # There may be a row for each entry.
            parts = {
                self._names[column]: (rows, [column]) for column in entries if self._names[column]
            } | parts
        return parts

    def _array(self, rows: NDArray[np.intp], columns: list[int]) -> Array:
        dtype = np.dtype(complex if set(columns) & set(self._complex) else float)
        shape = rows.shape if rows.ndim > 1 and len(columns) == 1 else (*rows.shape, len(columns))

        def fetch() -> NDArray[Any]:
            self._check_numbers(columns)
            return np.array([self._values[column] for column in columns], dtype).T[rows].reshape(shape)

        return Array(shape, dtype, fetch)

    def _check_numbers(self, columns: list[int]) -> None:
        for column in columns:
            if None in self._values[column]:
                field = self._field(self._values[column].index(None), column)
                raise InputError(f"{field} is not a number, written as -0.5, 1+2i or (1+2j)")

    def _key_needed_message(self) -> str:
        if self._complex:
            self._check_numbers(self._complex)
            real = [column for column in self._entries if column not in self._complex]
            offers = ["complex to read only the complex columns"]
            if all(None not in self._values[column] for column in real):
                offers.append("all to read every column")
            reason = f"{self._title(real[0])} has no complex number, so it may not be a channel"
        elif self._pairs:
            offers = [f"{_BY_HEADER} to read them so"]
            reason = "its header names real and imaginary parts"
        else:
            self._check_numbers(self._entries)
            parts = self._parts()
            offers = [f"{key} if {meaning}" for key, meaning in _SPLITS.items() if key.split(",")[0] in parts]
            offers.append("all if the channels are real")
            reason = (
                f"its {self._rows.size:,} rows and {len(self._entries):,} columns of real numbers may hold "
                "real and imaginary parts"
            )
        return f"{reason}. Say which with {KEY_FLAG}: {'; or '.join(offers)}"

    def _field(self, row: int, column: int) -> str:
        return f"line {self._table.lines[row]}, {self._title(column)}: {self._table.rows[row][column]!r}"

    def _title(self, column: int) -> str:
        return f"column {column + 1}" + (f" ({self._names[column]})" if self._names[column] else "")


def _is_whole(value: complex | float | None) -> bool:
    return isinstance(value, float) and value.is_integer()


def _word(name: str) -> str:
    """A column's name in lower case, less an ending as in `user_id` or pandas' `Unnamed: 0`."""
    return re.sub(r"(?<=.)[\s_]*(id|idx|index|: \d+)$", "", name.lower())


def _axis(name: str) -> str | None:
    word = _word(name).replace(" ", "_")
    word = _SYNONYMS.get(word, word)
    return word if word in CLEAR_NAMES else None
