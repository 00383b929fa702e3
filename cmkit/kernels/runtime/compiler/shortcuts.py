"""The commonest calls in kernels, written in place. numba compiles a whole function for each set of their types."""

import operator
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.np import arrayobj

_PREFERENCE = {min: operator.lt, max: operator.gt}


def signature_of(context: Any, function: Any, arguments: Any, keywords: Any) -> Any:
    """That of `min` or `max` of numbers, or of `np.empty` or `np.zeros`; None for any other call."""
    called = function.typing_key if isinstance(function, types.Function) else None
    arguments, keywords = [types.unliteral(argument) for argument in arguments], dict(keywords)
    if called in _PREFERENCE and len(arguments) > 1 and not keywords:
        if all(isinstance(argument, types.Integer | types.Float) for argument in arguments):
            result = context.unify_types(*arguments)
            return result(*[result] * len(arguments))
    elif called in (np.empty, np.zeros) and arguments and keywords.keys() <= {"dtype"}:
        shape, others = arguments[0], arguments[1:] + list(keywords.values())
        lengths = list(shape) if isinstance(shape, types.BaseTuple) else [shape]
        is_plain = len(others) <= 1 and all(isinstance(other, types.DTypeSpec) for other in others)
        if is_plain and all(isinstance(length, types.Integer) for length in lengths):
            return types.Array(others[0].dtype if others else types.float64, len(lengths), "C")(shape)
    return None


def generate(context: Any, builder: Any, called: Any, signature: Any, values: list[Any]) -> Any:
    result = signature.return_type
    if called in _PREFERENCE:
        is_preferred = context.get_function(_PREFERENCE[called], types.boolean(result, result))
        best, *others = values
        for other in others:
            best = builder.select(is_preferred(builder, (other, best)), other, best)
        return best
    shape = arrayobj._parse_shape(context, builder, signature.args[0], values[0])
    array = arrayobj._empty_nd_impl(context, builder, result, shape)
    if called is np.zeros:
        cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
    return array._getvalue()
