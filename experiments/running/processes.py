"""Local worker processes that end with their parent, and fail one at a time."""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import TypeVar

from threadpoolctl import threadpool_limits

from .worker import Worker, first_ending

T = TypeVar("T")
R = TypeVar("R")


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Sums split over threads round differently, and times are per core."""
    with threadpool_limits(1):
        yield


def completed(
    make: Callable[[], Callable[[T], R]], items: Sequence[T], workers: int
) -> Generator[tuple[int, R | BaseException], None, None]:
    """Each item's index with its result or error, as they end. Every worker runs the function `make()`."""
    waiting = iter(range(len(items)))
    running: dict[Worker[T, R], int] = {}
    with contextlib.ExitStack() as stack:

        def start(index: int, worker: Worker[T, R] | None) -> None:
            if worker is None or not worker.alive:
                worker = Worker(make, warnings.warn)
                stack.callback(worker.stop)
            worker.start(items[index])
            running[worker] = index

        for index in itertools.islice(waiting, workers):
            start(index, None)
        while running:
            worker, ending = first_ending(list(running))
            index = running.pop(worker)
            if (following := next(waiting, None)) is None:
                worker.stop()
            else:
                start(following, worker)
            yield index, ending


def ordered_map(make: Callable[[], Callable[[T], R]], items: Sequence[T], workers: int) -> Iterator[R]:
    """The results in the items' order. The first error is raised."""
    early: dict[int, R] = {}
    following = 0
    with contextlib.closing(completed(make, items, workers)) as endings:
        for index, result in endings:
            if isinstance(result, BaseException):
                raise result
            early[index] = result
            while following in early:
                yield early.pop(following)
                following += 1
