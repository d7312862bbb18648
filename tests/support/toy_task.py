"""A kind of task from outside the package. Its beams are matched to the users, and the agent sets their powers."""

from dataclasses import dataclass

import numpy as np
from gymnasium import spaces

from fairbeam.agents import Agent
from fairbeam.envs import BaseProblem, Config, Episodes, Task, register_task


class PowerProblem(BaseProblem):
    def observation_space(self):
        return spaces.Box(-50, 50, (self.users,))

    def action_space(self):
        return spaces.Box(0, 1, (self.users,))


@dataclass(frozen=True)
class PowerConfig(Config):
    back_off: float = 1.0


class PowerControl(Episodes):
    Config = PowerConfig
    baselines = ("random",)

    def make_problem(self, **constants):
        return PowerProblem(**constants)

    def observe(self):
        return np.log10(np.linalg.norm(self.channel, axis=-1)).astype(np.float32)

    def baseband(self, actions):
        beams = self.channel.conj().mT / np.linalg.norm(self.channel, axis=-1)[:, None]
        return beams * np.sqrt(self.config.back_off * actions.clip(0, 1) / self.problem.users)[:, None]


class FullPower(Agent):
    @classmethod
    def skip_reason(cls, problem):
        return None if isinstance(problem, PowerProblem) else "it only sets powers"

    def act(self, rows, seeds):
        return np.ones(rows.shape)


register_task("Toy", Task("Powers alone", {"users": 3}, reference=FullPower, episodes=6, kind=PowerControl))
