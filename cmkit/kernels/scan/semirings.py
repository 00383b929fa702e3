"""The three arithmetics (semirings) that the scan's one recursion runs in, on vectors of float32.

A semiring is passed as a value whose type selects the code, so each is compiled by itself and only when first used.
The banded kernels' `runtime.semiring` cannot serve here: it tells its arithmetics apart by the element type, and has
none that sums in bits.
"""

from typing import Any, NamedTuple

import numpy as np

from cmkit.kernels.runtime.lazy import Target, Vector, intrinsic, ir, types
from cmkit.kernels.runtime.vector import address, call_llvm, i32, loading, shuffle

#: Stands for the logarithm of 0. It is finite, so that the difference of two is a number.
NO_BITS = np.float32(-1e30)


class Odds(NamedTuple):
    """Inside by multiply-adds. It is the fastest, but float32 holds only 127 bits on either side of 0."""

    zero: np.float32 = np.float32(0)


class ReducedOdds(Odds):
    """`Odds` in a third fewer operations, for a model whose inserts score nothing and whose matches are all open.

    The odds are scaled so that every transition to the match state below is 1, and so are those of a silent state to
    the ML and MR of a pair.
    """


class BestBits(NamedTuple):
    """CYK: scores add, and the best alternative wins."""

    zero: np.float32 = NO_BITS


class SummedBits(NamedTuple):
    """Inside in bits, for scores of any size. It is several times slower than `Odds`."""

    zero: np.float32 = NO_BITS


Semiring = Odds | BestBits | SummedBits

#: The eighth power of this polynomial, highest term first, is within 1.2e-4 of log2(1 + 2^-x) from 0 to its root.
_CORRECTION = (-2.9015297e-08, 2.2564166e-06, -6.5020568e-05, 0.00085108933, -0.0033416551, -0.06227698, 0.99998515)
_CORRECTION_ROOT = 31.1


def _is_odds(semiring: Any) -> bool:
    return issubclass(semiring.instance_class, Odds)


def _fused(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    return call_llvm(builder, f"llvm.fmuladd.v{left.type.count}f32", left.type, [left, right, addend])


def _greater(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _sum_in_bits(builder: Any, left: Any, right: Any) -> Any:
    def constant(value: float) -> Any:
        return ir.Constant(left.type, [ir.FloatType()(value)] * left.type.count)

    gap = call_llvm(builder, f"llvm.fabs.v{left.type.count}f32", left.type, [builder.fsub(left, right)])
    limit = constant(_CORRECTION_ROOT)
    gap = builder.select(builder.fcmp_ordered("<", gap, limit), gap, limit)
    power = constant(_CORRECTION[0])
    for coefficient in _CORRECTION[1:]:
        power = _fused(builder, power, gap, constant(coefficient))
    for _ in range(2):
        power = builder.fmul(power, power)
    return _fused(builder, power, power, _greater(builder, left, right))


def _either(builder: Any, semiring: Any, left: Any, right: Any) -> Any:
    return (_greater if semiring.instance_class is BestBits else _sum_in_bits)(builder, left, right)


@intrinsic
def is_reduced(_: Any, semiring: Any) -> Any:
    """A constant, so that a test of it costs nothing."""
    answer = semiring.instance_class is ReducedOdds
    return types.boolean(semiring), lambda context, builder, signature, values: ir.IntType(1)(answer)


@intrinsic
def times(_: Any, semiring: Any, left: Any, right: Any) -> Any:
    """The score of two independent parts."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return (builder.fmul if _is_odds(semiring) else builder.fadd)(*arguments[1:])

    return left(semiring, left, left), generate


@intrinsic
def plus(_: Any, semiring: Any, left: Any, right: Any) -> Any:
    """The score of two alternatives."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments[1:]) if _is_odds(semiring) else _either(builder, semiring, *arguments[1:])

    return left(semiring, left, left), generate


@intrinsic
def gather(_: Any, semiring: Any, total: Any, left: Any, right: Any) -> Any:
    """`total` with one more alternative, which scores `times(left, right)`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if _is_odds(semiring):
            return _fused(builder, arguments[2], arguments[3], arguments[1])
        return _either(builder, semiring, arguments[1], builder.fadd(*arguments[2:]))

    return total(semiring, total, total, total), generate


@intrinsic
def better(_: Any, semiring: Any, left: Any, right: Any) -> Any:
    """The higher of two scores. Odds are compared as unsigned integers, so that the NaN of an overflow always wins."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not _is_odds(semiring):
            return _greater(builder, *arguments[1:])
        words = [builder.bitcast(argument, ir.VectorType(ir.IntType(32), left.lanes)) for argument in arguments[1:]]
        return builder.bitcast(
            call_llvm(builder, f"llvm.umax.v{left.lanes}i32", words[0].type, words), arguments[1].type
        )

    return left(semiring, left, left), generate


def pair_keys(codes: np.ndarray) -> np.ndarray:
    """For int32 codes. A left base's key plus the right base is the pair's key for `pick`."""
    return codes * np.int32(4 + 2**30)


@intrinsic
def pick(_: Any, array: Any, offset: Any, keys: Any) -> Any:
    """array[offset + keys % 16] in each lane of a wide vector. A key must be negative if that remainder is over 7."""
    vector = Vector(array.dtype, 512)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, own = loading(vector)(context, builder, signature, arguments), arguments[2]
        if Target.has("AVX512F"):
            return call_llvm(builder, "llvm.x86.avx512.permvar.sf.512", table.type, [table, own])
        if Target.has("AVX2"):
            tables, halves = ([shuffle(builder, one, one, range(at, at + 8)) for at in (0, 8)] for one in (table, own))
            picked = []
            for half in halves:
                low, high = (call_llvm(builder, "llvm.x86.avx2.permps", one.type, [one, half]) for one in tables)
                picked.append(builder.select(builder.icmp_signed("<", half, ir.Constant(half.type, None)), high, low))
            return shuffle(builder, picked[0], picked[1], range(16))
        first, found = address(context, builder, signature, arguments, 16), table
        for at in map(i32, range(16)):
            place = builder.gep(first, [builder.and_(builder.extract_element(own, at), i32(15))])
            found = builder.insert_element(found, builder.load(place), at)
        return found

    return vector(array, types.intp, keys), generate
