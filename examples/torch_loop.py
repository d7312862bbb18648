"""REINFORCE in plain PyTorch, on the vector environment: `python examples/torch_loop.py [STEPS]`."""

import sys

import gymnasium as gym
import numpy as np
import torch

from fairbeam.agents import as_agent
from fairbeam.agents.networks import UserNetwork
from fairbeam.experiments import train

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 30_000
env = gym.make_vec("fairbeam/FairGuided-v0", num_envs=256, autoreset_mode="SameStep")
(users,) = env.single_action_space.shape


class Policy(torch.nn.Module):
    """One network for all users, from a user's row of the observation to its action."""

    def __init__(self) -> None:
        super().__init__()
        self.network = UserNetwork(features=env.single_observation_space.shape[0] // users)

    def forward(self, observations: np.ndarray) -> torch.Tensor:
        moves = self.network(torch.from_numpy(observations).unflatten(1, (users, -1)))[..., 0]
        # Only differences between users count. Their mean would drift until every action was clipped.
        return moves - moves.mean(1, keepdim=True)

    @torch.no_grad()
    def predict(self, observations: np.ndarray, deterministic: bool = True) -> tuple[np.ndarray, None]:
        return self(observations).numpy(), None


torch.manual_seed(0)
policy = Policy()
optimizer = torch.optim.Adam(policy.parameters(), 0.003)
updates = steps // env.num_envs
schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1, 0, updates)
observations, _ = env.reset(seed=0)
for _ in range(updates):
    distribution = torch.distributions.Normal(policy(observations), 0.15)
    actions = distribution.sample()
    # An episode of `Fair` is one step, so its reward is its return.
    observations, rewards, *_ = env.step(actions.numpy())
    advantages = torch.from_numpy(rewards - rewards.mean())
    loss = -(advantages * distribution.log_prob(actions).sum(1)).mean()
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()
    schedule.step()

for name, agent in {"guess": "guess", "REINFORCE": as_agent(policy, env)}.items():
    print(f"score of {name}: {train(agent=agent, env='Fair')['score']:.3f}")
