"""A learned channel estimator: a network proposes each user's covariance, and the estimate is the LMMSE under it."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from ....mimo.array import Shape, line_response
from ....mimo.estimation import kronecker
from .network import LEAST_NOISE, energy, orthonormal

_ATOMS_PER_MODE = 2, 3
"""Horizontal, vertical."""
_SCALARS = 4
_OUTPUT_SCALE = 3
_LEAST = 1e-12


def complex_parameter(values: object) -> nn.Parameter:
    """Complex weights as (real, imaginary) pairs, which is how they are trained and saved."""
    return nn.Parameter(torch.view_as_real(torch.tensor(np.array(values, np.complex64, order="C"))))


class _Axis(nn.Module):
    """Covariances along one axis of the array: mixtures of learned responses, white noise and a sample covariance."""

    def __init__(self, responses: object, logits: Tensor) -> None:
        super().__init__()
        self.responses = complex_parameter(responses)
        self.logits = nn.Parameter(torch.cat([logits, torch.tensor([-3.0, -1.0])]))

    def atoms(self) -> Tensor:
        """(J + 1, 2·n·n): the covariance of each response and of white noise, as flat real numbers."""
        responses = torch.view_as_complex(self.responses)
        size = responses.shape[1]
        white = torch.eye(size, device=responses.device)[None] / size
        covariances = torch.cat([responses.conj()[:, :, None] * responses[:, None], white])
        return torch.view_as_real(covariances).flatten(1)

    def spectrum(self, atoms: Tensor, sample: Tensor) -> Tensor:
        """(..., J): the log of a sample covariance's power along each response."""
        powers = torch.view_as_real(sample).flatten(-3) @ atoms[:-1].T
        return torch.log(powers.clip(0) + 1e-4) / 3 + 1

    def prior(self, atoms: Tensor) -> Tensor:
        """(1, 1, n, n): the covariance of a user that nothing is known of."""
        return self._matrix(self.logits[:-1].softmax(0) @ atoms)[None, None]

    def covariance(self, atoms: Tensor, sample: Tensor, logits: Tensor) -> Tensor:
        """(..., n, n), from (..., J + 2) changes to the mixture's weights."""
        weights = (logits + self.logits).softmax(-1)
        return self._matrix(weights[..., :-1] @ atoms) + weights[..., -1, None, None] * sample

    def _matrix(self, flat: Tensor) -> Tensor:
        size = self.responses.shape[1]
        return torch.view_as_complex(torch.unflatten(flat, -1, (size, size, 2)))


def _planes(columns: Tensor, up: int) -> Tensor:
    """(B, H, V, T) from (B, H·V, T)."""
    return torch.unflatten(columns, 1, (-1, up))


def _times(horizontal: Tensor, vertical: Tensor, columns: Tensor) -> Tensor:
    """(B, K, V·H, T): each user's horizontal ⊗ vertical times (B, H, V, T) columns, with the vertical index slowest."""
    count, across, up, width = columns.shape
    product = (horizontal.flatten(1, 2) @ columns.flatten(2)).view(count, -1, across, up, width)
    return (vertical @ product.transpose(2, 3).flatten(3)).view(count, -1, up * across, width)


@dataclass(frozen=True)
class Estimate:
    """The users' channels in D dimensions. User k's error covariance is horizontal ⊗ vertical − Z·Zᴴ."""

    modes: Tensor
    """(M_y, V): the vertical patterns. With the horizontal antennas they make the D = M_x·V dimensions."""
    mean: Tensor
    """(B, K, D)."""
    horizontal: Tensor
    vertical: Tensor
    explained: Tensor
    """Z, (B, K, D, T)."""
    state: Tensor
    """(B, K, width): the network's."""

    def reduce(self, beams: Tensor) -> Tensor:
        """(B, D, N) from (B, M, N)."""
        return (self.modes.mH @ _planes(beams, len(self.modes))).flatten(1, 2)

    def expand(self, columns: Tensor) -> Tensor:
        """(B, M, N) from (B, D, N)."""
        return (self.modes @ _planes(columns, self.modes.shape[1])).flatten(1, 2)

    def total_error(self, weights: Tensor) -> Tensor:
        """(B, D, D): the users' error covariances, added up with (B, K) weights."""
        explained = self.explained.transpose(1, 2)
        weighted = (explained * weights[:, None, :, None]).flatten(2)
        prior = kronecker(self.horizontal, self.vertical * weights[..., None, None])
        return prior - weighted @ explained.flatten(2).mH

    def errors(self, columns: Tensor) -> Tensor:
        """(B, K, N, N): each user's error covariance behind (B, D, N) columns."""
        planes = _planes(columns, self.modes.shape[1])
        prior = planes.transpose(1, 2).flatten(1, 2).mH[:, None] @ _times(
            self.horizontal, self.vertical, planes
        )
        explained = columns.mH[:, None] @ self.explained
        return prior - explained @ explained.mH


class Estimator(nn.Module):
    """It starts from one learned covariance for all users. Each pass sees a user's estimate, and proposes its own."""

    def __init__(self, shape: Shape, modes: int, width: int, passes: int) -> None:
        super().__init__()
        across, up = shape
        atoms = [each * size for each, size in zip(_ATOMS_PER_MODE, (across, modes), strict=True)]
        patterns = line_response(up, (2 * np.arange(modes) + 1 - modes) / up).conj().T / math.sqrt(up)
        self.modes = complex_parameter(patterns)
        azimuths = np.linspace(-1, 1, atoms[0], endpoint=False)
        self.horizontal = _Axis(line_response(across, azimuths) / math.sqrt(across), torch.zeros(atoms[0]))
        places = np.linspace(-1, 1, atoms[1])
        responses = line_response(up, places * modes / up) @ patterns / math.sqrt(up)
        self.vertical = _Axis(responses, torch.tensor(0.7 - 2 * places**2).float())
        features = sum(atoms) + _SCALARS
        self.layers = nn.ModuleList(
            nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU())
            for inputs in [features] + [features + width] * passes
        )
        self._outputs = [atoms[0] + 2, atoms[1] + 2, 1]
        self.readouts = nn.ModuleList(zero_linear(width, sum(self._outputs)) for _ in range(passes))

    def forward(self, beams: Tensor, measured: Tensor, noise: float, slots: int) -> Estimate:
        """From (B, M, T) beams, and (B, K, T) measurements with white noise."""
        modes = orthonormal(torch.view_as_complex(self.modes))
        planes = modes.mH @ _planes(beams, len(modes))
        level = energy(measured) + _LEAST
        measured = measured * level.rsqrt()[..., None]
        relative_noise = noise / level + LEAST_NOISE
        atoms = self.horizontal.atoms(), self.vertical.atoms()
        horizontal, vertical = self.horizontal.prior(atoms[0]), 1.5 * self.vertical.prior(atoms[1])
        state = None
        for layer, readout in zip(self.layers, [*self.readouts, None], strict=True):
            fit = _Lmmse(horizontal, vertical, planes, measured, relative_noise)
            power = energy(fit.mean.flatten(2)) + _LEAST
            unit = fit.mean * power.rsqrt()[..., None, None]
            samples = unit.conj() @ unit.mT, unit.mH @ unit
            scalars = [relative_noise.log() / 3 + 2, (power + 1e-3).log(), (fit.surprise + 1e-3).log()]
            features = torch.cat(
                [
                    self.horizontal.spectrum(atoms[0], samples[0]),
                    self.vertical.spectrum(atoms[1], samples[1]),
                    torch.stack([*scalars, torch.full_like(power, 2 / slots - 1)], -1),
                ],
                -1,
            )
            state = layer(features) if state is None else state + layer(torch.cat([features, state], -1))
            if readout is not None:
                across, up, gain = (_OUTPUT_SCALE * readout(state)).split(self._outputs, -1)
                size = power[..., None] * torch.exp(2 * torch.tanh(gain / _OUTPUT_SCALE)) + 1e-4
                horizontal = self.horizontal.covariance(atoms[0], samples[0], across)
                vertical = self.vertical.covariance(atoms[1], samples[1], up) * size[..., None]
        assert state is not None
        root = level.sqrt()[..., None]
        mean = fit.mean.flatten(2) * root
        return Estimate(
            modes, mean, horizontal, vertical * level[..., None, None], fit.explained(root), state
        )


class _Lmmse:
    """The (B, K, H, V) estimates of channels with the covariance horizontal ⊗ vertical, from (B, H, V, T) beams."""

    def __init__(
        self, horizontal: Tensor, vertical: Tensor, planes: Tensor, measured: Tensor, noise: Tensor
    ) -> None:
        _, across, up, width = planes.shape
        self._shape = up, across
        self._identity = torch.eye(width, dtype=planes.dtype, device=planes.device)
        self._cross = _times(horizontal, vertical, planes)
        covariance = planes.transpose(1, 2).flatten(1, 2).mH[:, None] @ self._cross
        self._root = torch.linalg.cholesky(covariance + noise[..., None, None] * self._identity)
        solved = torch.cholesky_solve(measured.conj()[..., None], self._root)[..., 0]
        mean = torch.einsum("bkdt,bkt->bkd", self._cross, solved).conj()
        self.mean = torch.unflatten(mean, 2, self._shape).mT
        self.surprise = (measured * solved).real.mean(-1)
        """Near 1 if the measurements are as large as the covariance expects."""

    def explained(self, scale: Tensor) -> Tensor:
        """Z, (B, K, H·V, T), times (B, K, 1) factors. The measurements take Z·Zᴴ off the covariance."""
        inverse = torch.linalg.solve_triangular(self._root.mH, self._identity, upper=True)
        explained = self._cross @ (inverse * scale[..., None])
        return torch.unflatten(explained, 2, self._shape).transpose(2, 3).flatten(2, 3)


def zero_linear(inputs: int, outputs: int) -> nn.Linear:
    """A layer that gives zeros until it is trained."""
    layer = nn.Linear(inputs, outputs)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer
