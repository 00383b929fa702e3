"""Compiled kernels on disk.

numba's own cache misses a change in a kernel that another one calls, trusts damaged files, and can mix up
signatures when several processes fill it at once. Here each compiled kernel is one file, written atomically and
checksummed, and named by a hash of everything that its code depends on.
"""

import contextlib
import hashlib
import logging
import mmap
import os
import pickle
import re
import stat
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import compiler, config, serialize
from numba.core.runtime import rtsys

from cmkit import kernels

_IMPORT = re.compile(r"^ *(?:from cmkit\.kernels([\w.]*) import (\([^)]*|.*)|import cmkit\.kernels([\w.]*))", re.M)
_DIGEST_BYTES = hashlib.sha256().digest_size
#: The address space that must be free to load a kernel, and to compile one.
_LOADING_BYTES, _COMPILING_BYTES = 32 << 20, 128 << 20


def _candidate_folders() -> Iterator[Path]:
    """$CMKIT_CACHE, else the user's cache folder; failing that, a private temporary one."""
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if os.environ.get("CMKIT_CACHE") or os.path.isabs(user):
        yield Path(os.environ.get("CMKIT_CACHE") or Path(user, "cmkit"))
    with contextlib.suppress(OSError):  # a read-only container has no temporary folder
        yield Path(tempfile.gettempdir(), f"cmkit-cache-{os.getuid() if os.name == 'posix' else 0}")


def _is_trusted(folder: Path) -> bool:
    """Cached kernels are code, so other users must not be able to plant them."""
    status = folder.stat()
    return os.name != "posix" or (status.st_uid in (0, os.getuid()) and not status.st_mode & stat.S_IWOTH)


@cache
def folders() -> list[Path]:
    """The folders to read from, up to the first that can be written."""
    usable = []
    for folder in _candidate_folders():
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_trusted(folder):
                usable.append(folder)
                if os.access(folder, os.W_OK):
                    break
    return usable


@cache
def imported_files(path: Path) -> list[Path]:
    """The kernel modules that a module imports, from any folder. A name after `import` may be a module too."""
    modules = []
    for package, names, whole in _IMPORT.findall(path.read_text(encoding="utf-8")):
        parts = (package or whole).split(".")[1:]
        modules += [parts, *([*parts, name] for name in re.findall(r"\w+", names))]
    stems = [os.path.join(root, *parts) for root in kernels.__path__ for parts in modules]
    return [Path(name) for stem in stems for name in (f"{stem}.py", f"{stem}/__init__.py") if os.path.isfile(name)]


@cache
def _source_digest(path: Path) -> bytes:
    """A hash of a module and of every kernel module that it imports, directly or not."""
    reached = [path]
    for module in reached:
        reached += [other for other in dict.fromkeys(imported_files(module)) if other not in reached]
    return hashlib.sha256(b"\0".join(module.read_bytes() for module in reached)).digest()


def _require_room(size: int) -> None:
    """Raise ENOMEM now, since LLVM aborts the process if it runs into `ulimit -v`."""
    mmap.mmap(-1, size).close()


@cache
def _announce() -> None:
    logging.getLogger("cmkit").info("compiling kernels for this machine; later runs reuse them")


class KernelCache:
    """The cache of one function, with the methods that a numba dispatcher calls."""

    cache_path = None

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _file_name(self, signature: Any, context: Any) -> str:
        function = self._function
        versions = (numba.__version__, sys.version, context.codegen().magic_tuple(), config.BOUNDSCHECK)
        key = repr((versions, function.__qualname__, [str(argument) for argument in signature])).encode()
        digest = hashlib.sha256(key + _source_digest(Path(function.__code__.co_filename)))
        return f"{function.__name__}-{digest.hexdigest()[:32]}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        _require_room(_LOADING_BYTES)
        name = self._file_name(signature, context)
        for folder in folders():
            with contextlib.suppress(OSError):
                stored = (folder / name).read_bytes()
                if hashlib.sha256(stored[_DIGEST_BYTES:]).digest() == stored[:_DIGEST_BYTES]:
                    # Compiled code needs the runtime alone. Setting up the whole compiler would double start-up.
                    rtsys.initialize(context)
                    return compiler.CompileResult._rebuild(context, *pickle.loads(stored[_DIGEST_BYTES:]))
        _require_room(_COMPILING_BYTES)
        _announce()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not folders() or result.library.has_dynamic_globals:
            return
        payload = serialize.dumps(result._reduce())
        target = folders()[-1] / self._file_name(signature, result.target_context)
        partial = target.with_suffix(f".{os.urandom(8).hex()}")
        try:
            partial.write_bytes(hashlib.sha256(payload).digest() + payload)
            partial.replace(target)
        except OSError:  # a full or read-only disk costs the next run a compilation, nothing more
            with contextlib.suppress(OSError):
                partial.unlink()

    def flush(self) -> None:
        """Nothing is ever stale, since a file's name covers all that it depends on."""
