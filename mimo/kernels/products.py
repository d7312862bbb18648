"""Products of many small complex matrices, compiled. At the paper's sizes, BLAS spends most of its time on each call.

A complex row times a matrix R is a real one: the row's interleaved parts times the rows R₀, jR₀, R₁, jR₁ and so on.
Here the lanes hold neighbouring numbers of one such row.
"""

import numpy as np

from ...common.compiler import compiled, inner
from ...common.dtypes import ComplexArray, FloatArray
from .lanes import LANES, get, lane_matrix, put, spread, times_j

LARGEST = 48
"""Up to so many rows and columns, these kernels are quicker than BLAS."""

_ROWS = 4


@inner
def _turn_rows(right: FloatArray) -> None:
    """Fill each odd row with j times the row before."""
    for k in range(0, len(right), 2):
        for j in range(right.shape[1]):
            put(right, k + 1, j, times_j(get(right, k, j)))


@inner
def _multiply(left: FloatArray, right: FloatArray, result: FloatArray) -> None:
    """A real matrix times a lane matrix, in blocks of four rows by two vectors that stay in registers."""
    last = len(left) - 1
    for i in range(0, len(left), _ROWS):
        first, second = left[i], left[min(i + 1, last)]
        third, fourth = left[min(i + 2, last)], left[min(i + 3, last)]
        for j in range(0, right.shape[1], 2):
            a = b = c = d = e = f = g = h = spread(0.0)
            for k in range(len(right)):
                low, high = get(right, k, j), get(right, k, j + 1)
                a, b = a + first[k] * low, b + first[k] * high
                c, d = c + second[k] * low, d + second[k] * high
                e, f = e + third[k] * low, f + third[k] * high
                g, h = g + fourth[k] * low, h + fourth[k] * high
            put(result, i, j, a)
            put(result, i, j + 1, b)
            put(result, i + 1, j, c)
            put(result, i + 1, j + 1, d)
            put(result, i + 2, j, e)
            put(result, i + 2, j + 1, f)
            put(result, i + 3, j, g)
            put(result, i + 3, j + 1, h)


@compiled
def _workspace(rows: int, terms: int, columns: int) -> tuple[FloatArray, FloatArray]:
    """Lane matrices for the right factor and the result of a complex product, padded to whole blocks."""
    vectors = 2 * -(-columns // LANES)
    return lane_matrix(2 * terms, vectors), lane_matrix(rows + _ROWS - 1, vectors)


@compiled
def gram(channel: ComplexArray) -> ComplexArray:
    """HHᴴ, (B, K, K), of (B, K, N) channels."""
    count, users, chains = channel.shape
    result = np.empty((count, users, users), np.complex128)
    given, parts = channel.view(np.float64), result.view(np.float64)
    right, product = _workspace(users, chains, users)
    factor, sums = right.reshape(len(right), -1), product.reshape(len(product), -1)
    for b in range(count):
        for k in range(users):
            for n in range(chains):
                factor[2 * n, 2 * k], factor[2 * n, 2 * k + 1] = channel[b, k, n].real, -channel[b, k, n].imag
        _turn_rows(right)
        _multiply(given[b], right, product)
        for k in range(users):
            for part in range(2 * users):
                parts[b, k, part] = sums[k, part]
    return result


@compiled
def sum_paths(amplitude: FloatArray, gains: ComplexArray, responses: ComplexArray) -> ComplexArray:
    """(B, K, N) channels of (B, K) amplitudes, (B, K, L) gains and the (B, L, N) responses of shared paths."""
    count, users, paths = gains.shape
    chains = responses.shape[2]
    result = np.empty((count, users, chains), np.complex128)
    given, shared, parts = gains.view(np.float64), responses.view(np.float64), result.view(np.float64)
    right, product = _workspace(users, paths, chains)
    factor, sums = right.reshape(len(right), -1), product.reshape(len(product), -1)
    for b in range(count):
        for path in range(paths):
            for part in range(2 * chains):
                factor[2 * path, part] = shared[b, path, part]
        _turn_rows(right)
        _multiply(given[b], right, product)
        for k in range(users):
            scale = amplitude[b, k]
            for part in range(2 * chains):
                parts[b, k, part] = scale * sums[k, part]
    return result
