"""Vectors of 16 floats. Where registers hold 8, LLVM splits them, and both halves share each scalar that is loaded."""

from typing import Any

from cmkit.kernels.runtime.lazy import Vector, intrinsic, types
from cmkit.kernels.runtime.vector import _address, _broadcast

WIDE = 16


@intrinsic
def load_wide(_: Any, array: Any, offset: Any) -> Any:
    vector = Vector(array.dtype, 512)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _address(context, builder, signature, arguments, WIDE)
        return builder.load(builder.bitcast(pointer, context.get_value_type(vector).as_pointer()), align=1)

    return vector(array, types.intp), generate


@intrinsic
def store_wide(_: Any, array: Any, offset: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _address(context, builder, signature, arguments, WIDE)
        builder.store(arguments[2], builder.bitcast(pointer, arguments[2].type.as_pointer()), align=1)

    return types.void(array, types.intp, vector), generate


@intrinsic
def splat_wide(_: Any, scalar: Any) -> Any:
    return Vector(scalar, 512)(scalar), lambda context, builder, signature, values: _broadcast(builder, values[0], WIDE)
