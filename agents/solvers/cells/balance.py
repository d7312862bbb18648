"""What the local agents for max-min fairness share: the slow gains as features, and powers for equal SINRs."""

import math

import numpy as np

from ....common.dtypes import Float32Array, FloatArray
from ....envs.cells.problem import CellsProblem
from ....mimo.backend import Array

LEVELS = ("constant", "serving", "other", "reach", "edge_squared", "cell_edge", "cell_weakness", "load")
_TINY = 1e-20


def slow_levels(problem: CellsProblem, rows: Float32Array) -> FloatArray:
    """(n, J, levels) for n cells' rows: natural logs, centred and scaled for the default task.

    - `serving` and `other`: the user's gain from its own cell, and from all others.
    - `reach`: this cell's effective gain to the user, against the slow gain that includes it.
    - `edge_squared`: the square of the difference between the first two.
    - `cell_edge`: the mean of √(other/serving) in the user's cell.
    - `cell_weakness`: the mean of 1/serving there.
    - `load`: the users of all cells for each chain of one.

    All cells know the same values of all but `reach`, so they can agree on a function of those.
    """
    own = np.arange(problem.receivers) < problem.users
    serving, other = np.log1p(problem.slow_gains(rows))
    reach = np.log1p(10 ** (problem.snr_db(rows) / 10)) - np.where(own, serving - 1, other - 4)

    def cell_mean(logs: FloatArray) -> FloatArray:
        means: FloatArray = np.log(np.exp(logs).reshape(len(rows), problem.cells, -1).mean(-1))
        return means.repeat(problem.users, -1)

    levels = [
        np.ones_like(serving),
        (serving - 10) / 3,
        (other - 7) / 2,
        reach / 2,
        np.minimum(((other - serving + 3) / 3) ** 2, 9),
        2 * cell_mean((other - serving) / 2) + 2,
        cell_mean(-serving) + 8,
        np.full_like(serving, math.log(problem.receivers / problem.chains / 2.25)),
    ]
    return np.stack(levels, -1)


def needed_powers(direct: Array, disturbance: Array) -> Array:
    """The powers for an SINR of 1. A user without a channel gets none."""
    result: Array = (direct > _TINY) * disturbance / (direct + _TINY)
    return result


def balanced_powers(
    direct: Array, cross: Array, noise: Array, total: Array, power: Array, steps: int
) -> tuple[Array, Array]:
    """Steps from `power` towards the (..., K) powers of equal SINRs, and that SINR, (..., 1).

    The powers sum to `total`. User k receives `direct[k]` of its own stream and `cross[k, u]` of stream u, whose
    diagonal is zero. It takes NumPy arrays or torch tensors.
    """
    for _ in range(steps):
        needed = needed_powers(direct, noise + (cross @ power[..., None])[..., 0])
        sinr = total / (needed.sum(-1)[..., None] + _TINY)
        power = needed * sinr
    return power, sinr
