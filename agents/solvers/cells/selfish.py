"""Each cell does its best for its own users, and ignores the others."""

import numpy as np

from ....common.dtypes import ComplexArray, Float32Array, FloatArray
from ....envs import CELLS
from ....envs.cells.problem import CellsProblem
from ....mimo.duality import dual_powers
from ....mimo.link import Link
from ...base import Agent, Seeds, stateless_traits
from ..duality import best_beta


def selfish_actions(channel: ComplexArray, users: int, alpha: float) -> tuple[FloatArray, int]:
    """The (B, C, K + J) actions for (B, C, J, N) channels, and the evaluations of single cells spent."""
    count, cells, everyone, chains = channel.shape
    link = Link(np.ascontiguousarray(channel[:, :, :users]).reshape(-1, users, chains))
    beta, spent = best_beta(link, alpha)
    actions = np.hstack([dual_powers(link, beta), beta, np.zeros((len(beta), everyone - users))])
    return actions.reshape(count, cells, -1), spent + len(beta)


class Selfish(Agent):
    """`duality` in each cell, as if it were alone: full power, and β = 0 for other cells' users."""

    problem: CellsProblem
    traits = stateless_traits(forms=(CELLS,), usual=True, local=True)

    def act(self, rows: Float32Array, seeds: Seeds) -> FloatArray:
        actions, spent = selfish_actions(self.problem.channel(rows), self.problem.users, self.problem.alpha)
        self.evaluations += spent // rows.shape[1]
        return actions.reshape(len(rows), -1)
