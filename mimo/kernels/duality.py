"""The uplink SINRs of β, and the downlink powers that give the same, compiled.

`gains` is (B, K, K) from `Link.gains`, and `beta` is (B, K) shares.
"""

import numpy as np

from ...common.compiler import compiled
from ...common.dtypes import FloatArray
from .lanes import LANES, get, lane_matrix, put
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
    result = np.empty(prices.shape)
    users = prices.shape[1]
    for b in range(len(prices)):
        for k in range(users):
            before = after = 0.0
            for u in range(k):
                before += gains[b, k, u] * prices[b, u]
            for u in range(np.uint64(k + 1), np.uint64(users)):
                after += gains[b, k, u] * prices[b, u]
            result[b, k] = before + after
    return result


@compiled
def downlink_powers(gains: FloatArray, beta: FloatArray, disturbance: FloatArray) -> FloatArray:
    """Solve p_k·disturbance_k/β_k − Σ_{u≠k} gain_ku·p_u = 1. An M-matrix needs no pivoting."""
    users = beta.shape[1]
    power, factors = np.empty(beta.shape), np.empty(users)
    vectors = lane_matrix(users, users // LANES + 1)  # Here the lanes hold neighbouring entries of a row.
    system = vectors.reshape(users, -1)
    for b in range(len(beta)):
        for k in range(users):
            for u in range(users):
                system[k, u] = -gains[b, k, u]
            system[k, k] = disturbance[b, k] / max(beta[b, k], SHARE_FLOOR)
            system[k, users] = 1.0  # The right-hand side
        for k in range(users):
            below = range(np.uint64(k + 1), np.uint64(users))
            power[b, k] = reciprocal = 1 / max(
                system[k, k], 1.0
            )  # No share exceeds 1, so no pivot is below 1.
            for i in below:
                factors[i] = system[i, k] * reciprocal
            for j in range((k + 1) // LANES, vectors.shape[1]):  # Columns up to k are not read again.
                pivots = get(vectors, k, j)
                for i in below:
                    put(vectors, i, j, get(vectors, i, j) - factors[i] * pivots)
        for k in range(users - 1, -1, -1):
            power[b, k] = solved = power[b, k] * system[k, users]
            for i in range(k):
                system[i, users] -= system[i, k] * solved
    return power
