"""Draws the beams over the groups' supports, with each user's power and rate."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...common.dtypes import FloatArray
from ...mimo.array import line_response
from ...mimo.fairness import fair_rate
from ...mimo.precoder import split_action
from ..episodes import Episodes
from ..stages import Digital

_FLOOR_DB = -25
_GREYS = LinearSegmentedColormap.from_list("beams", ["white", "0.45"])


def draw(
    figure: Figure, episodes: Episodes, index: int, action: FloatArray | None, rates: FloatArray
) -> None:
    """Fill the figure with episode `index`. `rates` is (slots so far, K), and `action` is the last slot's."""
    config = episodes.config
    panels = figure.subplot_mosaic([["beams", "power"], ["beams", "rates"]], width_ratios=[1.1, 1])
    _beams(figure, panels["beams"], episodes, index)
    users = np.arange(1, config.users + 1)
    colours = ["C0"] * config.users
    if config.channels is None:
        for group, members in enumerate(config.members):
            colours[members] = [f"C{group}"] * (members.stop - members.start)
    title = (
        f"{episodes.problem.task}: {config.users} users, {episodes.rf_chains} RF chains, α = {config.alpha:g}"
    )
    panels["power"].set(xlabel="User", ylabel="Power (dBm)", xlim=(0.4, config.users + 0.6))
    panels["rates"].set(xlabel="User", ylabel="Rate (bps/Hz)", xlim=(0.4, config.users + 0.6))
    if action is not None:
        bottom = config.power_dbm - 80
        power_dbm = config.power_dbm + 10 * np.log10(np.maximum(split_action(action)[0], 1e-8))
        panels["power"].bar(users, power_dbm - bottom, bottom=bottom, color=colours)
        panels["power"].set_ylim(max(bottom, power_dbm.min() - 10), config.power_dbm + 2)
        title += f", fair rate {fair_rate(rates.mean(0), config.alpha):.2f} bps/Hz"
        if config.horizon == 1:
            panels["rates"].bar(users, rates[-1], color=colours)
        else:
            _history(figure, panels["rates"], rates, config.horizon)
    for name in ("power", "rates"):
        panels[name].xaxis.set_major_locator(MaxNLocator(12, integer=True))
    figure.suptitle(title)


def _beams(figure: Figure, axes: Axes, episodes: Episodes, index: int) -> None:
    config = episodes.config
    cosines = np.linspace(-1, 1, 161)
    gain = np.ones((len(cosines),) * 2)
    if not isinstance(episodes.stage, Digital):
        beams = episodes.stage.hardware(
            episodes.draw.reduced[[index]], np.zeros((1, episodes.stage.chains, 1), complex)
        )[0]
        along_x, along_y = (line_response(size, cosines) for size in config.antennas)
        planes = beams.reshape(*config.antennas, -1).transpose(2, 0, 1)
        gain = (np.abs(along_x @ planes @ along_y.T) ** 2).max(0)
    level = 10 * np.log10(np.maximum(gain.T / gain.max(), 1e-9))
    level[np.hypot(*np.meshgrid(cosines, cosines)) > 1] = np.nan
    image = axes.imshow(level, origin="lower", extent=(-1, 1, -1, 1), cmap=_GREYS, vmin=_FLOOR_DB, vmax=0)
    figure.colorbar(image, ax=axes, label="Gain of the best RF beam (dB)", shrink=0.85)
    turn = np.linspace(0, 2 * np.pi, 200)
    axes.plot(np.cos(turn), np.sin(turn), color="0.5", linewidth=0.8)
    axes.set(xlabel="$γ_x$ = sin θ cos ψ", ylabel="$γ_y$ = sin θ sin ψ")
    axes.locator_params(nbins=4)
    if config.channels is None:
        side = np.linspace(-1, 1, 20)
        ones = np.ones(20)
        outline = config.cosines(np.r_[side, ones, -side, -ones], np.r_[-ones, side, ones, -side])
        for group, (x, y) in enumerate(zip(*outline, strict=True)):
            axes.plot(x, y, color=f"C{group}", linewidth=2, label=f"Group {group + 1}")
        axes.legend(loc="upper left", fontsize="small", ncols=1 + config.groups // 6)


def _history(figure: Figure, axes: Axes, rates: FloatArray, horizon: int) -> None:
    slots, users = rates.shape
    image = axes.imshow(
        rates.T,
        origin="lower",
        aspect="auto",
        extent=(0.5, slots + 0.5, 0.5, users + 0.5),
        vmin=0,
        interpolation="nearest",
    )
    axes.set(xlabel="Slot", ylabel="User", xlim=(0.5, horizon + 0.5))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    figure.colorbar(image, ax=axes, label="Rate (bps/Hz)")
