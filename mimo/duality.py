"""Uplink-downlink duality: β is a set of uplink powers, and fixes the p that gives the same rates.

`gains` is (B, K, K) from `Link.gains`, and `beta` is (B, K) shares.
"""

import numpy as np

from ..common.compiler import compiled
from ..common.dtypes import FloatArray
from .kernel import SHARE_FLOOR
from .link import Link
from .precoder import shares


@compiled
def uplink(gains: FloatArray, beta: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Uplink SINR, and the noise plus interference behind it, each (B, K)."""
    sinr, disturbance = np.empty_like(beta), np.ones_like(beta)
    for b in range(len(beta)):
        for k in range(beta.shape[1]):
            total = 1.0
            for u in range(beta.shape[1]):
                total += beta[b, u] * gains[b, u, k] if u != k else 0.0
            sinr[b, k], disturbance[b, k] = beta[b, k] * gains[b, k, k] / total, total
    return sinr, disturbance


def margins(
    gains: FloatArray, beta: FloatArray, weight: FloatArray | float
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Uplink SINR, what a unit of log β earns a user in weighted nats, and what a unit of β costs the others."""
    sinr, disturbance = uplink(gains, beta)
    earning = weight * sinr / (1 + sinr)
    return sinr, earning, np.vecdot(gains * (1 - np.eye(beta.shape[1])), (earning / disturbance)[:, None])


@compiled
def _downlink_powers(gains: FloatArray, beta: FloatArray, disturbance: FloatArray) -> FloatArray:
    """Solve p_k·disturbance_k/β_k − Σ_{u≠k} gain_ku·p_u = 1. An M-matrix needs no pivoting."""
    users = beta.shape[1]
    power, system = np.ones_like(beta), np.empty((users, users))
    for b in range(len(beta)):
        for k in range(users):
            for u in range(users):
                system[k, u] = -gains[b, k, u]
            system[k, k] = disturbance[b, k] / max(beta[b, k], SHARE_FLOOR)
        for k in range(users):
            system[k, k] = 1 / max(system[k, k], 1.0)  # No share exceeds 1, so no pivot is below 1.
            for i in range(k + 1, users):
                factor = system[i, k] * system[k, k]
                power[b, i] -= factor * power[b, k]
                for u in range(np.uint64(k + 1), np.uint64(users)):
                    system[i, u] -= factor * system[k, u]
        for k in range(users - 1, -1, -1):
            total = power[b, k]
            for u in range(k + 1, users):
                total -= system[k, u] * power[b, u]
            power[b, k] = total * system[k, k]
    return power


def dual_powers(link: Link, beta: FloatArray) -> FloatArray:
    """The (B, K) power shares whose downlink rates equal the uplink rates of the shares `beta`."""
    beta = np.ascontiguousarray(beta)
    gains = link.gains(beta[:, None])[:, 0]
    return shares(_downlink_powers(gains, beta, uplink(gains, beta)[1]))
