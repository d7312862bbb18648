"""Each measure against a swept key, with a line and an interval for each agent."""

import functools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..planning.sweep import setting_name
from ..running.folders import Finished, read_episodes
from .statistics import bootstrap_interval, by_label, by_setting, grouped, mean_interval, middle

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MEASURES = {
    "score": "Score",
    "fair_rate": "Fair rate (bps/Hz)",
    "sum_rate": "Sum-rate (bps/Hz)",
    "min_rate": "Lowest rate (bps/Hz)",
    "jain": "Jain's index",
    "rate_gap": "Rate gap (bps/Hz)",
    "energy_efficiency": "Energy efficiency (bps/Hz/W)",
}
_AXES = {
    "power_dbm": "Transmit power (dBm)",
    "noise_dbm": "Noise power (dBm)",
    "users": "Users K",
    "alpha": "Fairness level α",
    "antennas": "Antennas",
    "budget": "Evaluations per decision",
    "n_timesteps": "Training steps",
}
_LOG_SPAN = 50
"""Positive values that span this factor get a log scale."""


def estimate(seeds: Sequence[Finished], measure: str) -> dict[str, Any]:
    """A point of a line, with its 95% interval: over the seeds if there are enough, and else over the episodes."""
    interval = bootstrap_interval([getattr(run.summary.result, measure) for run in seeds])
    value = middle(seeds, measure)
    if interval:
        return {"value": value, "low": interval[0], "high": interval[1], "over": "seeds"}
    column = "fair_rate" if measure == "score" else measure
    mean, low, high = mean_interval(
        np.concatenate([read_episodes(run.folder, column)[column] for run in seeds])
    )
    scale = value / mean if mean else 1.0
    return {"value": value, "low": low * scale, "high": high * scale, "over": "episodes"}


def sweep_rows(runs: Sequence[Finished]) -> list[dict[str, Any]]:
    """The numbers behind the pictures."""
    keys = dict.fromkeys(key for run in runs for key in run.job.point)
    rows = []
    for own in by_setting(runs).values():
        for label, seeds in by_label(own).items():
            job = seeds[0].job
            where = {"task": job.task, **{key: job.point.get(key) for key in keys}, "agent": label}
            rows += [where | {"measure": measure} | estimate(seeds, measure) for measure in MEASURES]
    return rows


def beside(run: Finished, key: str) -> str:
    """The name of a run's setting without one key. Runs that share it lie on one panel."""
    return setting_name(run.job.task, {name: value for name, value in run.job.point.items() if name != key})


def draw_sweeps(runs: Sequence[Finished]) -> dict[str, "Figure"]:
    """A picture for each measure. The first key is on the x-axis, and the others' values get a panel each."""
    from .charts import MAX_PANELS, panels

    key = next((key for run in runs for key in run.job.point), None)
    if key is None:
        return {}
    swept = [run for run in runs if key in run.job.point]
    groups = dict(list(grouped(swept, lambda run: beside(run, key)).items())[:MAX_PANELS])
    values = list(dict.fromkeys(run.job.point[key] for run in swept))
    return {
        f"sweep_{measure}": panels(
            groups, functools.partial(_line, key, values, measure), _AXES.get(key, key), label
        )
        for measure, label in MEASURES.items()
    }


def _line(key: str, values: list[Any], measure: str, axes: "Axes", runs: list[Finished]) -> None:
    from .charts import plot

    numeric = all(type(value) in (int, float) and math.isfinite(value) for value in values)
    places = {value: value if numeric else place for place, value in enumerate(values)}
    points = sorted(by_setting(runs).values(), key=lambda seeds: places[seeds[0].job.point[key]])
    x = [places[seeds[0].job.point[key]] for seeds in points]
    estimates = [estimate(seeds, measure) for seeds in points]
    y, low, high = ([each[name] for each in estimates] for name in ("value", "low", "high"))
    plot(axes, runs, x, y)
    axes.fill_between(x, low, high, color=axes.lines[-1].get_color(), alpha=0.2, linewidth=0)
    if numeric and 0 < min(values) * _LOG_SPAN <= max(values) and not key.endswith("dbm"):
        axes.set_xscale("log")
        axes.minorticks_off()
    if not numeric or len(values) <= 9:
        labels = [setting_name("", {key: value}).partition("=")[2] for value in values]
        axes.set_xticks(list(places.values()), ["∞" if label == "inf" else label for label in labels])
