"""The columns of a user's row of features, and the compiled code that fills them."""

import math

import numpy as np

from ...common.compiler import compiled, inner
from ...common.dtypes import Float32Array, FloatArray
from ...common.elementary import log32
from ...mimo.kernels.duality import costs, uplink

PROBES = 3
"""β proportional to SNR⁰, SNR^−½ and SNR⁻¹, each times the user's weight."""

# Columns of a user's row. Its couplings to each of the K users follow them.
PRESENT, FAIRNESS, WORTH, SNR, NOISE, CREDIT, WEIGHT, USERS, FIRST_PROBE = range(9)
FEATURES = FIRST_PROBE + 4 * PROBES
NATS_PER_UNIT = 5.0
"""Columns from SNR on are natural logs, divided by this."""

LOWEST = 1e-12
HIGHEST = 1e12


@inner
def normalise(weights: FloatArray) -> None:
    """Scale K positive weights to sum to 1."""
    total = 0.0
    for k in range(len(weights)):
        total += weights[k]
    for k in range(len(weights)):
        weights[k] *= 1 / total


@inner
def within_range(level: float) -> float:
    """A level whose log is a usable feature."""
    return min(max(level, LOWEST), HIGHEST)


@compiled
def guesses(snr: FloatArray, weight: FloatArray) -> FloatArray:
    """The (B, PROBES, K) shares β of the probes."""
    count, users = snr.shape
    beta = np.empty((count, PROBES, users))
    for b in range(count):
        for k in range(users):
            beta[b, 0, k] = weight[b, k]
            beta[b, 1, k] = weight[b, k] / math.sqrt(snr[b, k])
            beta[b, 2, k] = weight[b, k] / snr[b, k]
        for probe in range(PROBES):
            normalise(beta[b, probe])
    return beta


@compiled
def _write_probes(
    gains: FloatArray, beta: FloatArray, weight: FloatArray, levels: Float32Array, rows: Float32Array
) -> None:
    """For each probe and user: β, SINR, what its power costs the others, and what its presence costs them.

    The coupling of two users is their squared partial correlation at the first probe.
    """
    users = beta.shape[1]
    couplings = (rows.shape[2] - FEATURES) // users
    sinr, disturbance = uplink(gains, beta)
    exposure, harm = np.empty(beta.shape), np.empty(beta.shape)
    for row in range(len(beta)):
        for u in range(users):
            exposure[row, u] = sinr[row, u] / ((1 + sinr[row, u]) * disturbance[row, u])
            harm[row, u] = weight[row // PROBES, u] * exposure[row, u]
    user_costs = costs(gains, harm)
    for row in range(len(beta)):
        b, probe = divmod(row, PROBES)
        first = FIRST_PROBE - SNR + 4 * probe
        for k in range(users):
            share, own, cost = beta[row, k], sinr[row, k], user_costs[row, k]
            levels[b, first, k] = within_range(share * users)
            levels[b, first + 1, k] = within_range(own)
            levels[b, first + 2, k] = within_range(share * cost + 1e-5)
            levels[b, first + 3, k] = within_range(share * cost * (1 + own) + 1e-3)
        for k in range(users if couplings and probe == 0 else 0):
            reach = beta[row, k] * (1 + sinr[row, k])
            for u in range(users):
                coupling = min(reach * exposure[row, u] * gains[row, k, u], 1.0)
                rows[b, k, np.uint64(FEATURES + couplings * u)] = coupling if coupling > 1e-9 else 0.0
            rows[b, k, FEATURES + couplings * k] = 0.0


@inner
def _take_logs(levels: Float32Array) -> None:
    for i in range(len(levels)):
        levels[i] = log32(levels[i]) * np.float32(1 / NATS_PER_UNIT)


@compiled
def feature_rows(
    gains: FloatArray,
    beta: FloatArray,
    snr: FloatArray,
    noise: FloatArray,
    credit: FloatArray,
    weight: FloatArray,
    alpha: float,
    couplings: int,
) -> Float32Array:
    """(B, K, FEATURES + couplings·K), with a zero in WORTH and only the first coupling of each pair.

    `gains` is (B·PROBES, K, K), `beta` is (B, PROBES, K), and the other arrays are (B, K).
    """
    count, users = snr.shape
    rows = np.empty((count, users, FEATURES + couplings * users), np.float32)
    levels = np.empty((count, FEATURES - SNR, users), np.float32)
    _write_probes(gains, beta.reshape(count * PROBES, users), weight, levels, rows)
    for b in range(count):
        for k in range(users):
            levels[b, 0, k] = snr[b, k] / 1e3
            levels[b, NOISE - SNR, k] = noise[b, k]
            levels[b, CREDIT - SNR, k] = 1 + credit[b, k]
            levels[b, WEIGHT - SNR, k] = weight[b, k] + LOWEST
            levels[b, USERS - SNR, k] = users / 12
    _take_logs(levels.reshape(levels.size))
    for b in range(count):
        for k in range(users):
            rows[b, k, PRESENT] = 1
            rows[b, k, FAIRNESS] = 1 / (1 + alpha)
            rows[b, k, WORTH] = 0
            for column in range(SNR, FEATURES):
                rows[b, k, column] = levels[b, column - SNR, k]
    return rows
