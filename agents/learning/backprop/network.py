"""What the training loop asks of the network for a kind of problem."""

from abc import ABC, abstractmethod
from typing import Any

import torch
from torch import Tensor, nn

from ....common.dtypes import ComplexArray, Float32Array
from ....envs import FairBeamVectorEnv

LEAST_NOISE = 1e-5
"""Relative to a user's own channel. Single precision can't invert with less."""
_RIDGE = 1e-4
"""Keeps FᴴF invertible where beams coincide."""


class RateNetwork(nn.Module, ABC):
    """A network from observations to actions, with the rates that those earn. No weight belongs to one user.

    Channels are scaled by √P/σ.
    """

    @abstractmethod
    def episode_rates(self, env: FairBeamVectorEnv, observation: Float32Array) -> Tensor:
        """The (B, K) rates that the episodes which have just begun would end in, with their gradient."""

    @abstractmethod
    def actions(self, problem: Any, rows: Float32Array) -> Tensor:
        """The actions for a batch of observations."""

    def tensor(self, channel: ComplexArray) -> Tensor:
        """Channels in the weights' precision, and on their device."""
        weights = next(self.parameters())
        return torch.as_tensor(channel, dtype=weights.dtype.to_complex(), device=weights.device)


class ChannelNetwork(RateNetwork):
    """For episodes of one step, whose observation holds the channel."""

    @abstractmethod
    def forward(self, problem: Any, measured: Tensor) -> Tensor:
        """The (B, size) actions for the measured channels."""

    @abstractmethod
    def rates(self, problem: Any, measured: Tensor, true: Tensor) -> Tensor:
        """The (B, K) rates of its actions over the true channels, with their gradient."""

    def episode_rates(self, env: FairBeamVectorEnv, observation: Float32Array) -> Tensor:
        problem: Any = env.problem
        measured = self.tensor(problem.channel(problem.rows(observation)))
        if env.episodes.knows_true_channel:
            return self.rates(problem, measured, measured)
        return self.rates(problem, measured, self.tensor(env.episodes.when_sent(env.np_random)[1]))

    def actions(self, problem: Any, rows: Float32Array) -> Tensor:
        return self.forward(problem, self.tensor(problem.channel(rows)))


def centred(values: Tensor) -> Tensor:
    """(B, K) values less their mean over the users."""
    return values - values.mean(1, keepdim=True)


def energy(values: Tensor) -> Tensor:
    """The squared norm along the last axis. Unlike the norm's, its gradient is finite at zero."""
    return (values.real**2 + values.imag**2).sum(-1)


def whitening(gram: Tensor) -> Tensor:
    """W with Wᴴ·gram·W = I. Unlike the inverse root, it has a gradient where eigenvalues coincide."""
    ridge = _RIDGE * torch.eye(gram.shape[-1], device=gram.device)
    result: Tensor = torch.linalg.inv(torch.linalg.cholesky(gram + ridge)).mH
    return result


def orthonormal(columns: Tensor) -> Tensor:
    """A basis of their span, found column by column."""
    columns = columns * (energy(columns.mT)[..., None, :] + _RIDGE).rsqrt()
    return columns @ whitening(columns.mH @ columns)
