"""A user's own agents, in each spelling. With version 0.3.0, `study("own")` stored the folder of that name."""

from dataclasses import dataclass
from functools import partial

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

from fairbeam.agents import Agent, as_agent, precoder
from fairbeam.experiments import compare


@precoder
def matched(H):
    return H.conj().T


class Tilted(Agent):
    @dataclass(frozen=True)
    class Settings:
        lowest: float = 0.5

    def act(self, rows, seeds):
        return np.tile(np.linspace(self.settings.lowest, 1, 2 * self.problem.users), (len(rows), 1))


class Constant:
    def __init__(self, action):
        self.action = action

    def predict(self, observations, deterministic=True):
        return np.tile(self.action, (len(observations), 1)), None


def factory(env, seed, first=0.3):
    return Constant(np.linspace(first, 0.9, env.action_space.shape[0]))


def named(env, seed):
    return factory(env, seed, first=0.1)


def study(folder):
    env = gym.make("fairbeam/FairGuided-v0", users=3)
    model = PPO("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": []})
    agents = {
        "precoder": matched,
        "subclass": Tilted,
        "partial": partial(factory, first=0.6),
        "partial-subclass": partial(Tilted, lowest=0.2),
        "factory": factory,
        "module": "lab:named",
        "model": as_agent(model, env),
    }
    return compare(
        agents=agents, envs=["Fair"], env_kwargs={"users": 3}, seeds=1, eval_episodes=4, log_folder=folder
    )
