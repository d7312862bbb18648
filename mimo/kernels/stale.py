"""Rates when the precoder is built on one channel H and sent over another, compiled. `precoder.py` is the twin.

With X from `one_cell.py`, direction u is v_u = Hᴴ·(column u of X). A user whose true channel is t_k receives the
power p_u·|t_kᵀ v_u|²/‖v_u‖² of it. Each of eight lanes has its own pair of channels.
"""

from typing import Any

import numpy as np

from ...common.compiler import compiled, inner
from ...common.dtypes import ComplexArray, FloatArray, IntArray
from .cholesky import energy, two_dots
from .lanes import LANES, gather, get, lane_matrix, put, spread
from .one_cell import (
    BETA,
    POWER,
    RATE,
    hold_block,
    invert,
    list_flagged,
    load_shares,
    square_gains,
    store_rates,
    workspace,
)


@inner
def _directions(measured: FloatArray, start: int, x: FloatArray, column: FloatArray, v: FloatArray) -> None:
    """After `invert`, put v_uᴴ into row u of `v`. `column` is scratch for two rows of Hᴴ at a time."""
    users = len(x)
    chains = measured.shape[1] // (2 * users)
    for i in range(users):
        for j in range(i):
            put(x, j, 2 * i, get(x, i, 2 * j))
            put(x, j, 2 * i + 1, 0.0 - get(x, i, 2 * j + 1))
    for n in range(0, chains, 2):
        for k in range(users):
            for row in range(min(2, chains - n)):
                place = 2 * (k * chains + n + row)
                put(column, row, 2 * k, gather(measured, start, place))
                put(column, row, 2 * k + 1, 0.0 - gather(measured, start, place + 1))
        for u in range(users):
            a, b, c, d = two_dots(column, 0, x, u, 0, users)
            put(v, u, 2 * n, a)
            put(v, u, 2 * n + 1, 0.0 - b)
            put(v, u, 2 * n + 2, c)
            put(v, u, 2 * n + 3, 0.0 - d)


@inner
def _sinr(true: FloatArray, start: int, k: int, t: FloatArray, v: FloatArray, rows: FloatArray) -> Any:
    """User k's SINR, where the row POWER holds p_u/‖v_u‖². `t` is scratch for its true channel."""
    users = rows.shape[1]
    chains = true.shape[1] // (2 * users)
    for part in range(2 * chains):
        put(t, 0, part, gather(true, start, 2 * chains * k + part))
    for u in range(0, users, 2):
        a, b, c, d = two_dots(v, u, t, 0, 0, chains)
        put(t, 1, u, a * a + b * b)
        put(t, 1, u + 1, c * c + d * d)
    signal, disturbance = get(t, 1, k) * get(rows, POWER, k), spread(1.0)
    put(t, 1, k, spread(0.0))
    for u in range(users):
        disturbance += get(t, 1, u) * get(rows, POWER, u)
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
    v = lane_matrix(users + 1, 2 * chains + 3)  # Partners for an odd row and an odd column
    scratch = lane_matrix(2, 2 * max(users, chains) + 1)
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
