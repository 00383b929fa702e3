"""Quicker compilation of the functions that only kernels call.

numba optimises each function and makes machine code of it, then does both again inside every caller, and compiles a
function anew for each constant argument. A helper needs none of that: its kernel optimises the whole once.
"""

from typing import Any

from numba import types
from numba.core import codegen, compiler, errors, registry


class _NoMachineCode:
    """Stands in for the code generator of a library that is never run by itself."""

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _LinkOnlyLibrary(codegen.JITCodeLibrary):
    @property
    def codegen(self) -> Any:
        return _NoMachineCode() if self._finalized else self._codegen

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _LinkOnlyCompiler(compiler.Compiler):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.state.library = _LinkOnlyLibrary(self.state.targetctx.codegen(), "helper")


class Helper(registry.CPUDispatcher):
    """A compiled function that Python cannot call."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        options = {**options, "nopython": True, "no_cpython_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=_LinkOnlyCompiler)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        try:
            return super().get_call_template([types.unliteral(argument) for argument in args], kws)
        except errors.TypingError:  # it needs to know a constant
            return super().get_call_template(args, kws)

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        raise TypeError(f"only kernels can call {self.py_func.__name__}")
