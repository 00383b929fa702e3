"""Arithmetic that lets one recursion be both Inside and CYK. The element type chooses which.

float64 holds odds, and adds up alternatives. float32 holds bits, and takes the best alternative. int32 holds short
odds: float32 odds under another name, which have twice the lanes of float64 but no scale. They are never negative,
so they compare as the integers do. The operations take scalars or vectors; those that need only a type take any array
of it.
"""

from typing import Any

import numpy as np

from cmkit.kernels.runtime.jit import inline
from cmkit.kernels.runtime.lazy import intrinsic, ir, types
from cmkit.kernels.runtime.vector import call_llvm, fma, reduction, shuffle, splat

_SHORT_ONE = int(np.float32(1).view(np.int32))


def _element(value_type: Any) -> Any:
    return getattr(value_type, "dtype", value_type)


def _is_odds(value_type: Any) -> bool:
    return bool(_element(value_type) != types.float32)


def _as_floats(builder: Any, value: Any) -> Any:
    """Short odds as what they are. Other values stay."""
    if isinstance(value.type, ir.VectorType):
        is_short = isinstance(value.type.element, ir.IntType)
        return builder.bitcast(value, ir.VectorType(ir.FloatType(), value.type.count)) if is_short else value
    return builder.bitcast(value, ir.FloatType()) if isinstance(value.type, ir.IntType) else value


def _on_floats(builder: Any, operation: Any, values: Any) -> Any:
    return builder.bitcast(operation(*(_as_floats(builder, value) for value in values)), values[0].type)


def _plus(builder: Any, value_type: Any, left: Any, right: Any) -> Any:
    if _is_odds(value_type):
        return _on_floats(builder, builder.fadd, (left, right))
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@intrinsic
def plus(_: Any, left: Any, right: Any) -> Any:
    """Either of two alternatives."""
    return left(left, left), lambda context, builder, signature, values: _plus(builder, left, *values)


@intrinsic
def lane_plus(_: Any, vector: Any) -> Any:
    """Any of a vector's lanes."""
    return reduction(vector, lambda builder, left, right: _plus(builder, vector, left, right))


@intrinsic
def times(_: Any, left: Any, right: Any) -> Any:
    """Both of two events."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _on_floats(builder, builder.fmul if _is_odds(left) else builder.fadd, values)

    return left(left, left), generate


@intrinsic
def times_plus(_: Any, left: Any, right: Any, other: Any) -> Any:
    """plus(times(left, right), other)."""
    suffix = (f"v{left.lanes}" if hasattr(left, "lanes") else "") + f"f{_element(left).bitwidth}"

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if _is_odds(left):
            return _on_floats(
                builder, lambda *odds: call_llvm(builder, f"llvm.fmuladd.{suffix}", odds[0].type, odds), values
            )
        return _plus(builder, left, builder.fadd(*values[:2]), values[2])

    return left(left, left, left), generate


def _constant(array: Any, result: Any, for_odds: float, for_short_odds: float, for_bits: float) -> Any:
    value = {types.float64: for_odds, types.int32: for_short_odds, types.float32: for_bits}[array.dtype]
    return result(array), lambda context, builder, signature, values: context.get_constant(result, value)


@intrinsic
def zero(_: Any, array: Any) -> Any:
    """The value of what cannot happen."""
    return _constant(array, array.dtype, 0.0, 0, -np.inf)


@intrinsic
def one(_: Any, array: Any) -> Any:
    """The value of what costs nothing."""
    return _constant(array, array.dtype, 1.0, _SHORT_ONE, 0.0)


@intrinsic
def lanes(_: Any, array: Any) -> Any:
    return _constant(array, types.int64, 4, 8, 8)


@intrinsic
def holds_odds(_: Any, array: Any) -> Any:
    return _constant(array, types.boolean, True, True, False)


@intrinsic
def has_scale(_: Any, array: Any) -> Any:
    return _constant(array, types.boolean, True, False, False)


@intrinsic
def as_number(_: Any, value: Any) -> Any:
    """The odds or the bits that a scalar holds, as a float64."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fpext(_as_floats(builder, values[0]), ir.DoubleType())

    return types.float64(value), generate


@intrinsic
def as_value(_: Any, array: Any, number: Any) -> Any:
    """The scalar that holds these odds or bits."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rounded = values[1] if array.dtype == types.float64 else builder.fptrunc(values[1], ir.FloatType())
        return builder.bitcast(rounded, context.get_value_type(array.dtype))

    return array.dtype(array, types.float64), generate


@intrinsic
def power_of_two(_: Any, array: Any, exponent: Any) -> Any:
    """The factor that changes the scale of odds, 0 if it is too small to hold. Without a scale, `one`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if array.dtype != types.float64:
            return context.get_constant(array.dtype, _SHORT_ONE if _is_odds(array) else 0.0)
        word = values[1].type
        biased = call_llvm(builder, "llvm.smax.i64", word, [builder.add(values[1], word(1023)), word(0)])
        biased = call_llvm(builder, "llvm.smin.i64", word, [biased, word(2046)])
        return builder.bitcast(builder.shl(biased, word(52)), ir.DoubleType())

    return array.dtype(array, types.int64), generate


@intrinsic
def exponent_of(_: Any, odds: Any) -> Any:
    """The whole part of log2(odds); -1023 for 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(64)
        biased = builder.and_(builder.lshr(builder.bitcast(values[0], word), word(52)), word(2047))
        return builder.sub(biased, word(1023))

    return types.int64(types.float64), generate


def _pick(builder: Any, vectors: Any, places: list[int]) -> Any:
    return shuffle(builder, vectors[0], vectors[1], places)


@intrinsic(prefer_literal=True)
def slide(_: Any, low: Any, high: Any, count: Any) -> Any:
    """Of two vectors end to end, the lanes that start `count` into `low`, or -`count` before `high` if negative."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    first = count.literal_value % low.lanes
    places = list(range(first, first + low.lanes))
    return low(low, low, count), lambda context, builder, signature, values: _pick(builder, values[:2], places)


@intrinsic(prefer_literal=True)
def turn(_: Any, vector: Any, count: Any) -> Any:
    """A vector with its lanes moved `count` places up, round the end."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    places = [(place - count.literal_value) % vector.lanes for place in range(vector.lanes)]
    return vector(vector, count), lambda context, builder, signature, values: _pick(builder, [values[0]] * 2, places)


@intrinsic(prefer_literal=True)
def with_lane(_: Any, vector: Any, other: Any, index: Any) -> Any:
    """A vector with one lane taken from the same place in another. Lane -1 is the last."""
    if not isinstance(index, types.IntegerLiteral):
        return None
    places = list(range(vector.lanes))
    places[index.literal_value] += vector.lanes
    return vector(vector, vector, index), lambda context, builder, signature, values: _pick(builder, values[:2], places)


@intrinsic
def opaque(_: Any, index: Any) -> Any:
    """The same integer. A loop that counts through it is not unrolled, which would only slow a short one down."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = values[0].type
        return builder.asm(ir.FunctionType(word, [word]), "", "=r,0", values, side_effect=False)

    return types.int64(types.int64), generate


@inline
def to_bits(array: Any, value: Any, scale: int) -> float:
    """The bits of a value of this array that is stored in units of 2 ** scale."""
    return np.log2(as_number(value)) + scale if holds_odds(array) else as_number(value)


@inline
def from_bits(array: Any, bits: float, scale: int) -> Any:
    return as_value(array, np.exp2(bits - scale) if holds_odds(array) else bits)


@inline
def either_bits(array: Any, left: float, right: float) -> float:
    """`plus` of this array's kind, on numbers in bits."""
    high, low = max(left, right), min(left, right)
    return high + np.log2(1.0 + np.exp2(low - high)) if holds_odds(array) and low > high - 60.0 else high


@inline
def run_up(vector: Any, ratio: float) -> Any:
    """Of four odds: each lane plus `ratio` times the result in the lane below it."""
    nothing = splat(0.0)
    vector = fma(splat(ratio), slide(nothing, vector, -1), vector)
    return fma(splat(ratio * ratio), slide(nothing, vector, -2), vector)


@inline
def run_down(vector: Any, ratio: float) -> Any:
    """Of four odds: each lane plus `ratio` times the result in the lane above it."""
    nothing = splat(0.0)
    vector = fma(splat(ratio), slide(vector, nothing, 1), vector)
    return fma(splat(ratio * ratio), slide(vector, nothing, 2), vector)
