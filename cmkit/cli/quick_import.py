"""A short way to the bytecode of the two hundred modules that a small job imports.

Python's own finder is general, and takes a tenth of such a job. Whatever is at all unusual is left to it.
"""

import marshal
import os
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, SourceFileLoader
from importlib.util import MAGIC_NUMBER
from types import CodeType, ModuleType

_PACKAGES = ("cmkit.", "numpy.", "click.")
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
        if not (path and name.startswith(_PACKAGES)):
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
