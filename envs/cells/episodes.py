"""Several base stations, whose agents each choose powers for their own users and a weight β for every user."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ...channels.shipped import is_fading
from ...common.dtypes import ComplexArray, Float32Array, FloatArray
from ...common.errors import InputError
from ...mimo.cells import CellsLink, cell_precoder, split_cell_action
from ...mimo.limits import MAX_USERS
from ..config import Config
from ..episodes import Columns, Episodes
from ..sources.base import Source
from .guide import CellsGuide
from .problem import CellsProblem
from .sources import StoredCells, make_cells_source

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CANDIDATES = 100
"""A search's usual population. Each candidate has a weight for every link."""


@dataclass(frozen=True)
class CellsConfig(Config):
    """The options, as several cells limit them."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if (everyone := (self.cells or 1) * self.users) > MAX_USERS:
            raise InputError(f"cells × users is {everyone:,}, above the limit of {MAX_USERS:,}")
        if self.horizon > 1:
            raise InputError("with several cells, horizon must be 1")
        if self.rf == "free" or self.baseband == "matrix" or self.csi_error_db is not None:
            raise InputError("rf 'free', baseband 'matrix' and csi_error_db need a single base station")


class Cells(Episodes):
    """Each base station chooses its beams for its own users, and reaches all users through them.

    `channel` is (B, C, J, N), and each base station has its own F and B.
    """

    Config = CellsConfig
    Guide = CellsGuide
    baselines = ("uniform", "selfish", "leakage")
    sight_note = "An agent that sees one cell decides for each cell from that cell's observation alone."
    scored_episodes = 250
    trial_episodes = 20
    problem: CellsProblem

    def __init__(self, task: str, preset: Mapping[str, Any], options: Mapping[str, Any]) -> None:
        super().__init__(task, preset, options)
        self.rf_chains *= self.problem.cells

    def make_problem(self, **constants: Any) -> CellsProblem:
        return CellsProblem(
            **constants, cells=self.config.cells or 1, antennas=math.prod(self.config.antennas)
        )

    def make_source(self, options: dict[str, Any], preset: dict[str, Any]) -> Source:
        if is_fading(options.get("channels")):
            raise InputError(f"{options['channels']} has one cell. Give a function or a file of several")
        return make_cells_source(self.Config, options, preset)

    def measure(self, draw: Any) -> None:
        self.channel = np.multiply(draw.effective, self.scale, order="C")
        self.link = CellsLink(self.channel)
        self.gains: FloatArray = draw.gains * self.scale**2
        """(B, C, J): ‖h‖²P/σ² at the antennas."""

    def observe(self) -> Float32Array:
        return self.problem.encode_cells(self.link, self.gains)

    def baseband(self, actions: FloatArray) -> ComplexArray:
        return cell_precoder(self.channel, self._by_cell(actions))

    def rates(self, actions: FloatArray) -> FloatArray:
        return self.link.rates(actions)

    def hardware(self, measured: ComplexArray, baseband: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """F, (B, C, M, N) or (C, M, N) if it is the same for all channels, and B, (B, C, N, K)."""
        leading = baseband.shape[:2]
        beams, baseband = super().hardware(
            *(each.reshape(-1, *each.shape[2:]) for each in (measured, baseband))
        )
        if beams.ndim == 2:
            beams = np.tile(beams, (self.problem.cells, 1, 1))
        else:
            beams = beams.reshape(*leading, *beams.shape[1:])
        return beams, baseband.reshape(*leading, *baseband.shape[1:])

    def exports(self, actions: FloatArray) -> tuple[Columns, Columns]:
        """With p as (B, C, K), and β as (B, C, J) in the order of the rates."""
        own, shared = super().exports(actions)
        power, beta = split_cell_action(self._by_cell(actions), self.problem.users)
        beta = np.take_along_axis(beta, np.argsort(self.link.order)[None], -1)
        return own | {"p": self.config.power_w * power, "beta": self.config.power_w * beta}, shared

    def antenna_channels(self) -> ComplexArray:
        assert isinstance(self.stored, StoredCells), "a study of several cells has a set of channels"
        origin = self.draw.origin or {}
        return self.stored.whole(origin["index"], origin["users"])

    def picture(self, figure: "Figure", index: int, action: FloatArray | None, rates: FloatArray) -> None:
        from .picture import draw

        draw(figure, self, index, action, rates)

    @staticmethod
    def sight(local: bool) -> str:
        return "one cell" if local else "all cells"

    @property
    def entries(self) -> int:
        problem = self.problem
        return problem.cells * problem.receivers * max(problem.antennas, problem.users, _CANDIDATES)

    def sent_w(self, actions: FloatArray) -> FloatArray:
        power, _ = split_cell_action(self._by_cell(actions), self.problem.users)
        result: FloatArray = power.sum((1, 2)) * self.config.power_w
        return result

    def reachable(self) -> NDArray[np.bool_]:
        return np.asarray((self.link.snr > 0).all(-1))

    def _by_cell(self, actions: FloatArray) -> FloatArray:
        return actions.reshape(len(actions), self.problem.cells, -1)


class MaxMinCells(Cells):
    """The same, but a run is shown beside the local rule that is made for α = ∞."""

    baselines = ("uniform", "leakage", "quota")
