"""Whether a lead is real. Agents meet the same channels, so their fair rates are compared in pairs."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..running.folders import Finished
from .formats import score_text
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


def _pair(setting: str, first: str, second: str, agents: dict[str, Sample]) -> Pair | None:
    both = agents[first], agents[second]
    seeds = sorted(both[0].episodes.keys() & both[1].episodes.keys())
    if not seeds:
        return None
    sampling = both[0].sampling(seeds, any(each.seeded for each in both))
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


@dataclass(frozen=True)
class Verdict:
    """Who won a setting, and how sure that is."""

    headline: str
    details: list[str]


def verdicts(samples: Samples, pairs: Sequence[Pair]) -> list[Verdict]:
    """One for each setting. If the reference wins, as it mostly does, it also says who is the best of the others."""
    found = []
    for setting, agents in samples.items():
        scores = {label: sample.score.value for label, sample in agents.items()}
        if any(map(math.isnan, scores.values())):
            found.append(Verdict(f"{setting}: nobody wins, as the reference's fair rate is zero.", []))
            continue
        own = {frozenset([pair.first, pair.second]): pair for pair in pairs if pair.setting == setting}
        ranked = sorted(scores, key=scores.__getitem__, reverse=True)
        headline, *details = _standing(ranked, scores, own)
        reference = agents[ranked[0]].runs[0].summary.reference
        if ranked[0] == reference and len(ranked) > 2:
            best, *sureness = _standing(ranked[1:], scores, own)
            details.append(" ".join([f"{reference} is the reference. Among the others, {best}", *sureness]))
        found.append(Verdict(f"{setting}: {headline}", details))
    return found


def _standing(ranked: list[str], scores: dict[str, float], pairs: dict[frozenset[str], Pair]) -> list[str]:
    """Sentences on the first of these agents. The first sentence says whether its lead over all is significant."""
    best, *others = ranked
    score = score_text(scores[best])
    if not others:
        return [f"{best} is the only agent, and scores {score}."]
    tests = {label: pairs.get(frozenset([best, label])) for label in others}
    chances = {label: pair.p_holm if pair else math.nan for label, pair in tests.items()}
    untested = [label for label in others if math.isnan(chances[label])]
    tied = [label for label in others if chances[label] >= LEVEL]
    if tied:
        sentences = [f"{best} is ahead with a score of {score}, but can't be told from {', '.join(tied)}."]
    elif untested:
        sentences = [f"{best} is ahead with a score of {score}, but that may be chance."]
    else:
        sentences = [f"{best} wins with a score of {score}, and its lead is significant."]
    if (pair := tests[others[0]]) and others[0] not in untested:
        sign = 1 if pair.first == best else -1
        low, high = sorted([sign * pair.low + 0, sign * pair.high + 0])
        chance = "p < 0.001" if pair.p_holm < 0.001 else f"p = {pair.p_holm:.2g}"
        sentences.append(
            f"Its fair rate is {sign * pair.difference + 0:.3g} bps/Hz above that of {others[0]} "
            f"(95% interval {low:.3g} to {high:.3g}; {chance} after Holm's correction)."
        )
    if untested:
        sentences.append(f"There are too few seeds or episodes to test it against {', '.join(untested)}.")
    return sentences
