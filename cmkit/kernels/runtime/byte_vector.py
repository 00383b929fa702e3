"""Vector operations on bytes that the HMM filters need beyond `vector`."""

from typing import Any

from cmkit.kernels.runtime.lazy import Target, Vector, intrinsic, ir, types
from cmkit.kernels.runtime.vector import _address, _broadcast, call_llvm, i32, shuffle


def _bytes(count: int) -> Any:
    return ir.VectorType(ir.IntType(8), count)


def _portable_lookup(builder: Any, table: Any, indexes: Any) -> Any:
    """Written as LLVM expects a table instruction to be, 16 bytes at a time, so that it uses one if there is one."""
    halves = []
    for first in (0, 16):
        half = shuffle(builder, indexes, indexes, range(first, first + 16))
        half = builder.and_(half, ir.Constant(_bytes(16), [15] * 16))
        found = ir.Constant(_bytes(16), ir.Undefined)
        for place in map(i32, range(16)):
            entry = builder.extract_element(table, builder.extract_element(half, place))
            found = builder.insert_element(found, entry, place)
        halves.append(found)
    zero = ir.Constant(_bytes(32), None)
    whole = shuffle(builder, halves[0], halves[1], range(32))
    return builder.select(builder.icmp_signed("<", indexes, zero), zero, whole)


@intrinsic
def lookup(_: Any, array: Any, offset: Any, indexes: Any) -> Any:
    """Replace each byte of `indexes` by that one of the 16 bytes at `offset`, or by 0 if its top bit is set."""
    vector = Vector(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _address(context, builder, signature, arguments, vector.lanes // 2)
        table = builder.load(builder.bitcast(pointer, _bytes(16).as_pointer()), align=1)
        chosen = builder.bitcast(arguments[2], _bytes(32))
        if Target.has("AVX2"):
            twice = shuffle(builder, table, table, [*range(16)] * 2)
            found = call_llvm(builder, "llvm.x86.avx2.pshuf.b", _bytes(32), [twice, chosen])
        else:
            found = _portable_lookup(builder, table, chosen)
        return builder.bitcast(found, context.get_value_type(vector))

    return vector(array, types.intp, indexes), generate


@intrinsic
def repeat(_: Any, array: Any, offset: Any) -> Any:
    """The four bytes at `offset`, eight times over. Unlike a splat of one byte, this costs no more than a load."""
    vector = Vector(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _address(context, builder, signature, arguments, vector.lanes // 8)
        word = builder.load(builder.bitcast(pointer, ir.IntType(32).as_pointer()), align=1)
        return builder.bitcast(_broadcast(builder, word, 8), context.get_value_type(vector))

    return vector(array, types.intp), generate


@intrinsic
def block_sums(_: Any, vector: Any) -> Any:
    """The sum of each eight signed bytes, as a vector of int64."""
    sums = Vector(types.int64)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = context.get_value_type(sums)
        if Target.has("AVX2"):
            unsigned = builder.xor(arguments[0], ir.Constant(_bytes(32), [-128] * 32))
            total = call_llvm(builder, "llvm.x86.avx2.psad.bw", wide, [unsigned, ir.Constant(_bytes(32), None)])
            return builder.sub(total, ir.Constant(wide, [8 * 128] * 4))
        total = ir.Constant(wide, None)
        for place in range(8):
            total = builder.add(
                total, builder.sext(shuffle(builder, arguments[0], arguments[0], range(place, 32, 8)), wide)
            )
        return total

    return sums(vector), generate


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start to bring an element into the cache."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = builder.bitcast(_address(context, builder, signature, arguments, 1), ir.IntType(8).as_pointer())
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), [pointer, i32(0), i32(3), i32(1)])

    return types.void(array, types.intp), generate


@intrinsic
def lowest_lane(_: Any, mask: Any) -> Any:
    """The lowest bit that is set in a mask of lanes."""
    return types.int64(types.int64), lambda context, builder, signature, values: builder.cttz(
        values[0], ir.IntType(1)(False)
    )
