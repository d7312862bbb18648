"""What the rules know of users before any pilot: statistics of the training users, each at unit norm."""

import math
from collections.abc import Iterable, Iterator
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
_ROUNDS = 20
"""Of k-means."""
_PIECE_ENTRIES = 2**16
"""Of the users that are worked on at once."""
_MOST_ENTRIES = 2**24
"""Of the training users, and of one axis's classes. A very large array gets fewer of each."""
_MOST_BYTES = 2**32
"""Of any array that a rule needs. No smaller piece of a covariance would do."""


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


def check_size(shape: Shape, users: int, modes: int = 1) -> None:
    """Refuse an array whose covariances, with so many vertical modes, would fill the memory."""
    dimensions = shape[0] * modes
    size = 16 * max(users * dimensions**2, math.prod(shape) * dimensions, shape[1] ** 2)
    if size > _MOST_BYTES:
        raise InputError(
            f"its covariances of {shape[0]}×{shape[1]} antennas need at least {size / 2**30:.1f} GiB, above the "
            f"limit of {_MOST_BYTES // 2**30} GiB. Use fewer antennas or users, or another agent"
        )


def fit_prior(batches: Iterable[ComplexArray], shape: Shape, turn: float) -> Prior:
    """The statistics of (..., M) channels, and of copies whose direction cosines differ by about `turn`."""
    check_size(shape, 1)
    users = np.tile(_unit_users(batches, math.prod(shape)), (_COPIES, 1))
    users = turned(users, shape, turn, np.random.default_rng(0))
    planes = users.reshape(-1, *shape)
    horizontal, across = _classes(planes, _CLASSES[0])
    vertical, up = _classes(planes.mT, _CLASSES[1])
    values, vectors = np.linalg.eigh(np.tensordot(np.bincount(up) / len(up), vertical, 1))
    count = 1 + np.searchsorted(np.cumsum(values[::-1]), _KEPT_ENERGY)
    modes = vectors[:, ::-1][:, :count]
    check_size(shape, 1, modes.shape[1])
    dimensions = shape[0] * modes.shape[1]
    covariance = np.zeros((dimensions, dimensions), np.complex128)
    for piece in _pieces(planes, dimensions):
        # With its paths' phases conjugated, a channel is as likely as it was, and it is its reverse's conjugate.
        reduced = (np.concatenate([piece, piece[:, ::-1, ::-1].conj()]) @ modes).reshape(2 * len(piece), -1)
        covariance += reduced.conj().T @ reduced / (2 * len(users))
    energies = [(abs(beamspace(piece, shape)) ** 2).sum(0) for piece in _pieces(users)]
    pairs = np.zeros((len(horizontal), len(vertical)))
    np.add.at(pairs, (across, up), 1 / len(users))
    return Prior(
        modes=modes,
        covariance=covariance,
        beam_energies=np.sum(energies, 0) / len(users),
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
        while len(kept) > min(_MOST_USERS, _MOST_ENTRIES // antennas):
            kept, stride = kept[::2], 2 * stride
    if not len(kept):
        raise InputError("every training channel is all zero, so no prior can be fitted")
    result: ComplexArray = kept / np.linalg.norm(kept, axis=1, keepdims=True)
    return result


def _pieces(users: ComplexArray, fewest: int = 1) -> Iterator[ComplexArray]:
    size = max(fewest, _PIECE_ENTRIES // users[0].size)
    return (users[start : start + size] for start in range(0, len(users), size))


def _classes(planes: ComplexArray, most: int) -> tuple[ComplexArray, IntArray]:
    """The covariances of k-means classes of users along the axis A of (n, A, B) channels, and each user's class.

    A user's point is its own (A, A) covariance, averaged with its reverse's conjugate. All n of those would take
    gigabytes, which is why SciPy's k-means doesn't serve.
    """
    distinct = _distinct(planes)
    count = max(1, min(most, len(distinct) // _USERS_PER_CLASS, _MOST_ENTRIES // planes.shape[1] ** 2))
    starts = distinct[np.random.default_rng(0).choice(len(distinct), count, replace=False)]
    means = np.array([_covariance(planes[[start]]) for start in starts])
    labels = np.full(len(planes), -1)
    for _ in range(_ROUNDS):
        before, labels = labels, _nearest(planes, means)
        if np.array_equal(before, labels):
            break
        for each in np.unique(labels):
            means[each] = _covariance(planes[labels == each])
    kept, labels, sizes = np.unique(labels, return_inverse=True, return_counts=True)
    means = means[kept]  # A class that ends up empty is dropped.
    return (1 - _SHRINKAGE) * means + _SHRINKAGE * np.tensordot(sizes / len(planes), means, 1), labels


def _covariance(planes: ComplexArray) -> ComplexArray:
    """(A, A): the mean of these users' points."""
    rows = planes.mT.reshape(-1, planes.shape[1])
    total = rows.conj().T @ rows
    result: ComplexArray = (total + total[::-1, ::-1].conj()) / (2 * len(planes))
    return result


def _rows(planes: ComplexArray) -> Iterator[FloatArray]:
    """Row i of each user's point, from column i to column A − 1 − i, as (real, imaginary) pairs.

    A point is Hermitian, and symmetric about its other diagonal, so these entries give all the rest.
    """
    size = planes.shape[1]
    both = np.concatenate([planes, planes[:, ::-1].conj()], axis=2)
    for row in range((size + 1) // 2):
        entries = both[:, row : size - row] @ (both[:, row, :, None].conj() / 2)
        yield entries.reshape(len(planes), -1).view(np.float64)


def _distinct(planes: ComplexArray) -> IntArray:
    """One user for each distinct point, in the order of the points' entries."""
    ranks: IntArray = np.zeros(len(planes), np.int64)
    for row in _rows(planes):
        keys = np.column_stack([ranks, row.round(9)])
        _, firsts, ranks = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        if len(firsts) == len(planes):
            break
    return firsts


def _nearest(planes: ComplexArray, means: ComplexArray) -> IntArray:
    """For each user, the mean that is nearest to its point."""
    size = planes.shape[1]
    weighted = []
    for row in range((size + 1) // 2):
        repeats = np.full(size - 2 * row, 4 if size - 2 * row > 1 else 2)
        repeats[[0, -1]] //= 2  # Entries on a diagonal have fewer mirror images.
        weighted.append((means[:, row, row : size - row] * repeats).view(np.float64).T)
    halves = np.linalg.norm(means, axis=(1, 2)) ** 2 / 2
    products = (sum(map(np.matmul, _rows(piece), weighted)) for piece in _pieces(planes))
    return np.concatenate([np.argmax(each - halves, axis=1) for each in products])
