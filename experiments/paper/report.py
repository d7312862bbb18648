"""The reproduction as a table, and as one page."""

import math
from collections.abc import Mapping, Sequence

from ...metaheuristics import SEARCHES
from ..reports.formats import Table
from ..reports.page import Page
from ..reports.paired import paired
from ..reports.samples import Sample
from ..reports.verdicts import Contest, Verdict
from .claims import Claim
from .points import SYSTEMS, Point, long_run, points, search_name, system
from .results import Results

_CAPTIONS = {
    2: "Beam patterns of linear arrays.",
    3: "Sum-rate and energy efficiency of six systems against the transmit power.",
    4: "PSO-αHP and PSO-PA against the iterations and the number of users.",
    5: "The five searches against their iterations.",
    6: "Sum-rate and fairness against the transmit power, for two users.",
    7: "Fairness against the number of users and α.",
}
_SEARCHES = {long_run(name): search_name(name) for name in SEARCHES}
_HEADLINE_DBM = 30
_CLOSE = 0.05


def claims_table(claims: Sequence[Claim], caption: str = "") -> Table:
    """The stated results beside ours."""
    rows = [["figure: quantity", "paper", "measured", "±95%"]]
    for claim in claims:
        numbers = [f"{claim.paper:g}", _number(claim.measured), _number(claim.interval)]
        rows.append([f"{claim.figure}: {claim.quantity}", *numbers])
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
    """Of the two figures that set several systems against each other. Both have α = 0."""
    contests = {}
    if 3 in figures:
        systems = {name: system(name, _HEADLINE_DBM) for name in (*SYSTEMS, *results.extra)}
        contests[f"Figure 3, at {_HEADLINE_DBM} dBm"] = systems
    for point in points(5, results.extra) if 5 in figures else ():
        setting = f"Figure 5, {point.users} users in {point.groups} groups"
        contests.setdefault(setting, {})[_SEARCHES.get(point.agent, point.agent)] = point
    return [_winner(results, setting, named) for setting, named in contests.items()]


def _winner(results: Results, setting: str, named: Mapping[str, Point]) -> Verdict:
    samples = {name: Sample([results.runs[point]]) for name, point in named.items()}
    sum_rates = {name: results.mean(point) for name, point in named.items()}
    users = next(iter(named.values())).users
    contest = Contest(
        setting, sum_rates, paired({setting: samples}), "{:.2f} bps/Hz".format, "sum-rate", users
    )
    headline, *details = contest.standing(contest.ranked)
    return Verdict(f"{setting}: {headline}", details)


def _agreement(claims: Sequence[Claim]) -> Verdict:
    """Times are left out, as they depend on the machine."""
    comparable = [claim for claim in claims if not claim.quantity.endswith("(ms)")]
    close = sum(abs(claim.measured - claim.paper) <= _CLOSE * abs(claim.paper) for claim in comparable)
    return Verdict(
        f"{close} of the {len(comparable)} stated results, times aside, are met within {_CLOSE:.0%}.", []
    )
