"""numba's own objects for the stand-ins, and plain `njit` to fall back on. Neither needs its compiler's internals."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba import extending
from numba.core.registry import cpu_target

from cmkit.kernels.runtime.compiler import vector_type  # noqa: F401 (it teaches numba the vectors)
from cmkit.kernels.runtime.lazy import Intrinsic, StandIn

# Not blanket fastmath: scores of minus infinity must survive.
OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}
#: The versions of numba whose internals are as the other modules here expect.
_KNOWN_VERSIONS = ("0.66", "0.67", "0.68")


@cache
def through_public_interface(stand_in: StandIn) -> Callable[..., Any]:
    """The function as `numba.njit` compiles it, for this process alone."""
    return numba.njit(**OPTIONS, forceinline=stand_in.options.get("forceinline", False))(stand_in.py_func)


#: What a kernel gets when it calls another function.
dispatcher_of: Callable[[StandIn], Any] = through_public_interface


@cache
def _intrinsic_type(stand_in: Intrinsic) -> Any:
    made = extending.intrinsic(**{"prefer_literal": False, **stand_in.options})(stand_in.py_func)
    cpu_target.typing_context.refresh()
    return cpu_target.typing_context.resolve_value_type(made)


@extending.typeof_impl.register(StandIn)
def _type_of(stand_in: StandIn, context: Any) -> Any:
    return _intrinsic_type(stand_in) if isinstance(stand_in, Intrinsic) else numba.typeof(dispatcher_of(stand_in))


def is_known_version() -> bool:
    return ".".join(numba.__version__.split(".")[:2]) in _KNOWN_VERSIONS


def give_up_internals(error: Exception) -> str:
    """Use `njit` from now on. Returns what to tell the user."""
    global dispatcher_of
    dispatcher_of = through_public_interface
    return (
        f"numba {numba.__version__} works in a way that this cmkit does not know ({type(error).__name__}), so kernels "
        f"cannot be stored and each run compiles them. Install numba {_KNOWN_VERSIONS[-1]}, or a later cmkit."
    )
