"""Summaries over seeds."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from ...common.dtypes import FloatArray
from ..running.folders import Finished

T = TypeVar("T")
MIN_SEEDS = 3
"""With fewer, a bootstrap only returns the seeds' own values."""

_RESAMPLES = 10_000


def interquartile_mean(values: "Sequence[float] | FloatArray") -> FloatArray:
    """The mean over the last axis, without the lowest and the highest ⌊n/4⌋."""
    ordered = np.sort(values)
    cut = ordered.shape[-1] // 4
    result: FloatArray = ordered[..., cut : ordered.shape[-1] - cut].mean(-1)
    return result


def bootstrap_interval(values: Sequence[float]) -> tuple[float, float] | None:
    """A 95% percentile interval of the interquartile mean, or None if there are too few values."""
    if len(values) < MIN_SEEDS:
        return None
    resampled = np.random.default_rng(0).choice(values, (_RESAMPLES, len(values)))
    low, high = np.quantile(interquartile_mean(resampled), [0.025, 0.975])
    return float(low), float(high)


def mean_interval(values: FloatArray) -> tuple[float, float, float]:
    """The mean, and the ends of Student's 95% interval. One value has no interval."""
    from scipy import stats

    mean = float(values.mean())
    if len(values) < 2:
        return mean, math.nan, math.nan
    half = float(stats.t.ppf(0.975, len(values) - 1) * values.std(ddof=1) / math.sqrt(len(values)))
    return mean, mean - half, mean + half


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


def middle(runs: Sequence[Finished], key: str) -> float:
    """The interquartile mean of a result over runs."""
    return float(interquartile_mean([getattr(run.summary.result, key) for run in runs]))
