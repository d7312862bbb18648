"""Compiled sweeps that set each phase shifter in turn, to raise the weighted uplink rates Σ w_k R_k.

Let H hold the users' channels times √β, and P project onto the beams. With the matrix of mean squared errors
X = (I + HPHᴴ)⁻¹, the rates are R_k = −ln X_kk. Take a column f out of F, which leaves P₋ and X₋, and let
e = H(I − P₋)f and y = X₋e. Putting it back lowers X_kk by |y_k|²/s, where s = fᴴ(I − P₋)f + eᴴy.

So Σ w_k R_k rises at least as much as the ratio λ = Σ d_k|y_k|²/s does, where d_k = w_k/X_kk. By Dinkelbach's
argument that ratio rises with the quadratic form Σ d_k|y_k|² − λs. As each |f_m| is fixed, the form is linear in
any one entry, whose best phase is that of its coefficient, the field. The receivers follow every change.

One episode's arrays have a row for each antenna: `channel` is Hᵀ, (M, K), and `beams` is F, (M, N).
"""

import math

import numpy as np

from ...common.compiler import compiled, inner
from ...common.dtypes import ComplexArray, FloatArray, IntArray

_RIDGE = 1e-7
"""Added to FᴴF, as beams may coincide."""
_TINY = 1e-200


@inner
def _square(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inner
def _combine(column: ComplexArray, rows: ComplexArray, result: ComplexArray) -> None:
    """result = column @ rows."""
    result[:] = 0
    for m in range(len(column)):
        for k in range(len(result)):
            result[k] += column[m] * rows[m, k]


@inner
def _add_beam(errors: ComplexArray, effective: ComplexArray, sign: float, spare: ComplexArray) -> None:
    """Update Xᵀ for one more orthonormal beam with this effective channel, or with sign −1 for one less."""
    _combine(effective, errors, spare)
    size = sign
    for k in range(len(spare)):
        size += (effective[k].conjugate() * spare[k]).real
    for j in range(len(spare)):
        factor = spare[j].conjugate() * (1 / size)
        for k in range(len(spare)):
            errors[j, k] -= factor * spare[k]


@inner
def _form(
    channel: ComplexArray,
    errors: ComplexArray,
    weights: FloatArray,
    column: ComplexArray,
    outside: float,
    left: ComplexArray,
    right: ComplexArray,
) -> tuple[float, float]:
    """Fill the first K columns of `right`, so that the form is (fᵀ·left)*·(fᵀ·right). Returns λ and s.

    `channel` is (H(I − P₋))ᵀ, `errors` is X₋ᵀ, `left` is their product, and `outside` is fᴴ(I − P₋)f.
    """
    users = len(weights)
    size, ratio = max(outside, _RIDGE), 0.0
    for k in range(users):
        effective = filtered = 0j
        for m in range(len(column)):
            effective += column[m] * channel[m, k]
            filtered += column[m] * left[m, k]
        size += (effective.conjugate() * filtered).real
        right[0, k] = _square(filtered)
    for k in range(users):
        drop = right[0, k].real / size
        right[0, k] = weights[k] / max(errors[k, k].real - drop, _TINY)
        ratio += right[0, k].real * drop
    for m in range(len(column) - 1, -1, -1):  # Row 0 holds d, so it comes last.
        for k in range(users):
            right[m, k] = right[0, k].real * left[m, k] - ratio * channel[m, k]
    return ratio, size


@inner
def _set_phases(
    column: ComplexArray,
    left: ComplexArray,
    right: ComplexArray,
    levels: int,
    noise: ComplexArray,
    spread: float,
    total: ComplexArray,
) -> float:
    """Turn each entry towards its field plus spread × noise. Returns the sum of the fields' sizes."""
    modulus, sizes = 1 / math.sqrt(len(column)), 0.0
    step = math.tau / levels if levels else 0.0
    near = modulus * math.cos(step / 2)
    _combine(column, right, total)
    for m in range(len(column)):
        field, own = 0j, 0.0
        for k in range(len(total)):
            field += left[m, k].conjugate() * total[k]
            own += (left[m, k].conjugate() * right[m, k]).real
        field -= own * column[m]
        sizes += math.sqrt(_square(field))
        field += spread * noise[m]
        size = math.sqrt(_square(field))
        if 0 < size < math.inf and (field * column[m].conjugate()).real < near * size:
            if levels:
                phase = step * np.rint(math.atan2(field.imag, field.real) / step)
                entry = modulus * complex(math.cos(phase), math.sin(phase))
            else:
                entry = field * (modulus / size)
            change, column[m] = entry - column[m], entry
            for k in range(len(total)):
                total[k] += change * right[m, k]
    return sizes


@inner
def _scale(channel: ComplexArray, beta: FloatArray, result: ComplexArray) -> None:
    """Fill the (M, K) result from a (K, M) channel, with each user's times √β."""
    for k in range(len(beta)):
        root = math.sqrt(beta[k])
        for m in range(len(result)):
            result[m, k] = root * channel[k, m]


@compiled
def subarray_channels(channels: ComplexArray, entries: ComplexArray, edges: IntArray) -> ComplexArray:
    """HF, (B, K, N), from (B, K, M) channels and the (B, M) wired entries. Chain n's antennas begin at edges[n]."""
    result = np.empty((len(channels), channels.shape[1], len(edges) - 1), np.complex128)
    for b in range(len(result)):
        for k in range(result.shape[1]):
            for n in range(result.shape[2]):
                row, column = channels[b, k, edges[n] : edges[n + 1]], entries[b, edges[n] : edges[n + 1]]
                total = 0j
                for m in range(len(row)):
                    total += row[m] * column[m]
                result[b, k, n] = total
    return result


@compiled
def sweep_subarrays(
    channels: ComplexArray,
    beta: FloatArray,
    weights: FloatArray,
    entries: ComplexArray,
    edges: IntArray,
    levels: int,
    noise: ComplexArray,
    spreads: FloatArray,
) -> FloatArray:
    """Set each of the (B, M) wired entries once, in place. Returns the (B,) mean sizes of the fields.

    The (B, K, M) channels come without √β. Chain n has the antennas from edges[n] to edges[n + 1]. `levels` counts
    the phases, and is 0 for ideal ones. Each shifter's field gets its (P,) noise times the episode's spread.
    """
    (count, users, antennas), chains = channels.shape, len(edges) - 1
    sizes, spare = np.zeros(count), np.empty(users, np.complex128)
    errors, effective = np.empty((users, users), np.complex128), np.empty((chains, users), np.complex128)
    channel = np.empty((antennas, users), np.complex128)
    lefts, rights = np.empty_like(channel), np.empty_like(channel)
    for b in range(count):
        _scale(channels[b], beta[b], channel)
        errors[:] = 0
        for k in range(users):
            errors[k, k] = 1
        for n in range(chains):
            first, last = edges[n], edges[n + 1]
            _combine(entries[b, first:last], channel[first:last], effective[n])
            _add_beam(errors, effective[n], 1.0, spare)
        for n in range(chains):
            first, last = edges[n], edges[n + 1]
            column, rows = entries[b, first:last], channel[first:last]
            left, right = lefts[: last - first], rights[: last - first]
            _add_beam(errors, effective[n], -1.0, spare)
            np.dot(rows, errors, left)
            size = _form(rows, errors, weights[b], column, 1.0, left, right)[1]
            total = _set_phases(column, left, right, levels, noise[first:last], spreads[b] * size, spare)
            sizes[b] += total / (size * len(noise))
            _combine(column, rows, effective[n])
            _add_beam(errors, effective[n], 1.0, spare)
    return sizes


@inner
def _invert(matrix: ComplexArray, shift: float) -> None:
    """Replace a positive semidefinite matrix by (matrix + shift·I)⁻¹, by Gauss-Jordan elimination."""
    for i in range(len(matrix)):
        scale = 1 / (max(matrix[i, i].real, 0.0) + shift)
        matrix[i, i] = 1
        for k in range(len(matrix)):
            matrix[i, k] *= scale
        for j in range(len(matrix)):
            if j != i:
                factor, matrix[j, i] = matrix[j, i], 0
                for k in range(len(matrix)):
                    matrix[j, k] -= factor * matrix[i, k]


@compiled
def column_form(
    channel: ComplexArray,
    weights: FloatArray,
    beams: ComplexArray,
    chain: int,
    left: ComplexArray,
    right: ComplexArray,
) -> float:
    """Fill the (M, K + N) factors of the form of one column of any F, less its constant −λfᴴf. Returns s."""
    (antennas, users), chains = channel.shape, beams.shape[1]
    column, others = beams[:, chain].copy(), np.conj(beams)
    others[:, chain] = 0
    inverse, effective = np.dot(beams.T, others), np.dot(beams.T, channel)
    overlap = inverse[chain].copy()
    inverse[chain] = 0
    effective[chain] = 0
    _invert(inverse, _RIDGE)
    duals, outside = np.dot(others, inverse), 1.0
    for i in range(chains):
        for j in range(chains):
            outside -= (overlap[i] * inverse[i, j] * overlap[j].conjugate()).real
    errors = np.dot(np.conj(effective).T, np.dot(inverse, effective))
    _invert(errors, 1.0)
    residual = np.dot(duals, effective)
    for m in range(antennas):
        for k in range(users):
            residual[m, k] = channel[m, k] - residual[m, k]
    filtered = np.dot(residual, errors)
    ratio, size = _form(residual, errors, weights, column, outside, filtered, right)
    for m in range(antennas):
        for k in range(users):
            left[m, k] = filtered[m, k]
        for n in range(chains):
            left[m, users + n], right[m, users + n] = others[m, n], ratio * duals[m, n]
    return size


@compiled
def sweep_full(
    channels: ComplexArray,
    beta: FloatArray,
    weights: FloatArray,
    beams: ComplexArray,
    levels: int,
    noise: ComplexArray,
    spreads: FloatArray,
) -> FloatArray:
    """`sweep_subarrays` for (B, M, N) beams, where each chain is wired to every antenna."""
    (count, users, antennas), chains = channels.shape, beams.shape[2]
    sizes, spare = np.zeros(count), np.empty(users + chains, np.complex128)
    channel = np.empty((antennas, users), np.complex128)
    left = np.empty((antennas, users + chains), np.complex128)
    right = np.empty_like(left)
    for b in range(count):
        _scale(channels[b], beta[b], channel)
        for n in range(chains):
            size = column_form(channel, weights[b], beams[b], n, left, right)
            own = noise[n * antennas : (n + 1) * antennas]
            total = _set_phases(beams[b, :, n], left, right, levels, own, spreads[b] * size, spare)
            sizes[b] += total / (size * len(noise))
    return sizes
