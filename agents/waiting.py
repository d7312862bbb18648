"""A rule for one slot knows nothing of traffic, so it is handed only the users that there is something to send to."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from ..common.dtypes import ComplexArray, Float32Array, FloatArray
from ..envs import Problem


def shares_for_waiting(
    problem: Problem, rows: Float32Array, rule: Callable[[Float32Array], FloatArray]
) -> FloatArray:
    """(B, 2K) actions of a rule from (b, k, width) rows to (b, 2k) actions. The other users' p̂ and β̂ are 0."""
    waiting = problem.waiting(rows)
    if waiting.all():
        return rule(rows)
    actions = np.zeros((len(rows), 2 * problem.users))
    for chosen, own_rows in _groups(rows, waiting):
        actions[np.tile(chosen, 2)] = rule(own_rows).ravel()
    return actions


def precoders_for_waiting(
    problem: Problem, rows: Float32Array, rule: Callable[[ComplexArray], ComplexArray]
) -> ComplexArray:
    """(B, N, K) precoders of a rule from (b, k, N) channels to (b, N, k). The other users' columns are 0."""
    waiting = problem.waiting(rows)
    if waiting.all():
        return rule(problem.channel(rows))
    by_user = np.zeros((len(rows), problem.users, problem.chains), np.complex128)
    for chosen, own_rows in _groups(rows, waiting):
        by_user[chosen] = rule(problem.channel(own_rows)).mT.reshape(-1, problem.chains)
    return by_user.mT


def _groups(
    rows: Float32Array, waiting: NDArray[np.bool_]
) -> Iterator[tuple[NDArray[np.bool_], Float32Array]]:
    """For the episodes in which k > 0 users wait: (B, K) flags of those users, and their (b, k, width) rows."""
    counts = waiting.sum(1)
    for count in np.unique(counts[counts > 0]):
        chosen = waiting & (counts == count)[:, None]
        yield chosen, rows[chosen].reshape(-1, count, rows.shape[-1])
