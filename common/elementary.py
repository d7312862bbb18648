"""Elementary functions for compiled loops, which a call to the C library would keep from vectorising."""

import math

import numpy as np

from .compiler import inner

_EXP_SERIES = tuple(np.float32(1 / math.factorial(order)) for order in range(6, -1, -1))
_ATANH_SERIES = tuple(np.float32(2 / order) for order in range(9, 0, -2))
_SINE_SERIES = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(10, -1, -1))
_COSINE_SERIES = tuple((-1) ** n / math.factorial(2 * n) for n in range(10, -1, -1))
_FRACTION_BITS = 23
_ONE = 127 << _FRACTION_BITS
_ROOT_HALF = int(np.float32(math.sqrt(0.5)).view(np.int32))


@inner
def exp32(x: np.float32) -> np.float32:
    """eˣ for |x| up to 80, as a power of two times the series of what is left."""
    twos = np.rint(x * np.float32(1 / math.log(2)))
    rest = x - twos * np.float32(math.log(2))
    series = np.float32(0)
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    return series * np.int32(_ONE + (np.int32(twos) << _FRACTION_BITS)).view(np.float32)


@inner
def log32(x: np.float32) -> np.float32:
    """ln x for a positive normal number, from its power of two and the series of 2·atanh."""
    bits = np.float32(x).view(np.int32)
    twos = np.int32(bits - _ROOT_HALF) >> _FRACTION_BITS
    rest = np.int32(bits - (twos << _FRACTION_BITS)).view(np.float32)
    ratio = (rest - np.float32(1)) / (rest + np.float32(1))
    series = np.float32(0)
    for coefficient in _ATANH_SERIES:
        series = series * (ratio * ratio) + coefficient
    return np.float32(np.int32(twos)) * np.float32(math.log(2)) + series * ratio


@inner
def cos_sin_pi(x: float) -> tuple[float, float]:
    """cos πx and sin πx in double precision, from their series about the nearest whole x."""
    whole = np.rint(x)
    sign = 1 - 2 * abs(whole - 2 * np.rint(whole / 2))
    angle = (x - whole) * math.pi
    cosine = sine = 0.0
    for n in range(len(_SINE_SERIES)):
        cosine = cosine * (angle * angle) + _COSINE_SERIES[n]
        sine = sine * (angle * angle) + _SINE_SERIES[n]
    return sign * cosine, sign * sine * angle
