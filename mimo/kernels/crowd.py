"""The compiled rate kernel of a crowd: far more users K than chains N. `precoder.py` is its plain twin.

It takes O(KN²) for a candidate, in the N×N form of `cholesky.py`:

    Q = Σ_k p_k v_k v_kᴴ/‖v_k‖²                the covariance of what is sent
    signal_k = p_k·|h_kᵀ v_k|²/‖v_k‖²
    interference_k = h_kᵀ Q h_k* − signal_k

As in `one_cell.py`, each of eight lanes has its own candidate, and may hold its own channel.
"""

from typing import Any

import numpy as np

from ...common.compiler import compiled, inner
from ...common.dtypes import ComplexArray, FloatArray, IntArray
from .cholesky import energy, factorise, substitute_back, two_dots
from .lanes import LANES, equal, get, lane_matrix, larger, pick, put, root, spread
from .one_cell import BETA, POWER, RATE, ROWS, dot, list_flagged, load_shares, store_rates

_DIFFERENCE_LIMIT = 1e7
"""h_kᵀ Q h_k* has the rounding error of user k's SNR, which may be this much larger than what disturbs the user."""

_ERROR_LIMIT = 3e9
"""A candidate is flagged if its error may be this many roundings, which is about 5e-7 bps/Hz."""

_USERS_AT_ONCE = 8
"""Their rows stay in the first-level cache."""

# Further rows of the scratch matrix.
SNR, _ENERGY, _WEIGHT, _DISTURBANCE, _ROWS = range(ROWS, ROWS + 5)


@compiled
def workspace(users: int, chains: int) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, IntArray]:
    """Lane matrices for H, for `cholesky`'s x, for Q and for scratch rows, and the channel that each lane holds."""
    width = 2 * chains + 3  # A partner for an odd column, and an odd stride
    held = np.empty(LANES, np.int64)
    for lane in range(LANES):
        held[lane] = -1
    h, x = lane_matrix(users + 1, width), lane_matrix(chains + users + 1, width)
    return h, x, lane_matrix(chains, width), lane_matrix(_ROWS, users), held


@inner
def hold(channel: ComplexArray, b: int, lane: int, held: IntArray, h: FloatArray, rows: FloatArray) -> None:
    """Put channel b into a lane, and its users' SNRs into the row SNR, unless it is there already."""
    if held[lane] != b:
        held[lane] = b
        for k in range(channel.shape[1]):
            snr = 0.0
            for n in range(channel.shape[2]):
                real, imaginary = channel[b, k, n].real, channel[b, k, n].imag
                h[k, 2 * n, lane], h[k, 2 * n + 1, lane] = real, imaginary
                snr += real * real + imaginary * imaginary
            rows[SNR, k, lane] = snr


@inner
def outer_sum(vectors: FloatArray, rows: FloatArray, weights: int, total: FloatArray) -> None:
    """Fill the lower triangle of `total` with Σ_k w_k r_k* r_kᵀ. r_k is a row of `vectors`, and w one of `rows`."""
    users = rows.shape[1]
    for n in range(len(total)):
        for column in range(total.shape[1]):
            put(total, n, column, spread(0.0))
    for first in range(0, users, _USERS_AT_ONCE):
        for n in range(len(total)):
            for m in range(0, 2 * n + 1, 4):
                a, b = get(total, n, m), get(total, n, m + 1)
                c, d = get(total, n, m + 2), get(total, n, m + 3)
                for k in range(first, min(first + _USERS_AT_ONCE, users)):
                    real = get(vectors, k, 2 * n) * get(rows, weights, k)
                    imaginary = get(vectors, k, 2 * n + 1) * get(rows, weights, k)
                    a = a + real * get(vectors, k, m) + imaginary * get(vectors, k, m + 1)
                    b = b + real * get(vectors, k, m + 1) - imaginary * get(vectors, k, m)
                    c = c + real * get(vectors, k, m + 2) + imaginary * get(vectors, k, m + 3)
                    d = d + real * get(vectors, k, m + 3) - imaginary * get(vectors, k, m + 2)
                put(total, n, m, a)
                put(total, n, m + 1, b)
                put(total, n, m + 2, c)
                put(total, n, m + 3, d)


@inner
def quadratic_forms(vectors: FloatArray, q: FloatArray, rows: FloatArray, row: int) -> None:
    """Fill a row with r_kᵀ Q r_k* for each row r_k of `vectors`, from the lower triangle of Q."""
    users = rows.shape[1]
    for k in range(0, users, 2):
        first = second = spread(0.0)
        for n in range(len(q)):
            a, b, c, d = two_dots(vectors, k, q, n, 0, n)
            half = 0.5 * get(q, n, 2 * n)
            real, imaginary = get(vectors, k, 2 * n), get(vectors, k, 2 * n + 1)
            first += real * (a + half * real) + imaginary * (b + half * imaginary)
            real, imaginary = get(vectors, k + 1, 2 * n), get(vectors, k + 1, 2 * n + 1)
            second += real * (c + half * real) + imaginary * (d + half * imaginary)
        put(rows, row, k, 2.0 * first)
        if k + 1 < users:
            put(rows, row, k + 1, 2.0 * second)


@inner
def whiten(h: FloatArray, x: FloatArray, rows: FloatArray) -> None:
    """From the row BETA, put (L⁻¹h_k*)ᴴ into the K rows of `x` after the first N."""
    chains = len(x) - len(h)
    outer_sum(h, rows, BETA, x[:chains])
    for k in range(len(h)):
        for column in range(2 * chains):
            put(x, chains + k, column, get(h, k, column))
    factorise(x, chains)


@inner
def _solve(h: FloatArray, x: FloatArray, rows: FloatArray) -> None:
    """From the row BETA, put v_kᴴ into the K rows of `x` after the first N, and ‖v_k‖² into the row _ENERGY."""
    chains = len(x) - len(h)
    whiten(h, x, rows)
    substitute_back(x, chains)
    for k in range(rows.shape[1]):
        put(rows, _ENERGY, k, energy(x, chains + k, chains))


@inner
def _is_imprecise(rows: FloatArray) -> Any:
    """1 in the lanes where forming A may have cost too many digits.

    A is off by a rounding of its trace. As A ≥ I, no direction turns by more than that. The amplitude that user k
    receives is off by ‖v_k‖ times as much, which counts beside the root of the row _DISTURBANCE.
    """
    trace, worst = spread(1.0), spread(1.0)
    for k in range(rows.shape[1]):
        trace += get(rows, BETA, k) * get(rows, SNR, k)
        worst = larger(worst, get(rows, _ENERGY, k) / get(rows, _DISTURBANCE, k))
    return 1.0 - equal(larger(0.0, trace * root(worst) - _ERROR_LIMIT), 0.0)


@inner
def _received(h: FloatArray, k: int, v: FloatArray, u: int, rows: FloatArray, chains: int) -> Any:
    """The power that user k receives of stream u."""
    real, imaginary = dot(h, k, v, u, 0, chains)
    return (real * real + imaginary * imaginary) * get(rows, _WEIGHT, u)


@inner
def _sum_streams(h: FloatArray, k: int, v: FloatArray, rows: FloatArray, chains: int) -> None:
    """Where user k is too strong for a difference, add up its disturbance stream by stream."""
    excess = get(rows, SNR, k) - _DIFFERENCE_LIMIT * get(rows, _DISTURBANCE, k)
    total, summed = spread(1.0), False
    for lane in range(LANES):
        if pick(excess, lane) > 0:
            if not summed:
                for u in range(rows.shape[1]):
                    if u != k:
                        total += _received(h, k, v, u, rows, chains)
                summed = True
            rows[_DISTURBANCE, k, lane] = pick(total, lane)


@inner
def _downlink(h: FloatArray, v: FloatArray, q: FloatArray, rows: FloatArray) -> None:
    """From the row POWER, fill the row _DISTURBANCE with noise plus interference, and the row RATE with SINRs."""
    users, chains = rows.shape[1], len(q)
    for k in range(users):
        put(rows, _WEIGHT, k, get(rows, POWER, k) / get(rows, _ENERGY, k))
    outer_sum(v, rows, _WEIGHT, q)
    quadratic_forms(h, q, rows, _DISTURBANCE)
    for k in range(users):
        signal = _received(h, k, v, k, rows, chains)
        put(rows, _DISTURBANCE, k, 1.0 + larger(get(rows, _DISTURBANCE, k) - signal, 0.0))
        _sum_streams(h, k, v, rows, chains)
        put(rows, RATE, k, signal / get(rows, _DISTURBANCE, k))


@inner
def _hold_block(
    channel: ComplexArray, start: int, population: int, held: IntArray, h: FloatArray, rows: FloatArray
) -> None:
    """Give each lane the channel of its candidate, counted from `start`."""
    for lane in range(LANES):
        hold(channel, min((start + lane) // population, len(channel) - 1), lane, held, h, rows)


@compiled
def rates(channel: ComplexArray, actions: FloatArray) -> tuple[FloatArray, IntArray]:
    """Rates (K, B·S) of (B, S, 2K) actions on (B, K, N) channels, and the candidates that may be imprecise."""
    users, chains = channel.shape[1:]
    count = len(channel) * actions.shape[1]
    result = np.empty((users, count))
    imprecise, found = np.empty(count, np.int64), 0
    h, x, q, rows, held = workspace(users, chains)
    for start in range(0, count, LANES):
        _hold_block(channel, start, actions.shape[1], held, h, rows)
        load_shares(actions, start, 0, rows, POWER)
        load_shares(actions, start, users, rows, BETA)
        _solve(h, x, rows)
        _downlink(h, x[chains:], q, rows)
        found = list_flagged(_is_imprecise(rows), start, imprecise, found)
        store_rates(rows, start, result)
    return result, imprecise[:found]


@compiled
def directions(channel: ComplexArray, beta: FloatArray) -> tuple[FloatArray, IntArray]:
    """The unit directions for (B, S, K) shares β, and the candidates that may be imprecise.

    They are (B·S, K, 2N), with real and imaginary parts interleaved.
    """
    users, chains = channel.shape[1:]
    count = len(channel) * beta.shape[1]
    result = np.empty((count, users, 2 * chains))
    imprecise, found = np.empty(count, np.int64), 0
    h, x, _, rows, held = workspace(users, chains)
    for k in range(users):
        put(rows, _DISTURBANCE, k, spread(1.0))  # Whatever the powers, there is the noise.
    for start in range(0, count, LANES):
        _hold_block(channel, start, beta.shape[1], held, h, rows)
        load_shares(beta, start, 0, rows, BETA)
        _solve(h, x, rows)
        found = list_flagged(_is_imprecise(rows), start, imprecise, found)
        for k in range(users):
            scales = 1.0 / root(get(rows, _ENERGY, k))
            for lane in range(min(LANES, count - start)):
                scale = pick(scales, lane)
                for n in range(chains):
                    result[start + lane, k, 2 * n] = x[chains + k, 2 * n, lane] * scale
                    result[start + lane, k, 2 * n + 1] = -x[chains + k, 2 * n + 1, lane] * scale
    return result, imprecise[:found]
