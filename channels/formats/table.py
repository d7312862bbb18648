"""Splits a CSV or text file into column names and rows of fields, and reads its numbers."""

import codecs
import collections
import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ...common.errors import InputError
from ...mimo.limits import MAX_ARRAY_BYTES

_MAX_BYTES = MAX_ARRAY_BYTES // 16
"""A field takes far more memory as a Python object than in the file."""
_SURE_RUN = 6
"""So many whole numbers that count up are no measured channel."""
_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".mat")
_UTF16 = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_COMMENT = re.compile(r"\s*(?:#(?![A-Z/0]+[!?,;\t])|%|```|sep=)")  # A spreadsheet writes an error as #N/A.
_UNIT = r"\*?(?:im|[ijIJ])"
_IMAGINARY = re.compile(rf"(.*[\d.+-]|.*nan|.*inf){_UNIT}", re.IGNORECASE)
_SPACED_PARTS = re.compile(rf"(?<=[\d.]) *([+-]) *(?=-?[\d.]+(?:[eE][+-]?\d+)?{_UNIT})")


@dataclass(frozen=True)
class Table:
    """Rows of equal length."""

    header: list[str] | None
    rows: list[list[str]]
    lines: list[int]
    """Each row's line in the file, counted from 1."""


def is_table(path: Path, start: bytes) -> bool:
    """Whether a file with these first bytes is text. MATLAB's `save -ascii` may be called .mat."""
    is_text = start.startswith(_UTF16) or not re.search(rb"[\x00-\x08]", start)
    known = start.startswith((b"# Created by Octave", b"MATLAB 5", b"MATLAB 7"))
    return path.suffix.lower() in _SUFFIXES and is_text and not known


def number(field: str) -> complex | float | None:
    """A field's value, which is a float if no imaginary part is written. None if it is no number."""
    bare = field[1:-1].strip() if field.startswith("(") and field.endswith(")") else field
    try:
        if match := _IMAGINARY.fullmatch(bare):
            return complex(match[1].replace("+-", "-") + "j")
        return float(field)  # Not `bare`: a spreadsheet's (1.5) is negative.
    except ValueError:
        return None


def read_table(path: Path) -> Table:
    """The rows of numbers, and the names above them. Titles, comments and empty rows are left out."""
    lines = dict(enumerate(_text(path).splitlines(), start=1))
    comments = {line for line, text in lines.items() if _COMMENT.match(text)}
    body = [text for line, text in lines.items() if line not in comments and re.search(r"\d", text)]
    separator = next((mark for mark in ";\t," if body and mark in body[-1].strip().rstrip(";")), None)
    decimal_comma = separator in (";", "\t") and "." not in body[-1]
    fields = {
        line: row
        for line, text in lines.items()
        if (row := _split(text.lstrip(" #%") if line in comments else text, separator, decimal_comma))
    }
    numeric = [line for line, row in fields.items() if line not in comments and _has_number(row)]
    if not numeric:
        raise InputError("it holds no table of numbers, written as 0.5, 1+2i or (1+2j)")
    width = collections.Counter(len(fields[line]) for line in reversed(numeric)).most_common(1)[0][0]
    # A shorter row that begins with a word is a note above the table, such as "carrier, 28e9".
    first = next(line for line in numeric if len(fields[line]) >= width - 1 or _has_number(fields[line][:1]))
    data = [line for line in fields if line >= first and line not in comments]
    if len(data) > 1 and _numbers_the_columns(fields[data[0]], fields[data[1]]):
        del data[0]
    above = [row for line, row in fields.items() if line < data[0]]
    # A table that was written in pieces repeats its header.
    data = data[:1] + [line for line in data[1:] if fields[line] not in above]
    for line in data:
        if len(fields[line]) != width:
            raise InputError(f"line {line} has {len(fields[line])} fields, where others have {width}")
    header = _header(above, width)
    if (
        not header
        and above
        and len(above[-1]) > width
        and separator
        and data[0] - 1 in fields.keys() - comments
    ):
        raise InputError(f"line {data[0] - 1} names {len(above[-1])} columns, but the rows have {width}")
    return Table(header, [fields[line] for line in data], data)


def _text(path: Path) -> str:
    if path.stat().st_size > _MAX_BYTES:
        raise InputError(f"a text file has a limit of {_MAX_BYTES // 2**30} GiB. A .npy file has none")
    content = path.read_bytes()
    text = content.decode("utf-16" if content.startswith(_UTF16) else "utf-8-sig", errors="replace")
    return text.replace("\N{MINUS SIGN}", "-")


def _split(text: str, separator: str | None, decimal_comma: bool) -> list[str]:
    text = _SPACED_PARTS.sub(r"\1", text.replace(",", ".") if decimal_comma else text)
    if separator is None:
        return [field.strip('"') for field in text.split()]
    row = [field.strip() for field in next(csv.reader([text], delimiter=separator, skipinitialspace=True))]
    while row and not row[-1]:
        row.pop()
    return row


def _has_number(row: list[str]) -> bool:
    return any(number(field) is not None for field in row)


def counts_up(fields: Sequence[str]) -> bool:
    """Whether the numbers among the fields are 0, 1, 2, … or 1, 2, 3, …, once or for each of two parts."""
    labels = [field for field in fields if number(field) is not None]
    once = list(dict.fromkeys(labels))
    counts = any(once == [str(first + step) for step in range(len(once))] for first in (0, 1))
    return counts and len(once) > 1 and labels in (once, 2 * once, sorted(2 * once, key=once.index))


def _numbers_the_columns(row: list[str], below: list[str]) -> bool:
    """Whether a row counts up, and is too long for chance or is unlike the row below it."""
    titled = number(row[0]) is None and number(below[0]) is not None
    above_fractions = any(number(field) is not None and not field.lstrip("-").isdecimal() for field in below)
    return counts_up(row) and (len(row) >= _SURE_RUN or titled or above_fractions)


def _header(above: list[list[str]], width: int) -> list[str] | None:
    """The last row with the most names, as another may have groups or units. R gives an index no name."""
    fitting = [[""] * (width - len(row)) + row for row in above if width - 1 <= len(row) <= width]
    return max(reversed(fitting), key=lambda row: len(set(row)), default=None)
