"""A whole decision in one compiled call, for the usual policy on a still channel. `state.py` is its twin."""

import math

import numpy as np
from numpy.typing import NDArray

from ....common.compiler import compiled, inner
from ....common.dtypes import ComplexArray, Float32Array, FloatArray
from ....envs.one_cell.columns import FEATURES, PROBES, feature_rows, guesses, normalise, within_range
from ....envs.one_cell.problem import LEVELS
from ....envs.rows import DB_PER_UNIT
from ....envs.wrappers.scales import RANGE_NATS
from ....mimo.kernels import one_cell
from ....mimo.kernels.duality import downlink_powers, uplink
from ....mimo.kernels.lanes import LANES, lane_matrix, put
from ..settings import LearnerSettings
from .network import Weights, forward

CENTRE = 0.3
"""On the decibel scale, the mean of the users' outputs."""


def is_usual(settings: LearnerSettings) -> bool:
    """Whether `decide` does all that these settings ask for."""
    wanted = {"passes": 1, "couplings": 1, "scale": "decibel", "powers": "duality"}
    hints = getattr(settings, "hints", False)
    return not hints and all(getattr(settings, name) == value for name, value in wanted.items())


@compiled
def _gram(observed: Float32Array) -> ComplexArray:
    """The lower triangles of G, straight from the observations' SNRs and directions."""
    count, users, width = observed.shape
    chains = (width - LEVELS) // 2
    gram = np.empty((count, users, users), np.complex128)
    channel, products = lane_matrix(users, 2 * chains + 1), lane_matrix(1, 2 * users)
    for start in range(0, count, LANES):
        lanes = min(LANES, count - start)
        for lane in range(lanes):
            for k in range(users):
                row = observed[start + lane, k]
                amplitude = math.exp(row[0] * (DB_PER_UNIT / 20 * math.log(10)))
                for n in range(2 * chains):
                    channel[k, n, lane] = amplitude * row[LEVELS + n]
        for i in range(users):
            for j in range(i + 1):
                real, imaginary = one_cell.dot(channel, i, channel, j, 0, chains)
                put(products, 0, 2 * j, real)
                put(products, 0, 2 * j + 1, imaginary)
            for lane in range(lanes):
                for j in range(i + 1):
                    gram[start + lane, i, j] = complex(products[0, 2 * j, lane], products[0, 2 * j + 1, lane])
    return gram


@inner
def _move(guess: FloatArray, outputs: Float32Array, squashed: bool, beta: FloatArray) -> None:
    """Fill one channel's β from its first guess and the network's outputs."""
    mean = 0.0
    for k in range(len(beta)):
        mean += outputs[k, 0] / len(beta)
    for k in range(len(beta)):
        move = outputs[k, 0] - mean + CENTRE
        move = math.tanh(move) if squashed else min(max(move, -1.0), 1.0)
        beta[k] = guess[k] * math.exp((move - 1) * (RANGE_NATS / 2))
    normalise(beta)


@compiled
def decide(
    observed: Float32Array, alpha: float, weights: Weights, squashed: bool
) -> tuple[FloatArray, NDArray[np.bool_]]:
    """(B, 2K) actions for (B, K, width) observations, and for each whether one of its evaluations may be imprecise."""
    gram = _gram(observed)
    count, users = gram.shape[:2]
    snr, ones = np.empty((count, users)), np.empty((count, users))
    for b in range(count):
        for k in range(users):
            snr[b, k], ones[b, k] = within_range(gram[b, k, k].real), 1.0
    probes = guesses(snr, ones)
    probed, flagged_probes = one_cell.gains(gram, probes)
    rows = feature_rows(probed, probes, snr, ones, np.zeros((count, users)), ones, alpha, 1)
    outputs = forward(rows.reshape(count * users, FEATURES + users), users, weights)

    beta = np.empty((count, users))
    for b in range(count):
        _move(probes[b, 0], outputs[b * users : (b + 1) * users], squashed, beta[b])
    gains, flagged = one_cell.gains(gram, beta.reshape(count, 1, users))
    power = downlink_powers(gains, beta, uplink(gains, beta)[1])

    actions = np.empty((count, 2 * users))
    for b in range(count):
        normalise(power[b])
        for k in range(users):
            actions[b, k], actions[b, users + k] = power[b, k], beta[b, k]
    imprecise = np.zeros(count, np.bool_)
    for candidate in flagged_probes:
        imprecise[candidate // PROBES] = True
    for candidate in flagged:
        imprecise[candidate] = True
    return actions, imprecise
