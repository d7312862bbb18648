"""A comparison's pictures, with a panel for each setting."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ...planning.sweep import setting_name
from ...running.folders import Finished, read_episodes
from ..groups import by_setting, grouped, mean_result
from ..samples import Samples, mean_score
from ..sweeps import axis_labels
from .panels import MAX_PANELS, Plot, panels

_PLAIN = FuncFormatter(lambda value, _: f"{value:,.10g}")
_AXES = {
    "power_dbm": "Transmit power (dBm)",
    "noise_dbm": "Noise power (dBm)",
    "snr_db": "SNR (dB)",
    "csi_error_db": "CSI error (dB)",
    "phase_bits": "Phase bits",
    "pilot_slots": "Pilot slots",
    "pilot_dbm": "Pilot power (dBm)",
    "load": "Load per user (bps/Hz)",
    "frame_slots": "Slots between frames",
    "deadline_slots": "Deadline (slots)",
    "chains": "RF chains N",
    "users": "Users K",
    "alpha": "Fairness level α",
    "antennas": "Antennas",
    "budget": "Evaluations per decision",
    "n_timesteps": "Training steps",
}
_LOG_SPAN = 50
"""Positive values that span this factor get a log scale."""


def draw_charts(runs: Sequence[Finished], samples: Samples) -> dict[str, Figure]:
    """Each picture under the name of its file."""
    settings = by_setting(runs)
    figures = _draw_sweeps(runs, samples)
    if len(settings) <= MAX_PANELS or all(run.job.point.keys() <= {"alpha"} for run in runs):
        figures["score_vs_evaluations"] = panels(settings, _evaluations, "Evaluations per decision", "Score")
        figures["score_vs_time"] = panels(settings, _time, "Time per decision (µs)", "Score")
        figures["rates"] = panels(settings, _rates, "Rate (bps/Hz)", "Share of users below it")
    lines = grouped((run for run in runs if "alpha" in run.job.point), lambda run: _beside(run, "alpha"))
    if 0 < len(lines) <= MAX_PANELS:
        figures["sum_rate_vs_jain"] = panels(lines, _trade_off, "Jain's index", "Sum-rate (bps/Hz)")
    return figures


def caption(figure: Figure) -> str:
    """What a picture plots against what."""
    axes = figure.axes[0]
    across = axes.get_xlabel()
    across = across if across.startswith(("SNR", "CSI", "RF", "Jain")) else across[:1].lower() + across[1:]
    return f"{axes.get_ylabel()} against {across}."


def _evaluations(axes: Axes, plot: Plot, runs: list[Finished]) -> None:
    curves = [[[point["evaluations"], point["score"]] for point in run.summary.curve] for run in runs]
    x, y = np.mean(curves, axis=0).T
    plot(x, y, markevery=[-1], markersize=5)
    axes.update_datalim([(0, y[-1]), (10, y[-1])])  # So that the axis has ticks, and 4 is near 5
    axes.set_xscale("symlog", linthresh=1, linscale=0.5)
    axes.xaxis.set_major_formatter(_PLAIN)


def _time(axes: Axes, plot: Plot, runs: list[Finished]) -> None:
    microseconds = 1e6 * mean_result(runs, "seconds")
    score = mean_score(runs)
    plot([microseconds], [score], linestyle="none", markersize=5)
    axes.update_datalim([(microseconds / 3, score), (3 * microseconds, score)])  # So that the axis has ticks
    axes.set_xscale("log")
    low, high = axes.get_xlim()
    axes.xaxis.set_major_locator(LogLocator(subs=[1] if high > 100 * low else [1, 3]))
    axes.xaxis.set_major_formatter(_PLAIN)
    axes.xaxis.set_minor_formatter(NullFormatter())


def _rates(axes: Axes, plot: Plot, runs: list[Finished]) -> None:
    rates = np.concatenate([read_episodes(run.folder, "rates")["rates"].ravel() for run in runs])
    shares = np.linspace(0, 1, 201)
    first_marker = len(axes.lines) * 7 % 40  # So that the markers of close lines don't hide each other
    plot(np.quantile(rates, shares), shares, markevery=(first_marker, 40))


def _trade_off(axes: Axes, plot: Plot, runs: list[Finished]) -> None:
    levels = sorted(by_setting(runs).values(), key=lambda own: own[0].job.config.alpha)
    x = [mean_result(own, "jain") for own in levels]
    y = [mean_result(own, "sum_rate") for own in levels]
    widest_so_far = max((np.ptp(line.get_xdata()) for line in axes.lines), default=-1)
    plot(x, y)
    if np.ptp(x) > widest_so_far:  # Only the widest curve has room for its values of α.
        for text in list(axes.texts):
            text.remove()
        for own, point in zip(levels, zip(x, y, strict=True), strict=True):
            name = f"α = {own[0].job.config.alpha:g}".replace("inf", "∞")
            axes.annotate(name, point, (3, 3), textcoords="offset points", fontsize=7)
    axes.margins(x=0.18, y=0.08)


def _beside(run: Finished, key: str) -> str:
    """The name of a run's setting without one key. Runs that share it lie on one panel."""
    return setting_name(run.job.task, {name: value for name, value in run.job.point.items() if name != key})


def _draw_sweeps(runs: Sequence[Finished], samples: Samples) -> dict[str, Figure]:
    """A picture for each measure. The first key is on the x-axis, and the others' values get a panel each."""
    key = next((key for run in runs for key in run.job.point), None)
    if key is None:
        return {}
    swept = [run for run in runs if key in run.job.point]
    values = list(dict.fromkeys(run.job.point[key] for run in swept))
    labels = [axis_labels(samples[run.job.setting][run.job.label]) for run in swept]
    figures = {}
    for measure, label in {name: text for each in labels for name, text in each.items()}.items():
        having = (run for run, own in zip(swept, labels, strict=True) if measure in own)
        groups = dict(list(grouped(having, lambda run: _beside(run, key)).items())[:MAX_PANELS])
        line = functools.partial(_line, samples, key, values, measure)
        figures[f"sweep_{measure}"] = panels(groups, line, _AXES.get(key, key), label)
    return figures


def _line(
    samples: Samples, key: str, values: list[Any], measure: str, axes: Axes, plot: Plot, runs: list[Finished]
) -> None:
    numeric = all(type(value) in (int, float) and math.isfinite(value) for value in values)
    places = {value: value if numeric else place for place, value in enumerate(values)}
    points = sorted(by_setting(runs).values(), key=lambda seeds: places[seeds[0].job.point[key]])
    x = [places[seeds[0].job.point[key]] for seeds in points]
    jobs = [seeds[0].job for seeds in points]
    y, low, high = np.transpose([samples[job.setting][job.label].estimate(measure) for job in jobs])
    plot(x, y)
    axes.fill_between(x, low, high, color=axes.lines[-1].get_color(), alpha=0.2, linewidth=0)
    if numeric and 0 < min(values) * _LOG_SPAN <= max(values) and not key.endswith("dbm"):
        axes.set_xscale("log")
        axes.minorticks_off()
    if not numeric or len(values) <= 9:
        labels = [setting_name("", {key: value}).partition("=")[2] for value in values]
        axes.set_xticks(list(places.values()), ["∞" if label == "inf" else label for label in labels])
