"""The decorators that compile kernels.

A kernel is compiled for the types of its arguments when it is first called with them, unless the cache has that code.
It takes and returns numbers, arrays, None, and tuples or named tuples of these. It releases the GIL and uses numpy's
rules for division. A factory of specialised kernels must give each its own `__qualname__`, which is the key of the
cache, and bind it to that name in its module.
"""

import inspect
import mmap
import os
import sys
import threading
from collections.abc import Callable
from functools import cache as once
from typing import Any

from cmkit.kernels.runtime import cache, levels
from cmkit.kernels.runtime.lazy import StandIn
from cmkit.kernels.runtime.loader import Code, Loaded
from cmkit.kernels.runtime.signatures import classes_in, name_of, signature_of
from cmkit.log import logger

#: The address space that must be free to import numba, and to compile a kernel.
_IMPORTING_BYTES, _COMPILING_BYTES = 256 << 20, 128 << 20

_lock = threading.RLock()
#: All that this process has called, by file name.
used: dict[str, cache.Key] = {}
#: Empty, unless this version of numba has proved unable to make code that can be stored. Then it holds the message.
unstorable: list[str] = []
#: Each is called before the first compilation.
before_compiling: list[Callable[[], None]] = []


@once
def _announce() -> None:
    for prepare in before_compiling:
        prepare()
    logger.info("compiling kernels for this machine; later runs reuse them")
    if (folder := cache.chosen_folder()) and os.path.isdir(folder) and not cache.is_trusted(folder):
        logger.warning("%s is not used for kernels, since another user owns it or can write to it", folder)


def _require_room() -> None:
    """Raise ENOMEM now, since LLVM aborts the process if it runs into `ulimit -v`."""
    mmap.mmap(-1, _COMPILING_BYTES + (0 if "numba" in sys.modules else _IMPORTING_BYTES)).close()


class Kernel(StandIn):
    """A function that Python or other kernels call."""

    def __init__(self, function: Callable[..., Any], **options: bool) -> None:
        super().__init__(function, **options)
        # Read now, while the file is still the one that was imported.
        self.source = cache.source_digest(function.__code__.co_filename)
        self._entries: list[Callable[..., Any]] = []
        self._loaded: dict[str, Loaded] = {}

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if keywords or len(arguments) != self.py_func.__code__.co_argcount:
            bound = inspect.signature(self.py_func).bind(*arguments, **keywords)
            bound.apply_defaults()
            arguments = bound.args
        for entry in self._entries:
            if (result := entry(*arguments)) is not NotImplemented:
                return result
        with _lock:
            entry = self._entry_for(arguments)
            self._entries.append(entry)
        return entry(*arguments)

    def _entry_for(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        function = self.py_func
        annotations = [function.__annotations__.get(name) for name in function.__code__.co_varnames[: len(arguments)]]
        key = cache.Key(name_of(function), self.source, signature_of(arguments, annotations))
        name, *others = key.file_names(levels.accepted())
        used[name] = key
        if name not in self._loaded:
            if not (code := cache.find([name, *others]) or self._compile(key, arguments)):
                from cmkit.kernels.runtime.compiler.public import through_public_interface

                return through_public_interface(self)
            self._loaded[name] = Loaded(code, function.__name__)
        return self._loaded[name].bind(arguments)

    def _compile(self, key: cache.Key, arguments: tuple[Any, ...]) -> Code | None:
        """None once the internals of a version of numba that we do not know have failed."""
        if unstorable:
            return None
        _require_room()
        _announce()
        from cmkit.kernels.runtime.compiler import public

        classes = {name_of(kind): kind for kind in classes_in(arguments)}
        try:
            from cmkit.kernels.runtime.compiler import driver

            code = driver.compile_kernel(self, key.signature, levels.native(), classes.__getitem__)
        except Exception as error:
            if public.is_known_version() or isinstance(error, MemoryError):
                raise
            unstorable.append(public.give_up_internals(error))
            logger.warning("%s", unstorable[0])
            return None
        if self.source:
            cache.keep(key, levels.native(), code)
        return code


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that Python or other kernels call, cached on disk. It may allocate arrays."""
    return Kernel(function, _nrt=True)


def lean_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that neither allocates nor returns an array, and so counts no references to those it is given."""
    return Kernel(function, _nrt=False)


def brief(kernel: Any) -> Callable[..., Any]:
    """Above a kernel that mostly takes less time than handing the GIL to another thread would. It keeps the GIL."""
    kernel.options["nogil"] = False
    return kernel


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that only kernels call. It cannot allocate, and LLVM may inline it."""
    return StandIn(function, _nrt=False)


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that LLVM always inlines, so that constant arguments select its branches at no cost."""
    return StandIn(function, _nrt=False, forceinline=True)
