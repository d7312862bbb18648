"""One base station, whose agent chooses p̂ and β̂, or the precoder B itself."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ...common.dtypes import ComplexArray, Float32Array, FloatArray
from ...common.errors import InputError
from ...mimo.link import Link
from ...mimo.precoder import baseband_precoder, split_action
from .. import matrix
from ..episodes import Columns, Episodes
from ..hybrid.episodes import Hybrid
from ..overrides import recast
from ..sources.base import Draw
from .guide import OneCellGuide
from .problem import MatrixProblem, Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class OneCell(Episodes):
    """The paper's system. Proposition 1 makes the precoder of an action, and the kernel gives its rates."""

    Guide = OneCellGuide
    baselines = ("uniform", "duality")
    problem: Problem

    @classmethod
    def variant(cls, options: Mapping[str, Any]) -> type[Episodes]:
        if options.get("cells") is not None:
            raise InputError("the option cells is for the task Cells")
        if options.get("rf") == "free":
            free: type[Episodes] = recast(cls, Hybrid)
            return free
        return recast(cls, Matrix) if options.get("baseband") == "matrix" else cls

    def make_problem(self, **constants: Any) -> Problem:
        return Problem(**constants)

    def measure(self, draw: Draw) -> None:
        super().measure(draw)
        self.link = Link(self.channel)

    def observe(self) -> Float32Array:
        return self.problem.encode(self.link, self.total_rates, self.slot)

    def baseband(self, actions: FloatArray) -> ComplexArray:
        return baseband_precoder(self.channel, actions)

    def rates(self, actions: FloatArray) -> FloatArray:
        return self.link.rates(actions)

    def stale_rates(self, actions: FloatArray, true: ComplexArray) -> FloatArray:
        if self._has_own_physics:
            return super().stale_rates(actions, true)
        return self.link.stale_rates(actions, true)

    def exports(self, actions: FloatArray) -> tuple[Columns, Columns]:
        own, shared = super().exports(actions)
        power, beta = split_action(actions)
        return own | {"p": self.config.power_w * power, "beta": self.config.power_w * beta}, shared

    def picture(self, figure: "Figure", index: int, action: FloatArray | None, rates: FloatArray) -> None:
        from .. import patterns
        from . import picture

        has_beams_or_groups = self.config.rf != "digital" or self.config.channels is None
        draw = picture.draw if has_beams_or_groups else patterns.draw
        draw(figure, self, index, action, rates)


class Matrix(Episodes):
    """The same system with `baseband="matrix"`."""

    baselines = ("zf", "duality")
    problem: MatrixProblem

    def make_problem(self, **constants: Any) -> MatrixProblem:
        return MatrixProblem(**constants)

    def observe(self) -> Float32Array:
        return self.problem.encode(Link(self.channel), self.total_rates, self.slot)

    def baseband(self, actions: FloatArray) -> ComplexArray:
        return self.stage.at_full_power(self.draw.reduced, matrix.precoder(actions, self.config.users))

    def picture(self, figure: "Figure", index: int, action: FloatArray | None, rates: FloatArray) -> None:
        from ..patterns import draw

        draw(figure, self, index, action, rates)
