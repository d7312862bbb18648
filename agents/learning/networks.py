"""Networks that treat all users alike: reordering the users reorders the output, at any K."""

import torch
from torch import Tensor, nn

from .features import FEATURES, PRESENT
from .settings import LearnerSettings


class _Exchange(nn.Module):
    """Each user hears from the users it is coupled to, and from the mean of all."""

    def __init__(self, width: int, couplings: int) -> None:
        super().__init__()
        self.own = nn.Linear(width, width, bias=False)
        self.common = nn.Linear(width, width)
        self.message = nn.Linear(width, couplings * width, bias=False)

    def forward(self, state: Tensor, coupling: Tensor, averaging: Tensor | None) -> Tensor:
        mean = state.mean(1, keepdim=True) if averaging is None else averaging @ state
        total = self.own(state).add_(self.common(mean))
        total.baddbmm_(coupling, self.message(state).view(len(state), -1, state.shape[2]))
        return nn.functional.silu(total, inplace=not total.requires_grad).add_(state)


class UserNetwork(nn.Module):
    """(B, K, outputs) from (B, K, FEATURES + couplings·K) rows, and any (B, K, extra) further inputs.

    Untrained, it outputs zeros, which stand for equal shares.
    """

    def __init__(self, outputs: int, settings: LearnerSettings, extra: int = 0) -> None:
        super().__init__()
        width = settings.width
        self.embed = nn.Linear(FEATURES + extra, width)
        self.layers = nn.ModuleList(_Exchange(width, settings.couplings) for _ in range(settings.layers))
        self.readout = nn.Linear(width, outputs, bias=False)
        nn.init.zeros_(self.readout.weight)

    def forward(self, rows: Tensor, extra: Tensor | None = None) -> Tensor:
        own = rows[..., :FEATURES]
        coupling = rows[..., FEATURES:].contiguous()
        present = rows[..., PRESENT, None]  # Zero for the padding of a batch with several K
        averaging = None if present.all() else (present / present.sum(1, keepdim=True)).mT
        state = self.embed(own.contiguous() if extra is None else torch.cat([own, extra], -1))
        for layer in self.layers:
            state = layer(state, coupling, averaging)
        output: Tensor = self.readout(state) * (present * 0.25)
        return output


def centred(output: Tensor, rows: Tensor, settings: LearnerSettings) -> Tensor:
    """On the decibel scale only differences between users count, so pin the mean where clipping is rare.

    Left free, it drifts until every output is clipped, and then nothing more is learned.
    """
    if settings.scale != "decibel":
        return output
    present = rows[..., PRESENT, None]
    return (output - output.sum(1, keepdim=True) / present.sum(1, keepdim=True)) * present + 0.3
