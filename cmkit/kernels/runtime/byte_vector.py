"""Vector operations on bytes that the HMM filters need beyond `vector`."""

from typing import Any

from cmkit.kernels.runtime.lazy import Target, Vector, intrinsic, ir, types
from cmkit.kernels.runtime.vector import address, broadcast, call_llvm, i32, loading, shuffle


def _bytes(count: int) -> Any:
    return ir.VectorType(ir.IntType(8), count)


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        places = range(2 * parts[0].type.count)
        parts = [shuffle(builder, parts[at], parts[at + 1], places) for at in range(0, len(parts), 2)]
    return parts[0]


def _portable_lookup(builder: Any, table: Any, indexes: Any) -> Any:
    """Of 16 bytes, written as LLVM expects a table instruction to be, so that it uses one if there is one."""
    places, found = builder.and_(indexes, ir.Constant(_bytes(16), [15] * 16)), ir.Constant(_bytes(16), ir.Undefined)
    for place in map(i32, range(16)):
        found = builder.insert_element(
            found, builder.extract_element(table, builder.extract_element(places, place)), place
        )
    zero = ir.Constant(_bytes(16), None)
    return builder.select(builder.icmp_signed("<", indexes, zero), zero, found)


@intrinsic
def lookup(_: Any, array: Any, offset: Any, indexes: Any) -> Any:
    """Replace each byte of `indexes` by that one of the 16 bytes at `offset`, or by 0 if its top bit is set."""
    count, vector = indexes.bits // 8, Vector(array.dtype, indexes.bits)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = address(context, builder, signature, arguments, 128 // array.dtype.bitwidth)
        table = builder.load(builder.bitcast(pointer, _bytes(16).as_pointer()), align=1)
        chosen = builder.bitcast(arguments[2], _bytes(count))
        width = min(64 if Target.has("AVX512VBMI") else 32 if Target.has("AVX2") else 16, count)
        parts = [shuffle(builder, chosen, chosen, range(at, at + width)) for at in range(0, count, width)]
        if width == 16:
            parts = [_portable_lookup(builder, table, part) for part in parts]
        else:
            name = "llvm.x86.avx2.pshuf.b" if width == 32 else "llvm.x86.avx512.pshuf.b.512"
            repeated = shuffle(builder, table, table, [*range(16)] * (width // 16))
            parts = [call_llvm(builder, name, _bytes(width), [repeated, part]) for part in parts]
        return builder.bitcast(_joined(builder, parts), context.get_value_type(vector))

    return vector(array, types.intp, indexes), generate


@intrinsic
def repeat(_: Any, array: Any, offset: Any, like: Any) -> Any:
    """The four bytes at `offset`, over and over. Unlike a splat of one byte, this costs no more than a load."""
    vector = Vector(array.dtype, like.bits)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = address(context, builder, signature, arguments, 32 // array.dtype.bitwidth)
        word = builder.load(builder.bitcast(pointer, ir.IntType(32).as_pointer()), align=1)
        return builder.bitcast(broadcast(builder, word, vector.bits // 32), context.get_value_type(vector))

    return vector(array, types.intp, like), generate


@intrinsic
def load_apart(_: Any, array: Any, offset: Any, step: Any, like: Any) -> Any:
    """A vector of bytes as wide as another. Each 32 of them lie `step` after those before."""
    vector, part = Vector(array.dtype, like.bits), loading(Vector(array.dtype))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        offsets = [arguments[1], builder.add(arguments[1], arguments[2])][: vector.lanes // 32]
        return _joined(builder, [part(context, builder, signature, (arguments[0], at)) for at in offsets])

    return vector(array, types.intp, types.intp, like), generate


@intrinsic
def moved_up(_: Any, vector: Any) -> Any:
    """Each byte moved to the next lane, with 0 in the first."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        zero, lanes = ir.Constant(values[0].type, None), vector.lanes
        if lanes < 64 or not Target.has("AVX512VBMI"):
            return shuffle(builder, zero, values[0], range(lanes - 1, 2 * lanes - 1))

        def hidden(constant: Any, register: str) -> Any:
            """If LLVM could see the constants, it would use two instructions for this one."""
            return builder.asm(ir.FunctionType(constant.type, [constant.type]), "", f"={register},0", [constant], False)

        places, kept = hidden(ir.Constant(_bytes(64), [0, *range(63)]), "v"), hidden(ir.IntType(64)(-2), "r")
        moved = call_llvm(builder, "llvm.x86.avx512.permvar.qi.512", _bytes(64), [values[0], places])
        return builder.select(builder.bitcast(kept, ir.VectorType(ir.IntType(1), 64)), moved, zero)

    return vector(vector), generate


@intrinsic
def load_half(_: Any, array: Any, offset: Any) -> Any:
    """The 16 bytes that start at `offset`."""
    vector = Vector(array.dtype, 128)
    return vector(array, types.intp), loading(vector)


@intrinsic
def transpose(_: Any, array: Any, offset: Any) -> Any:
    """Of the 16 vectors of bytes at `offset`, transpose the square of their lower halves, and that of their upper."""
    low, high = (
        [half + quarter + place // 2 + place % 2 * 32 for half in (0, 16) for place in range(16)] for quarter in (0, 8)
    )

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.bitcast(address(context, builder, signature, arguments, 16 * 32), _bytes(32).as_pointer())
        pointers = [builder.gep(first, [i32(row)]) for row in range(16)]
        rows = [builder.load(pointer, align=1) for pointer in pointers]
        for _ in range(4):
            rows = [shuffle(builder, rows[row], rows[row + 8], places) for row in range(8) for places in (low, high)]
        for pointer, vector in zip(pointers, rows, strict=True):
            builder.store(vector, pointer, align=1)

    return types.void(array, types.intp), generate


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
        pointer = builder.bitcast(address(context, builder, signature, arguments, 1), ir.IntType(8).as_pointer())
        call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), [pointer, i32(0), i32(3), i32(1)])

    return types.void(array, types.intp), generate


@intrinsic
def lowest_lane(_: Any, mask: Any) -> Any:
    """The lowest bit that is set in a mask of lanes."""
    return types.int64(types.int64), lambda context, builder, signature, values: builder.cttz(
        values[0], ir.IntType(1)(False)
    )
