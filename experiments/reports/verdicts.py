"""Who won, and how sure that is, in sentences."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from .formats import score_text
from .inference import FEW_SEEDS, ROUNDING
from .paired import Pair, pairs_of
from .samples import Sample, Samples


@dataclass(frozen=True)
class Verdict:
    """On one setting."""

    headline: str
    details: list[str]


@dataclass(frozen=True)
class Contest:
    """The agents of one setting."""

    setting: str
    values: Mapping[str, float]
    """What they are ranked by."""
    pairs: Sequence[Pair]
    worded: Callable[[float], str] = lambda score: f"a score of {score_text(score)}"
    rate_name: str = "fair rate"
    rate_factor: float = 1
    """The rate that leads are given in, over the fair rate."""

    @property
    def ranked(self) -> list[str]:
        """The best first."""
        return sorted(self.values, key=self.values.__getitem__, reverse=True)

    def standing(self, ranked: Sequence[str]) -> list[str]:
        """Sentences on the first of these agents. The first says whether its lead over all is significant."""
        best, *others = ranked
        value = self.worded(self.values[best])
        if not others:
            return [f"{best} is the only agent, and has {value}."]
        if equal := [each for each in others if self._equal(best, each)]:
            return [f"{best} ties with {', '.join(equal)}, at {value}."]
        tests = {
            label: pair
            for label, pair in pairs_of(best, self.setting, self.pairs).items()
            if label in others and not math.isnan(pair.p_holm)
        }
        untested = [label for label in others if label not in tests]
        if behind := [label for label, pair in tests.items() if pair.difference <= 0]:
            first = f"nobody wins. {best} has {value}, but trails {', '.join(behind)} on the seeds that both have."
        elif close := [label for label, pair in tests.items() if not pair.first_wins]:
            first = f"{best} is ahead with {value}, but can't be told from {', '.join(close)}."
        elif untested:
            first = f"{best} is ahead with {value}, but that may be chance."
        else:
            first = f"{best} wins with {value}, and its lead is significant."
        sentences = [first]
        if others[0] in tests and not behind:
            sentences.append(self._lead(tests[others[0]]))
        if any(pair.unit == "seed" and pair.n < FEW_SEEDS and not pair.first_wins for pair in tests.values()):
            sentences.append(f"With fewer than {FEW_SEEDS} seeds, even a large lead may not be significant.")
        if untested:
            sentences.append(f"There are too few seeds or episodes to test it against {', '.join(untested)}.")
        return sentences

    def _equal(self, first: str, second: str) -> bool:
        return math.isclose(self.values[first], self.values[second], rel_tol=ROUNDING)

    def _lead(self, pair: Pair) -> str:
        lead, low, high = (self.rate_factor * each + 0 for each in (pair.difference, pair.low, pair.high))
        chance = "p < 0.001" if pair.p_holm < 0.001 else f"p = {pair.p_holm:.2g}"
        return (
            f"Its {self.rate_name} is {lead:.3g} bps/Hz above that of {pair.second} "
            f"(95% interval {low:.3g} to {high:.3g}; {chance} after Holm's correction)."
        )


def verdicts(samples: Samples, pairs: Sequence[Pair]) -> list[Verdict]:
    """One for each setting. If the reference wins, as it mostly does, it also says who is the best of the others."""
    return [_verdict(setting, agents, pairs) for setting, agents in samples.items()]


def _verdict(setting: str, agents: Mapping[str, Sample], pairs: Sequence[Pair]) -> Verdict:
    contest = Contest(setting, {label: sample.score.value for label, sample in agents.items()}, pairs)
    if any(map(math.isnan, contest.values.values())):
        return Verdict(f"{setting}: nobody wins, as the reference's fair rate is zero.", [])
    ranked = contest.ranked
    headline, *details = contest.standing(ranked)
    reference = agents[ranked[0]].runs[0].summary.reference
    if ranked[0] == reference and len(ranked) > 2:
        best, *sureness = contest.standing(ranked[1:])
        details.append(" ".join([f"{reference} is the reference. Among the others, {best}", *sureness]))
    seeds = {seed for sample in agents.values() for seed in sample.episodes}
    if short := [label for label, sample in agents.items() if sample.episodes.keys() != seeds]:
        details.append(
            f"Some seeds are missing for {', '.join(short)}, so the scores are on unlike channels."
        )
    return Verdict(f"{setting}: {headline}", details)
