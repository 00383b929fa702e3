"""Compiling a kernel for one signature and one level, and what to do if numba's internals will not have it."""

import logging
import sys
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from llvmlite import binding
from numba import extending, types

from cmkit.kernels.runtime import levels
from cmkit.kernels.runtime.compiler import elf, vector_type  # noqa: F401 (it teaches numba the vectors)
from cmkit.kernels.runtime.compiler.lowering import Record
from cmkit.kernels.runtime.lazy import Intrinsic, StandIn, Target
from cmkit.kernels.runtime.loader import Code, address_of
from cmkit.kernels.runtime.signatures import Signature, classes_in, name_of, named

# Not blanket fastmath: scores of minus infinity must survive.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}}
#: The versions of numba whose internals are known to be as `linking` and `entry` expect.
_KNOWN_VERSIONS = ((0, 66), (0, 67), (0, 68))

_uses_internals = True


@cache
def _intrinsic(stand_in: Intrinsic) -> Any:
    return extending.intrinsic(**{"prefer_literal": False, **stand_in.options})(stand_in.py_func)


@cache
def _unlinked(stand_in: StandIn) -> Any:
    from cmkit.kernels.runtime.compiler.linking import Unlinked

    return Unlinked(stand_in.py_func, _OPTIONS | stand_in.options)


@cache
def through_public_interface(stand_in: StandIn) -> Callable[..., Any]:
    """The function as `numba.njit` compiles it, for this process alone."""
    return numba.njit(**_OPTIONS, forceinline=stand_in.options.get("forceinline", False))(stand_in.py_func)


@extending.typeof_impl.register(StandIn)
def _type_of(stand_in: StandIn, context: Any) -> Any:
    if isinstance(stand_in, Intrinsic):
        typing = numba.core.registry.cpu_target.typing_context
        made = _intrinsic(stand_in)
        typing.refresh()
        return typing.resolve_value_type(made)
    return numba.typeof(_unlinked(stand_in) if _uses_internals else through_public_interface(stand_in))


def _numba_type(signature: Signature, classes: Callable[[str], type]) -> Any:
    if "tuple" in signature:
        items = [_numba_type(item, classes) for item in signature["tuple"]]
        kind = classes(signature["class"]) if "class" in signature else None
        return Record(items, kind) if kind and len(set(items)) > 1 else types.BaseTuple.from_types(items, kind)
    if "array" in signature:
        element = _numba_type({"scalar": signature["array"]}, classes)
        return types.Array(element, signature["axes"], "C" if signature["contiguous"] else "A")
    return types.none if "none" in signature else getattr(types, signature["scalar"].replace("bool", "boolean"))


@cache
def _machine(level: levels.Level, as_image: bool) -> Any:
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    triple = f"{level.machine}-unknown-linux-gnu" if as_image else binding.get_process_triple()
    layout = {"reloc": "pic", "codemodel": "small"} if as_image else {"jit": True}
    return binding.Target.from_triple(triple).create_target_machine(level.cpu, level.features, opt=3, **layout)


def _optimise(module: Any, machine: Any) -> None:
    tuning = binding.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization, tuning.slp_vectorization = True, False
    builder = binding.create_pass_builder(machine, tuning)
    passes = builder.getModulePassManager()
    passes.add_refprune_pass()
    passes.run(module, builder)


def compile_kernel(kernel: StandIn, signature: Signature, classes: Callable[[str], type] = named) -> Code:
    """Machine code for `Target.level`. `classes` finds the named tuples that the signature names."""
    from cmkit.kernels.runtime.compiler import entry, linking, support

    dispatcher, arguments = _unlinked(kernel), _numba_type(signature, classes)
    dispatcher.compile(tuple(arguments))
    result = dispatcher.overloads[tuple(arguments)]
    text, result_classes = entry.entry_module(result, arguments)
    parts = linking.modules_of(result.library)
    module = binding.parse_assembly(text)
    for part in [support.stubs_for(parts), *parts, support.module()]:
        module.link_in(part, preserve=True)
    as_image = sys.platform == "linux" and Target.level.machine in elf.MACHINES
    machine = _machine(Target.level, as_image)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    _optimise(module, machine)
    module.verify()
    called = [each.name for each in module.functions if each.is_declaration and not each.name.startswith("llvm.")]
    if missing := [name for name in called if address_of(name) is None]:
        raise NotImplementedError(f"{kernel.py_func.__name__} needs {', '.join(missing)}, which only numba has")
    content, results = machine.emit_object(module), list(map(name_of, result_classes))
    if as_image:
        return Code(*elf.link(content), results)
    return Code(content, None, [(0, name, 0) for name in called], results)


def compile_or_give_up(kernel: StandIn, signature: Signature, arguments: tuple[Any, ...]) -> Code | None:
    """As `compile_kernel`, but None once the internals of a version of numba that we do not know have failed."""
    global _uses_internals
    if _uses_internals:
        try:
            return compile_kernel(
                kernel, signature, {name_of(kind): kind for kind in classes_in(arguments)}.__getitem__
            )
        except Exception as error:
            if numba.version_info.short in _KNOWN_VERSIONS or isinstance(error, MemoryError):
                raise
            _uses_internals = False
            logging.getLogger("cmkit").warning(
                "kernels cannot be stored with numba %s (%s), so each run compiles them; numba %d.%d can store them",
                *(numba.__version__, type(error).__name__, *_KNOWN_VERSIONS[-1]),
            )
    return None
