"""Short ways to score an agent."""

import gymnasium as gym
import numpy as np

import fairbeam.envs  # noqa: F401
from fairbeam.agents import make_agent
from fairbeam.channels.dataset import load_channels

SIX = ["SumRate", "Proportional", "Fair", "MaxMin", "Large", "Overloaded"]
UNIT = {"power_dbm": 30, "noise_dbm": 30}
"""P = σ² = 1 W."""
FEW_FRAMES = {
    "users": 5,
    "antennas": (4, 4),
    "chains": 4,
    "horizon": 14,
    "frame_slots": 4,
    "deadline_slots": 3,
}
"""Options for a small `Streaming`."""


def read(source, axes=None, key=None, shape=None):
    """All of a file's channels, as (realization, user, antenna)."""
    channels = load_channels(source, key, axes, shape, None)
    return channels.take(np.arange(channels.realizations), np.arange(channels.users))


def vector(task, count, **options):
    return gym.make_vec(f"fairbeam/{task}-v0", num_envs=count, **options)


def play(env, agent, seed=0, **hyperparams):
    """The last `info` of a batch of episodes."""
    agent = make_agent(agent, env, **hyperparams) if isinstance(agent, str) else agent
    observation, done = env.reset(seed=seed)[0], [False]
    while not done[0]:
        observation, _, done, _, info = env.step(agent.predict(observation)[0])
    return info


def score(env, agent, reference="duality", **hyperparams):
    return play(env, agent, **hyperparams)["fair_rate"].mean() / play(env, reference)["fair_rate"].mean()
