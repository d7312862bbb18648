"""The compiled rate kernel of several cells. `cells.py` states the same physics in plain NumPy.

A cell has a row h_j for each of the J users that it reaches, and serves the first K. With N chains:

    A = I + Σ_j β_j h_j* h_jᵀ                  N×N, whatever the number of users
    v_k = A⁻¹ h_k*
    gain_jk = |h_jᵀ v_k|²/‖v_k‖²

The rates need only each user's own gain and all that it receives, which is quicker than every gain:

    Q = Σ_k p_k v_k v_kᴴ/‖v_k‖²                the covariance of what the cell sends
    received_j = h_jᵀ Q h_j*

Eight candidates for one channel go through at once, one in each lane. The sums that run over j or for each j are
then products of a table of plain numbers with a row of lanes.
"""

from typing import Any

import numpy as np

from ...common.compiler import compiled, inner
from ...common.dtypes import ComplexArray, FloatArray, IntArray
from .cholesky import energy, factorise, substitute_back, two_dots
from .lanes import LANES, gather, get, lane_matrix, larger, log2_1p, pick, put, root, spread
from .one_cell import dot, load_clipped

_AT_ONCE = 4
"""Rows of a table that share each load of a lane."""


@compiled
def _table(rows: int, columns: int) -> FloatArray:
    return np.zeros((-(-rows // _AT_ONCE) * _AT_ONCE, columns))


@inner
def _entry(n: int, m: int) -> int:
    """The place of entry m ≤ n among a Hermitian matrix's N² numbers. Off the diagonal its imaginary part follows."""
    return n * n + 2 * m


@compiled
def _fill_terms(channel: ComplexArray, by_entry: FloatArray) -> None:
    """Each user's term h* hᵀ of A, as a column of the table."""
    users, chains = channel.shape
    real, imaginary = channel.real.T.copy(), channel.imag.T.copy()
    for n in range(chains):
        for m in range(n):
            entry = _entry(n, m)
            for j in range(users):
                by_entry[entry, j] = real[n, j] * real[m, j] + imaginary[n, j] * imaginary[m, j]
                by_entry[entry + 1, j] = real[n, j] * imaginary[m, j] - imaginary[n, j] * real[m, j]
        for j in range(users):
            by_entry[_entry(n, n), j] = real[n, j] ** 2 + imaginary[n, j] ** 2


@inner
def _fill_real_form(channel: ComplexArray, real_form: FloatArray) -> None:
    users, chains = channel.shape
    for j in range(users):
        for n in range(chains):
            real, imaginary = channel[j, n].real, channel[j, n].imag
            real_form[2 * j, 2 * n], real_form[2 * j, 2 * n + 1] = real, imaginary
            real_form[2 * j + 1, 2 * n], real_form[2 * j + 1, 2 * n + 1] = imaginary, -real


@inner
def _apply(table: FloatArray, source: FloatArray, row: int, sums: FloatArray) -> None:
    """Fill the one row of `sums` with the table times a row of lanes."""
    for r in range(0, len(table), _AT_ONCE):
        a = b = c = d = spread(0.0)
        first, second, third, fourth = table[r], table[r + 1], table[r + 2], table[r + 3]
        for i in range(table.shape[1]):
            value = get(source, row, i)
            a += value * first[i]
            b += value * second[i]
            c += value * third[i]
            d += value * fourth[i]
        put(sums, 0, r, a)
        put(sums, 0, r + 1, b)
        put(sums, 0, r + 2, c)
        put(sums, 0, r + 3, d)


@inner
def _solve(channel: ComplexArray, sums: FloatArray, x: FloatArray) -> None:
    """From A − I in `sums`, put v_kᴴ into the K rows of `x` after the first N, which hold A's Cholesky factor."""
    chains = channel.shape[1]
    for n in range(chains):
        for column in range(2 * n + 1):
            put(x, n, column, get(sums, 0, _entry(n, 0) + column))
        for i in range(chains, len(x) - 1):
            put(x, i, 2 * n, spread(channel[i - chains, n].real))
            put(x, i, 2 * n + 1, spread(channel[i - chains, n].imag))
    factorise(x, chains)
    substitute_back(x, chains)


@compiled
def _scratch(users: int, served: int, chains: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """A row to multiply with a table, a row for the product, and `x`, whose last row is a partner for an odd one."""
    width = max(chains * chains, 2 * users) + _AT_ONCE
    return lane_matrix(1, width), lane_matrix(1, width), lane_matrix(chains + served + 1, 2 * chains + 1)


@inner
def _directions(
    channel: ComplexArray, terms: FloatArray, scratch: tuple[FloatArray, FloatArray, FloatArray]
) -> None:
    """Leave each v_kᴴ in the scratch's `x`, for the β in its first row."""
    beta, sums, x = scratch
    _apply(terms, beta, 0, sums)
    _solve(channel, sums, x)


@compiled
def gains(channel: ComplexArray, beta: FloatArray, served: int) -> FloatArray:
    """(B, S, J, K) gains of (B, S, J) weights β, for B cells with (J, N) channels."""
    count, population, users = beta.shape
    chains = channel.shape[2]
    result = np.empty((count, population, users, served))
    by_entry, real_form = _table(chains * chains, users), _table(2 * users, 2 * chains)
    row, sums, x = scratch = _scratch(users, served, chains)
    for b in range(count):
        _fill_terms(channel[b], by_entry)
        _fill_real_form(channel[b], real_form)
        for start in range(0, population, LANES):
            for j in range(users):
                put(row, 0, j, gather(beta[b], start, j))
            _directions(channel[b], by_entry, scratch)
            for k in range(served):
                _apply(real_form, x, chains + k, sums)
                scale = 1.0 / energy(x, chains + k, chains)
                for j in range(users):
                    real, imaginary = get(sums, 0, 2 * j), get(sums, 0, 2 * j + 1)
                    put(row, 0, j, (real * real + imaginary * imaginary) * scale)
                for lane in range(min(LANES, population - start)):
                    for j in range(users):
                        result[b, start + lane, j, k] = row[0, j, lane]
    return result


@inner
def _send(channel: ComplexArray, k: int, power: Any, x: FloatArray, sent: FloatArray) -> Any:
    """Put the conjugate of stream k's precoder into column k of `sent`. Returns what its user receives of it."""
    chains = channel.shape[1]
    scale = root(power / energy(x, chains + k, chains))
    real = imaginary = spread(0.0)
    for n in range(chains):
        a, b = get(x, chains + k, 2 * n) * scale, get(x, chains + k, 2 * n + 1) * scale
        put(sent, n, 2 * k, a)
        put(sent, n, 2 * k + 1, b)
        real += a * channel[k, n].real + b * channel[k, n].imag
        imaginary += a * channel[k, n].imag - b * channel[k, n].real
    return real * real + imaginary * imaginary


@inner
def _covariance(sent: FloatArray, served: int, row: FloatArray) -> None:
    """Q as a row whose product with a user's term is h_jᵀ Q h_j*. An entry off the diagonal stands for two."""
    for n in range(len(sent)):
        for m in range(0, n, 2):  # What an odd row writes past its end is overwritten after it.
            a, b, c, d = two_dots(sent, m, sent, n, 0, served)
            put(row, 0, _entry(n, m), a + a)
            put(row, 0, _entry(n, m) + 1, b + b)
            put(row, 0, _entry(n, m + 1), c + c)
            put(row, 0, _entry(n, m + 1) + 1, d + d)
        put(row, 0, _entry(n, n), dot(sent, n, sent, n, 0, served)[0])


@inner
def _read_action(
    actions: FloatArray, start: int, first: int, power: FloatArray, beta: FloatArray, users: int
) -> None:
    """`split_cell_action` of the rows from `start` on, for the cell whose numbers begin in column `first`."""
    served = power.shape[1]
    scale = 1.0 / larger(load_clipped(actions, start, first, served, power, 0), 1.0)
    for k in range(served):
        put(power, 0, k, get(power, 0, k) * scale)
    load_clipped(actions, start, first + served, users, beta, 0)


@compiled
def rates(channel: ComplexArray, order: IntArray, actions: FloatArray) -> FloatArray:
    """(B, S, J) rates for (B, C, J, N) channels and (B, S, C·(K + J)) actions.

    Row j of cell c is user `order[c, j]`.
    """
    count, cells, users, chains = channel.shape
    population, served = actions.shape[1], users // cells
    blocks = -(-population // LANES)
    result = np.empty((count, population, users))
    by_user, by_entry = _table(users, chains * chains), _table(chains * chains, users)
    row, received, x = scratch = _scratch(users, served, chains)
    power, sent = lane_matrix(1, served), lane_matrix(chains, 2 * served + 1)
    signal, total = lane_matrix(blocks, users), lane_matrix(blocks, users)
    for b in range(count):
        total[:] = 0.0
        for c in range(cells):
            rows = channel[b, c]
            _fill_terms(rows, by_entry)
            for j in range(users):
                for entry in range(chains * chains):
                    by_user[j, entry] = by_entry[entry, j]
            for block in range(blocks):
                _read_action(actions[b], block * LANES, c * (served + users), power, row, users)
                _directions(rows, by_entry, scratch)
                for k in range(served):
                    put(signal, block, order[c, k], _send(rows, k, get(power, 0, k), x, sent))
                _covariance(sent, served, row)
                _apply(by_user, row, 0, received)
                for j in range(users):
                    put(total, block, order[c, j], get(total, block, order[c, j]) + get(received, 0, j))
        for block in range(blocks):
            for j in range(users):
                own = get(signal, block, j)
                rate = log2_1p(own / (1.0 + larger(get(total, block, j) - own, 0.0)))
                for lane in range(min(LANES, population - block * LANES)):
                    result[b, block * LANES + lane, j] = pick(rate, lane)
    return result
