"""A comparison's results as CSV, Markdown, LaTeX and terminal text."""

import csv
import functools
import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ...agents import storage
from ...cli import terminal
from ..running.runner import Finished
from .statistics import MIN_SEEDS, bootstrap_interval, grouped, interquartile_mean

Table = list[list[str]]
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


def write_csv(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    """Rows with the same keys. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def inert(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([*map(list, rows[:1]), *([inert(value) for value in row.values()] for row in rows)])
    storage.write_file(path, text.getvalue())


def middle(runs: Sequence[Finished], key: str) -> float:
    """The interquartile mean of a result over runs."""
    return float(interquartile_mean([run.result[key] for run in runs]))


def write_tables(root: Path, runs: list[Finished]) -> str:
    """Write results.md and results.tex, and return the text for the terminal."""
    tables = [_scores(runs), *_details(runs), *_training(runs)]
    storage.write_file(root / "results.md", "\n".join(_markdown(*table) for table in tables))
    storage.write_file(root / "results.tex", "\n".join(_latex(*table) for table in tables))
    caption, scores = tables[0]
    shown = [
        (caption, [row[:1] + row[start : start + 3] for row in scores])
        for start in range(1, len(scores[0]), 3)
    ]
    if len(scores[0]) == 2:  # With one task, the details fit beside the scores.
        shown = [
            (f"{caption} {tables[1][0]}", [a + b[1:] for a, b in zip(scores, tables[1][1], strict=True)])
        ]
    text = "\n\n".join(terminal.table(rows) for _, rows in shown) + f"\n\n{terminal.wrap(shown[0][0])}"
    return "\n\n".join(
        [text, *(f"{terminal.table(rows)}\n\n{terminal.wrap(note)}" for note, rows in _training(runs))]
    )


def _scores(runs: list[Finished]) -> tuple[str, Table]:
    settings = list(grouped(runs, lambda run: run.setting))
    rows, counts = [["agent", *settings]], set()
    for label, own in grouped(runs, lambda run: run.job.label).items():
        cells = {}
        for setting, seeds in grouped(own, lambda run: run.setting).items():
            counts.add(len(seeds))
            cells[setting] = terminal.score_text(middle(seeds, "score"))
            if interval := bootstrap_interval([run.result["score"] for run in seeds]):
                cells[setting] += f" [{', '.join(map(terminal.score_text, interval))}]"
        rows.append([label, *(cells.get(setting, "failed") for setting in settings)])
    count = " to ".join(map(str, sorted({min(counts), max(counts)})))
    references = " or ".join(dict.fromkeys(run.summary["reference"] for run in runs))
    caption = f"Score, the share of the fair rate of {references}: interquartile mean over {count} seed"
    caption += "s" * (max(counts) > 1) + (" [95% bootstrap interval]." if max(counts) >= MIN_SEEDS else ".")
    if min(counts) < MIN_SEEDS:
        caption += f" Too few seeds for an interval: it needs {MIN_SEEDS}."
    elif min(counts) < 10:
        caption += " With fewer than 10 seeds the intervals tend to be too narrow."
    return caption, rows


def _details(runs: list[Finished]) -> list[tuple[str, Table]]:
    tables = []
    for setting, own in grouped(runs, lambda run: run.setting).items():
        rows = [["agent", *terminal.METRIC_HEADER]]
        for label, seeds in grouped(own, lambda run: run.job.label).items():
            rows.append([label, *terminal.metric_cells(functools.partial(middle, seeds))])
        tables.append((f"{setting}: rates are in bps/Hz, and costs are per decision.", rows))
    return tables


def _training(runs: list[Finished]) -> list[tuple[str, Table]]:
    rows = [["learner", "task", "steps", "evaluations", "time", "pays off in evaluations", "in time"]]
    for setting, own in grouped(runs, lambda run: run.setting).items():
        wolves = next(
            iter(grouped((run for run in own if run.job.agent == "gwo"), lambda run: run.job.label).values()),
            None,
        )
        for label, seeds in grouped(
            (run for run in own if run.summary["training"]), lambda run: run.job.label
        ).items():
            cost = {
                key: float(interquartile_mean([run.summary["training"][key] for run in seeds]))
                for key in ("steps", "evaluations", "seconds")
            }
            row = [
                label,
                setting,
                f"{cost['steps']:,.0f}",
                f"{cost['evaluations']:,.0f}",
                terminal.duration(cost["seconds"]),
            ]
            for key in ("evaluations", "seconds"):
                saved = middle(wolves, key) - middle(seeds, key) if wolves else None
                row.append(
                    "needs gwo" if saved is None else f"{cost[key] / saved:,.0f}" if saved > 0 else "never"
                )
            rows.append(row)
    caption = (
        "The cost of training, and the number of decisions after which it has paid for itself against gwo. "
        "A pretrained policy's training time is from the machine that trained it."
    )
    return [(caption, rows)] if len(rows) > 1 else []


def _markdown(caption: str, rows: Table) -> str:
    def line(cells: list[str]) -> str:
        escaped = (re.sub(r"([\\`*_|<>&$~]|\](?=\())", r"\\\1", " ".join(cell.split())) for cell in cells)
        return f"| {' | '.join(escaped)} |"

    rule = "| --- |" + " ---: |" * (len(rows[0]) - 1)
    return "\n".join([caption, "", line(rows[0]), rule, *map(line, rows[1:]), ""])


def _latex(caption: str, rows: Table) -> str:
    def text(cell: str) -> str:
        return "".join(_LATEX.get(character, character) for character in cell)

    header, *body = (" & ".join(map(text, row)) + r" \\" for row in rows)
    return "\n".join([
        r"\begin{table}", r"\centering", rf"\caption{{{text(caption)}}}",
        rf"\begin{{tabular}}{{l{'r' * (len(rows[0]) - 1)}}}", r"\hline", header, r"\hline", *body, r"\hline",
        r"\end{tabular}", r"\end{table}", "",
    ])  # fmt: skip
