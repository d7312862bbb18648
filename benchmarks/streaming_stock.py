"""A plain network on `StreamingGuided`, with many environments: `python benchmarks/streaming_stock.py [STEPS]`."""

import sys

import gymnasium as gym
import torch
from stable_baselines3 import PPO

from fairbeam.agents import as_agent
from fairbeam.agents.vec_env import SB3VecEnv
from fairbeam.experiments import compare

STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 1_200_000
SETTINGS = {"n_steps": 32, "batch_size": 512, "n_epochs": 4, "gamma": 0.9, "gae_lambda": 0.8}


def main() -> None:
    """Train Stable-Baselines3's PPO once, and score it beside `guess`."""
    torch.set_num_threads(1)
    envs = SB3VecEnv(gym.make_vec("fairbeam/StreamingGuided-v0", num_envs=128, autoreset_mode="SameStep"))
    model = PPO("MlpPolicy", envs, seed=0, policy_kwargs={"log_std_init": -1}, **SETTINGS).learn(STEPS)
    agents = {"plain": as_agent(model, envs), "guess": "guess"}
    print(compare(agents, ["Streaming"], seeds=3, log_folder="runs/streaming-stock"))


if __name__ == "__main__":
    main()
