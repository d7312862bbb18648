"""The network where the agent chooses F too: an unrolled ascent on the phases, and then the shares."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from ....envs.hybrid.problem import HybridProblem
from ....mimo.hardware import Hardware
from ....mimo.precoder import rate
from ..settings import BackpropSettings
from .network import LEAST_NOISE, ChannelNetwork, centred, whitening
from .shares import SharesNetwork

_LEAST = 1e-12
_FEATURES = 5
_MAX_WEIGHT_EXPONENT = 2
"""Sharper weights of rate^−α would turn all beams to one user in each step."""


class _Full:
    """Every chain reaches every antenna. Phasors are (B, N, M)."""

    def __init__(self, hardware: Hardware, channel: Tensor) -> None:
        self._channel = channel / math.sqrt(hardware.antennas)
        self.shape = hardware.chains, hardware.antennas

    def effective(self, phasors: Tensor) -> Tensor:
        """(B, K, N): the channel behind an orthonormal basis of the beams."""
        self._whitening = whitening(phasors.conj() @ phasors.mT / self.shape[1])
        self._basis = self._whitening.mT @ phasors
        self._effective = self._channel @ self._basis.mT
        return self._effective

    def gradient(self, slope: Tensor) -> Tensor:
        """With respect to the last phasors, from the (B, K, N) one with respect to their effective channel."""
        mixing = (slope @ self._whitening.mH).mT
        return mixing @ self._channel.conj() - (mixing @ self._effective.conj() / self.shape[1]) @ self._basis

    def phases(self, phasors: Tensor) -> Tensor:
        """(B, P), in the action's order."""
        return phasors.angle().mT.flatten(1)


class _Subarrays:
    """Each chain has antennas of its own. Phasors are (B, N, S), where a short subarray is padded to the longest."""

    def __init__(self, hardware: Hardware, channel: Tensor) -> None:
        sizes = np.bincount(hardware.chain_of)
        self.shape = hardware.chains, int(sizes.max())
        self._wired = torch.as_tensor(np.arange(sizes.max()) < sizes[:, None], device=channel.device)
        self._blocks = channel.new_zeros(*channel.shape[:2], *self.shape)
        self._blocks[:, :, self._wired] = channel * channel.new_tensor(hardware.moduli.sum(1))
        self._blocks = self._blocks.transpose(1, 2).contiguous()
        self._conjugate = self._blocks.conj().resolve_conj()

    def effective(self, phasors: Tensor) -> Tensor:
        """(B, K, N)."""
        return (self._blocks * phasors[:, :, None]).sum(3).mT

    def gradient(self, slope: Tensor) -> Tensor:
        """With respect to the phasors, from the (B, K, N) one with respect to the effective channel."""
        return (self._conjugate * slope.mT[..., None]).sum(2)

    def phases(self, phasors: Tensor) -> Tensor:
        """(B, P), in the action's order."""
        return phasors[:, self._wired].angle()


_WIRINGS: dict[str, type[_Full | _Subarrays]] = {"full": _Full, "subarrays": _Subarrays}


class _Step(nn.Module):
    """One step of the ascent, at `progress` from 0 to 1. Untrained, steps shrink and the pull to the grid grows."""

    def __init__(self, progress: float) -> None:
        super().__init__()
        self.log_size = nn.Parameter(torch.tensor(1 - 1.5 * progress))
        self.momentum = nn.Parameter(torch.tensor(0.5))
        self.tangent = nn.Parameter(torch.tensor(0.0))
        """At 1, the part of the gradient that would only lengthen a phasor is taken out."""
        self.pull = nn.Parameter(torch.tensor(progress**2))

    def forward(
        self, phasors: Tensor, velocity: Tensor, gradient: Tensor, bits: int | None
    ) -> tuple[Tensor, Tensor]:
        """The next phasors and velocity."""
        power = torch.view_as_real(gradient).square().mean((2, 3))[..., None]
        gradient = gradient * (power + _LEAST**2).rsqrt()
        along = (gradient * phasors.conj()).real
        velocity = self.momentum * velocity + gradient - self.tangent * along * phasors
        moved = phasors + self.log_size.exp() * velocity
        if bits is None:
            return moved.sgn(), velocity
        phases = _pulled(moved.angle(), bits, self.pull)
        return torch.complex(phases.cos(), phases.sin()), velocity


class BeamsNetwork(ChannelNetwork):
    """A fixed number of steps up the weighted uplink rates of MMSE receivers, from the same phases on any channel.

    It learns each step's constants, and a small network that sets each user's weight and uplink power in each step.
    A `SharesNetwork` then chooses p̂ and β̂ behind the beams.
    """

    def __init__(self, settings: BackpropSettings) -> None:
        super().__init__()
        self.steps = nn.ModuleList(map(_Step, np.linspace(0, 1, settings.ascent_steps).tolist()))
        self.embed = nn.Linear(_FEATURES, settings.width)
        self.step_biases = nn.Parameter(torch.zeros(settings.ascent_steps, settings.width))
        self.readout = nn.Linear(settings.width, 2, bias=False)
        nn.init.zeros_(self.readout.weight)
        self.shares = SharesNetwork(settings)

    def forward(self, problem: HybridProblem, measured: Tensor) -> Tensor:
        phases = self._phases(problem, measured)
        shares = self.shares(problem, measured @ _whitened(problem.hardware, phases))
        return torch.cat([phases / math.tau % 1, shares], 1)

    def rates(self, problem: HybridProblem, measured: Tensor, true: Tensor) -> Tensor:
        beams = _whitened(problem.hardware, self._phases(problem, measured))
        return self.shares.rates(problem, measured @ beams, true @ beams)

    def _phases(self, problem: HybridProblem, channel: Tensor) -> Tensor:
        """(B, P), in radians."""
        hardware = problem.hardware
        snr = torch.view_as_real(channel).square().sum((2, 3)) + _LEAST
        wiring = _WIRINGS[hardware.connection](hardware, channel * snr.rsqrt()[..., None])
        start = np.exp(1j * np.random.default_rng(0).uniform(0, math.tau, wiring.shape))
        phasors = self.tensor(start).expand(len(channel), -1, -1)
        velocity = torch.zeros_like(phasors)
        log_beta = torch.zeros_like(snr)
        for step, bias in zip(self.steps, self.step_biases, strict=True):
            effective = wiring.effective(phasors)
            receivers = _Receivers(effective, log_beta.softmax(1) * snr)
            log_rates = rate(receivers.sinr).log()
            columns = [snr.log() / 4 - 2, centred(snr.log()) / 4, receivers.sinr.log() / 4]
            rows = torch.stack([*columns, centred(log_rates), centred(log_beta)], -1)
            boost, log_beta = self.readout(nn.functional.silu(self.embed(rows) + bias)).unbind(-1)
            weights = (boost - min(problem.alpha, _MAX_WEIGHT_EXPONENT) * log_rates).softmax(1)
            gradient = wiring.gradient(receivers.gradient(weights))
            phasors, velocity = step(phasors, velocity, gradient, hardware.phase_bits)
        return self._rounded(hardware, wiring.phases(phasors))

    def _rounded(self, hardware: Hardware, phases: Tensor) -> Tensor:
        """Rounding has no gradient, so in training a smooth staircase stands for it."""
        if hardware.phase_bits is None:
            return phases
        if self.training:
            return _pulled(_pulled(phases, hardware.phase_bits, 1), hardware.phase_bits, 1)
        return torch.as_tensor(hardware.rounded(phases.detach().cpu().numpy())).to(phases)


class _Receivers:
    """The MMSE receivers of the dual uplink, where users of unit norm arrive with these (B, K) powers."""

    def __init__(self, effective: Tensor, powers: Tensor) -> None:
        noise = 1 / (powers + _LEAST) + LEAST_NOISE
        self._inverse = torch.linalg.inv(effective @ effective.mH + torch.diag_embed(noise))
        self._effective = effective
        self._own = self._inverse.diagonal(0, 1, 2).real
        self.sinr = (1 / (noise * self._own) - 1).clip(LEAST_NOISE)

    def gradient(self, weights: Tensor) -> Tensor:
        """(B, K, N): of the weighted sum of ln(1 + SINR), with respect to the effective channel's conjugate."""
        result: Tensor = self._inverse @ (
            (weights / self._own)[..., None] * (self._inverse @ self._effective)
        )
        return result


def _pulled(phases: Tensor, bits: int, strength: Tensor | float) -> Tensor:
    """Phases that are drawn smoothly towards those that the shifters can take."""
    levels = 1 << bits
    return phases - strength * torch.sin(levels * phases) / levels


def _whitened(hardware: Hardware, phases: Tensor) -> Tensor:
    """(B, M, N): an orthonormal basis of the beams. The rates of [p̂, β̂] are the same in any."""
    beams = hardware.beams(phases)
    return beams if hardware.connection == "subarrays" else beams @ whitening(beams.mH @ beams)
