"""What the commands show. Results go to standard output, and everything else to standard error."""

import contextlib
import math
import shlex
import sys
import textwrap
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numba.core import event
from tqdm import tqdm

from ..common.options import InputError

tqdm.set_lock(threading.RLock())  # Its own lock is a semaphore, which a killed worker would leave behind.


@dataclass(frozen=True)
class Report:
    """What a command ends with."""

    text: str
    data: dict[str, Any] | None = None
    """Printed as JSON in place of the text."""
    failures: Sequence[str] = ()


def note(text: str) -> None:
    """A line beside any progress bar."""
    tqdm.write(text, file=sys.stderr)


def show(text: str) -> None:
    """Print a result, on a console of any encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    with contextlib.suppress(BrokenPipeError):
        print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def progress(total: int, title: str, unit: str, shown: bool = True) -> "tqdm[Any]":
    """A progress bar, if standard error is a terminal."""
    return tqdm(total=total, desc=title, unit=unit, leave=False, disable=None if shown else True)


@contextlib.contextmanager
def notices() -> Iterator[None]:
    """Show each warning once, as one line, and say so if code is being compiled."""
    said: set[str] = set()

    def once(text: str) -> None:
        if text not in said:
            said.add(text)
            note(text)

    class Compiling(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            once("Compiling for this machine. It takes some seconds, and the result is cached.")

        def on_end(self, _: object) -> None:
            """Numba asks for both ends."""

    warnings.showwarning = lambda message, *_, **__: once(f"warning: {message}")
    with event.install_listener("numba:compile", Compiling()):
        yield


def describe(error: BaseException) -> str:
    """An error in one line."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return f"out of memory. {error}"
    return str(error) if isinstance(error, InputError | OSError) else f"{type(error).__name__}: {error}"


def table(rows: Sequence[Sequence[str]]) -> str:
    """Columns of text: the first flush left, the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip() for row in rows
    )


def duration(seconds: float) -> str:
    """Three digits and a unit."""
    unit, size = ("s", 1.0) if seconds >= 0.9995 else ("ms", 1e-3) if seconds >= 0.9995e-3 else ("µs", 1e-6)
    return f"{seconds:,.0f} s" if seconds >= 100 else f"{seconds / size:.3g} {unit}"


METRIC_HEADER = ("fair rate", "sum-rate", "Jain", "rate gap", "evaluations", "time")


def metric_cells(value: Callable[[str], float]) -> list[str]:
    """The cells under `METRIC_HEADER`, from a result's value for each key."""
    means = (f"{value(key):.3f}" for key in ("fair_rate", "sum_rate", "jain", "rate_gap"))
    return [*means, f"{value('evaluations'):,.0f}", duration(value("seconds"))]


def score_text(score: float) -> str:
    """A score is undefined if the reference's fair rate is zero."""
    return "n/a" if math.isnan(score) else f"{score:.4f}"


def tensorboard_hint(folder: Path) -> str:
    """The command that shows a log folder."""
    return f"TensorBoard: tensorboard --logdir {shlex.quote(str(folder))}"


def wrap(text: str) -> str:
    """A paragraph that fits a terminal."""
    return textwrap.fill(text, 100)
