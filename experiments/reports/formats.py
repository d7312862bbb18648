"""A table as text, Markdown, LaTeX, HTML and CSV. Users' text stays text in each."""

import csv
import html
import io
import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from ...common.files import write_file

Mark = Literal["best", "tied"]
_MARKS = " Bold is the best, and † can't be told from it (a paired t-test with Holm's correction, at 5%)."
_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "†": r"$\dagger$",
    "µ": r"$\mu$",
    "α": r"$\alpha$",
    "\n": " ",
}


@dataclass(frozen=True)
class Table:
    """Cells of text under a header, which is the first row. The first column is flush left."""

    caption: str
    rows: list[list[str]]
    marks: dict[tuple[int, int], Mark] = field(default_factory=dict)
    """By row and column. Plain text leaves them out."""

    def pieces(self, columns: int) -> list["Table"]:
        """Tables of at most this many columns beside the first."""
        pieces = []
        for start in range(1, len(self.rows[0]), columns):
            rows = [row[:1] + row[start : start + columns] for row in self.rows]
            marks = {
                (row, at - start + 1): mark
                for (row, at), mark in self.marks.items()
                if 0 <= at - start < columns
            }
            pieces.append(Table(self.caption, rows, marks))
        return pieces

    def without(self, names: Collection[str]) -> "Table":
        """Without the rows that start with these."""
        kept = [number for number, row in enumerate(self.rows) if not number or row[0] not in names]
        marks = {(kept.index(row), at): mark for (row, at), mark in self.marks.items() if row in kept}
        return Table(self.caption, [self.rows[number] for number in kept], marks)

    def _cells(self, escape: Callable[[str], str], best: str, tied: str) -> list[list[str]]:
        forms = {None: "{}", "best": best, "tied": tied}
        return [
            [forms[self.marks.get((number, at))].replace("{}", escape(cell)) for at, cell in enumerate(row)]
            for number, row in enumerate(self.rows)
        ]

    @property
    def full_caption(self) -> str:
        """With what any marks mean."""
        return self.caption + (_MARKS if self.marks else "")

    def __str__(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.rows, strict=True)]
        lines = [[row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in self.rows]
        return "\n".join("  ".join(line).rstrip() for line in lines)

    @property
    def markdown(self) -> str:
        """The caption, then the table."""
        header, *body = (f"| {' | '.join(row)} |" for row in self._cells(_markdown, "**{}**", "{}†"))
        rule = "| --- |" + " ---: |" * (len(self.rows[0]) - 1)
        return "\n".join([self.full_caption, "", header, rule, *body, ""])

    @property
    def latex(self) -> str:
        """A `table` environment that needs no package."""
        cells = self._cells(_latex, r"\textbf{{}}", r"{}$^\dagger$")
        header, *body = (" & ".join(row) + r" \\" for row in cells)
        columns = "l" + "r" * (len(self.rows[0]) - 1)
        opening = [r"\begin{table}", r"\centering", rf"\caption{{{_latex(self.full_caption)}}}"]
        tabular = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *body, r"\hline"]
        return "\n".join([*opening, *tabular, r"\end{tabular}", r"\end{table}", ""])

    def _repr_html_(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{cell}</{tag}>" for cell in cells) + "</tr>"

        first, *others = self._cells(html.escape, "<b>{}</b>", "{}†")
        header = row(first, "th")
        body = "".join(row(cells, "td") for cells in others)
        # These classes keep MathJax away from dollar signs in a label.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<table><thead>{header}</thead><tbody>{body}</tbody></table><p>{html.escape(self.full_caption)}</p></div>"
        )


def _markdown(cell: str) -> str:
    return re.sub(r"([\\`*_|<>&$~]|\](?=\())", r"\\\1", " ".join(cell.split()))


def _latex(cell: str) -> str:
    return "".join(_LATEX.get(character, character) for character in cell)


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    """Rows with the same keys. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    if rows:
        writer.writerow(rows[0])
    writer.writerows(map(inert, row.values()) for row in rows)
    write_file(path, text.getvalue())


def duration(seconds: float) -> str:
    """Three digits and a unit."""
    if seconds >= 100:
        return f"{seconds:,.0f} s"
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= 0.9995 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 1e-6:.3g} µs"


def score_text(score: float) -> str:
    """A score is undefined if the reference's fair rate is zero."""
    return "n/a" if math.isnan(score) else f"{score:.4f}"
