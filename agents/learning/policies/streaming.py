"""Stable-Baselines3 policies for video frames. Each user has its own value, log-probability and advantage.

The library's losses work entry by entry, so it takes the B·K users of a batch for as many samples.
"""

import math
from typing import Any, cast

import torch
from stable_baselines3.common.distributions import SquashedDiagGaussianDistribution
from stable_baselines3.common.policies import ContinuousCritic
from stable_baselines3.sac.policies import Actor
from torch import Tensor, nn

from ....envs.streaming.guide import COLUMNS, MOVES, WAITING
from ...networks import UserNetwork
from ..settings import LearnerSettings
from .one_cell import EquivariantPpoPolicy, EquivariantSacPolicy

_VALUE_SCALE = 4.0


def _network(outputs: int, settings: LearnerSettings, extra: int = 0) -> UserNetwork:
    return UserNetwork(COLUMNS + extra, outputs, settings.width, settings.layers, settings.couplings)


class _ActorWithValues(nn.Module):
    """One network gives each user's moves and its value, which halves the time of a step."""

    def __init__(self, settings: LearnerSettings) -> None:
        super().__init__()
        self.actor = _network(MOVES + 1, settings)

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        output = self.actor(rows)
        return output[..., :MOVES], _VALUE_SCALE * output[..., MOVES].flatten()

    def forward_actor(self, rows: Tensor) -> Tensor:
        return self.forward(rows)[0].flatten(1)


class StreamingPpoPolicy(EquivariantPpoPolicy):
    """A Gaussian around each user's moves. Those of a user with no frame change nothing, and teach nothing."""

    body = _ActorWithValues

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        means, values = self.mlp_extractor(obs)
        moves = means if deterministic else means + self.log_std.exp() * torch.randn_like(means)
        return moves.flatten(1), values, self._log_probability(obs, means, moves)

    def evaluate_actions(self, obs: Any, actions: Tensor) -> tuple[Tensor, Tensor, None]:
        means, values = self.mlp_extractor(obs)
        return values, self._log_probability(obs, means, actions.view_as(means)), None

    def predict_values(self, obs: Any) -> Tensor:
        values: Tensor = self.mlp_extractor(obs)[1]
        return values

    def _log_probability(self, rows: Tensor, means: Tensor, moves: Tensor) -> Tensor:
        """Up to a constant, which PPO's ratios don't see."""
        distance = ((moves - means) / self.log_std.exp()).square().sum(-1)
        return (-distance / 2 * rows[..., WAITING]).flatten()


class _SacActor(Actor):
    def replace_network(self, settings: LearnerSettings) -> None:
        del self.latent_pi, self.mu, self.log_std
        self.network = _network(2 * MOVES, settings)
        self._first_log_std = math.log(settings.noise[0])

    def get_action_dist_params(self, obs: Any) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
        mean, log_std = self.network(obs).chunk(2, -1)
        return mean.flatten(1), (self._first_log_std + log_std).clamp(-5, 0).flatten(1), {}

    def action_log_prob(self, obs: Any) -> tuple[Tensor, Tensor]:
        mean, log_std, _ = self.get_action_dist_params(obs)
        gaussian = cast(SquashedDiagGaussianDistribution, self.action_dist)
        moves, log_probability = gaussian.log_prob_from_params(
            mean.reshape(-1, MOVES), log_std.reshape(-1, MOVES)
        )
        return moves.view_as(mean), log_probability


class _SacCritic(ContinuousCritic):
    """Each user's value, given everyone's moves."""

    def replace_network(self, settings: LearnerSettings) -> None:
        del self.qf0, self.q_networks
        self.network = _network(1, settings, extra=MOVES)

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        moves = actions.reshape(*obs.shape[:2], MOVES) * obs[..., WAITING, None]
        rows = torch.cat([obs[..., :COLUMNS], 3 * moves, obs[..., COLUMNS:]], -1)
        return (_VALUE_SCALE * self.network(rows).reshape(-1, 1),)


class StreamingSacPolicy(EquivariantSacPolicy):
    """With one critic, as a second would double the time of a step."""

    actor_class = _SacActor
    critic_class = _SacCritic
