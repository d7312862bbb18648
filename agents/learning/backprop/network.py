"""What the training loop asks of the network for a kind of problem."""

from abc import ABC, abstractmethod
from typing import Any

import torch
from torch import Tensor, nn

from ....common.dtypes import ComplexArray, Float32Array
from ....envs import FairBeamVectorEnv


class RateNetwork(nn.Module, ABC):
    """A network from channels to actions, with the rates that those earn. No weight belongs to one user.

    Channels are scaled by √P/σ.
    """

    @abstractmethod
    def forward(self, problem: Any, measured: Tensor) -> Tensor:
        """The (B, size) actions for the measured channels."""

    @abstractmethod
    def rates(self, problem: Any, measured: Tensor, true: Tensor) -> Tensor:
        """The (B, K) rates of its actions over the true channels, with their gradient."""

    def episode_rates(self, env: FairBeamVectorEnv, observation: Float32Array) -> Tensor:
        """The (B, K) rates that the episodes which have just begun would end in, with their gradient."""
        problem: Any = env.problem
        measured = self.tensor(problem.channel(problem.rows(observation)))
        if env.episodes.knows_true_channel:
            return self.rates(problem, measured, measured)
        return self.rates(problem, measured, self.tensor(env.episodes.when_sent(env.np_random)[1]))

    def actions(self, problem: Any, rows: Float32Array) -> Tensor:
        """The actions for a batch of observations."""
        return self.forward(problem, self.tensor(problem.channel(rows)))

    def tensor(self, channel: ComplexArray) -> Tensor:
        """Channels in the weights' precision, and on their device."""
        weights = next(self.parameters())
        return torch.as_tensor(channel, dtype=weights.dtype.to_complex(), device=weights.device)
