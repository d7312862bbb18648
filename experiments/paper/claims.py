"""Our value of each result that the paper states. The paper's own values are data, in `stated.csv`."""

import csv
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...envs import FairBeamEnv
from ...metaheuristics import SEARCHES
from . import points as grid
from .points import Point, long_run, search_name, system
from .results import LINE_ANTENNAS, USER_AZIMUTHS_DEG, Results, beam_pattern_dbi

Values = Iterator[tuple[str, float]]
_RESAMPLES = 200
_SATURATED = 0.995
"""A search has saturated when it has this share of its final sum-rate."""


@dataclass(frozen=True)
class Claim:
    """A result that the paper states, and ours."""

    figure: int
    quantity: str
    paper: float
    measured: float
    interval: float
    """The half-width of a 95% bootstrap interval, or NaN."""


def _first(reached: Any) -> float:
    """The index from which a condition holds to the end. NaN if it fails there."""
    failed = np.flatnonzero(~np.asarray(reached))
    return math.nan if not reached[-1] else float(failed[-1] + 1 if len(failed) else 0)


def _saturation(results: Results, point: Point) -> float:
    curve = np.array(results.curve(point))
    return _first(curve >= _SATURATED * curve[-1])


def _exact(figure: int, results: Results) -> Values:
    """Values that a resample of the realizations doesn't give an interval for."""
    if figure == 2:
        for antennas in LINE_ANTENNAS:
            peak = max(beam_pattern_dbi(antennas, azimuth).max() for azimuth in USER_AZIMUTHS_DEG)
            yield f"Directivity with {antennas} antennas (dBi)", peak
    if figure == 3:
        hybrid, digital = (
            FairBeamEnv(**results.runs[system(n, 30)].job.config.options()) for n in ("AB-HP", "FDP")
        )
        yield "Fewer RF chains than FDP (%)", 100 * (1 - hybrid.rf_chains / digital.rf_chains)
        yield "Less channel estimation than FDP (%)", 100 * (1 - hybrid.estimation_overhead)
    if figure == 4:
        for users in (6, 8, 10):
            yield (
                f"Iterations until PSO-αHP saturates at K = {users}",
                _saturation(results, Point(long_run("pso"), users, 40)),
            )
    if figure == 5:
        runs = {
            (name, k): Point(long_run(name), k, 40, groups=g)
            for name in SEARCHES
            for k, g in grid.FIGURE_5_SYSTEMS
        }
        winners = [
            max(SEARCHES, key=lambda name: results.mean(runs[name, k])) for k, _ in grid.FIGURE_5_SYSTEMS
        ]
        yield "Settings of the four where GWO-αHP ends highest", winners.count("gwo")
        yield "Iterations until GWO-αHP saturates at K = 20", _saturation(results, runs["gwo", 20])
        for users in (12, 20):
            ahead = np.array(results.curve(runs["aco", users])) >= results.curve(runs["pso", users])
            yield f"Iterations until ACO-αHP passes PSO-αHP at K = {users}", _first(ahead)
        for (name, users), point in runs.items():
            yield (
                f"Time per iteration of {search_name(name)} at K = {users} (ms)",
                results.milliseconds_per_iteration(point),
            )


def _figure_3(results: Results) -> Values:
    rates = {name: [results.mean(system(name, power)) for power in grid.POWERS_DBM] for name in grid.SYSTEMS}
    at_30 = {name: results.mean(system(name, 30)) for name in grid.SYSTEMS}
    for name, value in at_30.items():
        yield f"Sum-rate of {name} at 30 dBm (bps/Hz)", value
    for name in list(grid.SYSTEMS)[1:]:
        yield f"Lead of PSO-αHP over {name} at 30 dBm (bps/Hz)", at_30["PSO-αHP"] - at_30[name]
    for better, worse in (("AB-HP", "NOAS-HP"), ("AB-HP", "EBF-HP"), ("FDP", "AB-HP")):
        needed = np.interp(at_30[better], rates[worse], grid.POWERS_DBM, left=math.nan, right=math.nan)
        yield f"Power that {worse} needs above {better} at 30 dBm (dB)", float(needed) - 30
    for name in ("PSO-αHP", "AB-HP with PSO-PA", "FDP"):
        yield (
            f"Energy efficiency of {name} at 30 dBm (bps/Hz/W)",
            results.mean(system(name, 30), "energy_efficiency"),
        )


def _figure_4(results: Results) -> Values:
    for users in (6, 8, 10):
        lead = results.mean(Point("pso", users, 40)) - results.mean(Point("pso-pa", users, 40))
        yield f"Lead of PSO-αHP over PSO-PA after 10 iterations at K = {users} (bps/Hz)", lead
    for users in grid.FIGURE_4_USERS:
        ratio = results.mean(Point(long_run("pso"), users, 40)) / results.mean(Point("rzf", users, 40))
        yield f"Gain of PSO-αHP over AB-HP at K = {users} (%)", 100 * (ratio - 1)


def _figure_6(results: Results) -> Values:
    for alpha, name in ((0, "0"), (1, "1"), (math.inf, "∞")):
        point = Point("gwo", 2, 0, alpha)
        yield f"Sum-rate at 0 dBm and α = {name} (bps/Hz)", results.mean(point)
        yield f"Jain's index at 0 dBm and α = {name}", results.mean(point, "jain")
        yield f"Rate gap at 0 dBm and α = {name} (bps/Hz)", results.mean(point, "rate_gap")


def _figure_7(results: Results) -> Values:
    for users, alpha in ((2, 0), (12, 0), (12, 20)):
        point = Point("gwo", users, 20, alpha)
        yield f"Rate gap at K = {users} and α = {alpha} (bps/Hz)", results.mean(point, "rate_gap")
        yield f"Jain's index at K = {users} and α = {alpha}", results.mean(point, "jain")
    yield "Jain's index at K = 8 and α = 7", results.mean(Point("gwo", 8, 20, 7), "jain")


_SAMPLED: dict[int, Callable[[Results], Values]] = {3: _figure_3, 4: _figure_4, 6: _figure_6, 7: _figure_7}


def paper_vs_measured(results: Results, figures: list[int], realizations: int) -> list[Claim]:
    """Each stated result of these figures."""

    def sampled() -> dict[str, float]:
        return {
            name: value
            for figure in figures
            if figure in _SAMPLED
            for name, value in _SAMPLED[figure](results)
        }

    measured = sampled() | {name: value for figure in figures for name, value in _exact(figure, results)}
    rng = np.random.default_rng(0)
    resamples = []
    for _ in range(_RESAMPLES):
        results.picked = rng.integers(realizations, size=realizations)
        resamples.append(sampled())
    results.picked = slice(None)
    intervals = {name: 1.96 * np.std([each[name] for each in resamples]) for name in resamples[0]}
    with Path(__file__).with_name("stated.csv").open(encoding="utf-8", newline="") as file:
        stated = [row for row in csv.DictReader(file) if int(row["figure"]) in figures]
    return [
        Claim(
            figure=int(row["figure"]),
            quantity=row["quantity"],
            paper=float(row["paper"]),
            measured=float(f"{measured[row['quantity']]:.5g}"),
            interval=float(f"{intervals.get(row['quantity'], math.nan):.2g}"),
        )
        for row in stated
    ]
