"""A vector of eight float64 values that compiled code handles like one number.

Arithmetic on it becomes LLVM vector instructions on any processor, so the kernel does not depend on
what an auto-vectoriser happens to find. A "lane matrix" is a C-ordered (rows, columns, LANES) array.
"""

import functools
import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from ...common.compiler import inner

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


def _lowering(emit: Callable[[Any, Any, Any], Any]) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_widen(context, builder, value, kind) for value, kind in pairs))

    return generate


def _binary(emit: Callable[[Any, Any, Any], Any]) -> Any:
    return intrinsic(lambda _, a, b: (_lanes(a, b), _lowering(emit)))


def _arithmetic(instruction: str, *operators: Any) -> None:
    generate = _lowering(lambda builder, a, b: getattr(builder, instruction)(a, b, flags=("contract",)))
    for symbol in operators:
        type_callable(symbol)(lambda _: lambda a, b: _lanes if _lanes in (a, b) else None)
        for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            lower_builtin(symbol, *kinds)(generate)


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

pick = intrinsic(
    lambda _, a, lane: (
        types.float64(_lanes, types.intp),
        lambda c, builder, s, values: builder.extract_element(*values),
    )
)
"""`pick(a, lane)`: the number in one lane."""


def _turn(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    partners = ir.VectorType(ir.IntType(32), LANES)([lane ^ 1 for lane in range(LANES)])
    swapped = builder.shuffle_vector(values[0], values[0], partners)
    return builder.fmul(swapped, _VECTOR([-1.0, 1.0] * (LANES // 2)))


times_j = intrinsic(lambda _, a: (_lanes(_lanes), _turn))
"""`times_j(a)`: j times the complex numbers whose real and imaginary parts lie in neighbouring lanes."""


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
    *leading, columns = cgutils.unpack_tuple(builder, table.shape)
    rows = functools.reduce(builder.mul, leading)
    vector = _VECTOR(ir.Undefined)
    for lane in range(LANES):
        row = builder.add(start, start.type(lane))
        row = builder.select(builder.icmp_signed("<", row, rows), row, start)
        value = builder.load(builder.gep(table.data, [builder.add(builder.mul(row, columns), column)]))
        vector = builder.insert_element(vector, value, ir.IntType(32)(lane))
    return vector


gather = intrinsic(lambda _, table, start, column: (_lanes(table, types.intp, types.intp), _gather))
"""`gather(table, start, column)`: a column of a C-ordered table from row `start` on, repeated past its end.

All axes but the last count as rows.
"""

root = intrinsic(lambda _, a: (_lanes(_lanes), _root))
"""`root(a)`: the square root in each lane."""

get = intrinsic(lambda _, matrix, i, j: (_lanes(matrix, i, j), _load))
"""`get(matrix, i, j)`: that entry of a lane matrix."""

put = intrinsic(lambda _, matrix, i, j, value: (types.void(matrix, i, j, _lanes), _store))
"""`put(matrix, i, j, value)`: set that entry of a lane matrix."""


def _allocate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    rows, columns = values
    number, entry = rows.type(8), rows.type(8 * LANES)
    row = builder.mul(columns, entry)
    size = builder.mul(rows, row)
    memory = context.nrt.meminfo_alloc_aligned(builder, size, 8 * LANES)
    data = context.nrt.meminfo_data(builder, memory)
    cgutils.memset(builder, data, size, 0)
    matrix = context.make_array(signature.return_type)(context, builder)
    context.populate_array(
        matrix,
        data=builder.bitcast(data, matrix.data.type),
        shape=[rows, columns, rows.type(LANES)],
        strides=[row, entry, number],
        itemsize=number,
        meminfo=memory,
    )
    return matrix._getvalue()


lane_matrix = intrinsic(
    lambda _, rows, columns: (types.float64[:, :, ::1](types.intp, types.intp), _allocate)
)
"""`lane_matrix(rows, columns)`: a lane matrix of zeros whose entries each fill one cache line."""


def _split(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    words = ir.VectorType(ir.IntType(64), LANES)
    mantissa_bits = words([52] * LANES)
    biased = builder.lshr(builder.bitcast(values[0], words), mantissa_bits)
    exponent = builder.trunc(builder.sub(biased, words([1023] * LANES)), ir.VectorType(ir.IntType(32), LANES))
    power = builder.bitcast(builder.shl(biased, mantissa_bits), _VECTOR)
    return context.make_tuple(builder, signature.return_type, [builder.sitofp(exponent, _VECTOR), power])


_octave = intrinsic(lambda _, a: (types.UniTuple(_lanes, 2)(_lanes), _split))
"""`_octave(a)`: the whole number e with 2^e ≤ a < 2^(e + 1), and 2^e."""

_ROOT_TWO = math.sqrt(2)
_SERIES = tuple(2 / math.log(2) / n for n in range(19, 0, -2))


@inner
def log2_1p(x: Any) -> Any:
    """log₂(1 + x) in each lane, for finite x ≥ 0, to a few units in the last place.

    With 2^e the power of two nearest to 1 + x, it is e + log₂((1 + f)/(1 − f)), a short series in a small f.
    """
    exponent, power = _octave((1.0 + x) * _ROOT_TWO)
    f = (x + (1.0 - power)) / (x + (1.0 + power))
    series = spread(0.0)
    for coefficient in _SERIES:
        series = series * (f * f) + coefficient
    return exponent + f * series
