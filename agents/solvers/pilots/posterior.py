"""What one episode's measurements tell of its users: an estimate of each channel, and its error's covariance.

`beams` is (D, T), and `measured` is (K, T) with white noise. Each user's power is fitted to its own measurements.
"""

from typing import NamedTuple

import numpy as np

from ....common.dtypes import ComplexArray, FloatArray
from ....mimo.estimation import kronecker
from .prior import Prior

_POWER_STEPS = 6
_LEAST_POWER = 1e-2
"""Relative to the noise."""
_LEAST_NOISE = 1e-10
"""Relative to a user's measurements, whose observation is in single precision."""
_LIKELIEST = 8
"""Pairs of classes that each user's posterior keeps."""
_TEMPERING = 0.5
"""The likelihood's exponent. No user is quite of one class, so the likelihood itself is too sure."""


class Posterior(NamedTuple):
    """(K, D) estimates, and (K, D, D) covariances of their errors."""

    mean: ComplexArray
    errors: ComplexArray

    def behind(self, columns: ComplexArray) -> "Posterior":
        """That of the effective channel of (D, N) beams."""
        return Posterior(self.mean @ columns, columns.conj().T @ self.errors @ columns)


class _Fit:
    """Each user's measurements under each of G covariances, (G, T, T), at the power that makes them likeliest."""

    def __init__(self, covariances: ComplexArray, measured: ComplexArray, noise: float) -> None:
        values, self.vectors = np.linalg.eigh(covariances)
        values = np.maximum(values, 1e-15)[:, None]
        self.rotated = measured @ self.vectors
        energies = abs(self.rotated) ** 2
        total = energies.sum(-1, keepdims=True)
        floor = noise + _LEAST_NOISE * total
        powers = (total + floor) / values.sum(-1, keepdims=True)
        for _ in range(_POWER_STEPS):
            variances = powers * values + floor
            shares = values / variances
            ratio = np.vecdot(shares, energies / variances) / shares.sum(-1)
            powers = np.maximum(powers * ratio[..., None], _LEAST_POWER * floor)
        self.powers: FloatArray = powers
        """(G, K, 1)."""
        self.variances: FloatArray = powers * values + floor
        """(G, K, T)."""
        self.log_likelihood: FloatArray = -(energies / self.variances + np.log(self.variances)).sum(-1)

    def solve(self, chosen: object, cross: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """The (K, S, D) estimates under each user's (K, S) chosen covariances, and Z, (K, S, D, T).

        `cross` is those covariances times the beams. The measurements take Z·Zᴴ off a user's covariance.
        """
        index = np.asarray(chosen), np.arange(self.powers.shape[1])[:, None]
        roots = np.sqrt(self.variances[index])
        explained = cross @ (self.vectors[index[0]] * (self.powers[index] / roots)[:, :, None])
        return np.vecdot(explained, (self.rotated[index] / roots)[:, :, None]), explained


def gaussian(
    covariance: ComplexArray, beams: ComplexArray, measured: ComplexArray, noise: float
) -> Posterior:
    """The LMMSE estimate, where all users have one (D, D) covariance but for their powers."""
    cross = covariance @ beams
    fit = _Fit((beams.conj().T @ cross)[None], measured, noise)
    mean, explained = (each[:, 0] for each in fit.solve(np.zeros((len(measured), 1), int), cross))
    return Posterior(mean, fit.powers[0, :, None] * covariance - explained @ explained.conj().mT)


def mixture(prior: Prior, beams: ComplexArray, measured: ComplexArray, noise: float) -> Posterior:
    """The conditional mean, where each user is of one horizontal and one vertical class of the prior."""
    users, (dimensions, width) = len(measured), beams.shape
    across, up = prior.horizontal.shape[-1], prior.vertical.shape[-1]
    planes = beams.reshape(across, up * width)
    half = prior.horizontal @ planes
    blocks = (planes.conj().T @ half).reshape(-1, up, width, up, width).swapaxes(2, 3)
    covariances = prior.vertical.reshape(-1, up * up) @ blocks.reshape(-1, up * up, width * width)
    fit = _Fit(covariances.reshape(-1, width, width), measured, noise)

    logs = _TEMPERING * fit.log_likelihood.T + np.log(prior.frequencies.ravel())
    chosen = np.argsort(-logs, axis=1, kind="stable")[:, :_LIKELIEST]
    weights = np.exp(np.take_along_axis(logs, chosen, 1) - logs.max(1, keepdims=True))
    weights /= weights.sum(1, keepdims=True)
    horizontal, vertical = np.divmod(chosen, len(prior.vertical))
    cross = prior.vertical[vertical, None] @ half[horizontal].reshape(*chosen.shape, across, up, width)
    means, explained = fit.solve(chosen, cross.reshape(*chosen.shape, dimensions, width))

    mean = (weights[..., None] * means).sum(1)
    roots = np.sqrt(weights)[..., None]
    spread = (means - mean[:, None]) * roots
    explained = (explained * roots[..., None]).swapaxes(1, 2).reshape(users, dimensions, -1)
    sizes = weights * fit.powers[chosen, np.arange(users)[:, None], 0]
    errors = kronecker(prior.horizontal[horizontal] * sizes[..., None, None], prior.vertical[vertical])
    return Posterior(mean, errors - explained @ explained.conj().mT + spread.conj().mT @ spread)
