"""A pool of local worker processes that end with their parent, and fail one at a time.

It is our own, as loky hangs if a worker dies while it answers, and Pebble runs a script's top level again.
"""

import contextlib
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from multiprocessing.connection import wait
from typing import Generic, TypeVar

from threadpoolctl import threadpool_limits

from .worker import Worker

T = TypeVar("T")
R = TypeVar("R")

_POLL_SECONDS = 0.2
"""On Windows, Ctrl-C can't interrupt a wait with no timeout."""


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Sums split over threads round differently, and times are per core."""
    with threadpool_limits(1):
        yield


class WorkerPool(Generic[T, R]):
    """Up to `size` processes that each run the function `make()`. They start when needed, and stay until `close`."""

    def __init__(
        self, make: Callable[[], Callable[[T], R]], size: int, warn: Callable[[str], object] = warnings.warn
    ) -> None:
        self._make = make
        self._size = size
        self._warn = warn
        self._idle: list[Worker[T, R]] = []

    def run(
        self, items: Sequence[T], cancelled: Callable[[], bool] = lambda: False
    ) -> Generator[tuple[int, R | BaseException], None, None]:
        """Each item's index with its result or error, as they end.

        Busy workers are killed when the generator is closed, or once `cancelled()` holds.
        """
        waiting = deque(range(len(items)))
        busy: dict[Worker[T, R], int] = {}
        done: list[tuple[int, R | BaseException]] = []
        try:
            while (waiting or busy or done) and not cancelled():
                while waiting and len(busy) < self._size:
                    worker = self._free_worker()
                    busy[worker] = waiting.popleft()
                    worker.submit(items[busy[worker]])
                while done:  # Only here, so that the workers go on while the caller deals with these.
                    yield done.pop(0)
                if busy:
                    wait([worker.pipe for worker in busy], _POLL_SECONDS)
                for worker in list(busy):
                    for result in worker.results():
                        done.append((busy.pop(worker), result))
                        self._idle.append(worker)
        finally:
            for worker in busy:
                worker.stop(seconds=0)

    def close(self) -> None:
        """End the processes. Another `run` starts new ones."""
        for worker in self._idle:  # So that they all exit at the same time.
            worker.pipe.close()
        while self._idle:
            self._idle.pop().stop()

    def _free_worker(self) -> Worker[T, R]:
        self._idle = [worker for worker in self._idle if worker.alive]
        return self._idle.pop() if self._idle else Worker(self._make, self._warn)


def ordered_map(make: Callable[[], Callable[[T], R]], items: Sequence[T], workers: int) -> Iterator[R]:
    """The results in the items' order. The first error is raised."""
    early: dict[int, R] = {}
    following = 0
    pool = WorkerPool(make, workers)
    with contextlib.closing(pool), contextlib.closing(pool.run(items)) as results:
        for index, result in results:
            if isinstance(result, BaseException):
                raise result
            early[index] = result
            while following in early:
                yield early.pop(following)
                following += 1
