"""A table as text, Markdown, LaTeX, HTML and CSV. Users' text stays text in each."""

import csv
import html
import io
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...common.files import write_file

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
    "µ": r"$\mu$",
    "α": r"$\alpha$",
    "\n": " ",
}


@dataclass(frozen=True)
class Table:
    """Cells of text under a header, which is the first row. The first column is flush left."""

    caption: str
    rows: list[list[str]]

    def __str__(self) -> str:
        widths = [max(map(len, column)) for column in zip(*self.rows, strict=True)]
        lines = [[row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in self.rows]
        return "\n".join("  ".join(line).rstrip() for line in lines)

    @property
    def markdown(self) -> str:
        """The caption, then the table."""
        header, *body = (f"| {' | '.join(map(_markdown, row))} |" for row in self.rows)
        rule = "| --- |" + " ---: |" * (len(self.rows[0]) - 1)
        return "\n".join([self.caption, "", header, rule, *body, ""])

    @property
    def latex(self) -> str:
        """A `table` environment that needs no package."""
        header, *body = (" & ".join(map(_latex, row)) + r" \\" for row in self.rows)
        columns = "l" + "r" * (len(self.rows[0]) - 1)
        opening = [r"\begin{table}", r"\centering", rf"\caption{{{_latex(self.caption)}}}"]
        tabular = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *body, r"\hline"]
        return "\n".join([*opening, *tabular, r"\end{tabular}", r"\end{table}", ""])

    def _repr_html_(self) -> str:
        def row(cells: list[str], tag: str) -> str:
            return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

        header = row(self.rows[0], "th")
        body = "".join(row(cells, "td") for cells in self.rows[1:])
        # These classes keep MathJax away from dollar signs in a label.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<table><thead>{header}</thead><tbody>{body}</tbody></table><p>{html.escape(self.caption)}</p></div>"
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
