"""Rates when the precoder is built on one channel H and sent over another, compiled. `precoder.py` is the twin.

With X from `one_cell.py`, direction u is v_u = Hᴴ·(column u of X). A user whose true channel is t_k receives the
power p_u·|t_kᵀ v_u|²/‖v_u‖² of it. Each of eight lanes has its own pair of channels.
"""

from typing import Any

import numpy as np

from ...common.compiler import compiled, inner
from ...common.dtypes import ComplexArray, FloatArray, IntArray
from .cholesky import energy
from .lanes import LANES, gather, get, lane_matrix, put, spread
from .one_cell import (
    BETA,
    POWER,
    RATE,
    hold_block,
    invert,
    list_flagged,
    load_shares,
    size,
    square_gains,
    store_rates,
    workspace,
)


@inner
def _four_dots(
    x: FloatArray, i: int, y: FloatArray, j: int, length: int, result: FloatArray, row: int, at: int
) -> None:
    """Put Σ_k conj(x_mk)·y_jk, for four rows m from i on, into a row of `result`, from the column `at` on."""
    a = b = c = d = e = f = g = h = spread(0.0)
    for k in range(length):
        real, imaginary = get(y, j, 2 * k), get(y, j, 2 * k + 1)
        a, b = _add_product(a, b, x, i, k, real, imaginary)
        c, d = _add_product(c, d, x, i + 1, k, real, imaginary)
        e, f = _add_product(e, f, x, i + 2, k, real, imaginary)
        g, h = _add_product(g, h, x, i + 3, k, real, imaginary)
    put(result, row, 2 * at, a)
    put(result, row, 2 * at + 1, b)
    put(result, row, 2 * at + 2, c)
    put(result, row, 2 * at + 3, d)
    put(result, row, 2 * at + 4, e)
    put(result, row, 2 * at + 5, f)
    put(result, row, 2 * at + 6, g)
    put(result, row, 2 * at + 7, h)


@inner
def _add_product(a: Any, b: Any, x: FloatArray, i: int, k: int, real: Any, imaginary: Any) -> tuple[Any, Any]:
    first, second = get(x, i, 2 * k), get(x, i, 2 * k + 1)
    return a + first * real + second * imaginary, b + first * imaginary - second * real


@inner
def _directions(measured: FloatArray, start: int, x: FloatArray, column: FloatArray, v: FloatArray) -> None:
    """After `invert`, put v_uᴴ into row u of `v`. `column` is scratch for four rows of Hᴴ at a time."""
    users = len(x)
    chains = measured.shape[1] // (2 * users)
    for i in range(users):
        for j in range(i):
            put(x, j, 2 * i, get(x, i, 2 * j))
            put(x, j, 2 * i + 1, 0.0 - get(x, i, 2 * j + 1))
    for n in range(0, chains, 4):
        for k in range(users):
            for row in range(min(4, chains - n)):
                place = 2 * (k * chains + n + row)
                put(column, row, 2 * k, gather(measured, start, place))
                put(column, row, 2 * k + 1, 0.0 - gather(measured, start, place + 1))
        for u in range(users):
            _four_dots(column, 0, x, u, users, v, u, n)


@inner
def _sinr(true: FloatArray, start: int, k: int, t: FloatArray, v: FloatArray, rows: FloatArray) -> Any:
    """User k's SINR, where the row POWER holds p_u/‖v_u‖². `t` is scratch for its true channel."""
    users = rows.shape[1]
    chains = true.shape[1] // (2 * users)
    for part in range(2 * chains):
        put(t, 0, part, gather(true, start, 2 * chains * k + part))
    for u in range(0, users, 4):
        _four_dots(v, u, t, 0, chains, t, 1, u)
    signal, disturbance = size(t, 1, k) * get(rows, POWER, k), spread(1.0)
    for u in range(users):
        if u != k:
            disturbance += size(t, 1, u) * get(rows, POWER, u)
    return signal / disturbance


@compiled
def rates(
    gram: ComplexArray, measured: FloatArray, true: FloatArray, actions: FloatArray
) -> tuple[FloatArray, IntArray]:
    """Rates (K, B) of (B, 1, 2K) actions, and the channels on which they may be imprecise.

    `measured` and `true` are the channels as real numbers, (B, K·2N), and `gram` is that of the first.
    """
    count, users = gram.shape[:2]
    chains = measured.shape[1] // (2 * users)
    result = np.empty((users, count))
    imprecise, found = np.empty(count, np.int64), 0
    g, x, rows, held = workspace(users)
    v = lane_matrix(users + 3, 2 * chains + 7)  # Rows and columns go in fours.
    scratch = lane_matrix(4, 2 * max(users, chains) + 7)
    for start in range(0, count, LANES):
        hold_block(gram, start, actions.shape[1], held, g)
        load_shares(actions, start, 0, rows, POWER)
        load_shares(actions, start, users, rows, BETA)
        invert(g, x, rows)
        _directions(measured, start, x, scratch, v)
        found = list_flagged(square_gains(g, x, rows), start, imprecise, found)
        for u in range(users):
            put(rows, POWER, u, get(rows, POWER, u) / energy(v, u, chains))
        for k in range(users):
            put(rows, RATE, k, _sinr(true, start, k, scratch, v, rows))
        store_rates(rows, start, result)
    return result, imprecise[:found]
