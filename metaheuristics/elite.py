"""Memories of good points, for a batch of problems."""

import numpy as np

from ..common.compiler import exactly_compiled
from .streams import Array


@exactly_compiled
def insert(kept: Array, kept_values: Array, filled: int, points: Array, values: Array) -> None:
    """Sort new points in among the best, after `filled` earlier ones."""
    size, dimensions = kept.shape[1:]
    for b in range(len(points)):
        for i in range(points.shape[1]):
            place = min(filled + i, size)
            if place == size and values[b, i] <= kept_values[b, size - 1]:
                continue
            place = min(place, size - 1)
            while place > 0 and values[b, i] > kept_values[b, place - 1]:
                kept_values[b, place] = kept_values[b, place - 1]
                for v in range(dimensions):
                    kept[b, place, v] = kept[b, place - 1, v]
                place -= 1
            kept_values[b, place] = values[b, i]
            for v in range(dimensions):
                kept[b, place, v] = points[b, i, v]


class Elite:
    """The `size` best points seen so far, best first. On a tie the earlier point stays ahead."""

    def __init__(self, size: int, problems: int, dimensions: int) -> None:
        self.positions = np.zeros((problems, size, dimensions))
        self.values = np.full((problems, size), -np.inf)
        self._seen = 0

    def update(self, points: Array, values: Array) -> None:
        """Take in (problems, candidates, dimensions) points and their values."""
        insert(self.positions, self.values, self._seen, np.ascontiguousarray(points), values)
        self._seen += values.shape[1]


@exactly_compiled
def keep_better(kept: Array, kept_values: Array, points: Array, values: Array) -> None:
    """Replace each kept point, in place, if the new point of the same index is better."""
    for b in range(len(points)):
        for i in range(points.shape[1]):
            if values[b, i] > kept_values[b, i]:
                kept_values[b, i] = values[b, i]
                for v in range(points.shape[2]):
                    kept[b, i, v] = points[b, i, v]
