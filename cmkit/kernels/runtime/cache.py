"""Compiled kernels on disk.

numba's own cache needs numba to load, misses a change in a kernel that another one calls, and trusts damaged files.
Here each compiled kernel is one file, written atomically and named by a hash of everything that its code depends on.
It holds a checksum, two lines of JSON, and machine code. Neither numba's version nor Python's is in the name, since the
code calls nothing of numba's, and of Python's only what stays the same from version to version.
"""

import contextlib
import json
import os
import stat
import sys
import zlib
from collections.abc import Iterator
from functools import cache
from itertools import chain
from typing import NamedTuple

from cmkit import kernels
from cmkit.kernels.runtime.levels import Level, checks_bounds
from cmkit.kernels.runtime.loader import Code
from cmkit.kernels.runtime.signatures import Signature

try:  # hashlib has this very function, but first takes long to load OpenSSL
    from _blake2 import blake2b
except ImportError:
    from hashlib import blake2b

#: The installation's own kernels: those of a wheel, or of `cmkit compile --install`.
INSTALLED = os.path.join(kernels.__path__[0], "compiled")

_SHARED_WRITING = stat.S_IWGRP | stat.S_IWOTH
_CHECKSUM_BYTES = 4
#: The folder of the last kernel that was found, which most likely has the next too.
_served: list[str] = []


def _hash(content: bytes) -> bytes:
    return blake2b(content, digest_size=16).digest()


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES, "little")


class Key(NamedTuple):
    """What is compiled: a kernel, as "module:name", in one state of its source, for one signature."""

    kernel: str
    source: str
    signature: Signature

    def file_name(self, level: Level) -> str:
        return self.file_names([level])[0]

    def file_names(self, levels: list[Level]) -> list[str]:
        described = json.dumps([self, checks_bounds(), sys.platform, object.__basicsize__])
        stem = f"{self.kernel.replace(':', '.').rpartition('.')[2]}-{_hash(described.encode()).hex()}"
        return [f"{stem}.{level}.kernel" for level in levels]


def _hash_of_file(path: str) -> bytes:
    descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
    try:
        return _hash(os.read(descriptor, os.fstat(descriptor).st_size))
    finally:
        os.close(descriptor)


def _hashes_in(folder: str) -> Iterator[bytes]:
    for name in sorted(os.listdir(folder)):
        if name.endswith(".py"):
            yield _hash_of_file(folder + os.sep + name)
        elif name.isidentifier() and name != "__pycache__" and (inner := folder + os.sep + name) != INSTALLED:
            yield from _hashes_in(inner) if os.path.isdir(inner) else ()


@cache
def package_digest() -> bytes:
    """A hash of all the source in `cmkit.kernels`, which is all that a kernel may call."""
    return _hash(b"".join(chain.from_iterable(map(_hashes_in, kernels.__path__))))


@cache
def source_digest(path: str) -> str:
    """A hash of a module and of all that its kernels may call. Empty if it has no file."""
    try:
        own = b"" if path.startswith(kernels.__path__[0] + os.sep) else _hash_of_file(path)
        return (package_digest() + own).hex()
    except OSError:
        return ""


def chosen_folder() -> str | None:
    """$CMKIT_CACHE, else the user's cache folder, if there is a home for it."""
    if chosen := os.environ.get("CMKIT_CACHE"):
        return chosen
    user = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return os.path.join(user, "cmkit") if os.path.isabs(user) else None


def _cache_folders() -> Iterator[str]:
    """The chosen folder; then, if that cannot be written, a temporary one."""
    if first := chosen_folder():
        yield first
        if is_trusted(first) and os.access(first, os.W_OK):
            return
    import tempfile

    with contextlib.suppress(OSError):  # a read-only container has no temporary folder
        yield os.path.join(tempfile.gettempdir(), f"cmkit-cache-{os.getuid() if os.name == 'posix' else 0}")


@cache
def _source_status() -> os.stat_result:
    return os.stat(kernels.__path__[0])


def _is_safe(status: os.stat_result, folder: str) -> bool:
    """Kernels are code, so whoever can change them must be able to change cmkit's source, or be this user."""
    if os.name != "posix":
        return True
    source = _source_status()
    allowed = source.st_mode if folder == INSTALLED and status.st_gid == source.st_gid else 0
    return status.st_uid in (0, os.getuid(), source.st_uid) and not status.st_mode & _SHARED_WRITING & ~allowed


def is_trusted(folder: str) -> bool:
    try:
        return _is_safe(os.stat(folder), folder)
    except OSError:
        return False


def prepare(folder: str) -> bool:
    """Make a folder if it is missing, and say whether kernels can be kept in it."""
    with contextlib.suppress(OSError):
        os.makedirs(folder, mode=0o755, exist_ok=True)
    return is_trusted(folder) and os.access(folder, os.W_OK)


def read_checked(folder: str, name: str) -> bytes | None:
    """What `write_checked` stored, unless it is missing, damaged or open to others."""
    try:
        with open(f"{folder}{os.sep}{name}", "rb", buffering=0) as file:
            stored = file.read() if _is_safe(os.fstat(file.fileno()), folder) else b""
    except OSError:
        return None
    payload = stored[_CHECKSUM_BYTES:]
    return payload if payload and _checksum(payload) == stored[:_CHECKSUM_BYTES] else None


def _read(folder: str, name: str) -> tuple[bytes, Code] | None:
    """A file's key, as JSON, and its code."""
    if not (payload := read_checked(folder, name)):
        return None
    line, key, content = payload.split(b"\n", 2)
    own_name, layout = json.loads(line.decode())
    return (key, Code(content, *layout)) if own_name == name else None


def read(path: str) -> tuple[Key, Code] | None:
    found = _read(*os.path.split(path))
    return found and (Key(*json.loads(found[0])), found[1])


def write(folder: str, key: Key, level: Level, code: Code) -> None:
    name = key.file_name(level)
    write_checked(folder, name, f"{json.dumps([name, code[1:]])}\n{json.dumps(key)}\n".encode() + code.content)


def write_checked(folder: str, name: str, payload: bytes) -> None:
    """Store code so that every user can read it, and none can see it half written."""
    partial = os.path.join(folder, f"{name}.{os.urandom(8).hex()}")
    try:
        with open(partial, "wb") as file:
            file.write(_checksum(payload) + payload)
        os.chmod(partial, 0o644)
        os.replace(partial, os.path.join(folder, name))
    finally:
        with contextlib.suppress(OSError):
            os.unlink(partial)


def _places() -> Iterator[str]:
    yield INSTALLED
    yield from _cache_folders()


def find(names: list[str]) -> Code | None:
    """The code in the first of these files that the installation has, or else a cache."""
    for folder in chain(_served[:], filter(is_trusted, _places())):
        for name in names:
            if found := _read(folder, name):
                _served[:] = [folder]
                return found[1]
    return None


def keep(key: Key, level: Level, code: Code) -> None:
    """A full or read-only disk costs the next run a compilation, nothing more."""
    if folder := next(filter(prepare, _cache_folders()), None):
        with contextlib.suppress(OSError):
            write(folder, key, level, code)
