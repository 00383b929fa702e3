"""Shorter LLVM code from numba, which saves time in both numba and LLVM.

numba keeps nearly every variable in a stack slot, loads a whole named tuple to read one field, and passes it as a
hundred separate numbers. LLVM removes all of that in the end, so the machine code is much the same without it.
"""

from collections import defaultdict
from typing import Any

from numba import types
from numba.core import analysis, compiler_machinery, ir, lowering, typed_passes
from numba.extending import models, register_model

from cmkit.kernels.runtime.compiler import shortcuts


class Record(types.NamedTuple):
    """A named tuple that came from Python."""


@register_model(Record)
class _RecordModel(models.TupleModel):
    def get_argument_type(self) -> Any:
        return self.get_value_type()

    def as_argument(self, builder: Any, value: Any) -> Any:
        return value

    def from_argument(self, builder: Any, value: Any) -> Any:
        return value


def _constant_variables(blocks: dict[int, Any]) -> set[str]:
    """The variables that are assigned in one place, which runs and is lowered before every use."""
    homes: dict[str, list[int]] = defaultdict(list)
    for label, block in blocks.items():
        for assignment in block.find_insts(ir.Assign):
            is_undefined = isinstance(assignment.value, ir.Expr) and assignment.value.op == "undef"
            homes[assignment.target.name] += [label] * (1 + is_undefined)
    constant = {name: labels[0] for name, labels in homes.items() if len(labels) == 1}
    dominators = analysis.compute_cfg_from_blocks(blocks).dominators()
    for label, used in analysis.compute_use_defs(blocks).usemap.items():
        for name in used & constant.keys():
            if constant[name] >= label or constant[name] not in dominators[label]:
                del constant[name]
    return set(constant)


class _Lower(lowering.Lower):
    """Gives no slot to a constant variable, unless references to it are counted."""

    def init(self) -> None:
        super().init()
        self._slotless = {name for name in _constant_variables(self.blocks) if not self._is_counted(name)}
        self._values: dict[str, Any] = {}

    def _is_counted(self, name: str) -> bool:
        return self.context.enable_nrt and self.context.data_model_manager[self.typeof(name)].contains_nrt_meminfo()

    def _alloca_var(self, name: str, kind: Any) -> None:
        if name not in self._slotless:
            super()._alloca_var(name, kind)

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if name in self._slotless:
            self._values[name] = value
        else:
            super().storevar(value, name, argidx)

    def loadvar(self, name: str) -> Any:
        return self._values[name] if name in self._slotless else super().loadvar(name)

    def delvar(self, name: str) -> None:
        if self._is_counted(name):
            super().delvar(name)

    def lower_call(self, result: Any, call: Any) -> Any:
        function, kinds = self.typeof(call.func.name), [self.typeof(argument.name) for argument in call.args]
        keywords = {name: self.typeof(argument.name) for name, argument in call.kws}
        signature = not call.vararg and shortcuts.signature_of(self.context.typing_context, function, kinds, keywords)
        if not signature:
            return super().lower_call(result, call)
        values = [self._cast_var(argument, kind) for argument, kind in zip(call.args, signature.args, strict=False)]
        value = shortcuts.generate(self.context, self.builder, function.typing_key, signature, values)
        return self.context.cast(self.builder, value, signature.return_type, result)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class ShortLowering(typed_passes.BaseNativeLowering):
    _name = "cmkit_lowering"
    lowering_class = _Lower

    def __init__(self) -> None:
        super().__init__()
