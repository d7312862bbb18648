"""One policy for all cells, trained through PettingZoo with TorchRL's PPO loss.

With `pip install pettingzoo torchrl`: `python examples/pettingzoo_torchrl.py [STEPS [SCORED EPISODES]]`.
"""

import sys

import numpy as np
import torch
from tensordict.nn import TensorDictModule
from torchrl.envs import ExplorationType, PettingZooWrapper
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss

from fairbeam.agents import as_agent
from fairbeam.envs import parallel_env
from fairbeam.experiments import train

BATCH = 128
NOISE = 0.2
steps = int(sys.argv[1]) if len(sys.argv) > 1 else 5_000
episodes = int(sys.argv[2]) if len(sys.argv) > 2 else 100
torch.manual_seed(0)
cells = parallel_env("CellsGuided")
env = PettingZooWrapper(cells, categorical_actions=False, seed=0)  # It stacks the agents in a group, "cell".
users = cells.config.users
everyone = cells.config.cells * users


class Policy(torch.nn.Module):
    """A small network reads each user's row, and moves that user's power and β."""

    def __init__(self) -> None:
        super().__init__()
        (size,) = cells.observation_space("cell_0").shape
        self.network = MLP(size // everyone, 2, num_cells=[32])
        torch.nn.init.zeros_(self.network[-1].weight)  # The action zero is the first guess.
        torch.nn.init.zeros_(self.network[-1].bias)

    def forward(self, observation: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        power, beta = self.network(observation.unflatten(-1, (everyone, -1))).unbind(-1)
        mean = torch.cat([power[..., :users], beta], -1)  # A cell's own users come first.
        return mean, torch.full_like(mean, NOISE)

    @torch.no_grad()
    def predict(self, observations: np.ndarray, deterministic: bool = True) -> tuple[np.ndarray, None]:
        """For `as_agent`, which gives a batch of one cell's observations at a time."""
        mean, _ = self(torch.from_numpy(observations))
        return mean.numpy(), None


def score() -> float:
    return train(agent=as_agent(policy, cells), env="Cells", eval_episodes=episodes)["score"]


policy = Policy()
actor = ProbabilisticActor(
    TensorDictModule(policy, [("cell", "observation")], [("cell", "loc"), ("cell", "scale")]),
    in_keys={"loc": ("cell", "loc"), "scale": ("cell", "scale")},
    out_keys=[env.action_key],
    distribution_class=IndependentNormal,
    default_interaction_type=ExplorationType.RANDOM,
    return_log_prob=True,
)
loss = ClipPPOLoss(actor, None, entropy_bonus=False, critic_coeff=None)
loss.set_keys(action=env.action_key, advantage=("cell", "advantage"))
optimizer = torch.optim.Adam(policy.parameters(), 0.002)

print(f"score at the start: {score():.4f}")
for _ in range(steps // BATCH):
    with torch.no_grad():
        batch = env.rollout(BATCH, actor, break_when_any_done=False)
    # An episode has one step, and its reward is already relative to the first guess, so no critic is needed.
    reward = batch["next", "cell", "reward"]
    batch["cell", "advantage"] = (reward - reward.mean()) / reward.std()
    for _ in range(4):
        optimizer.zero_grad()
        loss(batch)["loss_objective"].backward()
        optimizer.step()
print(f"score after training: {score():.4f}")
