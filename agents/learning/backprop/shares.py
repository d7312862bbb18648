"""The network for one cell behind given beams: from the effective channel to [p̂, β̂]."""

import torch
from torch import Tensor, nn

from ....envs import BaseProblem
from ....mimo.fairness import fair_rate
from ....mimo.link import Link
from ....mimo.precoder import baseband_precoder, downlink_sinr, interference, rate, user_rates
from ...networks import UserNetwork
from ..settings import BackpropSettings
from .network import ChannelNetwork

_FEATURES = 13
_LEAST = 1e-9
"""Added before a log, for users that are blocked or switched off."""
_NATS_PER_UNIT = 4


class SharesNetwork(ChannelNetwork):
    """Starts from equal shares. Each pass sees the SINRs at the shares so far, and corrects log p̂ and log β̂."""

    def __init__(self, settings: BackpropSettings) -> None:
        super().__init__()
        self.passes = nn.ModuleList(
            UserNetwork(_FEATURES, 2, settings.width, settings.layers, couplings=1)
            for _ in range(settings.passes)
        )

    def forward(self, problem: BaseProblem, measured: Tensor) -> Tensor:
        link = Link(measured.detach().cpu().numpy().astype(complex))
        snr = measured.detach().abs().square().sum(-1)
        logs = snr.new_zeros(*snr.shape, 2)
        for network in self.passes:
            power, beta = logs.softmax(1).unbind(-1)
            # The gains are an input, so they come from the kernel, without a gradient.
            gains = link.gains(beta.detach().cpu().double().numpy()[:, None])[:, 0]
            rows = _rows(snr, torch.as_tensor(gains).to(snr), power, beta, problem.alpha)
            common, apart = network(rows).unbind(-1)
            logs = logs + torch.stack([common + apart, common], -1)
        return logs.softmax(1).mT.flatten(1)

    def rates(self, problem: BaseProblem, measured: Tensor, true: Tensor) -> Tensor:
        return user_rates(true, baseband_precoder(measured, self(problem, measured)))


def _rows(snr: Tensor, gains: Tensor, power: Tensor, beta: Tensor, alpha: float) -> Tensor:
    """(B, K, features + K): how each user fares in the downlink and in its dual uplink, and who disturbs it."""
    shares = torch.stack([power, beta])
    received = torch.stack([gains, gains.mT]) * shares[:, :, None]
    sinr = downlink_sinr(received)
    disturbance = 1 + interference(received)
    rates = rate(sinr) + _LEAST
    level = torch.log(snr + _LEAST) / _NATS_PER_UNIT
    log_sinr = torch.log(sinr + _LEAST)
    log_shares = torch.log(shares * snr.shape[1] + _LEAST)
    columns = [
        level - 2,
        level - level.mean(1, keepdim=True),
        *log_shares / 2,
        *log_sinr / _NATS_PER_UNIT,
        *torch.log(disturbance) / 2,
        *torch.asinh(4 * torch.log(rates / fair_rate(rates, alpha)[..., None])),
        torch.asinh(2 * (log_sinr[0] - log_sinr[1])),
        log_shares[0] - log_shares[1],
        1 / (1 + sinr[1]),
    ]
    others = 1 - torch.eye(snr.shape[1], device=snr.device)
    coupling = (received[0] * others / disturbance[0, ..., None]).mT
    return torch.cat([torch.stack(columns, -1), coupling.detach()], -1)
