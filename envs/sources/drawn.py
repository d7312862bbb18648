"""The parts of sets of channels that this process's own environments have drawn from, outside any study.

A network that a script trained may have learned from them. It only leads to a warning, and decides no number.
"""

import contextlib
from collections.abc import Iterator

DRAWN: set[tuple[str, float, float]] = set()
"""The hash of each set, with the `channel_part`."""


@contextlib.contextmanager
def unrecorded() -> Iterator[None]:
    """What is drawn inside the block is forgotten at its end."""
    before = DRAWN.copy()
    try:
        yield
    finally:
        DRAWN.intersection_update(before)
