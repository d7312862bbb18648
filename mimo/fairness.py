"""Measures of (..., K) rates in bps/Hz."""

import math
from typing import cast

import numpy as np

from ..common.compiler import compiled
from ..common.dtypes import FloatArray

UTILITY_FLOOR = -1e9
"""The utility is held here, so that float32 learners stay finite."""

_TINY = 1e-300


def utility(rates: FloatArray, alpha: float) -> FloatArray:
    """Σ U_α(R_k), or min R_k at α = ∞. Exact down to `UTILITY_FLOOR`."""
    if alpha in (0, math.inf):
        return cast(FloatArray, (np.minimum if alpha else np.add).reduce(rates, -1))
    with np.errstate(divide="ignore", over="ignore"):
        total = np.log(rates).sum(-1) if alpha == 1 else (rates ** (1 - alpha)).sum(-1) / (1 - alpha)
    return cast(FloatArray, np.maximum(total, UTILITY_FLOOR))


def fair_rate(rates: FloatArray, alpha: float) -> FloatArray:
    """The rate that, given to every user, has the same α-utility: the power mean with exponent 1 − α."""
    users = rates.shape[-1]
    if alpha == math.inf:
        return utility(rates, alpha)
    if alpha in (0, 1):
        mean = utility(rates, alpha) / users
        return cast(FloatArray, np.exp(mean) if alpha else mean)
    # Relative to the dominant rate no power overflows, and expm1 keeps the digits near α = 1.
    anchor = rates.min(-1) if alpha > 1 else rates.max(-1)
    with np.errstate(divide="ignore", over="ignore"):
        logs = np.log(np.maximum(rates, _TINY * (alpha > 1)) / np.maximum(anchor, _TINY)[..., None])
        return cast(
            FloatArray, anchor * np.exp(np.log1p(np.expm1((1 - alpha) * logs).sum(-1) / users) / (1 - alpha))
        )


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


def _dispersion(rates: FloatArray, index: int) -> FloatArray:
    table = np.array(rates, np.float64).reshape(-1, rates.shape[-1])
    return np.reshape(dispersion(table)[index], rates.shape[:-1])[()]


def jain_index(rates: FloatArray) -> FloatArray:
    """Jain's index: 1/K if one user has everything, 1 if all are equal (all zero included)."""
    return _dispersion(rates, 2)


def rate_gap(rates: FloatArray) -> FloatArray:
    """The highest rate less the lowest."""
    return _dispersion(rates, 3)


def energy_efficiency(
    sum_rate: FloatArray, power_w: FloatArray | float, chains: int, chain_power_w: float
) -> FloatArray:
    """Sum-rate over the transmit power plus that of the RF chains, in bps/Hz/W."""
    return sum_rate / (power_w + chains * chain_power_w)
