"""Importing numpy without the parts that no command waits for. They are a third of its time."""

import os
import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType
from typing import Any

#: These only add docstrings.
_DOCSTRINGS = ("numpy._core._add_newdocs", "numpy._core._add_newdocs_scalars")
#: What numpy's matrices and polynomials take from numpy.linalg, which numpy otherwise imports on first use.
_FUNCTIONS = ("eigvals", "inv", "lstsq", "matrix_power")


def _of_linalg(name: str) -> Any:
    if isinstance(sys.modules.get("numpy.linalg"), _Linalg):
        del sys.modules["numpy.linalg"]
    return getattr(import_module("numpy.linalg"), name)


def _deferred(name: str) -> Callable[..., Any]:
    return lambda *arguments, **keywords: _of_linalg(name)(*arguments, **keywords)


class _Linalg(ModuleType):
    """Stands in while numpy loads. Asked for anything unforeseen, it gives way to the real module."""

    def __getattr__(self, name: str) -> Any:
        if name == "__path__":  # the import system asks every module for it, and for a submodule needs the true one
            return [os.path.join(sys.modules["numpy"].__path__[0], "linalg")]
        return _deferred(name) if name in _FUNCTIONS else _of_linalg(name)


def import_numpy() -> None:
    if "numpy" in sys.modules:
        return
    stand_ins = {name: ModuleType(name) for name in _DOCSTRINGS} | {"numpy.linalg": _Linalg("numpy.linalg")}
    sys.modules.update(stand_ins)
    try:
        import_module("numpy")
    finally:
        for name, stand_in in stand_ins.items():
            if sys.modules.get(name) is stand_in:
                del sys.modules[name]
