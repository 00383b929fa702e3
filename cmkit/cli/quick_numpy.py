"""Importing numpy's core alone, which is all that a small job uses. The rest follows when it is first asked for."""

import os
import sys
from _thread import RLock, start_new_thread
from contextlib import suppress
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec, module_from_spec
from typing import Any

from cmkit.cli.quick_import import deferred

#: Parts of the core that add docstrings, or that it imports again when it needs them.
_SELDOM_USED = ("_add_newdocs", "_add_newdocs_scalars", "_dtype_ctypes", "_internal")
#: Compiled functions of the core that the package takes by way of its other parts.
_COMPILED = ("bincount", "unpackbits")


def _core_names() -> dict[str, Any]:
    import_module("numpy._distributor_init")
    with deferred("pickle", *(f"numpy._core.{name}" for name in _SELDOM_USED)):
        core = import_module("numpy._core")
    # The whole package turns these on. Without them, large matrices take about as long to map as to fill.
    core.multiarray._set_madvise_hugepage(os.environ.get("NUMPY_MADVISE_HUGEPAGE") != "0")
    return {name: getattr(core, name) for name in core.__all__} | {
        name: getattr(core.multiarray, name) for name in _COMPILED
    }


def preload() -> None:
    """Have another thread link the core's compiled part, while this one reads the command line."""
    if sys.platform == "linux" and (spec := find_spec("numpy")) and spec.origin:
        with suppress(ImportError, AttributeError, RuntimeError):
            from ctypes import CDLL

            path = f"{os.path.dirname(spec.origin)}/_core/_multiarray_umath{EXTENSION_SUFFIXES[0]}"
            start_new_thread(CDLL(None).dlopen, (os.fsencode(path), sys.getdlopenflags()))


def import_numpy() -> None:
    """Only on Linux, since elsewhere numpy's `__init__` may have to find its libraries first."""
    if "numpy" in sys.modules or sys.platform != "linux" or not (spec := find_spec("numpy")) or not spec.loader:
        return
    numpy, execute, lock = module_from_spec(spec), spec.loader.exec_module, RLock()
    names, folders, is_begun = vars(numpy), numpy.__path__, False

    def completed(name: str) -> Any:
        nonlocal is_begun
        with lock:
            if not is_begun:
                is_begun, names["__path__"] = True, folders
                execute(numpy)
            if name not in names and names["__getattr__"] is completed:  # numpy is asking itself
                raise AttributeError(name)
        return getattr(numpy, name)

    sys.modules["numpy"] = numpy
    try:
        names["_NoValue"] = import_module("numpy._globals")._NoValue
        names.update(_core_names(), __getattr__=completed)
        # The import of any other part asks for this, and must find the package whole.
        del names["__path__"]
    except (ImportError, AttributeError):  # this version is laid out otherwise
        execute(numpy)
