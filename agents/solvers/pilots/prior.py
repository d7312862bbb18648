"""What the rules know of users before any pilot: statistics of the training users, each at unit norm."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ....common.dtypes import ComplexArray, FloatArray, IntArray
from ....common.errors import InputError
from ....mimo.array import Shape
from ....mimo.beams import beamspace
from ....mimo.estimation import turned

_MOST_USERS = 4096
_KEPT_ENERGY = 0.9985
"""Of the vertical covariance's trace, by the modes."""
_COPIES = 4
"""Of each user, each turned at random."""
_CLASSES = 96, 12
"""Horizontal, vertical."""
_USERS_PER_CLASS = 80
"""The fewest, with the copies counted."""
_SHRINKAGE = 0.03
"""The share of all users' covariance in that of each class."""


@dataclass(frozen=True)
class Prior:
    """Channels are written in D = M_x·V dimensions: the horizontal antennas, times V vertical patterns."""

    modes: ComplexArray
    """(M_y, V): those patterns, which are orthonormal."""
    covariance: ComplexArray
    """(D, D)."""
    beam_energies: FloatArray
    """(M,): the mean share of a user's energy in each grid beam."""
    horizontal: ComplexArray
    """(I, M_x, M_x): the covariance along the horizontal axis, for classes of users that are alike there."""
    vertical: ComplexArray
    """(J, V, V): the same along the vertical axis."""
    frequencies: FloatArray
    """(I, J): how often each pair of classes occurs."""

    @property
    def basis(self) -> ComplexArray:
        """(M, D), with orthonormal columns."""
        return np.kron(np.eye(self.horizontal.shape[-1]), self.modes).astype(complex)

    def fits(self, shape: Shape) -> bool:
        """Whether it is for an array of this shape."""
        return (self.horizontal.shape[-1], len(self.modes)) == tuple(shape)


def fit_prior(batches: Iterable[ComplexArray], shape: Shape, turn: float) -> Prior:
    """The statistics of (..., M) channels, and of copies whose direction cosines differ by about `turn`."""
    users = np.tile(_unit_users(batches, math.prod(shape)), (_COPIES, 1))
    users = turned(users, shape, turn, np.random.default_rng(0))
    planes = users.reshape(-1, *shape)
    horizontal, across = _classes(planes.conj() @ planes.mT, _CLASSES[0])
    vertical, up = _classes(planes.conj().mT @ planes, _CLASSES[1])
    values, vectors = np.linalg.eigh(vertical[up].mean(0))
    count = 1 + np.searchsorted(np.cumsum(values[::-1]), _KEPT_ENERGY)
    modes = vectors[:, ::-1][:, :count]
    # With its paths' phases conjugated, a channel is as likely as it was, and it is its own reverse's conjugate.
    reduced = (np.concatenate([planes, planes[:, ::-1, ::-1].conj()]) @ modes).reshape(2 * len(users), -1)
    pairs = np.zeros((len(horizontal), len(vertical)))
    np.add.at(pairs, (across, up), 1 / len(users))
    return Prior(
        modes=modes,
        covariance=reduced.conj().T @ reduced / len(reduced),
        beam_energies=(abs(beamspace(users, shape)) ** 2).mean(0),
        horizontal=horizontal,
        vertical=modes.conj().T @ vertical @ modes,
        frequencies=(pairs + np.outer(pairs.sum(1), pairs.sum(0))) / 2,
    )


def _unit_users(batches: Iterable[ComplexArray], antennas: int) -> ComplexArray:
    """(n, M): the users that aren't blocked, or an even choice of them if there are many."""
    kept = np.empty((0, antennas), complex)
    stride = 1
    for batch in batches:
        users = batch.reshape(-1, antennas)[::stride]
        kept = np.concatenate([kept, users[users.any(1)]])
        while len(kept) > _MOST_USERS:
            kept, stride = kept[::2], 2 * stride
    if not len(kept):
        raise InputError("every training channel is all zero, so no prior can be fitted")
    result: ComplexArray = kept / np.linalg.norm(kept, axis=1, keepdims=True)
    return result


def _classes(samples: ComplexArray, most: int) -> tuple[ComplexArray, IntArray]:
    """The covariances of k-means classes of (n, A, A) sample covariances, and each sample's class."""
    from scipy.cluster.vq import kmeans2

    samples = (samples + samples[:, ::-1, ::-1].conj()) / 2
    points = samples.reshape(len(samples), -1).view(np.float64)
    distinct = np.unique(points.round(9), axis=0)
    count = max(1, min(most, len(distinct) // _USERS_PER_CLASS))
    starts = distinct[np.random.default_rng(0).choice(len(distinct), count, replace=False)]
    with warnings.catch_warnings(action="ignore"):  # A class that ends up empty is dropped.
        labels = np.unique(kmeans2(points, starts, 20, minit="matrix")[1], return_inverse=True)[1]
    means = np.array([samples[labels == each].mean(0) for each in range(labels.max() + 1)])
    return (1 - _SHRINKAGE) * means + _SHRINKAGE * samples.mean(0), labels
