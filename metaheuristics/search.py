"""The ask/tell interface that every search shares."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .elite import Elite
from .streams import Array, Streams

Rounds = Generator[Array, Array, None]
"""Yields (problems, candidates, dimensions) points of the unit box, and is sent their values."""

MAX_POPULATION = 1_000_000
MAX_ITERATIONS = 1_000_000
MAX_ENTRIES = 2**27
"""Of one problem's population: candidates × dimensions."""


def require(name: str, value: object, low: float, high: float, whole: bool = False) -> None:
    """Raise unless a hyperparameter is a number in this range."""
    kind = numbers.Integral if whole else numbers.Real
    if not isinstance(value, kind) or not low <= float(value) <= high:
        wanted = "whole number" if whole else "number"
        raise ValueError(f"{name} must be a {wanted} from {low:,} to {high:,}, not {value!r}")


@dataclass(frozen=True)
class Search(ABC):
    """The hyperparameters of a maximiser over a box. `start` begins a run with them."""

    population: int = 100
    iterations: int = 10

    def __post_init__(self) -> None:
        require("population", self.population, 1, MAX_POPULATION, whole=True)
        require("iterations", self.iterations, 0, MAX_ITERATIONS, whole=True)

    @abstractmethod
    def rounds(self, random: Streams, dimensions: int) -> Rounds:
        """The algorithm. Values that were not finite arrive as −∞."""

    def evaluations(self, iterations: int) -> int:
        """How many evaluations the start and this many iterations spend."""
        return self.population * (iterations + 1)

    def start(self, low: ArrayLike, high: ArrayLike, seed: ArrayLike = 0, budget: int | None = None) -> "Run":
        """Begin on the box [low, high]. A sequence of seeds runs that many independent problems at once."""
        return Run(self, low, high, seed, budget)

    def maximize(
        self, function: Callable[[Array], ArrayLike], low: ArrayLike, high: ArrayLike, seed: ArrayLike = 0
    ) -> "Run":
        """Run to the end on a function from (candidates, dimensions) points to (candidates,) values."""
        run = self.start(low, high, seed)
        while not run.done:
            run.tell(function(run.ask()))
        return run


class Run:
    """One search under way: `ask` for points, `tell` their values, until `done`.

    With a `budget`, the last population is cut short so that no more evaluations are spent. With a
    sequence of seeds, points, values and the best all have a leading axis of problems.
    """

    def __init__(
        self, search: Search, low: ArrayLike, high: ArrayLike, seed: ArrayLike, budget: int | None
    ) -> None:
        self._low, self._high = np.broadcast_arrays(np.array(low, float, ndmin=1), np.array(high, float))
        self._width = self._high - self._low
        if (
            self._low.ndim != 1
            or not self._low.size
            or not (np.isfinite(self._width) & (self._width >= 0)).all()
        ):
            raise ValueError("low and high must be finite vectors with low <= high")
        if search.population * len(self._low) > MAX_ENTRIES:
            raise ValueError(f"population × dimensions is above the limit of {MAX_ENTRIES:,}")
        seeds = np.asarray(seed)
        if seeds.dtype.kind not in "iu" or seeds.ndim > 1 or (seeds < 0).any():
            raise ValueError(f"seed must be a whole number from 0, or a sequence of them, not {seed!r}")
        if budget is not None:
            require("budget", budget, 1, math.inf, whole=True)
        self._unit = not self._low.any() and bool((self._high == 1).all())
        self._problems: Any = slice(None) if seeds.ndim else 0
        self._budget = search.evaluations(search.iterations) if budget is None else budget
        self._best = Elite(1, seeds.size, len(self._low))
        self._rounds = search.rounds(Streams(seeds.astype(np.uint64).ravel()), len(self._low))
        self._points = next(self._rounds)[:, : self._budget]
        self.evaluations = 0
        """Spent so far on each problem."""
        self.done = False

    def ask(self) -> Array:
        """The next points to evaluate, read-only. Asking again before `tell` gives the same ones."""
        if self.done:
            raise RuntimeError("the search has finished")
        points = self._in_box(self._points)[self._problems]
        points.flags.writeable = False
        return points  # type: ignore[no-any-return]

    def tell(self, values: ArrayLike) -> None:
        """Give the values of the points asked for. NaN and ±∞ count as failed evaluations."""
        if self.done:
            raise RuntimeError("the search has finished")
        told = np.asarray(values, dtype=float)
        if told.shape != (expected := self._points[self._problems].shape[:-1]):
            raise ValueError(f"expected one value for each point, shape {expected}, but got {told.shape}")
        told = np.where(np.isfinite(told), told, -np.inf).reshape(self._points.shape[:2])
        self._best.update(self._points, told)
        self.evaluations += self._points.shape[1]
        left = self._budget - self.evaluations
        try:
            self.done = left <= 0
            if not self.done:
                self._points = self._rounds.send(told)[:, :left]
        except StopIteration:
            self.done = True

    @property
    def best_position(self) -> Array:
        """The evaluated point of highest finite value."""
        return self._in_box(self._found().positions[:, 0].copy())[self._problems]  # type: ignore[no-any-return]

    @property
    def best_value(self) -> Any:
        """Its value: a float, or an array with one for each problem."""
        return self._found().values[:, 0].copy()[self._problems]

    def _found(self) -> Elite:
        if np.isinf(self._best.values).any():
            raise RuntimeError("no point with a finite value has been evaluated")
        return self._best

    def _in_box(self, points: Array) -> Array:
        return points if self._unit else np.minimum(self._low + self._width * points, self._high)
