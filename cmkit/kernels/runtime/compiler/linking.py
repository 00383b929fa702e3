"""numba's front end alone: Python functions to LLVM modules.

numba optimises each function and makes machine code of it, then does both again inside every caller, and compiles a
function anew for each constant argument. None of that is needed where the kernel is optimised once, as a whole.
"""

from collections.abc import Iterator
from types import CodeType
from typing import Any

from numba import types
from numba.core import codegen, compiler, errors, registry, typed_passes, untyped_passes

from cmkit.kernels.runtime.compiler import shortcuts
from cmkit.kernels.runtime.compiler.lowering import ShortLowering


class _NoMachineCode:
    """Stands in for the code generator of a library that is never run by itself."""

    def set_env(self, name: str, environment: Any) -> None:
        pass


class _UnlinkedLibrary(codegen.JITCodeLibrary):
    """One function, with a list of the libraries that it calls."""

    @property
    def codegen(self) -> Any:
        return _NoMachineCode() if self._finalized else self._codegen

    def _optimize_functions(self, module: Any) -> None:
        pass

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _RememberingTypes:
    """numba's typing context, which works out the type of `a + b` afresh wherever and whenever it meets one."""

    _answers: dict[Any, Any] = {}

    def __init__(self, context: Any) -> None:
        self._context = context

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        key = (function, tuple(arguments), tuple(dict(keywords).items()))
        if key not in self._answers:
            short = shortcuts.signature_of(self._context, function, arguments, keywords)
            self._answers[key] = short or self._context.resolve_function_type(function, arguments, keywords)
        return self._answers[key]


class _FrontEnd(compiler.Compiler):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.state.library = _UnlinkedLibrary(self.state.targetctx.codegen(), "function")
        self.state.typingctx = _RememberingTypes(self.state.typingctx)

    def define_pipelines(self) -> list[Any]:
        (manager,) = super().define_pipelines()
        needless = [typed_passes.NopythonRewrites]
        if not any(isinstance(constant, CodeType) for constant in self.state.func_id.code.co_consts):
            needless.append(untyped_passes.InlineClosureLikes)
        manager.passes = [
            (ShortLowering if step is typed_passes.NativeLowering else step, description)
            for step, description in manager.passes
            if step not in needless
        ]
        manager.finalize()
        return [manager]


class Unlinked(registry.CPUDispatcher):
    """A function that is typed and lowered, but that nothing can call until it is linked."""

    def __init__(self, function: Any, options: dict[str, Any]) -> None:
        options = {**options, "nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
        super().__init__(function, targetoptions=options, pipeline_class=_FrontEnd)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        try:
            return super().get_call_template([types.unliteral(argument) for argument in args], kws)
        except errors.TypingError:  # it needs to know a constant
            return super().get_call_template(args, kws)


def modules_of(library: Any) -> list[Any]:
    """The modules of a library and of all that it calls, each ahead of those that it calls."""
    seen = set()

    def callees_first(caller: Any) -> Iterator[Any]:
        seen.add(caller)
        for callee in caller._linking_libraries if isinstance(caller, _UnlinkedLibrary) else []:
            if callee not in seen:
                yield from callees_first(callee)
        yield caller._get_module_for_linking()

    return list(callees_first(library))[::-1]
