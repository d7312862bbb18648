"""Stable-Baselines3's PPO with its default settings: `python examples/stock_sb3.py [STEPS]`."""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

from fairbeam.agents import as_agent
from fairbeam.experiments import train

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
env = gym.make("fairbeam/FairGuided-v0")
model = PPO("MlpPolicy", env, seed=0).learn(steps)

for name, agent in {"guess": "guess", "PPO": as_agent(model, env)}.items():
    print(f"score of {name}: {train(agent=agent, env='Fair')['score']:.3f}")
