"""The compiled rate kernel. `precoder.py` states the same physics in plain NumPy.

Rates depend on the channel only through the K×K matrix G = (HF)(HF)ᴴ·P/σ². With shares p and β:

    X = (diag(1/β) + G)⁻¹
    T_ku = −X_ku/β_k for k ≠ u, and T_kk = (GX)_kk      what user k receives of direction u
    n_u = Σ_k conj(X_ku)·T_ku                           the squared norm of direction u
    gain_ku = |T_ku|²/n_u
    SINR_k = p_k·gain_kk / (1 + Σ_{u≠k} p_u·gain_ku)

Eight candidates go through at once, one in each lane, and each lane may hold a different channel.
In a complex lane matrix, columns 2j and 2j + 1 are the real and imaginary parts of column j. Eight
candidates' matrices fit the first-level cache at the paper's sizes, and every inner loop runs along rows.
"""

from typing import Any

import numpy as np

from ...common.compiler import compiled, inner
from ...common.dtypes import ComplexArray, FloatArray, IntArray
from .lanes import LANES, equal, gather, get, lane_matrix, larger, log2_1p, pick, put, root, smaller, spread

SHARE_FLOOR = 1e-40
"""Stands for β = 0. Times any channel gain that float64 can resolve, it vanishes beside the noise."""

_CANCELLATION_LIMIT = 1e8
"""n_u is a difference. If its terms are this much larger than it, fewer than eight digits are left."""

_LIFT = 2.0**100
"""Keeps the reciprocal of a subnormal total finite."""

# Rows of the scratch matrix, which has a column for each user.
POWER, BETA, INVERSE_BETA, SIGNAL, _NORM, _TERMS, RATE, ROWS = range(8)


@compiled
def workspace(users: int) -> tuple[FloatArray, FloatArray, FloatArray, IntArray]:
    """Lane matrices for G, for X and for scratch rows, and the channel that each lane holds."""
    width = 2 * users + 1  # An odd stride spreads a column over the cache's sets.
    held = np.empty(LANES, np.int64)
    for lane in range(LANES):
        held[lane] = -1
    return lane_matrix(users, width), lane_matrix(users, width), lane_matrix(ROWS, users), held


@inner
def hold(gram: ComplexArray, channel: int, lane: int, held: IntArray, g: FloatArray) -> None:
    """Put the lower triangle of a channel's G into a lane, unless it is there already."""
    if held[lane] != channel:
        held[lane] = channel
        for i in range(len(g)):
            for j in range(i + 1):
                g[i, 2 * j, lane], g[i, 2 * j + 1, lane] = gram[channel, i, j].real, gram[channel, i, j].imag


@inner
def dot(x: FloatArray, i: int, y: FloatArray, j: int, start: int, stop: int) -> tuple[Any, Any]:
    """Σ_k x_ik·conj(y_jk). Four separate sums keep the multipliers busy."""
    a = b = c = d = spread(0.0)
    for k in range(start, stop):
        a += get(x, i, 2 * k) * get(y, j, 2 * k)
        b += get(x, i, 2 * k + 1) * get(y, j, 2 * k + 1)
        c += get(x, i, 2 * k + 1) * get(y, j, 2 * k)
        d += get(x, i, 2 * k) * get(y, j, 2 * k + 1)
    return a + b, c - d


@inner
def size(x: FloatArray, i: int, j: int) -> Any:
    """|x_ij|²."""
    return get(x, i, 2 * j) * get(x, i, 2 * j) + get(x, i, 2 * j + 1) * get(x, i, 2 * j + 1)


@inner
def invert(g: FloatArray, x: FloatArray, rows: FloatArray) -> None:
    """From the row BETA, fill the lower triangle of `x` with X, and the rows INVERSE_BETA and SIGNAL (T_kk)."""
    users = len(g)
    for j in range(users):  # Cholesky's L below the diagonal, and 1/L_jj on it
        inverse_beta = 1.0 / larger(get(rows, BETA, j), SHARE_FLOOR)
        put(rows, INVERSE_BETA, j, inverse_beta)
        scale = 1.0 / root(larger(get(g, j, 2 * j) - dot(x, j, x, j, 0, j)[0], 0.0) + inverse_beta)
        put(x, j, 2 * j, scale)
        put(x, j, 2 * j + 1, spread(0.0))
        for i in range(j + 1, users):
            real, imaginary = dot(x, i, x, j, 0, j)
            put(x, i, 2 * j, (get(g, i, 2 * j) - real) * scale)
            put(x, i, 2 * j + 1, (get(g, i, 2 * j + 1) - imaginary) * scale)
    for i in range(users):  # U = L⁻ᴴ from the diagonal up
        scale = get(x, i, 2 * i)
        for j in range(i):
            real, imaginary = dot(x, i, x, j, j, i)
            put(x, j, 2 * i, 0.0 - real * scale)
            put(x, j, 2 * i + 1, imaginary * scale)
    for i in range(users):  # X = UUᴴ
        signal = spread(0.0)
        for j in range(i):
            real, imaginary = dot(x, i, x, j, i, users)
            put(x, i, 2 * j, real)
            put(x, i, 2 * j + 1, imaginary)
            term = get(g, i, 2 * j) * real + get(g, i, 2 * j + 1) * imaginary
            signal += term
            put(rows, SIGNAL, j, get(rows, SIGNAL, j) + term)
        diagonal = dot(x, i, x, i, i, users)[0]
        put(x, i, 2 * i, diagonal)
        put(rows, SIGNAL, i, signal + get(g, i, 2 * i) * diagonal)


@inner
def square_gains(g: FloatArray, x: FloatArray, rows: FloatArray) -> Any:
    """Put |T_ku|² in x[k, 2u], and 1/n_u in the row _NORM. Returns 1 in lanes where an n_u lost its digits."""
    users = len(g)
    for i in range(users):
        diagonal, signal, own_gain = get(x, i, 2 * i), get(rows, SIGNAL, i), get(g, i, 2 * i)
        norm, terms, mine = diagonal * signal, diagonal * diagonal * own_gain, get(rows, INVERSE_BETA, i)
        for j in range(i):
            square, other = size(x, i, j), get(rows, INVERSE_BETA, j)
            norm -= square * other
            terms += square * get(g, j, 2 * j)
            put(rows, _NORM, j, get(rows, _NORM, j) - square * mine)
            put(rows, _TERMS, j, get(rows, _TERMS, j) + square * own_gain)
            put(x, i, 2 * j, square * mine * mine)
            put(x, j, 2 * i, square * other * other)
        put(x, i, 2 * i, signal * signal)
        put(rows, _NORM, i, norm)
        put(rows, _TERMS, i, terms)
    sound = spread(1.0)
    for u in range(users):
        sound *= equal(larger(0.0, get(rows, _TERMS, u) - _CANCELLATION_LIMIT * get(rows, _NORM, u)), 0.0)
        put(rows, _NORM, u, 1.0 / larger(get(rows, _NORM, u), 1e-300))
    return 1.0 - sound


@inner
def load_clipped(table: FloatArray, start: int, first: int, count: int, rows: FloatArray, row: int) -> Any:
    """Fill a row from `count` columns of the table, clipped to [0, 1]. Returns their sum."""
    total = spread(0.0)
    for k in range(count):
        put(rows, row, k, smaller(larger(gather(table, start, first + k), 0.0), 1.0))
        total += get(rows, row, k)
    return total


@inner
def load_shares(table: FloatArray, start: int, first: int, rows: FloatArray, row: int) -> None:
    """Fill a row from K columns of the table, clipped to [0, 1] and summing to 1. All zero means equal."""
    users = rows.shape[1]
    total = load_clipped(table, start, first, users, rows, row)
    empty = equal(total, 0.0)
    scale = 1.0 / ((total + empty * users) * _LIFT)
    for k in range(users):
        put(rows, row, k, (get(rows, row, k) + empty) * _LIFT * scale)


@inner
def hold_block(gram: ComplexArray, start: int, population: int, held: IntArray, g: FloatArray) -> None:
    """Give each lane the channel of its candidate, counted from `start`."""
    if held[0] != min((start + LANES - 1) // population, len(gram) - 1):
        for lane in range(LANES):
            hold(gram, min((start + lane) // population, len(gram) - 1), lane, held, g)


@inner
def _downlink(x: FloatArray, rows: FloatArray) -> None:
    """After `square_gains`, fill the row RATE with the SINRs of the row POWER."""
    users = len(x)
    for u in range(users):
        put(rows, _NORM, u, get(rows, _NORM, u) * get(rows, POWER, u))
    for k in range(users):
        signal, disturbance = get(x, k, 2 * k) * get(rows, _NORM, k), spread(1.0)
        put(x, k, 2 * k, spread(0.0))  # Subtracting the signal from a total would lose weak interference.
        for u in range(users):
            disturbance += get(x, k, 2 * u) * get(rows, _NORM, u)
        put(rows, RATE, k, signal / disturbance)


@inner
def store_rates(rows: FloatArray, start: int, result: FloatArray) -> None:
    """Turn the SINRs in the row RATE into rates, and write them into the columns of `result` from `start` on."""
    for k in range(len(result)):
        put(rows, RATE, k, log2_1p(get(rows, RATE, k)))
    for lane in range(min(LANES, result.shape[1] - start)):
        for k in range(len(result)):
            result[k, np.uint64(start + lane)] = rows[RATE, k, lane]


@inner
def list_flagged(flags: Any, start: int, imprecise: IntArray, found: int) -> int:
    """Add the flagged lanes' candidates to the `found` that `imprecise` lists already. Returns the new number."""
    for lane in range(min(LANES, len(imprecise) - start)):
        if pick(flags, lane) != 0:
            imprecise[found] = start + lane
            found += 1
    return found


@compiled
def rates(gram: ComplexArray, actions: FloatArray) -> tuple[FloatArray, IntArray]:
    """Rates (K, B·S) of (B, S, 2K) actions on (B, K, K) channels, and the candidates that may be imprecise.

    Users are the slow axis, which makes sums over them fast.
    """
    count, users = len(gram) * actions.shape[1], gram.shape[1]
    result = np.empty((users, count))
    imprecise, found = np.empty(count, np.int64), 0
    g, x, rows, held = workspace(users)
    for start in range(0, count, LANES):
        hold_block(gram, start, actions.shape[1], held, g)
        load_shares(actions, start, 0, rows, POWER)
        load_shares(actions, start, users, rows, BETA)
        invert(g, x, rows)
        found = list_flagged(square_gains(g, x, rows), start, imprecise, found)
        _downlink(x, rows)
        store_rates(rows, start, result)
    return result, imprecise[:found]


@compiled
def gains(gram: ComplexArray, beta: FloatArray) -> tuple[FloatArray, IntArray]:
    """Gains (B·S, K, K) for (B, S, K) shares β, and the candidates that may be imprecise."""
    count, users = len(gram) * beta.shape[1], gram.shape[1]
    result = np.empty((count + -count % LANES, users, users))  # Whole blocks
    imprecise, found = np.empty(count, np.int64), 0
    g, x, rows, held = workspace(users)
    for start in range(0, count, LANES):
        hold_block(gram, start, beta.shape[1], held, g)
        load_shares(beta, start, 0, rows, BETA)
        invert(g, x, rows)
        found = list_flagged(square_gains(g, x, rows), start, imprecise, found)
        for k in range(users):
            for u in range(users):
                gain = get(x, k, 2 * u) * get(rows, _NORM, u)
                for lane in range(LANES):
                    result[np.uint64(start + lane), k, u] = pick(gain, lane)
    return result[:count], imprecise[:found]


@compiled
def even_sinrs(gram: ComplexArray) -> tuple[FloatArray, IntArray]:
    """The (2, B, K) uplink and downlink SINRs at equal p and β, and the channels on which they may be imprecise."""
    count, users = gram.shape[:2]
    result = np.empty((2, count, users))
    imprecise, found = np.empty(count, np.int64), 0
    g, x, rows, held = workspace(users)
    for k in range(users):
        put(rows, BETA, k, spread(1 / users))
    for start in range(0, count, LANES):
        hold_block(gram, start, 1, held, g)
        invert(g, x, rows)
        found = list_flagged(square_gains(g, x, rows), start, imprecise, found)
        for k in range(users):
            signal = get(x, k, 2 * k) * get(rows, _NORM, k)
            put(x, k, 2 * k, spread(0.0))
            up = down = spread(0.0)
            for u in range(users):
                up += get(x, u, 2 * k)
                down += get(x, k, 2 * u) * get(rows, _NORM, u)
            up, down = signal / (users + up * get(rows, _NORM, k)), signal / (users + down)
            for lane in range(min(LANES, count - start)):
                result[0, start + lane, k], result[1, start + lane, k] = pick(up, lane), pick(down, lane)
    return result, imprecise[:found]
