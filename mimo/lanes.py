"""A vector of eight float64 values that compiled code handles like one number.

Arithmetic on it becomes LLVM vector instructions on any processor, so the kernel does not depend on
what an auto-vectoriser happens to find. A "lane matrix" is a C-ordered (rows, columns, LANES) array.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from ..common.compiler import compiled
from ..common.dtypes import FloatArray

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):  # type: ignore[misc]
    """The vector's type inside Numba."""


_lanes = _Lanes("lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _widen(context: Any, builder: Any, value: Any, kind: Any) -> Any:
    if kind == _lanes:
        return value
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_VECTOR(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_widen(context, builder, value, kind) for value, kind in pairs))

    return intrinsic(lambda _, a, b: (_lanes(a, b), generate))


def _arithmetic(instruction: str, *operators: Any) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))
    for symbol in operators:
        overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if _lanes in (a, b) else None)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul, operator.imul)
_arithmetic("fdiv", operator.truediv)

larger = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))
"""`larger(a, b)`: the maximum in each lane, and `b` where either is NaN."""

smaller = _binary(lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
"""`smaller(a, b)`: the minimum in each lane, and `b` where either is NaN."""

equal = _binary(lambda builder, a, b: builder.uitofp(builder.fcmp_ordered("==", a, b), _VECTOR))
"""`equal(a, b)`: 1 in the lanes where they are equal, and 0 in the others."""

spread = intrinsic(lambda _, a: (_lanes(a), lambda c, builder, s, values: _widen(c, builder, values[0], a)))
"""`spread(x)`: the number in every lane."""


def _root(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{LANES}f64"), values
    )


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    matrix = context.make_array(signature.args[0])(context, builder, values[0])
    row, column = (context.cast(builder, values[i], signature.args[i], types.intp) for i in (1, 2))
    index = builder.add(builder.mul(row, builder.extract_value(matrix.shape, 1)), column)
    return builder.gep(builder.bitcast(matrix.data, _VECTOR.as_pointer()), [index])


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.load(_address(context, builder, signature, values), align=8)


def _store(context: Any, builder: Any, signature: Any, values: Any) -> None:
    builder.store(values[3], _address(context, builder, signature, values), align=8)


def _gather(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    table, start, column = (
        context.make_array(signature.args[0])(context, builder, values[0]),
        values[1],
        values[2],
    )
    rows, columns = cgutils.unpack_tuple(builder, table.shape)
    vector = _VECTOR(ir.Undefined)
    for lane in range(LANES):
        row = builder.add(start, start.type(lane))
        row = builder.select(builder.icmp_signed("<", row, rows), row, start)
        value = builder.load(builder.gep(table.data, [builder.add(builder.mul(row, columns), column)]))
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


gather = intrinsic(lambda _, table, start, column: (_lanes(table, types.intp, types.intp), _gather))
"""`gather(table, start, column)`: a column of a C-ordered table from row `start` on, repeated past its end."""

root = intrinsic(lambda _, a: (_lanes(_lanes), _root))
"""`root(a)`: the square root in each lane."""

get = intrinsic(lambda _, matrix, i, j: (_lanes(matrix, i, j), _load))
"""`get(matrix, i, j)`: that entry of a lane matrix."""

put = intrinsic(lambda _, matrix, i, j, value: (types.void(matrix, i, j, _lanes), _store))
"""`put(matrix, i, j, value)`: set that entry of a lane matrix."""


@compiled
def lane_matrix(rows: int, columns: int) -> FloatArray:
    """A lane matrix of zeros whose entries each fill one cache line."""
    size = rows * columns * LANES
    memory = np.zeros(size + LANES)
    start = (LANES - np.int64(memory.ctypes.data) // 8 % LANES) % LANES
    return memory[start : start + size].reshape(rows, columns, LANES)
