"""Making stored machine code into a Python function, with ctypes alone."""

import ctypes
import mmap
import os
import sys
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple, NoReturn

from cmkit.kernels.runtime.levels import NUMPY_CORE
from cmkit.kernels.runtime.signatures import classes_in, named

ENTRY = "cmkit_entry"
_METH_VARARGS = 1

#: Code is never unloaded, not even as Python exits, since the arrays that it returned call it to be freed.
_kept: list[Any] = []
ctypes.pythonapi.Py_IncRef(ctypes.py_object(_kept))


class Code(NamedTuple):
    """One kernel, compiled for one signature and one level."""

    content: bytes
    #: Where the entry point is in an image that is ready to map. None if `content` is an object file instead.
    entry: int | None
    #: Words to fill in: (offset, symbol, addend). No symbol stands for the start of the image.
    addresses: list[tuple[int, str | None, int]]
    #: The named tuples that it returns.
    result_classes: list[str]


class _MethodDefinition(ctypes.Structure):
    _fields_ = [
        ("name", ctypes.c_char_p),
        ("code", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    ]


_new_function = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)


@cache
def address_of(symbol: str) -> int | None:
    """Where a function of the interpreter or the C library is, if this process has it."""
    for library in (ctypes.pythonapi, ctypes.cdll.ucrtbase if os.name == "nt" else None):
        if (function := getattr(library, symbol, None)) is not None:
            return ctypes.cast(function, ctypes.c_void_p).value
    return None


@cache
def _c_library() -> ctypes.CDLL:
    library = ctypes.CDLL(None, use_errno=True)
    library.mprotect.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int
    return library


def _map_image(code: Code) -> int:
    """The address of a copy of the image, which is never both writable and executable."""
    memory = mmap.mmap(-1, len(code.content), flags=mmap.MAP_PRIVATE | getattr(mmap, "MAP_POPULATE", 0))
    memory[:] = code.content
    start = ctypes.addressof(ctypes.c_char.from_buffer(memory))
    for offset, symbol, addend in code.addresses:
        if (address := address_of(symbol) if symbol else start) is None:
            raise OSError(f"a kernel needs the function {symbol}, which this system's C library lacks")
        memory[offset : offset + 8] = (address + addend).to_bytes(8, sys.byteorder)
    if _c_library().mprotect(start, len(memory), mmap.PROT_READ | mmap.PROT_EXEC):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), "making a kernel executable")
    _kept.append(memory)
    return start


def _link_object(code: Code) -> int:
    """The entry point of an object file. This costs the import of llvmlite, but works wherever that does."""
    from llvmlite import binding

    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    for _, symbol, _ in code.addresses:
        binding.add_symbol(symbol, address_of(symbol))
    machine = binding.Target.from_triple(binding.get_process_triple()).create_target_machine()
    engine = binding.create_mcjit_compiler(binding.parse_assembly(""), machine)
    engine.add_object_file(binding.ObjectFileRef.from_data(code.content))
    engine.finalize_object()
    _kept.append(engine)
    return engine.get_function_address(ENTRY)


def _raise(described: bytes) -> NoReturn:
    """Raise what a kernel raised. numba describes that as a pickle, of which only the text is read."""
    import builtins
    import pickletools

    _, name, *rest = [text for _, text, _ in pickletools.genops(described) if isinstance(text, str)]
    kind = getattr(builtins, name, None)
    raise (kind if isinstance(kind, type) and issubclass(kind, Exception) else RuntimeError)(*rest[:1])


#: What every entry point is given, ahead of the classes of its arguments and results.
SHARED = {
    "mismatch": NotImplemented,
    "none": None,
    "numpy": NUMPY_CORE._ARRAY_API,
    "raise": _raise,
    "turn": bytearray(2),
}


class Loaded:
    """Code in memory."""

    def __init__(self, code: Code, name: str) -> None:
        entry = _link_object(code) if code.entry is None else _map_image(code) + code.entry
        self._definition = _MethodDefinition(name.encode(), entry, _METH_VARARGS, None)
        self._result_classes = [named(name) for name in code.result_classes]
        _kept.append(self)

    def bind(self, arguments: tuple[Any, ...]) -> Callable[..., Any]:
        """A function that takes arguments of these very classes and types, and returns NotImplemented for others."""
        known = (*SHARED.values(), *classes_in(arguments), *self._result_classes)
        return _new_function(ctypes.addressof(self._definition), known, None)
