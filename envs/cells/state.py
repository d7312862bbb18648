"""A batch of episodes with several cells. All but the channels' shape is as for one cell."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...common.dtypes import ComplexArray, Float32Array, FloatArray
from ...mimo.cells import CellsLink, cell_precoder, local_order, split_cell_action
from ..cell import Cell
from ..sources import Draw, Source
from ..tasks import TASKS, task_name
from .problem import CellsProblem
from .sources import make_cells_source


class Cells(Cell):
    """Each base station chooses its beams for its own users, and reaches all users through them."""

    problem: CellsProblem

    def observe(self) -> Float32Array:
        return self.problem.encode_cells(self.link, np.asarray(self.draw.gains) * self._scale**2)

    def precoder(self, actions: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """F, (B, C, M, N) or (C, M, N) if it is the same for all channels, and B, (B, C, N, K), in √W."""
        episodes = (len(actions), self.problem.cells)
        baseband = cell_precoder(self.link.channel, actions.reshape(*episodes, -1)) * math.sqrt(
            self.config.power_w
        )
        beams, baseband = self._hardware(self._own(), baseband.reshape(-1, *baseband.shape[2:]))
        if beams.ndim == 2:
            beams = np.tile(beams, (self.problem.cells, 1, 1))
        else:
            beams = beams.reshape(*episodes, *beams.shape[1:])
        return beams, baseband.reshape(*episodes, *baseband.shape[1:])

    def _make_source(self, options: dict[str, Any], preset: dict[str, Any]) -> Source:
        return make_cells_source(options, preset)

    def _make_problem(self, task: str) -> CellsProblem:
        shared = vars(super()._make_problem(task))
        return CellsProblem(**shared, cells=self.config.cells or 1, antennas=math.prod(self.config.antennas))

    def _own(self) -> ComplexArray:
        """(B·C, K, M): each cell's measured channels to its own users."""
        cells = np.arange(self.problem.cells)
        by_owner = self.draw.reduced.reshape(
            -1, len(cells), len(cells), self.problem.users, self.draw.reduced.shape[-1]
        )
        return np.reshape(by_owner[:, cells, cells], (-1, *by_owner.shape[3:]))

    def _measure(self, draw: Draw) -> None:
        self.draw = draw
        count, cells, everyone, width = draw.reduced.shape
        effective = self.stage.adapt(self._own())(draw.reduced.reshape(-1, everyone, width))
        order = local_order(cells, self.problem.users)
        local = effective.reshape(count, cells, everyone, -1)[:, np.arange(cells)[:, None], order]
        self._link = CellsLink(np.ascontiguousarray(local) * self._scale)

    def _sent_w(self, actions: FloatArray) -> FloatArray:
        power, _ = split_cell_action(
            actions.reshape(len(actions), self.problem.cells, -1), self.problem.users
        )
        result: FloatArray = power.sum((1, 2)) * self.config.power_w
        return result


def make_cell(task: str, options: Mapping[str, Any]) -> Cell:
    """The state behind an environment of this task."""
    return (Cells if TASKS[task_name(task)].several_cells else Cell)(task, options)
