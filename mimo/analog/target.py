"""The fully digital precoder that the analog designs approximate, and the least-squares fit to it."""

import numpy as np

from ...common.dtypes import ComplexArray

RIDGE = 1e-10
"""Added to a Gram matrix, as a share of its diagonal, so that dependent columns can be solved for."""


def digital_target(channel: ComplexArray) -> ComplexArray:
    """(B, M, K): the MMSE directions Hᴴ(HHᴴ + K·I)⁻¹ of equal uplink powers, as columns of unit norm.

    The (B, K, M) channel is scaled by √P/σ. The column of a user with no channel is zero.
    """
    channel = np.asarray(channel, complex)
    users = channel.shape[-2]
    gram = channel @ channel.conj().mT
    rows = np.linalg.inv(gram + np.eye(users) * (users + RIDGE * gram.real)) @ channel
    norms = np.sqrt(np.vecdot(rows, rows).real)[..., None]
    result: ComplexArray = (rows.conj() * (1 / np.where(norms > 0, norms, 1))).mT
    return result


def least_squares(beams: ComplexArray, target: ComplexArray) -> ComplexArray:
    """The (..., N, K) B that minimises ‖target − F·B‖, for an F whose columns have unit norm."""
    adjoint = beams.conj().mT
    gram = adjoint @ beams + RIDGE * np.eye(beams.shape[-1])
    return np.asarray(np.linalg.solve(gram, adjoint @ target), complex)
