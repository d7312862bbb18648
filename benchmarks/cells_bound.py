"""Holds `central` on `CellsMaxMin` to a bound on every linear precoder: `python benchmarks/cells_bound.py [EPISODES]`.

For weights μ that sum to 1, the cells' power limits imply Σ μ_c·P_c ≤ 1. Under that one limit, the best lowest SINR is
that of a dual uplink with the noise μ_c at cell c. No uplink powers that sum to 1 put every user below it. So the
highest uplink SINR is a bound at any μ and any powers, and the iteration only tightens it.
"""

import sys
from typing import cast

import numpy as np

from fairbeam.agents import make_agent
from fairbeam.common.dtypes import ComplexArray, FloatArray
from fairbeam.envs import FairBeamVectorEnv
from fairbeam.envs.cells.problem import CellsProblem
from fairbeam.mimo.cells import local_order, received_powers
from fairbeam.mimo.precoder import directions, rate

EPISODES = int(sys.argv[1]) if len(sys.argv) > 1 else 100
ROUNDS = 40


def highest_possible(channel: ComplexArray) -> FloatArray:
    """(B,) bounds on the lowest rate, for (B, C, J, N) channels."""
    count, cells, everyone = channel.shape[:3]
    users = everyone // cells
    uplink, mu = np.full((count, everyone), 1 / everyone), np.full((count, cells), 1 / cells)
    bound = np.full(count, np.inf)
    for _ in range(ROUNDS):
        beta = uplink[:, local_order(cells, users)] / mu[..., None]
        gains = received_powers(channel, directions(channel, beta, users))
        direct, cross = gains.diagonal(0, 1, 2), gains * (1 - np.eye(everyone))
        noise = mu.repeat(users, 1)
        bound = np.minimum(bound, (uplink * direct / (noise + np.vecmat(uplink, cross))).max(1))

        # Powers of equal SINRs are Perron vectors. A cell's μ rises if it would send more than it may.
        coupling = cross + noise[:, None]
        uplink, downlink = (perron(each / direct[..., None]) for each in (coupling.mT, coupling))
        sent = downlink.reshape(count, cells, users).sum(-1) / np.vecdot(downlink, noise)[:, None]
        mu = np.maximum(mu * sent, 1e-7)
        mu /= mu.sum(1, keepdims=True)
    return rate(bound)


def perron(matrices: FloatArray) -> FloatArray:
    """The leading eigenvectors of positive matrices, each with a sum of 1."""
    values, vectors = np.linalg.eig(matrices)
    leading = np.abs(vectors[np.arange(len(values)), :, values.real.argmax(1)])
    result: FloatArray = leading / leading.sum(1, keepdims=True)
    return result


if __name__ == "__main__":
    env = FairBeamVectorEnv(EPISODES, "CellsMaxMin", channel_part=(0.8, 1))
    problem = cast(CellsProblem, env.problem)
    observation, _ = env.reset(seed=0)
    reached = env.evaluate(make_agent("central", env).predict(observation)[0][:, None])[:, 0]
    bounds = highest_possible(problem.channel(problem.rows(observation)))
    shares = reached / bounds
    print(
        f"central reaches {reached.mean() / bounds.mean():.4f} of the bound on {EPISODES} held-out episodes"
    )
    print(f"Single episodes range from {shares.min():.4f} to {shares.max():.4f}")
