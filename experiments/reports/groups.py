"""Runs in groups, and their means."""

import statistics
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from ..running.folders import Finished

T = TypeVar("T")


def grouped(items: Iterable[T], key: Callable[[T], str]) -> dict[str, list[T]]:
    """Items by key, in order of first appearance."""
    groups: dict[str, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return groups


def by_setting(runs: Iterable[Finished]) -> dict[str, list[Finished]]:
    """Runs by their task and options."""
    return grouped(runs, lambda run: run.job.setting)


def by_label(runs: Iterable[Finished]) -> dict[str, list[Finished]]:
    """Runs by their agent."""
    return grouped(runs, lambda run: run.job.label)


def shared_measures(runs: Sequence[Finished]) -> dict[str, str]:
    """The headings, by key, of the measures of their own kind that all these runs have."""
    first, *others = (run.summary.measures for run in runs)
    return {key: heading for key, heading in first.items() if all(key in each for each in others)}


def mean_result(runs: Sequence[Finished], key: str) -> float:
    """The mean of a result over runs."""
    return statistics.fmean(getattr(run.summary.result, key) for run in runs)
