"""The network that each of several cells runs on its own observation."""

from typing import Any

import torch
from torch import Tensor, nn

from ....common.dtypes import Float32Array, FloatArray
from ....envs import FairBeamVectorEnv
from ....envs.cells.guide import SizedView
from ....envs.cells.problem import CellsProblem
from ....mimo.cells import cell_precoder, cell_rates
from ....mimo.precoder import directions, received_powers
from ...networks import UserNetwork
from ...solvers.cells.balance import LEVELS, balanced_powers, slow_levels
from ..backprop.network import RateNetwork
from ..settings import GradientSettings

_SLOW = slice(LEVELS.index("serving"), LEVELS.index("load"))
"""The other levels never change in training, so their weights would mean nothing."""
_FEATURES = len(LEVELS[_SLOW]) + 11
_NATS_PER_OUTPUT = 4
_WIDEST = 40.0
"""Logs stay within this of zero."""
_LEAST = 1e-12
_FINAL_STEPS = 8


class _Decision:
    """The choices so far of n cells: each user's β, the disturbance that own users expect, and the total power.

    The powers follow from those, as the ones that would give a cell's users equal SINRs.
    """

    def __init__(self, problem: CellsProblem, rows: Float32Array, like: Tensor) -> None:
        def tensor(values: FloatArray | Float32Array) -> Tensor:
            return torch.as_tensor(values).to(like)

        view = SizedView(problem, rows)
        self._users = users = problem.users
        self._channel = torch.as_tensor(view.channel).to(like.device, like.dtype.to_complex())
        self._snr = tensor(view.snr)
        self._serving, self._other = (tensor(gain).log1p() for gain in problem.slow_gains(rows))
        self._slow = tensor(slow_levels(problem, rows)[..., _SLOW])
        overlaps = view.features(couplings=True)[..., view.columns :]  # With own users, and with the others
        self._overlap = tensor(overlaps[..., ::2] + overlaps[..., 1::2])
        self._log_beta = tensor(view.beta).log()
        self._log_noise = tensor(view.outside[:, :users]).log()
        self._total_logit = like.new_full((len(rows), 1), 4)
        self._power = like.new_full((len(rows), users), 1 / users)

    def improve(self, network: nn.Module) -> None:
        """One pass: β moves towards equal SINRs in the dual uplink, and the network corrects every choice."""
        users = self._users
        beta, direct, cross, sinr = self._balance(steps=2)
        leaked = cross * self._power[:, None]
        leakage = leaked.sum(2)
        priced = cross * beta[..., None]
        cost = 1 + priced.sum(1)
        uplink = _log(beta[:, :users] * direct / cost)
        own_columns = [
            torch.ones_like(direct),
            _log(self._power * users) / 2,
            uplink - _log(sinr),
            (self._log_noise - leakage[:, :users].log1p()) / 2,
            _log(direct / (self._snr[:, :users] + _LEAST)),
            cost.log() / 2,
        ]
        columns = [
            *map(self._padded, own_columns),
            torch.log(beta * self._snr + 1e-2) / 3,
            (leakage.log1p() - self._serving + 6) / 2,
            (leakage.log1p() - self._other + 4) / 2,
            torch.log(beta * leakage + 1e-3) / 2 + 1,
            _log(sinr).expand_as(beta) - 2,
        ]
        # A user hears from the streams that disturb it, and a stream from the users that it disturbs.
        shares = self._padded(leaked / (1 + leakage[..., None])) + self._padded(priced / cost[:, None]).mT
        couplings = torch.stack([self._overlap, shares.detach()], -1).flatten(2)
        rows = torch.cat([self._slow, torch.stack(columns, -1), couplings], -1)

        for_beta, for_noise, for_total = (_NATS_PER_OUTPUT * network(rows)).unbind(-1)
        self._log_beta = self._log_beta + for_beta - self._padded(uplink - uplink.mean(1, keepdim=True))
        self._log_noise = (self._log_noise + for_noise[:, :users]).clamp(-_WIDEST, _WIDEST)
        self._total_logit = self._total_logit + for_total.mean(1, keepdim=True) / 2

    def actions(self) -> Tensor:
        """(n, K + J)."""
        beta, *_ = self._balance(_FINAL_STEPS)
        return torch.cat([self._power, beta], -1)

    def _balance(self, steps: int) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Set the powers. It returns β, the (n, K) direct gains, the (n, J, K) others, and the expected SINR."""
        users = self._users
        beta = self._log_beta.clamp(-_WIDEST, 0).exp()
        gains = received_powers(self._channel, directions(self._channel, beta, users))
        direct = gains.diagonal(0, 1, 2)
        cross = gains * (1 - torch.eye(*gains.shape[1:], device=gains.device))
        total = self._total_logit.clamp_min(-_WIDEST).sigmoid()
        self._power, sinr = balanced_powers(
            direct, cross[:, :users], self._log_noise.exp(), total, self._power, steps
        )
        return beta, direct, cross, sinr

    def _padded(self, of_own_users: Tensor) -> Tensor:
        """With zeros for the other cells' users, on the last axis."""
        return nn.functional.pad(of_own_users, (0, self._snr.shape[1] - self._users))


def _log(values: Tensor) -> Tensor:
    return torch.log(values + _LEAST)


class CellsNetwork(RateNetwork):
    """Starts from the first guess of `ppo`. Each pass has a network of its own, which all cells share."""

    def __init__(self, settings: GradientSettings) -> None:
        super().__init__()
        self.passes = nn.ModuleList(
            UserNetwork(_FEATURES, 3, settings.width, settings.layers, couplings=2)
            for _ in range(settings.passes)
        )

    def actions(self, problem: CellsProblem, rows: Float32Array) -> Tensor:
        decision = _Decision(problem, rows.reshape(-1, *rows.shape[2:]), next(self.parameters()))
        for network in self.passes:
            decision.improve(network)
        return decision.actions().reshape(len(rows), -1)

    def episode_rates(self, env: FairBeamVectorEnv, observation: Float32Array) -> Tensor:
        problem: Any = env.problem
        rows = problem.rows(observation)
        channel = self.tensor(problem.channel(rows))
        actions = self.actions(problem, rows).reshape(len(rows), problem.cells, -1)
        return cell_rates(channel, cell_precoder(channel, actions))
