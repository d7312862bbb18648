"""Measures of rates, compiled. Their twins are in `mimo/fairness.py`."""

import math

import numpy as np

from ...common.compiler import compiled, inner
from ...common.dtypes import FloatArray, IntArray


@compiled
def dispersion(rates: FloatArray) -> FloatArray:
    """(4, B) for (B, K) rates: their sum, their minimum, Jain's index and the rate gap."""
    result = np.empty((4, len(rates)))
    for b in range(len(rates)):
        low, high, total = math.inf, -math.inf, 0.0
        for k in range(rates.shape[1]):
            low, high, total = min(low, rates[b, k]), max(high, rates[b, k]), total + rates[b, k]
        plain = squares = 0.0
        for k in range(rates.shape[1]):
            relative = rates[b, k] / high if high > 0 else 1.0  # Squares of tiny rates would underflow.
            plain += relative
            squares += relative * relative
        spoilt = total if math.isnan(total) else 0.0  # min and max would pass over a NaN.
        result[0, b] = total
        result[1, b] = low + spoilt
        result[2, b] = plain * plain / (rates.shape[1] * squares) + spoilt
        result[3, b] = high - low + spoilt
    return result


@inner
def column_fair_rate(rates: FloatArray, candidate: int, alpha: float) -> float:
    """`fair_rate` of a column of (K, S) rates, for a whole α or ∞, where multiplying takes the place of powers."""
    users = len(rates)
    lowest, total = math.inf, 0.0
    for k in range(users):
        lowest = min(lowest, rates[k, candidate])
        total += rates[k, candidate]
    if alpha == 0:
        return total / users
    if alpha == math.inf or lowest == 0:
        return lowest
    total = 0.0
    for k in range(users):
        total += (
            math.log(rates[k, candidate]) if alpha == 1 else (lowest / rates[k, candidate]) ** int(alpha - 1)
        )
    return math.exp(total / users) if alpha == 1 else lowest * math.pow(total / users, 1 / (1 - alpha))


@inner
def log_fair_rate(log_rate: FloatArray, alive: IntArray, alpha: float) -> float:
    """The log of the `fair_rate` of the users listed in `alive`, from the logs of all rates."""
    anchor = log_rate[alive[0]]
    for j in alive:
        anchor = min(anchor, log_rate[j]) if alpha >= 1 else max(anchor, log_rate[j])
    if alpha == math.inf:
        return float(anchor)
    total = 0.0
    for j in alive:
        total += log_rate[j] - anchor if alpha == 1 else math.expm1((1 - alpha) * (log_rate[j] - anchor))
    mean = total / len(alive)
    return float(anchor + (mean if alpha == 1 else math.log1p(mean) / (1 - alpha)))
