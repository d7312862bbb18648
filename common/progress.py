"""How work in progress shows: a bar in a terminal or a notebook, and elsewhere a line on the logger "fairbeam"."""

import contextlib
import io
import logging
import sys
import threading
import warnings
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

notes = logging.getLogger("fairbeam")

LINE_SECONDS = 30.0

tqdm.set_lock(threading.RLock())  # Its own lock is a semaphore, which a killed worker would leave behind.


class _Log(io.StringIO):
    """A file for tqdm, whose every redrawing becomes a note."""

    def write(self, text: str) -> int:
        if text.strip():
            notes.info(text.strip())
        return len(text)


def _in_notebook() -> bool:
    """Whether a kernel runs this code. That one is imported says nothing: other libraries import it too."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def progress(total: int, title: str, unit: str, shown: bool = True) -> "tqdm[Any]":
    """A count of work done, which estimates the time left."""
    settings: dict[str, Any] = {"total": total, "desc": title, "unit": unit, "leave": False}
    if not shown or sys.stderr.isatty():
        return tqdm(disable=not shown, **settings)
    if _in_notebook():
        with warnings.catch_warnings(action="ignore"):  # Without ipywidgets it warns, and draws with text.
            from tqdm.auto import tqdm as notebook_bar
        return notebook_bar(**settings)
    line = "{desc}: {n:,} of {total:,} {unit}s after {elapsed}, about {remaining} left"
    settings |= {"delay": LINE_SECONDS, "mininterval": LINE_SECONDS, "miniters": 1, "smoothing": 0}
    return tqdm(file=_Log(), bar_format=line, **settings)


@contextlib.contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """The text of each distinct `UserWarning` that is shown inside the block. They are still shown."""
    noted: list[str] = []
    with warnings.catch_warnings():
        show = warnings.showwarning

        def note(message: Warning | str, category: type[Warning], *where: Any, **more: Any) -> None:
            if issubclass(category, UserWarning) and str(message) not in noted:
                noted.append(str(message))
            show(message, category, *where, **more)

        warnings.showwarning = note
        yield noted
