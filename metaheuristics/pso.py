"""Particle swarm optimisation."""

from dataclasses import dataclass

import numpy as np

from ..common.compiler import exactly_compiled
from .elite import keep_better
from .search import Rounds, Search, require
from .streams import Array, Draws, Streams


@exactly_compiled
def move(
    swarm: Array,
    velocity: Array,
    own_best: Array,
    own_values: Array,
    draws: Draws,
    inertia: float,
    limit: float,
) -> Array:
    """The particles' next positions. Their velocities change in place."""
    moved = np.empty_like(swarm)
    for b in range(len(swarm)):
        leader = own_values[b].argmax()
        for i in range(swarm.shape[1]):
            for v in range(swarm.shape[2]):
                here = swarm[b, i, v]
                speed = (
                    inertia * velocity[b, i, v]
                    + 2 * draws[b, 0, i, v] * (own_best[b, leader, v] - here)
                    + 2 * draws[b, 1, i, v] * (own_best[b, i, v] - here)
                )
                velocity[b, i, v] = speed = min(max(speed, -limit), limit)
                moved[b, i, v] = min(max(here + speed, 0.0), 1.0)
    return moved


@dataclass(frozen=True)
class ParticleSwarm(Search):
    """Particle swarm optimisation (Algorithm 1): particles follow their own and the swarm's best.

    Each particle is drawn to its own best point and the swarm's, with falling inertia.
    """

    velocity_limit: float = 0.2
    """As a share of the box's width."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require("velocity_limit", self.velocity_limit, 0, 1)

    def rounds(self, random: Streams, dimensions: int) -> Rounds:
        swarm = random.uniform(self.population, dimensions).astype(float)
        own_values = yield swarm
        own_best, velocity = swarm.copy(), np.zeros_like(swarm)
        for q in range(self.iterations):
            draws, inertia = random.uniform(2, self.population, dimensions), 1 - q / self.iterations
            swarm = move(swarm, velocity, own_best, own_values, draws, inertia, float(self.velocity_limit))
            keep_better(own_best, own_values, swarm, (yield swarm))
