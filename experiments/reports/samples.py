"""An agent's runs in one setting, as a sample of episodes to estimate from."""

import functools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..planning.measures import METRICS
from ..running.folders import REFERENCE, Finished, read_episodes
from ..running.summary import share
from .groups import by_label, by_setting, mean_result, shared_measures
from .inference import Interval, Sampling


class Sample:
    """The episodes of one agent's seeds."""

    def __init__(self, runs: Sequence[Finished]) -> None:
        self.runs = runs
        self.seeded = any(run.seeded for run in runs)
        self.measures = shared_measures(runs)
        """The headings of those that its kind of task declares, by key."""
        columns = (*METRICS, *self.measures, REFERENCE, "index", "users", "drop")
        self.episodes = {run.job.seed: read_episodes(run.folder, *columns) for run in runs}

    def column(self, name: str, seeds: Iterable[int] | None = None) -> NDArray[Any]:
        """Of these seeds' episodes, or of all."""
        return np.concatenate([self.episodes[seed][name] for seed in seeds or self.episodes])

    def sampling(self, seeds: Sequence[int], seeded: bool) -> Sampling:
        """How these seeds' episodes came about."""
        counts = [len(self.episodes[seed]["fair_rate"]) for seed in seeds]
        stored = {name: self.column(name, seeds) for name in ("index", "users") if self.has(name)}
        if self.has("drop"):  # Its subcarriers, times and receive antennas are one draw.
            stored["index"] = self.column("drop", seeds)
        return Sampling(np.repeat(seeds, counts) if seeded else None, **stored)

    def has(self, name: str) -> bool:
        """Whether every run has this column."""
        return all(name in each for each in self.episodes.values())

    @functools.cached_property
    def own_sampling(self) -> Sampling:
        """Of all its episodes."""
        return self.sampling(list(self.episodes), self.seeded)

    @property
    def channels(self) -> int:
        """How many independent draws its episodes rest on: of channels or drops, or of users for a pool."""
        return self.own_sampling.draws or len(self.column("fair_rate"))

    def estimate(self, measure: str) -> Interval:
        """Of "score", or of a measure's mean."""
        if measure == "score":
            return self.score
        values = self.column(measure)
        if not np.isfinite(values).all():
            return Interval(float(values.mean()), math.nan, math.nan)
        return self.own_sampling.mean(values).interval

    @functools.cached_property
    def score(self) -> Interval:
        """The mean fair rate over the reference's, on the same episodes."""
        if self.has(REFERENCE):
            return self.own_sampling.ratio(self.column("fair_rate"), self.column(REFERENCE))
        return Interval(mean_score(self.runs), math.nan, math.nan)


Samples = dict[str, dict[str, Sample]]
"""By setting, then by label."""


def mean_score(runs: Sequence[Finished]) -> float:
    """The score of some seeds together, from their summaries."""
    best = np.mean([run.summary.baselines[run.summary.reference].fair_rate for run in runs])
    return share(mean_result(runs, "fair_rate"), float(best))


def read_samples(runs: Sequence[Finished]) -> Samples:
    """Each agent's sample in each setting."""
    samples = {
        setting: {label: Sample(seeds) for label, seeds in by_label(own).items()}
        for setting, own in by_setting(runs).items()
    }
    for agents in samples.values():
        _share_reference(list(agents.values()))
    return samples


def _share_reference(samples: list[Sample]) -> None:
    """Runs of versions before 0.3 lack the reference's episodes. Its own run has them, if it is among these."""
    references = {
        (run.job.seed, run.summary.result.fair_rate): sample.episodes[run.job.seed]["fair_rate"]
        for sample in samples
        for run in sample.runs
        if run.job.agent == run.summary.reference
    }
    for sample in samples:
        for run in sample.runs:
            key = (run.job.seed, run.summary.baselines[run.summary.reference].fair_rate)
            if key in references:
                sample.episodes[run.job.seed].setdefault(REFERENCE, references[key])
