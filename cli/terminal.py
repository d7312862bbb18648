"""What the commands show. Results go to standard output, and everything else to standard error."""

import contextlib
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numba.core import event
from tqdm import tqdm

from ..common.progress import notes
from ..common.shell import quoted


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


@contextlib.contextmanager
def notices() -> Iterator[None]:
    """Show each warning and each note once, as one line. Say if code is being compiled."""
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

    class Notes(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            once(record.getMessage())

    handler = Notes()
    level = notes.level
    notes.addHandler(handler)
    notes.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings(), event.install_listener("numba:compile", Compiling()):
            warnings.showwarning = lambda message, *_, **__: once(f"warning: {message}")
            yield
    finally:
        notes.removeHandler(handler)
        notes.setLevel(level)


def tensorboard_hint(folder: Path) -> str:
    """The command that shows a log folder."""
    return f"TensorBoard: tensorboard --logdir {quoted(folder)}"
