"""The compiled rate kernel of several cells. `cells.py` states the same physics in plain NumPy.

A cell has a row h_j for each of the J users that it reaches, and serves the first K. With N chains:

    A = I + Σ_j β_j h_j* h_jᵀ                  N×N, whatever the number of users
    v_k = A⁻¹ h_k*
    gain_jk = |h_jᵀ v_k|²/‖v_k‖²

Eight candidates for one channel go through at once, one in each lane. Both sums over j are then products of a
table of plain numbers with a row of lanes.
"""

import numpy as np

from ..common.compiler import compiled
from ..common.dtypes import ComplexArray, FloatArray, IntArray
from .kernel import dot
from .lanes import LANES, gather, get, lane_matrix, larger, put, root, spread

_AT_ONCE = 4
"""Rows of a table that share each load of a lane."""


@compiled
def _tables(users: int, chains: int) -> tuple[FloatArray, FloatArray]:
    """Room for a cell's terms of A, and for its channel in real form."""
    entries = -(-chains * (chains + 1) // _AT_ONCE) * _AT_ONCE
    return np.zeros((entries, users)), np.zeros((-(-2 * users // _AT_ONCE) * _AT_ONCE, 2 * chains))


@compiled
def _fill_tables(channel: ComplexArray, terms: FloatArray, real_form: FloatArray) -> None:
    users, chains = channel.shape
    for j in range(users):
        entry = 0
        for n in range(chains):
            real, imaginary = channel[j, n].real, channel[j, n].imag
            real_form[2 * j, 2 * n], real_form[2 * j, 2 * n + 1] = real, imaginary
            real_form[2 * j + 1, 2 * n], real_form[2 * j + 1, 2 * n + 1] = imaginary, -real
            for m in range(n + 1):
                term = channel[j, n].conjugate() * channel[j, m]
                terms[entry, j], terms[entry + 1, j] = term.real, term.imag
                entry += 2


@compiled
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


@compiled
def _solve(channel: ComplexArray, sums: FloatArray, x: FloatArray) -> None:
    """From A − I in `sums`, put v_kᴴ into the rows of `x` after the first N, which hold A's Cholesky factor."""
    chains = channel.shape[1]
    for j in range(chains):
        diagonal = get(sums, 0, j * (j + 1) + 2 * j) - dot(x, j, j, 0, j)[0]
        scale = 1.0 / root(larger(diagonal, 0.0) + 1.0)
        put(x, j, 2 * j, scale)
        for i in range(j + 1, len(x)):
            real, imaginary = dot(x, i, j, 0, j)
            if i < chains:
                real = (get(sums, 0, i * (i + 1) + 2 * j) - real) * scale
                imaginary = (get(sums, 0, i * (i + 1) + 2 * j + 1) - imaginary) * scale
                put(x, j, 2 * i, real)
                put(x, j, 2 * i + 1, 0.0 - imaginary)
            else:  # The right-hand sides ride along, which is the forward substitution.
                real = (channel[i - chains, j].real - real) * scale
                imaginary = (channel[i - chains, j].imag - imaginary) * scale
            put(x, i, 2 * j, real)
            put(x, i, 2 * j + 1, imaginary)
    for j in range(chains - 1, -1, -1):
        for i in range(chains, len(x)):
            real, imaginary = dot(x, i, j, j + 1, chains)
            put(x, i, 2 * j, (get(x, i, 2 * j) - real) * get(x, j, 2 * j))
            put(x, i, 2 * j + 1, (get(x, i, 2 * j + 1) - imaginary) * get(x, j, 2 * j))


@compiled
def _block_gains(
    channel: ComplexArray,
    tables: tuple[FloatArray, FloatArray],
    beta: FloatArray,
    start: int,
    scratch: tuple[FloatArray, FloatArray, FloatArray],
) -> FloatArray:
    """The (K, J) lane matrix of gains, for the rows of `beta` from `start` on."""
    users, chains = channel.shape
    sums, x, gains = scratch
    for j in range(users):
        put(gains, 0, j, gather(beta, start, j))
    _apply(tables[0], gains, 0, sums)
    _solve(channel, sums, x)
    for k in range(len(gains)):
        _apply(tables[1], x, chains + k, sums)
        scale = 1.0 / larger(dot(x, chains + k, chains + k, 0, chains)[0], 1e-300)
        for j in range(users):
            real, imaginary = get(sums, 0, 2 * j), get(sums, 0, 2 * j + 1)
            put(gains, k, j, (real * real + imaginary * imaginary) * scale)
    return gains


@compiled
def _scratch(users: int, served: int, chains: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    sums = lane_matrix(1, max(chains * (chains + 1), 2 * users) + _AT_ONCE)
    return sums, lane_matrix(chains + served, 2 * chains + 1), lane_matrix(served, users)


@compiled
def gains(channel: ComplexArray, beta: FloatArray, served: int) -> FloatArray:
    """(B, S, J, K) gains of (B, S, J) weights β, for B cells with (J, N) channels."""
    count, population, users = beta.shape
    result = np.empty((count, population, users, served))
    tables, scratch = _tables(users, channel.shape[2]), _scratch(users, served, channel.shape[2])
    for b in range(count):
        _fill_tables(channel[b], *tables)
        for start in range(0, population, LANES):
            block = _block_gains(channel[b], tables, beta[b], start, scratch)
            for lane in range(min(LANES, population - start)):
                for j in range(users):
                    for k in range(served):
                        result[b, start + lane, j, k] = block[k, j, lane]
    return result


@compiled
def sinr(channel: ComplexArray, order: IntArray, power: FloatArray, beta: FloatArray) -> FloatArray:
    """(B, S, J) SINRs for (B, C, J, N) channels, (B, C, S, K) powers and (B, C, S, J) weights.

    Row j of cell c is user `order[c, j]`.
    """
    count, cells, population, served = power.shape
    users, chains = channel.shape[2:]
    blocks = -(-population // LANES)
    result = np.empty((count, population, users))
    tables, scratch = _tables(users, chains), _scratch(users, served, chains)
    signal, disturbance = lane_matrix(blocks, users), lane_matrix(blocks, users)
    for b in range(count):
        disturbance[:] = 1.0
        for c in range(cells):
            _fill_tables(channel[b, c], *tables)
            for block in range(blocks):
                received = _block_gains(channel[b, c], tables, beta[b, c], block * LANES, scratch)
                for k in range(served):
                    sent = gather(power[b, c], block * LANES, k)
                    put(signal, block, order[c, k], sent * get(received, k, k))
                    put(received, k, k, spread(0.0))
                    for j in range(users):
                        user = order[c, j]
                        put(
                            disturbance,
                            block,
                            user,
                            get(disturbance, block, user) + sent * get(received, k, j),
                        )
        for s in range(population):
            for j in range(users):
                result[b, s, j] = signal[s // LANES, j, s % LANES] / disturbance[s // LANES, j, s % LANES]
    return result
