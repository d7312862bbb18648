"""Stable-Baselines3 policies for one of several cells.

Each user's row gives its β, and an own user's also its power.
"""

import math
from typing import Any

import torch
from stable_baselines3.common.policies import ContinuousCritic
from stable_baselines3.sac.policies import Actor
from torch import Tensor, nn

from ....envs.cells.guide import FAIRNESS, FIRST_POWER, NATS_PER_UNIT, OWN
from ....mimo.cells import cell_precoder
from ....mimo.fairness import padded_fair_rate
from ....mimo.precoder import interference, rate, received_powers
from ...networks import UserNetwork
from ..acting.actors import REACH_DB, local_view
from ..settings import LearnerSettings
from ..training_envs.cells import REWARD_PER_USER, low_power_penalty
from .one_cell import LEAST_RATE, EquivariantPpoPolicy, EquivariantSacPolicy, critic_alpha


def _network(outputs: int, settings: LearnerSettings) -> UserNetwork:
    return UserNetwork(local_view(settings).columns, outputs, settings.width, settings.layers, couplings=2)


def _outputs(network: UserNetwork, rows: Tensor) -> tuple[Tensor, Tensor]:
    """The network's outputs, and (n, J): whether a row is a user and not padding."""
    present = rows[..., : network.features].any(-1)
    seen = rows[..., : network.features + 2 * rows.shape[1]]  # The rest is for the critic.
    return network(seen, present[..., None]), present


class _ActorAndValue(nn.Module):
    def __init__(self, settings: LearnerSettings) -> None:
        super().__init__()
        self.actor = _network(2, settings)

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(rows), self.forward_critic(rows)

    def forward_actor(self, rows: Tensor) -> Tensor:
        return _outputs(self.actor, rows)[0].flatten(1)

    def forward_critic(self, rows: Tensor) -> Tensor:
        return rows.new_zeros(len(rows), 1)


class LocalPpoPolicy(EquivariantPpoPolicy):
    """As on the paper's system, with a mirrored reward and a value of zero."""

    body = _ActorAndValue


class _Actor(Actor):
    def replace_network(self, settings: LearnerSettings) -> None:
        del self.latent_pi, self.mu, self.log_std
        self.network = _network(4, settings)
        self._first_noise = settings.noise[0]

    def get_action_dist_params(self, obs: Any) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
        outputs, present = _outputs(self.network, obs)
        mean, log_std = (each.flatten(1) for each in outputs.chunk(2, -1))
        # Numbers that move nothing copy the others' mean spread, so that the target entropy keeps its meaning.
        used = torch.stack([present, obs[..., OWN] > 0], -1).flatten(1)
        usual = (log_std * used).sum(1, keepdim=True) / used.sum(1, keepdim=True)
        log_std = log_std.where(used, usual.detach())
        return mean * used, (math.log(self._first_noise) + log_std).clamp(-7, -1), {}


class _Critic(ContinuousCritic):
    """Knows what the cell's own precoder does, and learns the rest: other cells' signals and interference.

    Only training uses it.
    """

    def replace_network(self, settings: LearnerSettings) -> None:
        del self.qf0, self.q_networks
        self.network = _network(2, settings)
        self._varied = settings.variety > 0

    def forward(self, obs: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        outputs, present = _outputs(self.network, obs)
        corrections = (NATS_PER_UNIT * outputs).clamp(-20, 20).exp()
        own = obs[..., OWN] > 0
        known = obs[..., self.network.features + 2 * obs.shape[1] :].double()
        beta, outside, first_signal, first_leakage = known[..., :4].unbind(-1)
        channel = torch.complex(known[..., 4::2], known[..., 5::2])
        factors = 10 ** (actions.double().reshape(len(obs), -1, 2) * (REACH_DB / 10))
        power = FIRST_POWER * own * factors[..., 1] / own.sum(1, keepdim=True)
        power = power / power.sum(1, keepdim=True).clamp_min(1)
        users = int(own.sum(1).max())
        action = torch.cat([power[:, :users], beta * factors[..., 0]], 1)
        received = received_powers(channel, cell_precoder(channel, action))
        signal = nn.functional.pad(received.diagonal(0, 1, 2), (0, obs.shape[1] - users))
        foreign = first_signal * corrections[..., 0]
        unseen = (outside * corrections[..., 1]).where(present, 1)

        def level(sent: Tensor, leaked: Tensor) -> Tensor:
            sinr = sent.where(own, foreign) / (unseen + leaked)
            return padded_fair_rate(rate(sinr) + LEAST_RATE, critic_alpha(obs[0, 0, FAIRNESS]), present).log()

        lead = level(signal, interference(received)) - level(first_signal, first_leakage)
        penalty = self._varied * low_power_penalty(power.sum(1).log())
        return ((REWARD_PER_USER * present.sum(1) * lead - penalty).float()[:, None],)


class LocalSacPolicy(EquivariantSacPolicy):
    """As on the paper's system, with one critic."""

    actor_class = _Actor
    critic_class = _Critic
