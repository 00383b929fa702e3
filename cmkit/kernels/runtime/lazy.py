"""Stand-ins for numba and llvmlite, so that a module can define intrinsics without importing either.

A module of intrinsics imports `intrinsic`, `ir`, `types`, `cgutils` and `Vector` from here, and touches all but the
first only inside its functions.
"""

from collections.abc import Callable
from functools import update_wrapper
from importlib import import_module
from typing import Any

from cmkit.kernels.runtime import levels


class _Module:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        return getattr(import_module(self._name), attribute)


ir: Any = _Module("llvmlite.ir")
types: Any = _Module("numba.types")
cgutils: Any = _Module("numba.core.cgutils")


def Vector(dtype: Any, bits: int = 256) -> Any:
    """numba's type for a vector of this element type. It has `dtype`, `bits`, `lanes`, `is_float` and `suffix`."""
    from cmkit.kernels.runtime.compiler.vector_type import VectorType

    return VectorType(dtype, bits)


class Target:
    """What is being compiled for. Intrinsics read it as they generate code; results must not depend on it."""

    level = levels.native()
    #: What intrinsics have been told. The code that they made serves every level with the same answers.
    answers: dict[str, bool] = {}

    @classmethod
    def has(cls, feature: str) -> bool:
        """Whether an x86 feature, such as "SSE2", "AVX2" or "AVX512VBMI", may be used."""
        return cls.answers.setdefault(feature, feature in cls.level.needs)


class StandIn:
    """A function for kernels to call. The compiler makes numba's own object of it when a kernel first does."""

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        update_wrapper(self, function)
        self.py_func = function
        self.options = options

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        raise TypeError(f"only kernels can call {self.py_func.__name__}")

    def __reduce__(self) -> str:
        return self.py_func.__qualname__


class Intrinsic(StandIn):
    pass


def intrinsic(function: Callable[..., Any] | None = None, **options: bool) -> Callable[..., Any]:
    """As `numba.extending.intrinsic`."""
    return Intrinsic(function, **options) if function else lambda function: Intrinsic(function, **options)
