"""256-bit vectors for kernels, in portable LLVM operations.

A vector takes its element type from the array or scalar that it comes from: 32 lanes of int8, 16 of int16, 8 of
float32 or 4 of float64. `+`, `-`, `*`, `/` and, for integers, `|` work lane by lane. Offsets count elements from the
start of a contiguous array of any shape; they need no alignment, never wrap round, and are checked under
NUMBA_BOUNDSCHECK=1.
"""

from collections.abc import Callable, Iterable
from typing import Any

from cmkit.kernels.runtime.lazy import Target, Vector, cgutils, intrinsic, ir, types
from cmkit.kernels.runtime.levels import checks_bounds


def i32(value: int) -> Any:
    """The constant that names a lane."""
    return ir.IntType(32)(value)


def shuffle(builder: Any, low: Any, high: Any, places: Iterable[int]) -> Any:
    """Emit the vector of these lanes of two vectors end to end."""
    places = list(places)
    return builder.shuffle_vector(low, high, ir.Constant(ir.VectorType(ir.IntType(32), len(places)), places))


def call_llvm(builder: Any, name: str, result: Any, arguments: Any) -> Any:
    """Emit a call of an LLVM intrinsic."""
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def address(context: Any, builder: Any, signature: Any, arguments: Any, lanes: int) -> Any:
    """A pointer to `lanes` elements of the array in the first argument, at the offset in the second."""
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    offset = context.cast(builder, arguments[1], signature.args[1], types.intp)
    if checks_bounds():
        for index in (offset, builder.add(offset, offset.type(lanes - 1))):
            cgutils.do_boundscheck(context, builder, index, array.nitems)
    return builder.gep(array.data, [offset], inbounds=True)


def broadcast(builder: Any, scalar: Any, lanes: int) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, lanes), ir.Undefined)
    first = builder.insert_element(empty, scalar, i32(0))
    return shuffle(builder, first, empty, [0] * lanes)


def loading(vector: Any) -> Any:
    """The code that loads this type of vector from the array in the first argument, at the offset in the second."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = address(context, builder, signature, arguments, vector.lanes)
        return builder.load(builder.bitcast(pointer, context.get_value_type(vector).as_pointer()), align=1)

    return generate


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    """The vector that starts at `offset`."""
    vector = Vector(array.dtype)
    return vector(array, types.intp), loading(vector)


@intrinsic
def load_every(_: Any, array: Any, offset: Any, step: Any) -> Any:
    """The vector of the elements at `offset`, `offset + step` and so on."""
    vector = Vector(array.dtype)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        found, at = ir.Constant(context.get_value_type(vector), ir.Undefined), arguments[1]
        for place in map(i32, range(vector.lanes)):
            element = builder.load(address(context, builder, signature, (arguments[0], at), 1))
            found, at = builder.insert_element(found, element, place), builder.add(at, arguments[2])
        return found

    return vector(array, types.intp, types.intp), generate


@intrinsic
def store(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    """Write a vector from `offset` on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = address(context, builder, signature, arguments, vector.lanes)
        builder.store(arguments[2], builder.bitcast(pointer, arguments[2].type.as_pointer()), align=1)

    return types.void(array, types.intp, Vector(array.dtype, vector.bits)), generate


@intrinsic
def peek(_: Any, array: Any, offset: Any) -> Any:
    """One element, without the test for a negative index that `array[offset]` pays for."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(address(context, builder, signature, arguments, 1))

    return array.dtype(array, types.intp), generate


@intrinsic
def poke(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write one element, as `peek` reads one."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], address(context, builder, signature, arguments, 1))

    return types.void(array, types.intp, array.dtype), generate


@intrinsic
def splat(_: Any, scalar: Any) -> Any:
    """A scalar in every lane."""
    vector = Vector(scalar)
    return vector(scalar), lambda context, builder, signature, values: broadcast(builder, values[0], vector.lanes)


@intrinsic
def lane(_: Any, vector: Any, index: Any) -> Any:
    """One lane of a vector."""
    return vector.dtype(vector, types.intp), lambda context, builder, signature, values: builder.extract_element(
        *values
    )


@intrinsic
def fma(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return call_llvm(builder, f"llvm.fmuladd.{left.suffix}", arguments[0].type, arguments)

    return left(left, left, left), generate


def _is_greater(builder: Any, vector: Any, left: Any, right: Any) -> Any:
    if vector.is_float:
        return builder.fcmp_ordered(">", left, right)
    return (builder.icmp_signed if vector.dtype.signed else builder.icmp_unsigned)(">", left, right)


@intrinsic
def maximum(_: Any, left: Any, right: Any) -> Any:
    """The greater of two vectors, lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(_is_greater(builder, left, *arguments), *arguments)

    return left(left, left), generate


@intrinsic
def minimum(_: Any, left: Any, right: Any) -> Any:
    """The lesser of two vectors, lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(_is_greater(builder, left, *arguments[::-1]), *arguments)

    return left(left, left), generate


@intrinsic
def where_greater(_: Any, left: Any, right: Any, chosen: Any, otherwise: Any) -> Any:
    """`chosen` in the lanes where left > right, `otherwise` in the rest."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(_is_greater(builder, left, *arguments[:2]), *arguments[2:])

    return chosen(left, left, chosen, chosen), generate


@intrinsic
def greater_lanes(_: Any, left: Any, right: Any) -> Any:
    """An integer whose bit k says whether left > right in lane k."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        bits = builder.bitcast(_is_greater(builder, left, *arguments), ir.IntType(left.lanes))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(left, left), generate


@intrinsic
def add_saturating(_: Any, left: Any, right: Any) -> Any:
    """The sum of two integer vectors, stopping at the limits of the type."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        name = f"llvm.{'s' if left.dtype.signed else 'u'}add.sat.{left.suffix}"
        return call_llvm(builder, name, arguments[0].type, arguments)

    return left(left, left), generate


def reduction(vector: Any, combine: Callable[[Any, Any, Any], Any]) -> Any:
    """The signature and the code of an intrinsic that combines all lanes."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, width = arguments[0], vector.lanes
        while width > 1:
            width //= 2
            value = combine(builder, *[shuffle(builder, value, value, range(at, at + width)) for at in (0, width)])
        return builder.extract_element(value, i32(0))

    return vector.dtype(vector), generate


@intrinsic
def lane_sum(_: Any, vector: Any) -> Any:
    """The sum of all lanes."""
    return reduction(vector, lambda builder, a, b: builder.fadd(a, b) if vector.is_float else builder.add(a, b))


@intrinsic
def lane_max(_: Any, vector: Any) -> Any:
    """The greatest lane."""
    return reduction(vector, lambda builder, a, b: builder.select(_is_greater(builder, vector, a, b), a, b))


@intrinsic
def set_float_mode(_: Any, mode: Any) -> Any:
    """Set this thread's floating-point control word and return the old one, which the caller must restore.

    FLUSH_DENORMALS turns the tiny numbers that x86 processors are slow with into zeros. Elsewhere this does nothing.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if not Target.has("SSE2"):
            return arguments[0]
        old, new = cgutils.alloca_once(builder, arguments[0].type), cgutils.alloca_once_value(builder, arguments[0])
        for name, slot in (("stmxcsr", old), ("ldmxcsr", new)):
            call_llvm(builder, f"llvm.x86.sse.{name}", ir.VoidType(), [builder.bitcast(slot, cgutils.voidptr_t)])
        return builder.load(old)

    return types.int32(types.int32), generate


FLUSH_DENORMALS = 0x9FC0
