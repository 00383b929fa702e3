"""Shorter ways to import the three hundred modules of a small job, which take most of its time.

Python's own finder is general and slow. Whatever is at all unusual is left to it.
"""

import marshal
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import MAGIC_NUMBER
from types import CodeType, ModuleType

_PACKAGES = ("cmkit.", "numpy.", "click.", "json.", "ctypes.")
_STANDARD_LIBRARY = [os.path.dirname(os.__file__)]
_SUFFIX = f".{sys.implementation.cache_tag}.pyc"


class _Loader(SourceFileLoader):
    code: CodeType

    def exec_module(self, module: ModuleType) -> None:
        exec(self.code, vars(module))


def _current_code(source: str, cached: str) -> CodeType | None:
    """PEP 552 gives the header of bytecode that goes by its source's time and size."""
    status, descriptor = os.stat(source), os.open(cached, os.O_RDONLY)
    try:
        stored = os.read(descriptor, os.fstat(descriptor).st_size)
    finally:
        os.close(descriptor)
    stamp = (int(status.st_mtime) & 0xFFFFFFFF) << 32 | status.st_size << 64
    code = marshal.loads(stored[16:]) if stored[:16] == MAGIC_NUMBER + stamp.to_bytes(12, "little") else None
    return code if code and code.co_filename == source else None


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        if name in sys.stdlib_module_names and name[0] != "_" and name not in sys.builtin_module_names:
            path = _STANDARD_LIBRARY
        elif not (path and name.startswith(_PACKAGES)):
            return None
        own = name.rpartition(".")[2]
        for folder, stem in ((path[0], own), (f"{path[0]}/{own}", "__init__")):
            source, cached = f"{folder}/{stem}.py", f"{folder}/__pycache__/{stem}{_SUFFIX}"
            try:
                code = _current_code(source, cached)
            except (OSError, EOFError, ValueError):
                continue
            if code:
                loader = _Loader(name, source)
                spec = ModuleSpec(name, loader, origin=source)
                loader.code, spec.cached, spec.has_location = code, cached, True
                spec.submodule_search_locations = None if stem == own else [folder]
                return spec
        return None


def install() -> None:
    if os.name == "posix" and not (sys.flags.optimize or sys.pycache_prefix):
        sys.meta_path.insert(0, _Finder())


class _StandIn(ModuleType):
    def withdraw(self) -> None:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]

    def __getattr__(self, name: str) -> object:
        if name == "__path__":  # `from ... import` asks every module
            raise AttributeError(name)
        self.withdraw()
        return getattr(import_module(self.__name__), name)


@contextmanager
def deferred(*names: str) -> Iterator[dict[str, ModuleType]]:
    """What imports one of these modules meanwhile gets a stand-in, which imports it when it is first used."""
    stand_ins = {name: _StandIn(name) for name in names}
    for name, stand_in in stand_ins.items():
        sys.modules.setdefault(name, stand_in)
    try:
        yield dict(stand_ins)
    finally:
        for stand_in in stand_ins.values():
            stand_in.withdraw()


def import_click() -> None:
    """Without what it and its own imports bring for work that no command asks of them, such as translation."""
    with deferred("linecache", "tokenize", "platform", "gettext", "uuid") as stand_ins:
        vars(stand_ins["gettext"]).update(gettext=str, ngettext=lambda one, many, count: one if count == 1 else many)
        vars(stand_ins["uuid"])["UUID"] = object
        if sys.platform == "linux":
            vars(stand_ins["platform"])["system"] = lambda: "Linux"
        import_module("click")
