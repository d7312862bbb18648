"""One base station, whose agent chooses F and B."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ...common.dtypes import ComplexArray, Float32Array, FloatArray
from ..episodes import Episodes
from ..sources.base import Draw
from .problem import BeamsProblem, HybridLink, HybridProblem

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class FreeBeams(Episodes):
    """The agent chooses F. `channel` is that at the antennas, and the environment applies the hardware."""

    reference = "digital"
    scored_episodes = 100
    problem: BeamsProblem

    def __init__(self, task: str, preset: Mapping[str, Any], options: Mapping[str, Any]) -> None:
        super().__init__(task, preset, options)
        self.rf_chains = self.problem.chains

    @property
    def held_entries(self) -> int:
        return max(super().held_entries, self.problem.antennas * self.problem.chains)

    def measure(self, draw: Draw) -> None:
        super().measure(draw)
        self.link = HybridLink(self.problem, self.channel)

    def baseband(self, actions: FloatArray) -> ComplexArray:
        """F·B, as all antennas are this kind's chains."""
        beams, baseband = self.link.precoder(actions)
        return beams @ baseband

    def rates(self, actions: FloatArray) -> FloatArray:
        return self.link.rates(actions)

    def precoder(self, actions: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        beams, baseband = self.link.precoder(actions)
        baseband = baseband * math.sqrt(self.config.power_w)
        return self.stored.channels.restore(beams, baseband) if self.stored else (beams, baseband)


class Hybrid(FreeBeams):
    """The paper's whole problem."""

    baselines = ("phased", "altmin")
    problem: HybridProblem

    def make_problem(self, **constants: Any) -> HybridProblem:
        return HybridProblem.of(constants["task"], self.config)

    def observe(self) -> Float32Array:
        return self.problem.encode(self.channel, self.total_rates, self.slot)

    def picture(self, figure: "Figure", index: int, action: FloatArray | None, rates: FloatArray) -> None:
        from ..patterns import draw

        draw(figure, self, index, action, rates)
