"""The uplink SINRs of β, and the downlink powers that give the same, compiled.

`gains` is (B, K, K) from `Link.gains`, and `beta` is (B, K) shares.
"""

import numpy as np

from ...common.compiler import compiled
from ...common.dtypes import FloatArray
from .one_cell import SHARE_FLOOR


@compiled
def uplink(gains: FloatArray, beta: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Uplink SINR, and the noise plus interference behind it, each (B, K)."""
    sinr, disturbance = np.empty(beta.shape), np.empty(beta.shape)
    users = beta.shape[1]
    for b in range(len(beta)):
        for k in range(users):
            disturbance[b, k] = 1.0
        for u in range(users):
            for k in range(users):
                if k != u:
                    disturbance[b, k] += beta[b, u] * gains[b, u, k]
        for k in range(users):
            sinr[b, k] = beta[b, k] * gains[b, k, k] / disturbance[b, k]
    return sinr, disturbance


@compiled
def costs(gains: FloatArray, prices: FloatArray) -> FloatArray:
    """(B, K): Σ_{u≠k} gain_ku·price_u, where a price is what a unit of uplink interference costs a user."""
    result = np.zeros(prices.shape)
    users = prices.shape[1]
    for b in range(len(prices)):
        for u in range(users):
            for k in range(users):
                if k != u:
                    result[b, k] += gains[b, k, u] * prices[b, u]
    return result


@compiled
def downlink_powers(gains: FloatArray, beta: FloatArray, disturbance: FloatArray) -> FloatArray:
    """Solve p_k·disturbance_k/β_k − Σ_{u≠k} gain_ku·p_u = 1. An M-matrix needs no pivoting."""
    users = beta.shape[1]
    power, system = np.empty(beta.shape), np.empty((users, users))
    for b in range(len(beta)):
        for k in range(users):
            power[b, k] = 1.0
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
