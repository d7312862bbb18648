"""Whether a lead is real. Agents meet the same channels, so their fair rates are compared in pairs."""

import itertools
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...common.dtypes import FloatArray
from ..running.folders import Finished, read_episodes
from .statistics import by_label, by_setting, mean_interval, middle

LEVEL = 0.05


@dataclass(frozen=True, kw_only=True)
class Pair:
    """A row of `paired.csv`. Differences are the first agent's fair rate less the second's, in bps/Hz."""

    setting: str
    first: str
    second: str
    unit: str
    """"seed" if either agent trained in this study, and otherwise "episode"."""
    n: int
    difference: float
    low: float
    high: float
    wins: int
    ties: int
    losses: int
    p: float
    """Of Wilcoxon's signed-rank test, two-sided."""
    p_holm: float = math.nan
    """Corrected for all the pairs of this setting."""


@dataclass(frozen=True)
class Ranking:
    """Friedman's mean ranks over the settings, where 1 is the best."""

    ranks: dict[str, float]
    settings: int
    p: float
    """NaN with fewer than three agents."""


class _Sample:
    """One agent's fair rates in one setting."""

    def __init__(self, runs: Sequence[Finished]) -> None:
        self.trained = any(run.job.n_timesteps > 0 for run in runs)
        self.episodes = {
            run.job.seed: read_episodes(run.folder, "fair_rate", "index", "users") for run in runs
        }

    def values(self, seeds: list[int], by_seed: bool) -> FloatArray:
        own = [self.episodes[seed] for seed in seeds]
        if by_seed:
            return np.array([each["fair_rate"].mean() for each in own])
        values = np.concatenate([each["fair_rate"] for each in own])
        if "index" not in own[0]:
            return values
        # A file's channel that comes up again, as it does for each seed, is no new evidence.
        channels = np.concatenate([np.column_stack([each["index"], each["users"]]) for each in own])
        which = np.unique(channels, axis=0, return_inverse=True)[1].ravel()
        return np.bincount(which, values) / np.bincount(which)


def paired(runs: Sequence[Finished]) -> list[Pair]:
    """Each pair of agents in each setting, on the seeds that both have."""
    rows = []
    for setting, own in by_setting(runs).items():
        groups = by_label(own)
        samples = {label: _Sample(seeds) for label, seeds in groups.items()} if len(groups) > 1 else {}
        pairs = [_pair(setting, *names, samples) for names in itertools.combinations(samples, 2)]
        found = [pair for pair in pairs if pair is not None]
        corrected = holm([pair.p for pair in found])
        rows += [replace(pair, p_holm=p) for pair, p in zip(found, corrected, strict=True)]
    return rows


def holm(p_values: Sequence[float]) -> list[float]:
    """Holm's step-down correction."""
    order = np.argsort(p_values, kind="stable")
    corrected = np.empty(len(order))
    corrected[order] = np.maximum.accumulate(np.array(p_values)[order] * np.arange(len(order), 0, -1))
    return [float(p) for p in corrected.clip(max=1)]


def ranking(runs: Sequence[Finished]) -> Ranking | None:
    """Of the agents that ran in every setting, by their fair rates. None without two of each."""
    settings = [by_label(own) for own in by_setting(runs).values()]
    labels = [label for label in by_label(runs) if all(label in each for each in settings)]
    if len(settings) < 2 or len(labels) < 2:
        return None
    from scipy import stats

    table = np.array([[middle(each[label], "fair_rate") for label in labels] for each in settings])
    ranks = stats.rankdata(-table, axis=1).mean(0)
    p = math.nan
    if len(labels) > 2:
        p = float(stats.friedmanchisquare(*table.T).pvalue) if np.ptp(table, axis=1).any() else 1.0
    return Ranking(
        dict(sorted(zip(labels, ranks.tolist(), strict=True), key=lambda item: item[1])), len(settings), p
    )


def _pair(setting: str, first: str, second: str, samples: dict[str, _Sample]) -> Pair | None:
    from scipy import stats

    seeds = sorted(samples[first].episodes.keys() & samples[second].episodes.keys())
    if not seeds:
        return None
    by_seed = samples[first].trained or samples[second].trained
    differences = samples[first].values(seeds, by_seed) - samples[second].values(seeds, by_seed)
    mean, low, high = mean_interval(differences)
    with warnings.catch_warnings(action="ignore"):  # SciPy remarks on small samples, and `n` shows those.
        p = float(stats.wilcoxon(differences).pvalue) if differences.any() else 1.0
    return Pair(
        setting=setting,
        first=first,
        second=second,
        unit="seed" if by_seed else "episode",
        n=len(differences),
        difference=mean,
        low=low,
        high=high,
        wins=int((differences > 0).sum()),
        ties=int((differences == 0).sum()),
        losses=int((differences < 0).sum()),
        p=p,
    )
