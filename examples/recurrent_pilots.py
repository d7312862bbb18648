"""A policy with memory steers the beams that measure the channel. With `pip install sb3-contrib`:

`python examples/recurrent_pilots.py [STEPS]`
"""

import sys

import gymnasium as gym
from sb3_contrib import RecurrentPPO

from fairbeam.agents import as_agent
from fairbeam.agents.vec_env import SB3VecEnv
from fairbeam.experiments import compare

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 60_000
env = SB3VecEnv(gym.make_vec("fairbeam/PilotsGuided-v0", num_envs=64, autoreset_mode="SameStep"))
# The features show only the last slot's beams, so the LSTM has to keep the earlier ones.
policy = {"lstm_hidden_size": 32, "net_arch": [32], "log_std_init": -1.5}
# A rollout is two episodes of three steps. All of the reward comes at the last one, so nothing is discounted.
rollouts = {"n_steps": 6, "batch_size": 384, "n_epochs": 4, "gamma": 1.0}
model = RecurrentPPO("MlpLstmPolicy", env, learning_rate=0.002, policy_kwargs=policy, seed=0, **rollouts)
model.learn(steps)

agents = {"guess": "guess", "RecurrentPPO": as_agent(model, env)}
for result in compare(agents=agents, envs=["Pilots"], seeds=1):
    print(f"score of {result['agent']}: {result['score']:.3f}")
