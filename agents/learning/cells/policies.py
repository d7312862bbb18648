"""Stable-Baselines3 policies for one cell. Each user's row gives its β, and an own user's also its power."""

import math
from typing import Any

import torch
from stable_baselines3.common.policies import ContinuousCritic
from stable_baselines3.sac.policies import Actor
from torch import Tensor, nn

from ....envs.guiding.local import FAIRNESS, FEATURES, FIRST_POWER, NATS_PER_UNIT, OWN
from ...networks import UserNetwork
from ..acting.actors import REACH_DB
from ..policies import EquivariantPpoPolicy, EquivariantSacPolicy, log_fair_rate
from ..settings import LearnerSettings
from .drill import MERIT_SCALE


def _network(outputs: int, settings: LearnerSettings) -> UserNetwork:
    return UserNetwork(FEATURES, outputs, settings.width, settings.layers, couplings=2)


def _seen(rows: Tensor) -> Tensor:
    """The rows without what only the critic gets."""
    return rows[..., : FEATURES + 2 * rows.shape[1]]


def _moves(outputs: Tensor, rows: Tensor) -> Tensor:
    """(n, K + J) from (n, J, 2)."""
    users = int(rows[0, :, OWN].sum())
    return torch.cat([outputs[:, :users, 1], outputs[..., 0]], 1)


class _ActorAndValue(nn.Module):
    def __init__(self, settings: LearnerSettings) -> None:
        super().__init__()
        self.actor = _network(2, settings)

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(rows), self.forward_critic(rows)

    def forward_actor(self, rows: Tensor) -> Tensor:
        return _moves(self.actor(rows), rows)

    def forward_critic(self, rows: Tensor) -> Tensor:
        return rows.new_zeros(len(rows), 1)


class LocalPpoPolicy(EquivariantPpoPolicy):
    """As for one cell, with a mirrored reward and a value of zero."""

    body = _ActorAndValue


class _Actor(Actor):
    def adopt(self, settings: LearnerSettings) -> None:
        del self.latent_pi, self.mu, self.log_std
        self.network = _network(4, settings)
        self._first_noise = settings.noise[0]

    def get_action_dist_params(self, obs: Any) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
        mean, log_std = (_moves(each, obs) for each in self.network(_seen(obs)).chunk(2, -1))
        return mean, (math.log(self._first_noise) + log_std).clamp(-7, -1), {}


class _Critic(ContinuousCritic):
    """Knows what the cell's own precoder does, and learns the rest: other cells' signals and interference.

    Only training uses it.
    """

    def adopt(self, settings: LearnerSettings) -> None:
        del self.qf0, self.q_networks
        self.network = _network(2, settings)

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        seen = _seen(obs)
        users = actions.shape[1] - obs.shape[1]
        known = obs[..., seen.shape[2] :].double()
        beta, outside, first_signal, first_leakage = known[..., :4].unbind(-1)
        channel = torch.complex(known[..., 4::2], known[..., 5::2])
        signal, leakage = _received(channel, beta, 10 ** (actions.double() * (REACH_DB / 10)))
        corrections = (NATS_PER_UNIT * self.network(seen)).clamp(-20, 20).exp()
        foreign = (first_signal * corrections[..., 0])[:, users:]

        def level(own: Tensor, leaked: Tensor) -> Tensor:
            sinr = torch.cat([own, foreign], 1) / (outside * corrections[..., 1] + leaked)
            return log_fair_rate((sinr.log1p() / math.log(2) + 1e-6).log(), obs[:, :1, FAIRNESS])

        return (MERIT_SCALE * (level(signal, leakage) - level(first_signal[:, :users], first_leakage)),)


def _received(channel: Tensor, first_beta: Tensor, factors: Tensor) -> tuple[Tensor, Tensor]:
    """The own users' signals and all users' interference from one cell, in a form that torch can differentiate."""
    users = factors.shape[1] - channel.shape[1]
    power = FIRST_POWER / users * factors[:, :users]
    power = power / power.sum(1, keepdim=True).clamp_min(1)
    beta = (first_beta * factors[:, users:]).clamp_max(1)
    matrix = channel.mH @ (beta[..., None] * channel) + torch.eye(channel.shape[2], device=channel.device)
    directions = torch.linalg.solve(matrix, channel[:, :users].mH)
    squares = [torch.view_as_real(each).square().sum(-1) for each in (channel @ directions, directions)]
    received = squares[0] * (power / squares[1].sum(1).clamp_min(1e-100))[:, None]
    others = 1 - torch.eye(*received.shape[1:], device=channel.device)
    return received.diagonal(0, 1, 2), (received * others).sum(2)


class LocalSacPolicy(EquivariantSacPolicy):
    """As for one cell, with one critic."""

    actor_class = _Actor
    critic_class = _Critic
