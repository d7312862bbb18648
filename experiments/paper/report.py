"""The reproduction as a table, and as one page."""

import math
from collections.abc import Sequence

from ..reports.formats import Table
from ..reports.groups import by_setting
from ..reports.page import Page
from ..reports.paired import Verdict, paired, verdicts
from ..reports.samples import read_samples
from .claims import Claim
from .points import points
from .results import Results

_CAPTIONS = {
    2: "Beam patterns of linear arrays.",
    3: "Sum-rate and energy efficiency of six systems against the transmit power.",
    4: "PSO-αHP and PSO-PA against the iterations and the number of users.",
    5: "The five searches against their iterations.",
    6: "Sum-rate and fairness against the transmit power, for two users.",
    7: "Fairness against the number of users and α.",
}
_CONTESTS = (5, 3, 4, 6, 7)
"""The page names the winners of the first of these figures that compares agents."""
_MOST_VERDICTS = 4
_CLOSE = 0.05


def claims_table(claims: Sequence[Claim], caption: str = "") -> Table:
    """The stated results beside ours."""
    rows = [["figure and quantity", "paper", "measured", "±95%"]]
    for claim in claims:
        numbers = [f"{claim.paper:g}", _number(claim.measured), _number(claim.interval)]
        rows.append([f"{claim.figure}  {claim.quantity}", *numbers])
    return Table(caption, rows)


def _number(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.4g}"


def paper_page(
    results: Results, figures: Sequence[int], claims: Sequence[Claim], failures: Sequence[str], command: str
) -> Page:
    """Of the figures whose jobs all finished."""
    caption = "The results that Koc and Le-Ngoc state, beside FairBeam's, with half their 95% interval."
    return Page(
        title="The paper's figures, reproduced by FairBeam",
        verdicts=[*_winners(results, figures), *([_agreement(claims)] if claims else [])],
        tables={"Stated and measured": claims_table(claims, caption)},
        pictures={f"figure{figure}": f"Figure {figure}. {_CAPTIONS[figure]}" for figure in figures},
        failures=failures,
        commands=[command],
        runs=list(results.runs.values()),
    )


def _winners(results: Results, figures: Sequence[int]) -> list[Verdict]:
    for figure in (each for each in _CONTESTS if each in figures):
        settings = by_setting([results.runs[point] for point in dict.fromkeys(points(figure, results.extra))])
        contests = [runs for runs in settings.values() if len(runs) > 1][-_MOST_VERDICTS:]
        if samples := read_samples([run for runs in contests for run in runs]):
            found = verdicts(samples, paired(samples))
            return [Verdict(f"Figure {figure}, {each.headline}", each.details) for each in found]
    return []


def _agreement(claims: Sequence[Claim]) -> Verdict:
    """Times are left out, as they depend on the machine."""
    comparable = [claim for claim in claims if not claim.quantity.endswith("(ms)")]
    close = sum(abs(claim.measured - claim.paper) <= _CLOSE * abs(claim.paper) for claim in comparable)
    return Verdict(
        f"{close} of the {len(comparable)} stated results, times aside, are met within {_CLOSE:.0%}.", []
    )
