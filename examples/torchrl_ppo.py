"""TorchRL's environment and PPO loss. With `pip install torchrl`: `python examples/torchrl_ppo.py [STEPS]`."""

import sys

import gymnasium as gym
import numpy as np
import torch
from tensordict.nn import AddStateIndependentNormalScale, TensorDictModule
from torchrl.envs import ExplorationType, GymEnv
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

from fairbeam.agents import as_agent
from fairbeam.experiments import train

BATCH = 256
steps = int(sys.argv[1]) if len(sys.argv) > 1 else 6_000
env = GymEnv("fairbeam/FairGuided-v0")
env.set_seed(0)
torch.manual_seed(0)

(inputs,) = env.observation_spec["observation"].shape
(users,) = env.action_spec.shape
mean = MLP(inputs, users, num_cells=[64])
torch.nn.init.zeros_(mean[-1].weight)  # The policy starts at the first guess, where the action is zero.
torch.nn.init.zeros_(mean[-1].bias)
network = torch.nn.Sequential(mean, AddStateIndependentNormalScale(users, init_value=-1.5))
actor = ProbabilisticActor(
    TensorDictModule(network, ["observation"], ["loc", "scale"]),
    in_keys=["loc", "scale"],
    distribution_class=IndependentNormal,
    default_interaction_type=ExplorationType.RANDOM,
    return_log_prob=True,
)
critic = ValueOperator(MLP(inputs, 1, num_cells=[64]))
advantage = GAE(gamma=0.99, lmbda=0.95, value_network=critic, average_gae=True)
loss = ClipPPOLoss(actor, critic, entropy_bonus=False)
optimizer = torch.optim.Adam(loss.parameters(), 0.001)

for _ in range(steps // BATCH):
    with torch.no_grad():
        batch = advantage(env.rollout(BATCH, actor, break_when_any_done=False))
    for _ in range(5):
        terms = loss(batch)
        optimizer.zero_grad()
        (terms["loss_objective"] + terms["loss_critic"]).backward()
        optimizer.step()


class Model:
    """What `as_agent` needs of a policy."""

    @torch.no_grad()
    def predict(self, observations: np.ndarray, deterministic: bool = True) -> tuple[np.ndarray, None]:
        return mean(torch.from_numpy(observations)).numpy(), None


for name, agent in {"guess": "guess", "PPO": as_agent(Model(), gym.make("fairbeam/FairGuided-v0"))}.items():
    print(f"score of {name}: {train(agent=agent, env='Fair')['score']:.3f}")
