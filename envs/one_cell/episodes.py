"""One base station, whose agent chooses p̂ and β̂, or the precoder B itself."""

import functools
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from ...common.dtypes import ComplexArray, Float32Array, FloatArray
from ...common.errors import InputError
from ...mimo.link import Link
from ...mimo.precoder import baseband_precoder, split_action
from .. import matrix
from ..episodes import Columns, Episodes
from ..hybrid.episodes import Hybrid
from ..overrides import own_physics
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
            return _recast(cls, Hybrid)
        return _recast(cls, Matrix) if options.get("baseband") == "matrix" else cls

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
        baseband = matrix.precoder(actions, self.config.users)
        if self.stage.orthonormal:
            return baseband
        return baseband * matrix.power_scale(np.matmul(*self.stage.hardware(self.draw.reduced, baseband)))

    def picture(self, figure: "Figure", index: int, action: FloatArray | None, rates: FloatArray) -> None:
        from ..patterns import draw

        draw(figure, self, index, action, rates)


@functools.cache
def _recast(kind: type[OneCell], variant: type[Episodes]) -> type[Episodes]:
    """The variant with a subclass's options. It can't take over methods that are written for p̂ and β̂."""
    if replaced := own_physics(kind):
        raise InputError(
            f'{kind.__name__} has its own {replaced[0]}, so it takes neither rf="free" nor baseband="matrix"'
        )
    return (
        variant if kind.Config is variant.Config else type(kind.__name__, (variant,), {"Config": kind.Config})
    )
