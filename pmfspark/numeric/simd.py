"""Building blocks that let numba's loops use the processor's vector units.

libm's log and exp are calls, which stop a loop from being vectorised, and LLVM leaves a short loop over the
rank scalar. The replacements are exact to float32's rounding.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types

from pmfspark.numeric import Array, f32
from pmfspark.numeric.jit import inline, kernel

intrinsic: Any = extending.intrinsic


def _bit_cast(source: Any, target: Any) -> Any:
    def typed(_: Any, value: Any) -> Any:
        return target(source), lambda context, builder, _, args: builder.bitcast(
            args[0], context.get_value_type(target)
        )

    return intrinsic(typed)


_bits = _bit_cast(types.float32, types.int32)
_float = _bit_cast(types.int32, types.float32)


@inline
def log(x: Any) -> Any:
    """For x = m 2^e > 0 with m in [0.71, 1.41): e log 2 + 2 artanh((m - 1) / (m + 1))."""
    exponent = np.int32(np.int32(_bits(x) - 0x3F3504F3) >> 23)
    m = _float(np.int32(_bits(x) - (exponent << 23)))
    s = (m - f32(1)) / (m + f32(1))
    z = s * s
    series = f32(2) + z * (f32(2 / 3) + z * (f32(2 / 5) + z * (f32(2 / 7) + z * f32(2 / 9))))
    return f32(exponent) * f32(0.6931471805599453) + s * series


@inline
def exp_tail(x: Any) -> Any:
    """(e^x - 1) / x for |x| below 0.4."""
    high = f32(1 / 120) + x * (f32(1 / 720) + x * (f32(1 / 5040) + x * f32(1 / 40320)))
    return f32(1) + x * (f32(1 / 2) + x * (f32(1 / 6) + x * (f32(1 / 24) + x * high)))


@inline
def exp(x: Any) -> Any:
    """For x <= 0. It stops at e^-60, clear of the slow subnormal numbers."""
    x = max(x, f32(-60))
    power = np.int32(x * f32(1.4426950408889634) - f32(0.5))
    rest = x - f32(power) * f32(0.693359375) + f32(power) * f32(2.12194440e-4)
    return (f32(1) + rest * exp_tail(rest)) * _float(np.int32((power + 127) << 23))


def _row(context: Any, builder: Any, array_type: Any, array: Any, index: Any, width: int) -> Any:
    start = builder.gep(
        context.make_array(array_type)(context, builder, array).data, [builder.mul(index, index.type(width))]
    )
    return builder.bitcast(start, ir.VectorType(ir.FloatType(), width).as_pointer())


@intrinsic
def prefetch(_: Any, x: Any, i: Any) -> Any:
    """Starts to bring x[i] into the cache. An index out of bounds does no harm."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        place = builder.gep(context.make_array(x)(context, builder, args[0]).data, [args[1]])
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(fetch, [builder.bitcast(place, cgutils.voidptr_t), word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.void(x, types.int64), build


@intrinsic
def dot(_: Any, x: Any, i: Any, y: Any, j: Any, width: Any) -> Any:
    """x[i] . y[j] for C-ordered float32 matrices with len(width) columns."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        left = builder.load(_row(context, builder, x, args[0], args[1], len(width)), align=4)
        right = builder.load(_row(context, builder, y, args[2], args[3], len(width)), align=4)
        kind = ir.FunctionType(ir.FloatType(), [ir.FloatType(), left.type])
        total = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.fadd.v{len(width)}f32")
        return builder.call(total, [ir.FloatType()(0), builder.fmul(left, right, flags=["fast"])], fastmath=["fast"])

    return types.float32(x, types.int64, y, types.int64, width), build


@intrinsic
def add_scaled(_: Any, x: Any, i: Any, y: Any, j: Any, scale: Any, width: Any) -> Any:
    """x[i] += scale * y[j], for matrices as in `dot`."""

    def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
        target = _row(context, builder, x, args[0], args[1], len(width))
        row = builder.load(_row(context, builder, y, args[2], args[3], len(width)), align=4)
        first = builder.insert_element(row.type(ir.Undefined), args[4], ir.IntType(32)(0))
        spread = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), len(width))(None))
        product = builder.fmul(spread, row, flags=["fast"])
        builder.store(builder.fadd(builder.load(target, align=4), product, flags=["fast"]), target, align=4)
        return context.get_dummy_value()

    return types.void(x, types.int64, y, types.int64, types.float32, width), build


@kernel
def total(values: Array) -> float:
    """The sum in float64, in an order that vectorises."""
    partial = np.zeros(16)
    whole = len(values) // 16
    for i in range(whole):
        for k in range(16):
            partial[k] += values[i * 16 + k]
    for i in range(whole * 16, len(values)):
        partial[0] += values[i]
    return partial.sum()
