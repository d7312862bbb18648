"""The observations and actions of several cells."""

from dataclasses import dataclass

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from ...common.dtypes import ComplexArray, Float32Array, FloatArray
from ...mimo.cells import CellsLink
from ..forms import CELLS, Form
from ..one_cell.problem import LEVELS, Problem
from ..problem import checked_rows
from ..rows import DB_PER_UNIT, LEVEL_LIMIT, LOWEST


@dataclass(frozen=True)
class CellsProblem(Problem):
    """C cells of K users each, so J = C·K in all. The cells' observations and actions are joined end to end.

    **A cell's observation.** A row for each of the J users, its own first and the others in their order: the
    SNR of its effective channel to that user; the user's gain ‖h‖²P/σ² from its serving cell, and from all other
    cells together, each in dB/50; then the unit direction of that effective channel.

    **A cell's action.** K powers p̂, as shares of P_T that are scaled down only if they sum to more than 1. Then
    J weights β̂, in the order of the rows, which are used as they are.
    """

    described = "several cells"

    cells: int
    antennas: int

    @property
    def forms(self) -> tuple[Form, ...]:
        return (CELLS,)

    @property
    def receivers(self) -> int:
        return self.cells * self.users

    @property
    def action_size(self) -> int:
        return self.cells * (self.users + self.receivers)

    def observation_space(self) -> spaces.Box:
        high = np.ones((self.cells * self.receivers, self.width), np.float32)
        high[:, :LEVELS] = LEVEL_LIMIT
        return spaces.Box(-high.ravel(), high.ravel())

    def encode_cells(self, link: CellsLink, gains: FloatArray) -> Float32Array:
        """The flat observations. `gains` is (B, C, J): ‖h‖²P/σ² at the antennas, in the users' common order."""
        serves = np.arange(self.receivers) // self.users == np.arange(self.cells)[:, None]
        snr = np.vecdot(link.channel, link.channel).real
        slow = [(gains * mask).sum(1)[:, link.order] for mask in (serves, ~serves)]
        rows = np.empty((*snr.shape, self.width), np.float32)
        for column, level in enumerate([snr, *slow]):
            rows[..., column] = np.minimum(
                np.log10(np.maximum(level, LOWEST)) * (10 / DB_PER_UNIT), LEVEL_LIMIT
            )
        scale = np.where(snr > LOWEST, 1 / np.sqrt(np.maximum(snr, LOWEST)), 0)
        np.multiply(
            link.channel.view(np.float64), scale[..., None], out=rows[..., LEVELS:], casting="same_kind"
        )
        return rows.reshape(len(rows), -1)

    def rows(self, observation: ArrayLike) -> Float32Array:
        """(B, C, J, width) from one joined observation or a batch of them, checked."""
        return checked_rows(observation, self.cells, self.receivers, self.width)

    def cell_rows(self, observation: ArrayLike) -> Float32Array:
        """(B, 1, J, width) from one cell's observation, or a batch of them."""
        return checked_rows(observation, 1, self.receivers, self.width)

    def local_rows(self, observation: ArrayLike) -> Float32Array:
        one_cell = np.shape(observation)[-1:] == (self.receivers * self.width,)
        return self.cell_rows(observation) if one_cell else self.rows(observation)

    def slow_gains(self, rows: Float32Array) -> tuple[FloatArray, FloatArray]:
        """Each row's gain from the user's serving cell, and from all other cells together."""
        gains = 10 ** (rows[..., 1:LEVELS].astype(np.float64) * (DB_PER_UNIT / 10))
        return gains[..., 0], gains[..., 1]

    def channel(self, rows: Float32Array) -> ComplexArray:
        """The (B, C, J, N) effective channels, scaled by √P/σ, with each cell's own users first."""
        return super().channel(rows)

    def link(self, rows: Float32Array) -> CellsLink:
        return CellsLink(self.channel(rows))
