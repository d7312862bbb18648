"""SB3-Contrib's TQC. With `pip install sb3-contrib`: `python examples/contrib_tqc.py [STEPS]`."""

import sys

import gymnasium as gym
from sb3_contrib import TQC

from fairbeam.agents import as_agent
from fairbeam.agents.vec_env import SB3VecEnv
from fairbeam.experiments import train

USERS = 8
steps = int(sys.argv[1]) if len(sys.argv) > 1 else 64_000
# TQC makes one update for each step of the vector, so here 64 channels share the cost of one.
env = SB3VecEnv(gym.make_vec("fairbeam/FairGuided-v0", num_envs=64, users=USERS, autoreset_mode="SameStep"))
# Few users, small networks and a high learning rate keep the run to a thousand updates.
policy = {"net_arch": [64, 64], "n_quantiles": 5}
model = TQC("MlpPolicy", env, learning_rate=0.003, ent_coef=0.01, policy_kwargs=policy, seed=0)
model.learn(steps)

for name, agent in {"guess": "guess", "TQC": as_agent(model, env)}.items():
    result = train(agent=agent, env="Fair", env_kwargs={"users": USERS})
    print(f"score of {name}: {result['score']:.3f}")
