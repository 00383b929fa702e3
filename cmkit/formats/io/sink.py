"""The one place where output is opened. A file appears whole or not at all, and never replaces an input."""

import io
import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import IO, Any

from cmkit.errors import InputError
from cmkit.formats.io.source import FilePath

_STANDARD_OUTPUT = ("-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")
_DESCRIPTOR = r"/dev/std(out|err)|/(dev|proc/\w+)/fd/\d+"
_COMPRESSIONS = ("gz", "bz2", "xz", "zst")

_partial_files: set[str] = set()


def is_stream(path: FilePath) -> bool:
    """Whether this is a pipe, a device or an open descriptor, which can be written to but not replaced."""
    name = os.fspath(path)
    if name == "-" or re.fullmatch(_DESCRIPTOR, name):
        return True
    return os.path.exists(name) and not os.path.isfile(name) and not os.path.isdir(name)


def is_standard_output(path: FilePath | None) -> bool:
    return path is not None and os.fspath(path) in _STANDARD_OUTPUT


def check_output(path: FilePath, inputs: Iterable[object] = ()) -> None:
    """Refuse a path that cannot be written, or that is one of the inputs. Inputs that are not paths are ignored."""
    name = os.fspath(path)
    if is_stream(name):
        return
    if os.path.isdir(name) or not os.path.basename(name):
        raise InputError("this is a folder, where the name of an output file is needed.", path=name or "''")
    if any(_is_same_file(name, given) for given in inputs):
        raise InputError("this output would overwrite an input.", "Give the output another name.", name)
    folder = os.path.dirname(os.path.realpath(name))
    if not os.path.isdir(folder):
        raise InputError("cannot write it: its folder does not exist.", "Create the folder first.", name)
    if not os.access(folder, os.W_OK) or (os.path.exists(name) and not os.access(name, os.W_OK)):
        raise InputError("cannot write it: it or its folder is read-only.", "Write it somewhere else.", name)


def check_outputs(paths: list[str], inputs: list[str]) -> None:
    """Check each output of a run before its work starts, and refuse two that would replace one another."""
    files = [os.path.realpath(path) for path in paths if not is_stream(path)]
    for path in paths:
        check_output(path, inputs)
        if not is_stream(path) and files.count(os.path.realpath(path)) > 1:
            raise InputError("two outputs would be written to this one file.", "Give each its own name.", path)


def _is_same_file(name: str, given: object) -> bool:
    try:
        return isinstance(given, str | os.PathLike) and os.path.samestat(
            os.stat(name), os.fstat(0) if given == "-" else os.stat(given)
        )
    except OSError:
        return False


class OutputGroup(ExitStack):
    """The outputs of one run. No file takes its place until the block has ended without an error, and all are whole."""

    def __init__(self) -> None:
        super().__init__()
        self._renames, self._streams, self._files = (self.enter_context(ExitStack()) for _ in range(3))

    def open(self, path: FilePath, inputs: Iterable[object] = (), binary: bool = False) -> IO[Any]:
        """`-` is standard output. Text is UTF-8. A name that ends in .gz, .bz2, .xz or .zst is compressed."""
        name = os.fspath(path)
        if is_standard_output(name):
            return self._streams.enter_context(_standard_output(binary))
        check_output(name, inputs)
        if is_stream(name):
            stack, opening = self._streams, _appending(name)
        else:
            stack, opening = self._files, _filling(self._renames.enter_context(_replacing(name)), name)
        descriptor = stack.enter_context(opening)
        stream: IO[Any] = stack.enter_context(io.BufferedWriter(_NamedFile(descriptor, name), 1 << 16))
        if (compression := os.path.splitext(name)[1][1:]) in _COMPRESSIONS:
            from xopen import xopen

            stream = stack.enter_context(xopen(stream, "wb", threads=0, format=compression))
        return stream if binary else stack.enter_context(io.TextIOWrapper(stream, "utf-8", "backslashreplace", "\n"))

    def close_files(self) -> None:
        """Meet a full disk now, before a pipe is told that the run succeeded."""
        self._files.close()


@contextmanager
def open_output(path: FilePath, inputs: Iterable[object] = (), binary: bool = False) -> Iterator[IO[Any]]:
    """An `OutputGroup` of one."""
    with OutputGroup() as group:
        yield group.open(path, inputs, binary)


@contextmanager
def _standard_output(binary: bool) -> Iterator[IO[Any]]:
    sys.stdout.flush()
    yield sys.stdout.buffer if binary else sys.stdout
    sys.stdout.flush()


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    """Make a system error name the output, not a temporary file or none."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, name) from None


class _NamedFile(io.FileIO):
    def __init__(self, descriptor: int, name: str) -> None:
        super().__init__(descriptor, "wb", closefd=False)
        self._shown_name = name

    def write(self, data: Any) -> int:
        with _blaming(self._shown_name):
            return super().write(data)


@contextmanager
def _appending(name: str) -> Iterator[int]:
    with open(name, "ab", buffering=0) as stream:
        yield stream.fileno()


@contextmanager
def _replacing(name: str) -> Iterator[str]:
    """The name of a file to be made, which is renamed to `name` at the end."""
    target = os.path.realpath(name)
    partial = os.path.join(os.path.dirname(target), f".cmkit-{os.urandom(8).hex()}.partial")
    _partial_files.add(partial)
    try:
        yield partial
        with suppress(OSError):
            os.chmod(partial, stat.S_IMODE(os.stat(target).st_mode))
        with _blaming(name):
            os.replace(partial, target)
    finally:
        with suppress(OSError):
            os.unlink(partial)
        _partial_files.discard(partial)


@contextmanager
def _filling(partial: str, name: str) -> Iterator[int]:
    """A new file, which is on disk at the end. If it can be nameless till then, a kill leaves nothing."""
    with _blaming(name):
        nameless = _open_nameless(os.path.dirname(partial))
        stream = open(partial, "xb", buffering=0) if nameless is None else open(nameless, "wb", buffering=0)
    with stream:
        yield stream.fileno()
        with _blaming(name):
            os.fsync(stream.fileno())
            if nameless is not None:
                # A folder descriptor, unused beside an absolute path, makes Python follow the link in /proc.
                os.link(f"/proc/self/fd/{nameless}", partial, src_dir_fd=nameless)


def remove_partial_files() -> None:
    """For a process that is about to exit without unwinding."""
    for partial in list(_partial_files):
        with suppress(OSError):
            os.unlink(partial)


def _open_nameless(folder: str) -> int | None:
    if hasattr(os, "O_TMPFILE") and os.path.isdir("/proc/self/fd"):
        with suppress(OSError):  # not every file system has such files
            return os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666)
    return None
