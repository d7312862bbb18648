"""A batch of episodes with several cells. All but the channels' shape is as for one cell."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...common.dtypes import ComplexArray, Float32Array, FloatArray
from ...common.errors import InputError
from ...mimo.cells import CellsLink, cell_precoder, split_cell_action
from ..cell import Cell, Streams, joined
from ..sources import Draw, Source
from ..tasks import TASKS, task_name
from .problem import CellsProblem
from .sources import CellsDraw, make_cells_source


class Cells(Cell):
    """Each base station chooses its beams for its own users, and reaches all users through them."""

    problem: CellsProblem

    def observe(self) -> Float32Array:
        return self.problem.encode_cells(self.link, np.asarray(self.draw.gains) * self._scale**2)

    def precoder(self, actions: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """F, (B, C, M, N) or (C, M, N) if it is the same for all channels, and B, (B, C, N, K), in √W."""
        episodes = (len(actions), self.problem.cells)
        baseband = cell_precoder(self.link.channel, actions.reshape(*episodes, -1))
        baseband *= math.sqrt(self.config.power_w)
        own = self.draw.reduced.reshape(-1, *self.draw.reduced.shape[2:])
        beams, baseband = self._hardware(own, baseband.reshape(-1, *baseband.shape[2:]))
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

    def _draw_apart(self, streams: Streams, index: Any) -> Draw:
        if np.shape(index) not in ((), (1,), (len(streams),)):
            raise InputError(f"index must be one number, or one for each of the {len(streams)} environments")
        indices = np.broadcast_to(index, len(streams))
        draws: list[Any] = [
            self.source.draw(rng, 1, self.stage, row) for rng, row in zip(streams, indices, strict=True)
        ]
        effective = np.concatenate([draw.effective for draw in draws])
        return CellsDraw(**vars(joined(draws, streams)), effective=effective)

    def _measure(self, draw: Any) -> None:
        self.draw = draw
        self._link = CellsLink(np.multiply(draw.effective, self._scale, order="C"))

    def _sent_w(self, actions: FloatArray) -> FloatArray:
        power, _ = split_cell_action(
            actions.reshape(len(actions), self.problem.cells, -1), self.problem.users
        )
        result: FloatArray = power.sum((1, 2)) * self.config.power_w
        return result


def make_cell(task: str, options: Mapping[str, Any]) -> Cell:
    """The state behind an environment of this task."""
    return (Cells if TASKS[task_name(task)].several_cells else Cell)(task, options)
