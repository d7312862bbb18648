"""Subclasses of `Agent`, as a user would write them."""

from dataclasses import dataclass

import numpy as np

from fairbeam.agents import AGENTS, Agent, Objective, Traits
from fairbeam.envs import SHARES

Wolves = AGENTS["gwo"]


class Climber(Agent):
    """A search of its own, with milestones."""

    traits = Traits(forms=(SHARES,), seeded=False, stateless=True)
    milestones = (4, 8)

    @dataclass(frozen=True)
    class Settings:
        power: float = 1.0

    def act(self, rows, seeds):
        return self.trace(rows, seeds, self.milestones)[-1]

    def trace(self, rows, seeds, milestones):
        best = []
        for row, seed in zip(rows, seeds, strict=True):
            objective = Objective(self.problem, row)
            points = np.random.default_rng(seed).random((8, objective.dimensions)) ** self.settings.power
            values = objective(points)
            self.evaluations += objective.evaluations
            best.append([points[values[:count].argmax()] for count in milestones])
        return np.swapaxes(best, 0, 1)


class Tilt(Agent):
    """Without a tilt it is `uniform`."""

    def __init__(self, env, seed=0, tilt=0.0):
        super().__init__(env, seed)
        self.tilt = tilt

    def act(self, rows, seeds):
        return np.tile(np.exp(-self.tilt * np.arange(self.problem.users)), (len(rows), 2))


class Settling(Tilt):
    """It learns to drop its tilt, and saves that."""

    def __init__(self, env, seed=0):
        super().__init__(env, seed, tilt=4.0)

    def learn(self, total_timesteps):
        self.tilt = 0.0
        self.evaluations += 3 * total_timesteps
        return self

    def arrays(self):
        return {"tilt": np.array(self.tilt)}

    def restore(self, description, arrays):
        self.tilt = float(arrays["tilt"])
