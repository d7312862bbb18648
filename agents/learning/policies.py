"""Stable-Baselines3 policies on the equivariant network.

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

from ...envs.one_cell.columns import CREDIT, FAIRNESS, FEATURES, FIRST_PROBE, NATS_PER_UNIT, PRESENT
from ...envs.wrappers.scales import RANGE_DB
from ..networks import UserNetwork
from .acting.decision import CENTRE
from .acting.situation import outputs_per_user
from .settings import LearnerSettings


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
    def adopt(self, settings: LearnerSettings) -> None:
        del self.latent_pi, self.mu, self.log_std
        self.network = _network(2 * outputs_per_user(settings), settings)
        self._settings = settings

    def get_action_dist_params(self, obs: Any) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
        mean, log_std = self.network(obs).chunk(2, -1)
        log_std = (math.log(self._settings.noise[0]) + log_std).clamp(-7, -1)
        return _centred(mean, obs, self._settings).flatten(1), log_std.flatten(1), {}


class _SacCritic(ContinuousCritic):
    """Predicts each user's rate, and pools the rates as the reward does."""

    def adopt(self, settings: LearnerSettings) -> None:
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
        log_rate = (credit + nn.functional.softplus(log_sinr) / math.log(2) + 1e-6).log()
        return (log_fair_rate(log_rate, obs[:, :1, FAIRNESS]),)


def log_fair_rate(log_rates: Tensor, fairness: Tensor, present: Tensor | None = None) -> Tensor:
    """(B, 1) from (B, K) logs of rates, and (B, 1) values of 1/(1 + α). Only users who are `present` count."""
    exponent = (2 - 1 / fairness.clamp_min(0.02)).double() + 1e-5  # 1 − α, never quite 0
    if present is None:
        pooled = (exponent * log_rates).logsumexp(1, keepdim=True) - math.log(log_rates.shape[1])
    else:
        weights = present.double() / present.sum(1, keepdim=True)
        pooled = (exponent * log_rates + weights.log()).logsumexp(1, keepdim=True)
    return (pooled / exponent).float()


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
        actor.adopt(self._settings)
        return cast(Actor, actor.to(self.device))

    def make_critic(self, features_extractor: BaseFeaturesExtractor | None = None) -> ContinuousCritic:
        critic = self.critic_class(**self._update_features_extractor(self.critic_kwargs, features_extractor))
        critic.adopt(self._settings)
        return cast(ContinuousCritic, critic.to(self.device))
