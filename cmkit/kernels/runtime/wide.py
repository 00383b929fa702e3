"""Vectors of 512 bits, and operations that take their width from another vector, so that one source serves both.

Where registers are narrower, LLVM splits a wide vector, and both halves share each scalar that is loaded.
"""

from typing import Any

from cmkit.kernels.runtime.lazy import Target, Vector, intrinsic, ir, types
from cmkit.kernels.runtime.vector import broadcast, loading, shuffle

#: The lanes of float32.
WIDE = 16


def _splatting(vector: Any) -> Any:
    return lambda context, builder, signature, values: broadcast(builder, values[0], vector.lanes)


@intrinsic
def load_wide(_: Any, array: Any, offset: Any) -> Any:
    vector = Vector(array.dtype, 512)
    return vector(array, types.intp), loading(vector)


@intrinsic
def splat_wide(_: Any, scalar: Any) -> Any:
    vector = Vector(scalar, 512)
    return vector(scalar), _splatting(vector)


@intrinsic
def load_like(_: Any, array: Any, offset: Any, like: Any) -> Any:
    vector = Vector(array.dtype, like.bits)
    return vector(array, types.intp, like), loading(vector)


@intrinsic
def splat_like(_: Any, scalar: Any, like: Any) -> Any:
    vector = Vector(scalar, like.bits)
    return vector(scalar, like), _splatting(vector)


@intrinsic
def halves(_: Any, vector: Any) -> Any:
    """A wide vector as two narrow ones."""
    both, lanes = types.UniTuple(Vector(vector.dtype), 2), vector.lanes // 2

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = [shuffle(builder, arguments[0], arguments[0], range(at, at + lanes)) for at in (0, lanes)]
        return context.make_tuple(builder, both, parts)

    return both(vector), generate


@intrinsic
def lanes_of(_: Any, vector: Any) -> Any:
    return types.int64(vector), lambda context, builder, signature, values: context.get_constant(
        types.int64, vector.lanes
    )


@intrinsic
def is_unsplit(_: Any) -> Any:
    """Whether the code is for wide registers, of which there are also twice as many. A constant."""
    return types.boolean(), lambda context, builder, signature, values: ir.IntType(1)(Target.has("AVX512F"))


@intrinsic
def joined(_: Any, low: Any, high: Any) -> Any:
    """Two narrow vectors as a wide one."""
    return Vector(low.dtype, 512)(low, low), lambda context, builder, signature, values: shuffle(
        builder, values[0], values[1], range(2 * low.lanes)
    )
