"""Measures of (..., K) rates in bps/Hz, as NumPy arrays or as torch tensors with gradients."""

import math
from typing import Any

import numpy as np

from ..common.dtypes import FloatArray
from ..common.errors import InputError
from .backend import NUMPY, Array, at_least, constant, flat_at_zero, floating, namespace, tiny
from .kernels.fairness import dispersion as dispersion

UTILITY_FLOOR = -1e9
"""The utility is held here, so that float32 learners stay finite."""

_MAX_MIN_ALPHA = 1e18
"""From here on, the fair rate is the lowest rate to the last digit."""
_DOUBLE = np.dtype(np.float64)


def utility(rates: Array, alpha: float) -> Array:
    """Σ U_α(R_k), or min R_k at α = ∞. Exact down to `UTILITY_FLOOR`, where its gradient is zero."""
    if alpha in (0, math.inf):
        xp = NUMPY if type(rates) is np.ndarray else namespace(rates)
        plain: Array = xp.min(rates, axis=-1) if alpha else xp.sum(rates, axis=-1)
        return plain
    xp, rates = _checked(rates, scalar=True)
    result: Array = at_least(_unbounded_utility(xp, rates, alpha), UTILITY_FLOOR)
    return result


def fair_rate(rates: Array, alpha: float) -> Array:
    """The rate that, given to every user, has the same α-utility: the power mean with exponent 1 − α."""
    xp, rates = _checked(rates)
    if alpha >= _MAX_MIN_ALPHA:
        lowest: Array = xp.min(rates, axis=-1)
        return lowest
    result: Array = _fair_rate(xp, rates, alpha, float(rates.shape[-1]))
    return result


def utility_and_fair_rate(rates: FloatArray, alpha: float) -> tuple[FloatArray, FloatArray]:
    """Both measures. At α = 1 the second follows from the first, which spares an environment's step a pass."""
    total = utility(rates, alpha)
    return total, np.exp(total / rates.shape[-1]) if alpha == 1 else fair_rate(rates, alpha)


def padded_fair_rate(rates: Array, alpha: float, present: Array) -> Array:
    """`fair_rate` of the users that are `present`, for batches that pad systems of several sizes."""
    xp, rates = _checked(rates)
    if alpha >= _MAX_MIN_ALPHA:
        lowest: Array = xp.min(xp.where(present, rates, math.inf), axis=-1)
        return lowest
    # The padding gets the rate that adds nothing to the sum in `_fair_rate`.
    if alpha in (0, 1):
        filling = alpha
    elif alpha < 1:
        filling = constant(xp.max(xp.where(present, rates, 0), axis=-1, keepdims=True))
    else:
        filling = constant(xp.min(xp.where(present, rates, math.inf), axis=-1, keepdims=True))
    users = xp.astype(xp.sum(present, axis=-1), rates.dtype)
    result: Array = _fair_rate(xp, xp.where(present, rates, filling), alpha, users)
    return result


def jain_index(rates: Array) -> Array:
    """Jain's index: 1/K if one user has everything, 1 if all are equal (all zero included)."""
    xp, rates = _checked(rates)
    highest = constant(xp.max(rates, axis=-1, keepdims=True))
    silent = highest == 0
    relative = (rates + silent) / (highest + silent)  # Squares of tiny rates would underflow.
    result: Array = xp.sum(relative, axis=-1) ** 2 / (rates.shape[-1] * xp.sum(relative**2, axis=-1))
    return result


def rate_gap(rates: Array) -> Array:
    """The highest rate less the lowest."""
    xp, rates = _checked(rates)
    result: Array = xp.max(rates, axis=-1) - xp.min(rates, axis=-1)
    return result


def energy_efficiency(
    sum_rate: FloatArray, power_w: FloatArray | float, chains: int, chain_power_w: float
) -> FloatArray:
    """Sum-rate over the transmit power plus that of the RF chains, in bps/Hz/W."""
    return sum_rate / (power_w + chains * chain_power_w)


def _checked(rates: Any, scalar: bool = False) -> tuple[Any, Any]:
    """The rates' library, and the rates as floats. With `scalar`, a single number may stand for one user."""
    if type(rates) is np.ndarray and rates.dtype is _DOUBLE and rates.ndim and rates.size:
        return NUMPY, rates  # Searches and environments come this way, and count microseconds.
    (rates,) = floating(rates)
    if rates.shape[-1:] == (0,) or not (rates.ndim or scalar):
        raise InputError(f"expected rates of shape (..., K) with at least one user, got {tuple(rates.shape)}")
    return namespace(rates), rates


@np.errstate(divide="ignore", over="ignore")
def _unbounded_utility(xp: Any, rates: Any, alpha: float) -> Any:
    if alpha == 1:
        return xp.sum(flat_at_zero(xp.log, rates), axis=-1)
    exponent = 1 - float(alpha)
    return xp.sum(flat_at_zero(lambda each: each**exponent, rates, alpha), axis=-1) / exponent


def _fair_rate(xp: Any, rates: Any, alpha: float, users: Any) -> Any:
    if alpha == 0:
        return xp.sum(rates, axis=-1) / users
    if alpha == 1:
        return xp.exp(_unbounded_utility(xp, rates, alpha) / users)
    return _power_mean(xp, rates, 1 - float(alpha), users)


@np.errstate(divide="ignore", over="ignore")
def _power_mean(xp: Any, rates: Any, exponent: float, users: Any) -> Any:
    """Relative to the dominant rate no power overflows, and expm1 keeps the digits near α = 1.

    The mean is the same whatever it is taken relative to, so no gradient goes through that rate.
    """
    if exponent < 0:
        anchor = constant(xp.min(rates, axis=-1))
        rates = at_least(rates, tiny(rates))
    else:
        anchor = constant(xp.max(rates, axis=-1))
    logs = flat_at_zero(xp.log, rates / at_least(anchor, tiny(rates))[..., None])
    return anchor * xp.exp(xp.log1p(xp.sum(xp.expm1(exponent * logs), axis=-1) / users) / exponent)
