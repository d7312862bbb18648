"""The one method behind every interval and p-value: Student's t on the mean, with a term for each source of chance.

docs/reference/methods.md states it, and benchmarks/intervals.py checks it by simulation. With one source and neither
skew nor heavy tails, it is SciPy's `ttest_rel`. SciPy loads on first use.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...common.dtypes import FloatArray, IntArray

LEVEL = 0.05
ROUNDING = 1e-6
"""Observations and actions are float32, so rates that are relatively closer than this are equal."""
FEW_SEEDS = 5
"""With fewer, simulated intervals may cover more than 98% of the time."""

_LOWEST_P = 1e-100
_LEAST_FREEDOM = 2


class Interval(NamedTuple):
    """An estimate, and the ends of its 95% interval. They are NaN if the sample is too small to give one."""

    value: float
    low: float
    high: float


class Source(NamedTuple):
    """What one source of chance adds to the variance and to the third cumulant of a mean."""

    variance: float
    freedom: float
    """The degrees of freedom of that variance."""
    cumulant: float = 0.0


@dataclass(frozen=True)
class Mean:
    """A sample's mean. Each source gets the t of its own degrees of freedom, so many channels can't hide few seeds.

    An agent near the reference loses rarely but much. Hall's cubic transformation extends the interval that way.
    """

    value: float
    sources: list[Source]

    @property
    def error(self) -> float:
        """The standard error."""
        return math.sqrt(sum(each.variance for each in self.sources))

    @property
    def interval(self) -> Interval:
        """With 95% coverage."""
        if not self.error > 0:
            return Interval(self.value, self.value - self.error, self.value + self.error)
        skew = self._skew
        plain = np.array([-1, 1]) * self._critical(LEVEL)
        roots = np.cbrt(1 + skew * (plain - skew / 6))
        skewed = 3 * (plain - skew / 6) / (roots**2 + roots + 1)  # The cubic's inverse
        ends = self.value - self.error * np.concatenate([plain, skewed])
        return Interval(self.value, float(ends.min()), float(ends.max()))

    @property
    def p(self) -> float:
        """Two-sided, for a true mean of zero: the level at which the interval just reaches zero."""
        from scipy.optimize import brentq
        from scipy.special import stdtr

        if not self.error > 0:
            return float(self.value == 0) if self.error == 0 else math.nan
        t, skew = self.value / self.error, self._skew
        statistic = min(abs(t), abs(t + skew * t**2 / 3 + skew**2 * t**3 / 27 + skew / 6))
        # It lies between the p-values that each source's degrees of freedom would give alone.
        bounds = [2 * stdtr(each.freedom, -statistic) for each in self.sources if each.variance]
        low, high = np.log(np.clip([min(bounds), max(bounds)], _LOWEST_P, 1))

        def excess(log_level: float) -> float:
            return self._critical(math.exp(log_level)) - statistic

        if not excess(low) > 0:
            return math.exp(low)
        return math.exp(brentq(excess, low, high) if excess(high) < 0 else high)

    @property
    def _skew(self) -> float:
        return sum(each.cumulant for each in self.sources) / self.error**3

    def _critical(self, level: float) -> float:
        from scipy.special import stdtrit

        counted = [each for each in self.sources if each.variance]
        quantiles = [math.sqrt(each.variance) * stdtrit(each.freedom, level / 2) for each in counted]
        return math.hypot(*quantiles) / self.error


class Sampling:
    """How some episodes came about, and so which of them share their luck.

    Args:
        seeds: Each episode's seed, if the agent's behaviour depends on it.
        index: Each episode's realization if the channels are stored, or its drop if realizations share one.
        users: Each episode's users in that realization.
    """

    def __init__(
        self, seeds: IntArray | None = None, index: IntArray | None = None, users: IntArray | None = None
    ) -> None:
        self._seeds = None if seeds is None else _numbered(seeds)
        self._index = None if index is None else _numbered(index)
        self._pool = None
        # With more users than realizations, those are base stations or a few drops, and the users are the sample.
        if self._index is not None and users is not None and (users != users[0]).any():
            pool = _numbered(users)
            self._pool = pool if pool.max() > self._index.max() else None

    @property
    def unit(self) -> str:
        """What the sample has fewest of, and what wins and losses count: "seed" or "episode"."""
        return "episode" if self._seeds is None else "seed"

    @property
    def draws(self) -> int | None:
        """How many stored realizations or pooled users came up. None for fresh channels."""
        units = self._index if self._pool is None else self._pool
        return None if units is None else int(units.max()) + 1

    def by_unit(self, values: FloatArray) -> FloatArray:
        """The mean of each unit. A stored realization that comes up again is the same episode."""
        if self._seeds is not None:
            return _group_means(values, self._seeds)
        if self._index is not None and self._pool is None:
            return _group_means(values, self._index)
        return values

    def mean(self, values: FloatArray) -> Mean:
        """Of a value for each episode."""
        if not values.any():  # An agent against itself
            return Mean(0.0, [])
        if self._seeds is not None:
            spread = _between(values, self._seeds)._replace(cumulant=0.0)  # A few seeds can't show a skew.
            sources = [spread, *self._shared_by_seeds(values, self._seeds)]
        elif self._pool is not None:
            sources = self._episodes_and_users(values, self._pool)
        else:
            sources = [_between(values, np.arange(len(values)) if self._index is None else self._index)]
        return Mean(float(values.mean()), sources)

    def ratio(self, values: FloatArray, reference: FloatArray) -> Interval:
        """The ratio of two means, with Fieller's interval: each q for which values − q·reference may have mean zero.

        So it holds 1 exactly when the test of the differences finds no lead.
        """
        if not reference.mean() > 0:
            return Interval(math.nan, math.nan, math.nan)
        values = reference + differences(values, reference)
        ratio = float(values.mean() / reference.mean())

        def residual(candidate: float) -> Interval:
            return self.mean(values - candidate * reference).interval

        at_ratio = residual(ratio)
        step = (at_ratio.high - at_ratio.low) / float(reference.mean())
        if not step > ROUNDING**2:
            return Interval(ratio, ratio - step, ratio + step)
        low = _crossing(lambda candidate: -residual(candidate).low, ratio, -step)
        return Interval(ratio, low, _crossing(lambda candidate: residual(candidate).high, ratio, step))

    def _episodes_and_users(self, values: FloatArray, pool: IntArray) -> list[Source]:
        """The draw of episodes from the pool, and the draw of the pool itself.

        The second is the infinitesimal jackknife over users, less what the episodes' own noise puts into it.
        """
        count = len(values)
        strata = self._strata(np.zeros(count, np.int64))
        freedom = count - int(strata.max()) - 1
        if freedom < 1:
            return [Source(math.nan, 0)]
        residuals = values - _group_means(values, strata)[strata]
        squares = float(residuals @ residuals)
        influence = _sums(residuals.repeat(pool.shape[1]), pool.ravel())
        absent = _absent_share(pool, strata)
        raw = float(influence @ influence)
        shared = raw - absent * pool.shape[1] * squares
        users = _source(influence, shared / (count * absent) ** 2, pool.max())
        if shared > 0:  # What is left of a difference is less certain than its terms.
            users = users._replace(freedom=max(users.freedom * (shared / raw) ** 2, _LEAST_FREEDOM))
        return [_source(residuals, squares / (count * freedom), freedom), users]

    def _shared_by_seeds(self, values: FloatArray, seeds: IntArray) -> list[Source]:
        """What the seeds' spread can't show: the covariance of their means, through the same channels or users."""
        count = int(seeds.max()) + 1
        if self._index is None or count < 2:
            return []
        units = self._index[:, None] if self._pool is None else self._pool
        size = int(units.max()) + 1
        if size < 2:
            return [Source(math.nan, 0)]
        strata = seeds if self._pool is None else self._strata(seeds)
        residuals = (values - _group_means(values, strata)[strata]) / np.bincount(seeds)[seeds]
        cells = (seeds[:, None] * size + units).ravel()
        influence = np.bincount(cells, residuals.repeat(units.shape[1]), count * size).reshape(count, size)
        covariance = ((influence.sum(0) ** 2).sum() - (influence**2).sum()) / (count * (count - 1))
        scale = size / (size - 1) if self._pool is None else _absent_share(units, strata) ** -2
        return [_source(influence.sum(0), covariance * scale, size - 1)]

    def _strata(self, groups: IntArray) -> IntArray:
        """The groups, split by realization if each part keeps two episodes. A pool's realizations take turns."""
        split = _numbered(np.asarray(self._index) * (groups.max() + 1) + groups)
        return split if np.bincount(split).min() > 1 else groups


def differences(first: FloatArray, second: FloatArray) -> FloatArray:
    """first − second, and zero where they differ only by rounding."""
    return np.where(np.isclose(first, second, rtol=ROUNDING, atol=0), 0.0, first - second)


def holm(p_values: list[float]) -> list[float]:
    """Holm's step-down correction. A NaN is no test, and stays."""
    given = np.array(p_values, float)
    order = np.argsort(given, kind="stable")[: np.isfinite(given).sum()]
    given[order] = np.maximum.accumulate(given[order] * np.arange(len(order), 0, -1))
    return [float(p) for p in given.clip(max=1)]


def _numbered(labels: IntArray) -> IntArray:
    """The labels as 0, 1, 2 and so on."""
    return np.unique(labels, return_inverse=True)[1].reshape(labels.shape)


def _sums(values: FloatArray, groups: IntArray) -> FloatArray:
    return np.asarray(np.bincount(groups, values), np.float64)


def _group_means(values: FloatArray, groups: IntArray) -> FloatArray:
    return _sums(values, groups) / np.bincount(groups)


def _crossing(function: Callable[[float], float], start: float, step: float) -> float:
    """Where a function that is positive at `start` falls to zero, in the direction of `step`."""
    from scipy.optimize import brentq

    outside = (start + step * 2**doubling for doubling in range(12))
    far = next((each for each in outside if function(each) < 0), None)
    return step * math.inf if far is None else float(brentq(function, start, far, xtol=abs(step) * 1e-6))


def _between(values: FloatArray, groups: IntArray) -> Source:
    """With the groups as independent draws. If they are equally large, its variance is that of their means' mean."""
    influence = _sums(values - values.mean(), groups) / len(values)
    freedom = len(influence) - 1
    if not freedom:
        return Source(math.nan, 0)
    return _source(influence, float(influence @ influence) * len(influence) / freedom, freedom)


def _source(influence: FloatArray, variance: float, freedom: int) -> Source:
    """A source of this variance, whose draws move the mean in proportion to `influence`.

    If a few of them make up most of the variance, it has fewer degrees of freedom, by Satterthwaite's rule.
    """
    if variance <= 0:
        return Source(0.0, freedom)
    unit = influence / np.linalg.norm(influence)
    unevenness = len(unit) * float(np.var(unit**2))
    return Source(
        float(variance),
        float(freedom / max(1, freedom * unevenness / 2)),
        float((unit**3).sum() * variance**1.5),
    )


def _absent_share(pool: IntArray, strata: IntArray) -> float:
    """The chance that a user of one episode is absent from another of its stratum, about 1 − K/pool."""
    size = pool.max() + 1
    cells, visits = np.unique(strata[:, None] * size + pool, return_counts=True)
    episodes = np.bincount(strata)[cells // size]
    absences = (visits * (episodes - visits) / np.maximum(episodes - 1, 1)).sum()
    return float(absences / pool.size) or 1.0
