"""Compiling a kernel for one signature and one level."""

import sys
from collections.abc import Callable
from functools import cache
from typing import Any

from llvmlite import binding
from numba import types

from cmkit.kernels.runtime import levels
from cmkit.kernels.runtime.compiler import elf, entry, linking, public, support
from cmkit.kernels.runtime.compiler.lowering import Record
from cmkit.kernels.runtime.lazy import StandIn, Target
from cmkit.kernels.runtime.loader import Code, address_of
from cmkit.kernels.runtime.signatures import Signature, name_of


@cache
def _unlinked(stand_in: StandIn) -> Any:
    return linking.Unlinked(stand_in.py_func, public.OPTIONS | stand_in.options)


def _aim_at(level: levels.Level) -> None:
    """What numba has lowered is kept, unless an intrinsic would have come out otherwise."""
    if any(answer != (feature in level.needs) for feature, answer in Target.answers.items()):
        Target.answers.clear()
        _unlinked.cache_clear()
    Target.level, public.dispatcher_of = level, _unlinked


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


def compile_kernel(kernel: StandIn, signature: Signature, level: levels.Level, classes: Callable[[str], type]) -> Code:
    """`classes` finds the named tuples that the signature names."""
    _aim_at(level)
    dispatcher, arguments = _unlinked(kernel), _numba_type(signature, classes)
    dispatcher.compile(tuple(arguments))
    result = dispatcher.overloads[tuple(arguments)]
    text, result_classes = entry.entry_module(result, arguments, kernel.options.get("nogil", True))
    parts = linking.modules_of(result.library)
    module = binding.parse_assembly(text)
    for part in [support.replacements_for(parts), *parts, support.module()]:
        module.link_in(part, preserve=True)
    as_image = sys.platform == "linux" and level.machine in elf.MACHINES
    machine = _machine(level, as_image)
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
