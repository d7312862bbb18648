"""A compiled matrix product in single precision, for matrices so small that calling BLAS costs more than the work.

It goes by tiles of 6 × 16 sums, which fill a processor's vector registers. Every sum runs in the same order, so a
row of the result doesn't depend on the other rows.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ....common.compiler import inner
from ....common.dtypes import Float32Array

TILE_ROWS = 6
TILE_COLUMNS = 16
_VECTOR = ir.VectorType(ir.FloatType(), TILE_COLUMNS)


def _emit_tile(context: Any, builder: Any, signature: Any, values: Any) -> None:
    left, right, total = (
        context.make_array(signature.args[i])(context, builder, values[i]) for i in range(3)
    )
    first, row, column = values[3:]

    def entry(matrix: Any, i: Any, j: Any) -> Any:
        index = builder.add(builder.mul(i, builder.extract_value(matrix.shape, 1)), j)
        return builder.gep(matrix.data, [index])

    def vector_at(matrix: Any, i: Any) -> Any:
        return builder.bitcast(entry(matrix, i, column), _VECTOR.as_pointer())

    def spread(number: Any) -> Any:
        vector = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
        return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), TILE_COLUMNS)(None))

    # A tile that hangs over the last row repeats its own first row, and stores the same sums again.
    rows = [builder.add(row, row.type(i)) for i in range(TILE_ROWS)]
    count = builder.extract_value(total.shape, 0)
    rows = [builder.select(builder.icmp_signed("<", i, count), i, row) for i in rows]
    sums = [cgutils.alloca_once_value(builder, builder.load(vector_at(total, i), align=4)) for i in rows]
    with cgutils.for_range(builder, builder.extract_value(right.shape, 0)) as loop:
        weights = builder.load(vector_at(right, loop.index), align=4)
        for i, partial in zip(rows, sums, strict=True):
            factor = spread(builder.load(entry(left, i, builder.add(first, loop.index))))
            term = builder.fmul(factor, weights, flags=("contract",))
            builder.store(builder.fadd(builder.load(partial), term, flags=("contract",)), partial)
    for i, partial in zip(rows, sums, strict=True):
        builder.store(builder.load(partial), vector_at(total, i), align=4)


@intrinsic  # type: ignore[untyped-decorator]
def _add_tile(_: Any, left: Any, right: Any, total: Any, first: Any, row: Any, column: Any) -> Any:
    return types.void(left, right, total, types.intp, types.intp, types.intp), _emit_tile


@inner
def add_product(left: Float32Array, first: int, right: Float32Array, total: Float32Array) -> None:
    """total += left[:, first : first + len(right)] @ right, for C-ordered matrices with whole tiles of columns."""
    for row in range(0, len(total), TILE_ROWS):
        for column in range(0, total.shape[1], TILE_COLUMNS):
            _add_tile(left, right, total, first, row, column)
