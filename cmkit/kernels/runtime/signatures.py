"""The types of a kernel's arguments, in a form that can be stored and that needs no numba.

Arrays that are read-only share the code of those that are not, and an `int` given for a `float` is converted, so that
one compilation serves however the data arrived.
"""

import sys
from collections.abc import Iterator
from functools import cache, reduce
from typing import Any

import numpy as np

#: {"scalar": dtype}, {"array": dtype, "axes": int, "contiguous": bool}, {"none": True}, or {"tuple": [Signature]}, to
#: which a named tuple adds "class" and "fields". A call's arguments are one tuple.
Signature = dict[str, Any]

_PYTHON_SCALARS = {bool: "bool", int: "int64", float: "float64"}


def name_of(named: Any) -> str:
    return f"{named.__module__}:{named.__qualname__}"


def named(name: str) -> Any:
    """What `name_of` named, in a module that is already imported."""
    module, path = name.split(":")
    return reduce(getattr, path.split("."), sys.modules[module])


@cache
def _dtype_name(dtype: np.dtype) -> str:
    if dtype.kind not in "biuf" or not dtype.isnative or (dtype.kind == "f" and dtype.itemsize not in (4, 8)):
        raise TypeError(f"kernels cannot take numbers of type {dtype}")
    return dtype.name


def _describe(value: Any, annotation: Any) -> Signature:
    if value is None:
        return {"none": True}
    if isinstance(value, np.ndarray):
        return {"array": _dtype_name(value.dtype), "axes": value.ndim, "contiguous": value.flags.c_contiguous}
    if isinstance(value, tuple):
        if not (fields := getattr(value, "_fields", None)):
            return signature_of(value, [None] * len(value))
        annotations = getattr(type(value), "__annotations__", {})
        items = signature_of(value, [annotations.get(field) for field in fields])
        return items | {"class": name_of(type(value)), "fields": list(fields)}
    if annotation is float and isinstance(value, int | np.integer):
        return {"scalar": "float64"}
    if isinstance(value, np.generic):
        return {"scalar": _dtype_name(value.dtype)}
    for kind, dtype in _PYTHON_SCALARS.items():
        if isinstance(value, kind):
            return {"scalar": dtype}
    raise TypeError(f"kernels cannot take a {type(value).__name__}")


def signature_of(values: tuple[Any, ...], annotations: list[Any]) -> Signature:
    return {"tuple": [_describe(*pair) for pair in zip(values, annotations, strict=True)]}


def classes_in(value: Any) -> Iterator[type]:
    """The class of a value and of all that it holds, in the order in which an entry point checks them."""
    yield type(value)
    if isinstance(value, tuple):
        for item in value:
            yield from classes_in(item)
