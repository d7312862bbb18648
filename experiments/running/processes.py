"""Local worker processes that end with their parent, and fail one at a time."""

import contextlib
import itertools
import warnings
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import TypeVar

from threadpoolctl import threadpool_limits

from ...common.pace import Step, Work
from .worker import Worker, first_ending

T = TypeVar("T")
R = TypeVar("R")
Size = tuple[str, float]
"""An item's kind of work, and its amount."""


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Sums split over threads round differently, and times are per core."""
    with threadpool_limits(1):
        yield


def shared_work(sizes: Sequence[Size], workers: int) -> Work:
    """Items of these sizes, as work for some processes."""
    amounts: dict[str, float] = defaultdict(float)
    for kind, amount in sizes:
        amounts[kind] += amount
    return Work(amounts, lanes=min(workers, len(sizes)), alike=True)


def completed(
    make: Callable[[], Callable[[T], R]], items: Sequence[T], workers: int, sizes: Sequence[Size] = ()
) -> Generator[tuple[int, R | BaseException], None, None]:
    """Each item's index with its result or error, as they end. Every worker runs the function `make()`."""
    waiting = iter(range(len(items)))
    sizes = sizes or [("", 1)] * len(items)
    work = shared_work(sizes, workers)
    running: dict[Worker[T, R], tuple[int, Step]] = {}
    with contextlib.ExitStack() as stack:

        def start(index: int, worker: Worker[T, R] | None) -> None:
            if worker is None or not worker.alive:
                worker = Worker(make, warnings.warn)
                stack.callback(worker.stop)
            step = work.begin(*sizes[index])
            worker.start(items[index], step)
            running[worker] = index, step

        for index in itertools.islice(waiting, workers):
            start(index, None)
        while running:
            worker, ending = first_ending(list(running))
            index, step = running.pop(worker)
            work.end(step)
            if (following := next(waiting, None)) is None:
                worker.stop()
            else:
                start(following, worker)
            yield index, ending


def ordered_map(
    make: Callable[[], Callable[[T], R]], items: Sequence[T], workers: int, sizes: Sequence[Size] = ()
) -> Iterator[R]:
    """The results in the items' order. The first error is raised."""
    early: dict[int, R] = {}
    following = 0
    with contextlib.closing(completed(make, items, workers, sizes)) as endings:
        for index, result in endings:
            if isinstance(result, BaseException):
                raise result
            early[index] = result
            while following in early:
                yield early.pop(following)
                following += 1
