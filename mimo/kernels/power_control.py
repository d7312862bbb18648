"""Power control in the dual uplink: the β that give chosen users their SINRs, compiled.

With A = I + Σ_u β_u h_u* h_uᵀ, everything follows from the matrix Q_ku = h_kᵀ A⁻¹ h_u*, which starts as HHᴴ:

    gain_k = Q_kk/(1 − β_k Q_kk)            SINR_k = β_k·gain_k, and gain_k doesn't depend on β_k
    Q ← Q − δ·Q_·k Q_k· /(1 + δ·Q_kk)       when β_k rises by δ
    ∂ ln(1 + SINR_u)/∂β_k = −β_u·(1 + SINR_u)·|Q_ku|²

Setting each β_k to target_k/gain_k in turn converges to the least powers that meet the targets, if any do.

Only the users who wait for something are held, at the first places. The lanes run along Q's rows: in `q`, columns 2w
and 2w + 1 have the real and imaginary parts of eight entries. Its last two rows are scratch. `table` has a column
for each place.
"""

import math

import numpy as np

from ...common.compiler import compiled, inner
from ...common.dtypes import ComplexArray, FloatArray, IntArray
from .lanes import LANES, get, lane_matrix, pick, put, spread

# Rows of the table. FLOOR and CAP are SINRs, and a user with a FLOOR of 0 is promised nothing.
BETA, FLOOR, CAP, SHARE, INVERSE_GAIN, PRICE, PRIORITY, ROWS = range(8)

_MOST_BETA = 2.0
"""Targets that can't be met would otherwise drive β to infinity."""
_FULL = 0.995
"""The sum of β that is aimed at. The action's shares are scaled to 1, which must not lower any SINR."""
_HALVINGS = 12


@compiled
def workspace(users: int) -> tuple[FloatArray, FloatArray, IntArray]:
    """`q`, `table`, and the user at each place."""
    return lane_matrix(users + 2, 2 * -(-users // LANES)), np.zeros((ROWS, users)), np.zeros(users, np.int64)


@inner
def hold(gram: ComplexArray, cap: FloatArray, q: FloatArray, table: FloatArray, places: IntArray) -> int:
    """Begin with one channel's HHᴴ, for the users that can be reached and have a cap above 0. Returns their number."""
    count = 0
    for k in range(len(cap)):
        if cap[k] > 0 and gram[k, k].real > 1e-30:
            places[count] = k
            table[BETA, count], table[CAP, count] = 0.0, cap[k]
            count += 1
    for i in range(count):
        for word in range(2 * -(-count // LANES)):
            put(q, i, word, spread(0.0))
        for j in range(count):
            entry = gram[places[i], places[j]]
            q[i, 2 * (j // LANES), j % LANES], q[i, 2 * (j // LANES) + 1, j % LANES] = entry.real, entry.imag
    return count


@inner
def own(q: FloatArray, k: int) -> float:
    """Q_kk."""
    return max(float(q[k, 2 * (k // LANES), k % LANES]), 1e-100)


@inner
def squared(q: FloatArray, k: int, u: int) -> float:
    """|Q_ku|²."""
    return float(q[k, 2 * (u // LANES), u % LANES] ** 2 + q[k, 2 * (u // LANES) + 1, u % LANES] ** 2)


@inner
def inverse_gain(q: FloatArray, table: FloatArray, k: int) -> float:
    """The β that each unit of user k's SINR takes, with the others' β as they are."""
    return max(1 - float(table[BETA, k]) * own(q, k), 1e-12) / own(q, k)


@inner
def set_beta(q: FloatArray, table: FloatArray, count: int, k: int, beta: float) -> None:
    """Change one user's β, and Q with it."""
    rise = beta - table[BETA, k]
    if rise == 0:
        return
    factor = rise / max(1 + rise * own(q, k), 1e-12)
    table[BETA, k] = beta
    spare, words = len(q) - 2, 2 * -(-count // LANES)
    for word in range(words):
        put(q, spare, word, get(q, k, word))
    for word in range(0, words, 2):
        real, imaginary = factor * get(q, spare, word), factor * get(q, spare, word + 1)
        for i in range(count):
            a, b = q[spare, 2 * (i // LANES), i % LANES], q[spare, 2 * (i // LANES) + 1, i % LANES]
            put(q, i, word, get(q, i, word) - a * real - b * imaginary)
            put(q, i, word + 1, get(q, i, word + 1) - a * imaginary + b * real)


@inner
def meet_floors(q: FloatArray, table: FloatArray, count: int, sweeps: int) -> float:
    """Move each β towards what its FLOOR takes. Returns their sum."""
    total = 0.0
    for _ in range(sweeps):
        total = 0.0
        for k in range(count):
            set_beta(q, table, count, k, min(table[FLOOR, k] * inverse_gain(q, table, k), _MOST_BETA))
            total += table[BETA, k]
    return total


@inner
def weigh(q: FloatArray, table: FloatArray, k: int, worth: float) -> None:
    """Note what a nat of user k's rate is worth, for `harm`."""
    beta = table[BETA, k]
    q[len(q) - 1, k // LANES, k % LANES] = worth * beta * (1 + beta / inverse_gain(q, table, k))


@inner
def harm(q: FloatArray, count: int, k: int) -> float:
    """What a unit of user k's β costs the others, at the worths that `weigh` has noted."""
    spare, total = len(q) - 1, spread(0.0)
    for word in range(-(-count // LANES)):
        real, imaginary = get(q, k, 2 * word), get(q, k, 2 * word + 1)
        total += get(q, spare, word) * (real * real + imaginary * imaginary)
    result = -q[spare, k // LANES, k % LANES] * own(q, k) ** 2
    for lane in range(LANES):
        result += pick(total, lane)
    return max(float(result), 0.0)


@inner
def _within(table: FloatArray, k: int, wanted: float, inverse: float) -> float:
    return float(min(max(wanted, table[FLOOR, k] * inverse), table[CAP, k] * inverse, 1.0))


@inner
def share_the_rest(q: FloatArray, table: FloatArray, count: int, sweeps: int) -> None:
    """Make each β one multiple of its SHARE, within its FLOOR and its CAP, so that all the power is used."""
    for _ in range(sweeps):
        for k in range(count):
            table[INVERSE_GAIN, k] = inverse_gain(q, table, k)
        multiple, step = 1.0, 2.0**8
        for _ in range(_HALVINGS):
            total = 0.0
            for k in range(count):
                total += _within(table, k, multiple * table[SHARE, k], table[INVERSE_GAIN, k])
            multiple, step = multiple / step if total > _FULL else multiple * step, math.sqrt(step)
        for k in range(count):
            set_beta(
                q, table, count, k, _within(table, k, multiple * table[SHARE, k], inverse_gain(q, table, k))
            )
