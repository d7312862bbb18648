"""How work in progress shows: a bar, and notes on the logger "fairbeam", which say how long it has left."""

import contextlib
import logging
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from tqdm import tqdm

from .pace import Estimate, Reading, Step

notes = logging.getLogger("fairbeam")

_LOOK_SECONDS = 0.5
_FIRST_SECONDS = 5.0
"""Python's own start comes before these."""
_LONG_SECONDS = 30.0
"""Half a minute, as an early estimate may be half of the truth."""
_NEWS = 1.25
"""An estimate is news if it moves the end by this factor."""
_SOONEST = 1.5
_LATEST = 4.0
"""Notes are spaced by these factors of the time spent, so even a day's log has few."""

tqdm.set_lock(threading.RLock())  # Its own lock is a semaphore, which a killed worker would leave behind.


def _in_notebook() -> bool:
    """Whether a kernel runs this code. That one is imported says nothing: other libraries import it too."""
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def progress(total: int, title: str, unit: str, shown: bool = True) -> "tqdm[Any]":
    """A progress bar in a notebook, or if standard error is a terminal."""
    if shown and _in_notebook():
        with warnings.catch_warnings(action="ignore"):  # Without ipywidgets it warns, and draws with text.
            from tqdm.auto import tqdm as notebook_bar
        return notebook_bar(total=total, desc=title, unit=unit, leave=False)
    return tqdm(total=total, desc=title, unit=unit, leave=False, disable=None if shown else True)


@contextlib.contextmanager
def followed(tell: Callable[[Reading], object]) -> Iterator[Step]:
    """While this thread works, another tells how that stands. The kernels let it run."""
    ended = threading.Event()

    def look() -> None:
        while not ended.wait(_LOOK_SECONDS):
            tell(step.reading())

    with Step() as step:
        thread = threading.Thread(target=look, daemon=True)
        thread.start()
        try:
            yield step
        finally:
            ended.set()
            thread.join()


def announced() -> contextlib.AbstractContextManager[object]:
    """Long work inside says how long it has left, if the notes are being shown."""
    return followed(Announcer()) if notes.isEnabledFor(logging.INFO) else contextlib.nullcontext()


class Announcer:
    """Makes a note of a few of the readings that it is given."""

    def __init__(self) -> None:
        self._last: Reading | None = None

    def __call__(self, reading: Reading) -> None:
        if reading.left and self._is_due(reading, reading.left):
            self._last = reading
            notes.info(f"After {_duration(reading.spent)}: {_in_words(reading.left)}.")

    def _is_due(self, now: Reading, left: Estimate) -> bool:
        last = self._last
        if last is None:
            may_be_long = now.total > _LONG_SECONDS or left.lower_bound or bool(left.untimed)
            return may_be_long and now.spent >= _FIRST_SECONDS
        if now.measured and not left.untimed and left.seconds < _FIRST_SECONDS:
            return False  # The end is quicker than a note.
        if now.measured and not last.measured:
            return True
        moved = max(now.total / last.total, last.total / now.total) > _NEWS
        return now.spent >= last.spent * (_SOONEST if moved and now.measured else _LATEST)


def _in_words(left: Estimate) -> str:
    if left.lower_bound and left.seconds < 1:
        return "no estimate yet, as one long step is under way"
    text = f"{'at least' if left.lower_bound else 'about'} {_duration(left.seconds)} left"
    if not left.untimed:
        return text
    names = " and ".join(left.untimed)
    if len(left.untimed) > 2:
        names = f"{left.untimed[0]} and {len(left.untimed) - 1} more"
    text += f", not counting {names}"
    if left.if_alike:
        text += f". With those at the same pace, {_duration(left.if_alike)}"
    return text


def _duration(seconds: float) -> str:
    """In the largest unit of which it has two."""
    for unit, size in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
