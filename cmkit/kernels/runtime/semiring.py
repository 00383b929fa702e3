"""Arithmetic that lets one recursion be both Inside and CYK. The element type chooses which.

float64 holds odds, and adds up alternatives. float32 holds bits, and takes the best alternative. The operations
take scalars or vectors; `zero`, `one`, `lanes` and `holds_odds` take any array of the type.
"""

from typing import Any

import numpy as np

from cmkit.kernels.runtime.jit import inline
from cmkit.kernels.runtime.lazy import intrinsic, ir, types
from cmkit.kernels.runtime.vector import call_llvm, fma, shuffle, splat


def _is_odds(value_type: Any) -> bool:
    return bool(getattr(value_type, "dtype", value_type) == types.float64)


def _plus(builder: Any, value_type: Any, left: Any, right: Any) -> Any:
    if _is_odds(value_type):
        return builder.fadd(left, right)
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


@intrinsic
def plus(_: Any, left: Any, right: Any) -> Any:
    """Either of two alternatives."""
    return left(left, left), lambda context, builder, signature, values: _plus(builder, left, *values)


@intrinsic
def times(_: Any, left: Any, right: Any) -> Any:
    """Both of two events."""
    operation = "fmul" if _is_odds(left) else "fadd"
    return left(left, left), lambda context, builder, signature, values: getattr(builder, operation)(*values)


@intrinsic
def times_plus(_: Any, left: Any, right: Any, other: Any) -> Any:
    """plus(times(left, right), other)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if _is_odds(left):
            suffix = getattr(left, "suffix", "f64")
            return call_llvm(builder, f"llvm.fmuladd.{suffix}", values[0].type, values)
        return _plus(builder, left, builder.fadd(*values[:2]), values[2])

    return left(left, left, left), generate


def _constant(array: Any, result: Any, for_odds: float, for_bits: float) -> Any:
    value = for_odds if _is_odds(array) else for_bits
    return result(array), lambda context, builder, signature, values: context.get_constant(result, value)


@intrinsic
def zero(_: Any, array: Any) -> Any:
    """The value of what cannot happen."""
    return _constant(array, array.dtype, 0.0, -np.inf)


@intrinsic
def one(_: Any, array: Any) -> Any:
    """The value of what costs nothing."""
    return _constant(array, array.dtype, 1.0, 0.0)


@intrinsic
def lanes(_: Any, array: Any) -> Any:
    return _constant(array, types.int64, 4, 8)


@intrinsic
def holds_odds(_: Any, array: Any) -> Any:
    return _constant(array, types.boolean, True, False)


@intrinsic
def power_of_two(_: Any, array: Any, exponent: Any) -> Any:
    """The factor that changes the scale of odds, 0 if it is too small to hold. Bits have no scale, so `one`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if not _is_odds(array):
            return context.get_constant(array.dtype, 0.0)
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
    return np.log2(np.float64(value)) + scale if holds_odds(array) else np.float64(value)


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
