"""Draws the beam pattern of what is sent, with where the users lie, and their rates."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..common.dtypes import ComplexArray, FloatArray
from ..mimo.array import Shape, line_response
from ..mimo.fairness import fair_rate
from .episodes import Episodes

_FLOOR_DB = -25
_SILENT = 1e-5
_COSINES = np.linspace(-1, 1, 201)
_AZIMUTHS_DEG = np.linspace(-90, 90, 721)


def draw(
    figure: Figure, episodes: Episodes, index: int, action: FloatArray | None, rates: FloatArray
) -> None:
    """Fill the figure with episode `index`. `rates` is (slots so far, K), and `action` is the last slot's."""
    config = episodes.config
    pattern, bars = figure.subplots(1, 2, width_ratios=[1.5, 1])
    users = _at_antennas(episodes, episodes.channel.conj().mT, index)
    sent = None
    title = (
        f"{episodes.problem.task}: {config.users} users, {episodes.rf_chains} RF chains, α = {config.alpha:g}"
    )
    colours = [f"C{user % 10}" for user in range(config.users)]
    if action is not None:
        sent = _at_antennas(episodes, episodes.baseband(np.tile(action, (len(episodes.channel), 1))), index)
        bars.bar(np.arange(1, config.users + 1), rates.mean(0), color=colours)
        title += f", fair rate {fair_rate(rates.mean(0), config.alpha):.2f} bps/Hz"
    if 1 in config.antennas:
        _line(pattern, users, sent, colours)
    else:
        _panel(pattern, config.antennas, users, sent, colours)
    bars.set(xlabel="User", ylabel="Rate (bps/Hz)", xlim=(0.4, config.users + 0.6))
    bars.xaxis.set_major_locator(MaxNLocator(12, integer=True))
    figure.suptitle(title)


def _at_antennas(episodes: Episodes, precoders: ComplexArray, index: int) -> ComplexArray:
    """(M, K): one episode's precoder as unit columns at the antennas, or zeros for a silent user."""
    beams, baseband = episodes.stage.hardware(episodes.draw.reduced[[index]], precoders[[index]])
    columns = (beams @ baseband)[0]
    norms = np.linalg.norm(columns, axis=0)
    result: ComplexArray = columns / np.where(norms > _SILENT * norms.max(), norms, np.inf)
    return result


def _decibels(gain: FloatArray) -> FloatArray:
    return 10 * np.log10(np.maximum(gain, 1e-9))


def _line(axes: Axes, users: ComplexArray, sent: ComplexArray | None, colours: list[str]) -> None:
    response = line_response(len(users), np.sin(np.radians(_AZIMUTHS_DEG)))
    top = 10 * np.log10(len(users)) + 2
    for user, colour in enumerate(colours):
        strongest = _AZIMUTHS_DEG[np.abs(response @ users[:, user]).argmax()]
        axes.plot(strongest, top, "v", color=colour, clip_on=False)
        if sent is not None:
            axes.plot(
                _AZIMUTHS_DEG, _decibels(np.abs(response @ sent[:, user]) ** 2), color=colour, linewidth=1
            )
    axes.set(
        xlabel="Azimuth (degrees). ▼ marks each user's strongest direction", ylabel="Gain of its stream (dBi)"
    )
    axes.set(xlim=(-90, 90), ylim=(top + _FLOOR_DB, top))


def _panel(
    axes: Axes, shape: Shape, users: ComplexArray, sent: ComplexArray | None, colours: list[str]
) -> None:
    along_x, along_y = (line_response(size, _COSINES) for size in shape)

    def gains(columns: ComplexArray) -> FloatArray:
        result: FloatArray = np.abs(along_x @ columns.T.reshape(-1, *shape) @ along_y.T) ** 2
        return result

    if sent is not None:
        level = _decibels(gains(sent).max(0).T)
        top = 10 * np.log10(len(users))
        image = axes.imshow(
            level, origin="lower", extent=(-1, 1, -1, 1), cmap="Greys", vmin=top + _FLOOR_DB, vmax=top
        )
        axes.figure.colorbar(image, ax=axes, label="Gain of the strongest stream (dBi)", shrink=0.85)
    for user, (gain, colour) in enumerate(zip(gains(users), colours, strict=True), 1):
        x, y = _COSINES[list(np.unravel_index(gain.argmax(), gain.shape))]
        axes.plot(x, y, "o", color=colour, markeredgecolor="white", markersize=11)
        axes.annotate(str(user), (x, y), ha="center", va="center", color="white", fontsize=6, weight="bold")
    axes.set(
        xlabel="$γ_x$. Dots mark each user's strongest direction", ylabel="$γ_y$", xlim=(-1, 1), ylim=(-1, 1)
    )
    axes.set_aspect("equal")
