"""Stable-Baselines3 policies for the paper's system.

Every part with a user's index in it is replaced: the action and value heads, the log σ, and the critics.
"""

import math
from typing import Any, cast

import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy, ContinuousCritic
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.sac.policies import Actor, SACPolicy
from torch import Tensor, nn

from ....envs.one_cell.columns import CREDIT, FAIRNESS, FEATURES, FIRST_PROBE, NATS_PER_UNIT, PRESENT
from ....envs.wrappers.scales import RANGE_DB
from ....mimo.fairness import fair_rate
from ....mimo.precoder import rate
from ...networks import UserNetwork
from ..acting.decision import CENTRE
from ..acting.state import outputs_per_user
from ..settings import LearnerSettings

LEAST_RATE = 1e-6
"""Added to the rates that a critic predicts, so that their logs stay finite."""
_HIGHEST_LOG_SINR = 700.0


def _network(outputs: int, settings: LearnerSettings, extra: int = 0) -> UserNetwork:
    return UserNetwork(FEATURES + extra, outputs, settings.width, settings.layers, settings.couplings)


def _centred(output: Tensor, rows: Tensor, settings: LearnerSettings) -> Tensor:
    """On the decibel scale only differences between users count, so pin the mean where clipping is rare.

    Left free, it drifts until every output is clipped, and then nothing more is learned.
    """
    if settings.scale != "decibel":
        return output
    present = rows[..., PRESENT, None]
    return (output - output.sum(1, keepdim=True) / present.sum(1, keepdim=True)) * present + CENTRE


class Rows(BaseFeaturesExtractor):
    """Leaves a row for each user."""

    def __init__(self, observation_space: spaces.Box) -> None:
        super().__init__(observation_space, FEATURES)

    def forward(self, rows: Tensor) -> Tensor:
        return rows


class Flat(BaseFeaturesExtractor):
    """The users' features side by side, for the stock network."""

    def __init__(self, observation_space: spaces.Box) -> None:
        super().__init__(observation_space, observation_space.shape[0] * FEATURES)

    def forward(self, rows: Tensor) -> Tensor:
        return rows[..., :FEATURES].flatten(1)


class _ActorAndValue(nn.Module):
    def __init__(self, settings: LearnerSettings) -> None:
        super().__init__()
        self.actor = _network(outputs_per_user(settings), settings)
        self._settings = settings

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(rows), self.forward_critic(rows)

    def forward_actor(self, rows: Tensor) -> Tensor:
        users = int(rows[0, :, PRESENT].sum())
        padding = rows.shape[1] - users
        if padding and not rows[:, users:, PRESENT].any():  # Leaving it out only saves time.
            inner = rows[:, :users, : FEATURES + self._settings.couplings * users]
            return nn.functional.pad(
                self.forward_actor(inner), (0, padding * outputs_per_user(self._settings))
            )
        return _centred(self.actor(rows, rows[..., PRESENT, None]), rows, self._settings).flatten(1)

    def forward_critic(self, rows: Tensor) -> Tensor:
        # The mirrored reward has mean zero in every state, so zero is the exact value function.
        return rows.new_zeros(len(rows), 1)


class EquivariantPpoPolicy(ActorCriticPolicy):
    """A Gaussian around the network's output, with one σ for all users."""

    body: Any = _ActorAndValue

    def __init__(self, *args: Any, settings: LearnerSettings, **kwargs: Any) -> None:
        self._settings = settings
        kwargs.update(features_extractor_class=Rows)
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Any) -> None:
        self.mlp_extractor = self.body(self._settings)
        self.action_net = self.value_net = nn.Identity()  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.zeros(1))
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), **self.optimizer_kwargs)


class _SacActor(Actor):
    def replace_network(self, settings: LearnerSettings) -> None:
        del self.latent_pi, self.mu, self.log_std
        self.network = _network(2 * outputs_per_user(settings), settings)
        self._settings = settings

    def get_action_dist_params(self, obs: Any) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
        mean, log_std = self.network(obs).chunk(2, -1)
        log_std = (math.log(self._settings.noise[0]) + log_std).clamp(-7, -1)
        return _centred(mean, obs, self._settings).flatten(1), log_std.flatten(1), {}


class _SacCritic(ContinuousCritic):
    """Predicts each user's rate, and pools the rates as the reward does."""

    def replace_network(self, settings: LearnerSettings) -> None:
        del self.qf0, self.q_networks
        self.network = _network(1, settings, extra=outputs_per_user(settings) + 1)
        self._scale = settings.scale

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        actions = actions.reshape(*obs.shape[:2], -1)
        users = obs.shape[1]
        if self._scale == "decibel":
            log_beta = actions[..., 0] * (RANGE_DB / 20 * math.log(10))
        else:
            log_beta = (actions[..., 0] + 1.000001).log() * (2 if self._scale == "squared" else 1)
        log_beta = log_beta + NATS_PER_UNIT * obs[..., FIRST_PROBE]
        level = (log_beta.log_softmax(1) + math.log(users)) / NATS_PER_UNIT
        # The first guess is the middle probe's SINR, in proportion to β.
        guess = level + obs[..., FIRST_PROBE + 5] - obs[..., FIRST_PROBE + 4]
        extra = [level[..., None], guess[..., None], actions[..., 1:]]
        rows = torch.cat([obs[..., :FEATURES], *extra, obs[..., FEATURES:]], -1)
        log_sinr = NATS_PER_UNIT * (guess + self.network(rows)[..., 0])
        credit = torch.expm1(NATS_PER_UNIT * obs[..., CREDIT])
        rates = credit + rate(log_sinr.double().clamp_max(_HIGHEST_LOG_SINR).exp()) + LEAST_RATE
        return (fair_rate(rates, critic_alpha(obs[0, 0, FAIRNESS])).log().float()[:, None],)


def critic_alpha(fairness: Tensor) -> float:
    """α from its feature 1/(1 + α), which a whole batch shares. It stops at 49, so that ∞ is a soft minimum."""
    return 1 / max(float(fairness), 0.02) - 1


class EquivariantSacPolicy(SACPolicy):
    """With a discount of zero nothing is bootstrapped, so one critic is enough."""

    actor_class: Any = _SacActor
    critic_class: Any = _SacCritic

    def __init__(self, *args: Any, settings: LearnerSettings, **kwargs: Any) -> None:
        self._settings = settings
        kwargs.update(features_extractor_class=Rows, net_arch=[], n_critics=1)
        super().__init__(*args, **kwargs)

    def make_actor(self, features_extractor: BaseFeaturesExtractor | None = None) -> Actor:
        actor = self.actor_class(**self._update_features_extractor(self.actor_kwargs, features_extractor))
        actor.replace_network(self._settings)
        return cast(Actor, actor.to(self.device))

    def make_critic(self, features_extractor: BaseFeaturesExtractor | None = None) -> ContinuousCritic:
        critic = self.critic_class(**self._update_features_extractor(self.critic_kwargs, features_extractor))
        critic.replace_network(self._settings)
        return cast(ContinuousCritic, critic.to(self.device))
