"""How work in progress shows: a bar, and notes on the logger "fairbeam"."""

import logging
import sys
import threading
import warnings
from typing import Any

from tqdm import tqdm

notes = logging.getLogger("fairbeam")

tqdm.set_lock(threading.RLock())  # Its own lock is a semaphore, which a killed worker would leave behind.


def progress(total: int, title: str, unit: str, shown: bool = True) -> "tqdm[Any]":
    """A progress bar in a notebook, or if standard error is a terminal."""
    if shown and "ipykernel" in sys.modules:
        with warnings.catch_warnings(action="ignore"):  # Without ipywidgets it warns, and draws with text.
            from tqdm.auto import tqdm as notebook_bar
        return notebook_bar(total=total, desc=title, unit=unit, leave=False)
    return tqdm(total=total, desc=title, unit=unit, leave=False, disable=None if shown else True)
