"""Whether a lead is real. Agents meet the same channels, so their fair rates are compared in pairs."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..running.folders import Finished
from .groups import by_label, by_setting, mean_result
from .inference import LEVEL, differences, holm
from .samples import Sample, Samples


@dataclass(frozen=True, kw_only=True)
class Pair:
    """A row of `paired.csv`. Differences are the first agent's fair rate less the second's, in bps/Hz."""

    setting: str
    first: str
    second: str
    unit: str
    """"seed" if either agent's behaviour depends on the seed, and otherwise "episode"."""
    n: int
    difference: float
    low: float
    high: float
    wins: int
    ties: int
    losses: int
    p: float
    """Two-sided, for a mean difference of zero. It is below 0.05 exactly when the interval leaves out zero."""
    p_holm: float = math.nan
    """Corrected for all the pairs of this setting."""

    @property
    def first_wins(self) -> bool:
        """Whether the first agent has a significant lead."""
        return self.difference > 0 and self.p_holm < LEVEL

    def swapped(self) -> "Pair":
        """The same test, as the second agent sees it."""
        return replace(
            self,
            first=self.second,
            second=self.first,
            difference=-self.difference,
            low=-self.high,
            high=-self.low,
            wins=self.losses,
            losses=self.wins,
        )


def pairs_of(label: str, setting: str, pairs: Sequence[Pair]) -> dict[str, Pair]:
    """An agent's pairs in one setting, with that agent first, by the other's label."""
    own = [pair for pair in pairs if pair.setting == setting and label in (pair.first, pair.second)]
    turned = [pair if pair.first == label else pair.swapped() for pair in own]
    return {pair.second: pair for pair in turned}


def paired(samples: Samples) -> list[Pair]:
    """Each pair of agents in each setting, on the seeds that both have."""
    rows = []
    for setting, agents in samples.items():
        pairs = [_pair(setting, *names, agents) for names in itertools.combinations(agents, 2)]
        found = [pair for pair in pairs if pair is not None]
        corrected = holm([pair.p for pair in found])
        rows += [replace(pair, p_holm=p) for pair, p in zip(found, corrected, strict=True)]
    return rows


def mean_ranks(runs: Sequence[Finished]) -> dict[str, float]:
    """Of the agents that ran in every setting, by their fair rates, best first. Empty without two of each."""
    settings = [by_label(own) for own in by_setting(runs).values()]
    labels = [label for label in by_label(runs) if all(label in each for each in settings)]
    if len(settings) < 2 or len(labels) < 2:
        return {}
    table = np.array([[mean_result(each[label], "fair_rate") for label in labels] for each in settings])
    leads = np.sign(differences(table[:, None], table[..., None]))
    ranks = (len(labels) + 1 + leads.sum(2).mean(0)) / 2
    return dict(sorted(zip(labels, ranks.tolist(), strict=True), key=lambda item: item[1]))


def _same_channels(first: Sample, second: Sample, seeds: Sequence[int]) -> bool:
    """Earlier releases cut through drops, so their runs may have scored another part with the same options."""
    if first.has("drop") == second.has("drop"):
        return True
    return all(
        np.array_equal(first.column(name, seeds), second.column(name, seeds)) for name in ("index", "users")
    )


def _pair(setting: str, first: str, second: str, agents: dict[str, Sample]) -> Pair | None:
    both = agents[first], agents[second]
    seeds = sorted(both[0].episodes.keys() & both[1].episodes.keys())
    if not seeds or not _same_channels(*both, seeds):
        return None
    with_drops = max(both, key=lambda each: each.has("drop"))  # Runs of earlier releases don't store them.
    sampling = with_drops.sampling(seeds, any(each.seeded for each in both))
    leads = differences(*(each.column("fair_rate", seeds) for each in both))
    mean = sampling.mean(leads)
    units = sampling.by_unit(leads)
    return Pair(
        setting=setting,
        first=first,
        second=second,
        unit=sampling.unit,
        n=len(units),
        difference=mean.value,
        low=mean.interval.low,
        high=mean.interval.high,
        wins=int((units > 0).sum()),
        ties=int((units == 0).sum()),
        losses=int((units < 0).sum()),
        p=mean.p,
    )
