"""Uplink-downlink duality: β is a set of uplink powers, and fixes the p that gives the same rates.

`gains` is (B, K, K) from `Link.gains`, and `beta` is (B, K) shares.
"""

import numpy as np

from ..common.dtypes import FloatArray
from .kernels.duality import costs, downlink_powers
from .kernels.duality import uplink as uplink
from .kernels.one_cell import SHARE_FLOOR
from .link import Link
from .precoder import shares

_BLOCKED_USERS = 150
"""Beyond this many users LAPACK's blocked elimination is quicker than ours."""

_BLOCKED_DISTURBANCE = 1e10
"""Up to here rounding can't take a pivot far below 1, which LAPACK would not notice."""


def margins(
    gains: FloatArray, beta: FloatArray, weight: FloatArray | float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Uplink SINR, what a unit of log β earns a user in weighted nats, and what a unit of β costs the others."""
    sinr, disturbance = uplink(gains, beta)
    earning = weight * sinr / (1 + sinr)
    return sinr, earning, costs(gains, earning / disturbance)


def _blocked_powers(gains: FloatArray, beta: FloatArray, disturbance: FloatArray) -> FloatArray:
    """`downlink_powers` with each equation times β_k. Each column then sums to 1, so no rows are swapped."""
    beta = np.maximum(beta, SHARE_FLOOR)[..., None]
    system = gains * -beta
    users = np.arange(gains.shape[1])
    system[:, users, users] = disturbance
    return np.asarray(np.linalg.solve(system, beta)[..., 0], np.float64)


def dual_powers(link: Link, beta: FloatArray) -> FloatArray:
    """The (B, K) power shares whose downlink rates equal the uplink rates of the shares `beta`."""
    beta = np.array(beta, np.float64, order="C")
    gains = link.gains(beta[:, None])[:, 0]
    disturbance = uplink(gains, beta)[1]
    if beta.shape[1] <= _BLOCKED_USERS:
        return shares(downlink_powers(gains, beta, disturbance))
    power = np.empty(beta.shape)
    for b in range(len(beta)):
        solve = _blocked_powers if disturbance[b].max() < _BLOCKED_DISTURBANCE else downlink_powers
        power[b] = solve(gains[b : b + 1], beta[b : b + 1], disturbance[b : b + 1])[0]
    return shares(power)
