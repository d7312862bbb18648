"""The N×N system of Proposition 1 in lanes, for the kernels of several cells and of a crowd.

    A = I + Σ_j β_j h_j* h_jᵀ = LLᴴ
    v_k = A⁻¹ h_k*

It is solved in place, in one complex lane matrix `x`. The first N rows hold the lower triangle of A − I, and each
further row a right-hand side h_kᵀ. Rows go in pairs, so the last row is only a partner for an odd one.
"""

from typing import Any

from ...common.compiler import inner
from ...common.dtypes import FloatArray
from .lanes import get, larger, put, root, spread
from .one_cell import dot


@inner
def two_dots(
    x: FloatArray, i: int, y: FloatArray, j: int, start: int, stop: int
) -> tuple[Any, Any, Any, Any]:
    """`dot` of rows i and i + 1 of `x` with row j of `y`. Rows are short, so sharing a loop saves much of its cost."""
    a = b = c = d = spread(0.0)
    for k in range(start, stop):
        real, imaginary = get(y, j, 2 * k), get(y, j, 2 * k + 1)
        a = a + get(x, i, 2 * k) * real + get(x, i, 2 * k + 1) * imaginary
        b = b + get(x, i, 2 * k + 1) * real - get(x, i, 2 * k) * imaginary
        c = c + get(x, i + 1, 2 * k) * real + get(x, i + 1, 2 * k + 1) * imaginary
        d = d + get(x, i + 1, 2 * k + 1) * real - get(x, i + 1, 2 * k) * imaginary
    return a, b, c, d


@inner
def _eliminate(x: FloatArray, first: int, j: int, start: int, stop: int) -> None:
    """One step of a substitution: column j of the rows from `first` on, from their columns `start` to `stop`."""
    scale = get(x, j, 2 * j)
    for i in range(first, len(x) - 1, 2):
        a, b, c, d = two_dots(x, i, x, j, start, stop)
        put(x, i, 2 * j, (get(x, i, 2 * j) - a) * scale)
        put(x, i, 2 * j + 1, (get(x, i, 2 * j + 1) - b) * scale)
        put(x, i + 1, 2 * j, (get(x, i + 1, 2 * j) - c) * scale)
        put(x, i + 1, 2 * j + 1, (get(x, i + 1, 2 * j + 1) - d) * scale)


@inner
def factorise(x: FloatArray, chains: int) -> None:
    """Turn A − I into L, with Lᴴ above the diagonal and 1/L_jj on it, and each h_kᵀ into (L⁻¹h_k*)ᴴ."""
    for column in range(2 * chains):
        put(x, len(x) - 1, column, spread(0.0))
    for j in range(chains):
        diagonal = get(x, j, 2 * j) - dot(x, j, x, j, 0, j)[0]
        put(x, j, 2 * j, 1.0 / root(larger(diagonal, 0.0) + 1.0))
        _eliminate(x, j + 1, j, 0, j)  # The right-hand sides ride along, which is the forward substitution.
        for i in range(j + 1, chains):
            put(x, j, 2 * i, get(x, i, 2 * j))
            put(x, j, 2 * i + 1, 0.0 - get(x, i, 2 * j + 1))


@inner
def substitute_back(x: FloatArray, chains: int) -> None:
    """After `factorise`, turn each right-hand side into v_kᴴ."""
    for j in range(chains - 1, -1, -1):
        _eliminate(x, chains, j, j + 1, chains)


@inner
def energy(x: FloatArray, row: int, chains: int) -> Any:
    """The squared norm of a row, kept above zero."""
    return larger(dot(x, row, x, row, 0, chains)[0], 1e-300)
