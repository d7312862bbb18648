"""Draws where each step's beams point. The users and their rates appear once the episode has ended."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...common.dtypes import ComplexArray, FloatArray
from ...mimo.array import Shape, line_response
from ...mimo.beams import whitener
from ...mimo.fairness import fair_rate
from .problem import PilotsProblem

_FLOOR_DB = -20
_COSINES = np.linspace(-1, 1, 161)
_MOST_SLOTS = 4
"""With more, the first ones and the last are shown."""


def draw(
    figure: Figure,
    problem: PilotsProblem,
    beams: list[ComplexArray],
    outcome: tuple[ComplexArray, FloatArray] | None,
) -> None:
    """Fill the figure with the (M, N) beams of each step so far, and at the end the (K, M) channel and the K rates."""
    slots, shape = problem.pilot_slots, problem.shape
    steps = [*range(min(slots, _MOST_SLOTS) - 1), slots - 1, slots]
    grid = figure.add_gridspec(2, 1)
    upper, lower = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    panels = upper.subplots(1, len(steps), sharey=True)
    energy, bars = lower.subplots(1, 2, width_ratios=[1, len(steps) - 1])
    for axes, step in zip(panels, steps, strict=True):
        basis = beams[step] @ whitener(beams[step]) if step < len(beams) else np.zeros((problem.antennas, 1))
        title = f"Slot {step + 1} measures" if step < slots else "The last slot sends"
        _show(axes, shape, _gains(shape, basis).sum(0), title, "Greys")
    _explain(panels[0], panels[-1], "Share of a path\nthat is caught (dB)")
    bars.set(title="Rates", xlabel="User", ylabel="bps/Hz", xlim=(0.4, problem.users + 0.6))
    bars.xaxis.set_major_locator(MaxNLocator(12, integer=True))
    title = f"{problem.task}: {problem.users} users, {problem.chains} RF chains, α = {problem.alpha:g}"
    total = np.zeros((len(_COSINES),) * 2)
    if outcome is not None:
        channel, rates = outcome
        norms = np.linalg.norm(channel, axis=1)
        gains = _gains(shape, channel.conj().T / np.where(norms > 0, norms, 1))
        total = gains.sum(0) / (gains.sum(0).max() or 1)
        colours = [f"C{user % 10}" for user in range(problem.users)]
        bars.bar(np.arange(1, problem.users + 1), rates, color=colours)
        for axes in panels:
            _mark(axes, shape, gains, colours)
        title += f", fair rate {fair_rate(rates, problem.alpha):.2f} bps/Hz. Dots mark each user's strongest direction"
    _show(
        energy,
        shape,
        total,
        "The users' channels, hidden" if outcome is None else "The users' channels",
        "Blues",
    )
    _explain(energy, energy, "Energy (dB)")
    figure.suptitle(title)


def _gains(shape: Shape, columns: Any) -> FloatArray:
    """(n, γ_x, γ_y): the share of each of n unit columns that points in each direction."""
    along_x, along_y = (line_response(size, _COSINES) for size in shape)
    result: FloatArray = np.abs(along_x @ columns.T.reshape(-1, *shape) @ along_y.T) ** 2 / len(columns)
    return result


def _show(axes: Axes, shape: Shape, gain: FloatArray, title: str, colours: str) -> None:
    """An image over both direction cosines, or a curve for a line of antennas."""
    level = 10 * np.log10(np.maximum(gain, 1e-9))
    if 1 in shape:
        axes.fill_between(_COSINES, level.max(shape.index(1)), _FLOOR_DB, color="0.5", linewidth=0)
        axes.set(ylim=(_FLOOR_DB, 2))
    else:
        axes.imshow(
            level.T, colours, origin="lower", extent=(-1, 1, -1, 1), aspect="auto", vmin=_FLOOR_DB, vmax=0
        )
    axes.set(title=title, xlabel="$γ_y$" if shape[0] == 1 else "$γ_x$", xlim=(-1, 1))
    axes.locator_params(nbins=4)


def _explain(first: Axes, last: Axes, label: str) -> None:
    """Say what a row of panels shows, on a colour bar or on the curves' axis."""
    first.set_ylabel("$γ_y$" if last.images else label)
    if last.images:
        last.figure.colorbar(last.images[0], ax=last, label=label)


def _mark(axes: Axes, shape: Shape, gains: FloatArray, colours: list[str]) -> None:
    x, y = (
        _COSINES[each] for each in np.unravel_index(gains.reshape(len(gains), -1).argmax(1), gains.shape[1:])
    )
    if 1 in shape:
        x, y = y if shape[0] == 1 else x, np.ones(len(gains))
    axes.scatter(x, y, 30, colours, edgecolors="white", linewidths=0.8, zorder=3)
