"""The one place where input is opened: compression, encodings and line ends all stop here."""

import codecs
import os
import re
import sys
from collections.abc import Collection, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import chain

from cmkit import limits
from cmkit.errors import InputError
from cmkit.formats.io.compression import decompressed
from cmkit.formats.io.kinds import MODELS, REMEDIES, SEQUENCES, SWAPPED, Kind, is_binary_model, kind_of

FilePath = str | os.PathLike[str]

BLOCK_BYTES = 1 << 20
_HEAD_BYTES = 1 << 16
_NO_BREAK_SPACE = "\xa0".encode()
_WIDE_ENCODINGS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode_text(text: bytes | bytearray) -> str:
    """UTF-8, or failing that the Windows superset of Latin-1."""
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("cp1252", "replace")


class Source:
    """The content of a file, to be read once, as blocks or as lines."""

    def __init__(self, name: str, blocks: Iterator[bytes]) -> None:
        self.name = name
        head = _gather(blocks)
        if not is_binary_model(head):
            blocks = _whole_lines(_newlines(_narrowed(head, blocks)))
            head = _gather(blocks)
        self.head, self.kind = head, kind_of(head)
        #: Text comes with "\n" for every line end, the last included. Only a very long line is split between blocks.
        self.blocks: Iterator[bytes] = chain([head] if head else [], blocks)

    def error(self, cause: str, remedy: str = "", line: int | None = None) -> InputError:
        return InputError(cause, remedy, self.name, line)

    def require(self, kinds: Collection[Kind], wanted: str) -> None:
        """Refuse a file of any other kind. `wanted` names these kinds, as in "a model file"."""
        if self.kind in kinds:
            return
        remedy = REMEDIES.get(self.kind, "Check that it is the right file, and that its first line is intact.")
        if self.kind in MODELS | SEQUENCES:
            remedy = SWAPPED
        line = None if self.kind in (Kind.EMPTY, Kind.BINARY, Kind.BINARY_MODEL) else 1
        raise self.error(f"this is {self.kind.value}, where {wanted} is needed.", remedy, line)

    def byte_lines(self) -> Iterator[bytes]:
        """Lines without their ends."""
        parts: list[bytes] = []
        count = 0
        for block in self.blocks:
            *lines, rest = block.split(b"\n")
            if lines:
                lines[0], parts = b"".join([*parts, lines[0]]), []
                count += len(lines)
                yield from lines
            parts.append(rest)
            size = sum(map(len, parts))
            limits.check(size, limits.LINE_BYTES, "the line's length so far", "Wrap it.", self.name, count + 1)

    def lines(self) -> Iterator[str]:
        return map(decode_text, self.byte_lines())


def name_of(path: FilePath) -> str:
    """What messages call an input."""
    return "standard input" if os.fspath(path) == "-" else os.fspath(path)


@contextmanager
def open_source(path: FilePath) -> Iterator[Source]:
    """Open a file, a pipe, or standard input for `-`."""
    name = name_of(path)
    with closing(_read_blocks(path, name)) as blocks:
        yield Source(name, blocks)


def read_lines(path: FilePath) -> Iterator[str]:
    """The lines of a text file, without their ends."""
    with open_source(path) as source:
        source.require(set(Kind) - {Kind.BINARY, Kind.BINARY_MODEL}, "text")
        yield from source.lines()


def _read_blocks(path: FilePath, name: str) -> Generator[bytes, None, None]:
    try:
        with ExitStack() as stack:
            if os.fspath(path) != "-":
                stream = stack.enter_context(open(path, "rb"))
            elif sys.stdin is None:
                raise InputError("it is closed.", "Name a file, or pipe one in.", name)
            else:
                stream = sys.stdin.buffer  # type: ignore[assignment]
            yield from decompressed(stream, name, BLOCK_BYTES)
    except OSError as error:
        remedy = "Check its name and permissions."
        if re.fullmatch("[ACGUTN]{6,}", name, re.IGNORECASE):
            remedy = "If this is a sequence, put it in a file; in Python, cmkit.Sequence(name, residues) will do too."
        raise InputError(f"cannot read it: {error.strerror}.", remedy, name) from None


def _gather(blocks: Iterator[bytes]) -> bytes:
    """Enough of the start to tell what it is."""
    head = b""
    while len(head) < _HEAD_BYTES and (block := next(blocks, None)) is not None:
        head += block
    return head


def _narrowed(head: bytes, rest: Iterable[bytes]) -> Iterator[bytes]:
    """UTF-16 and UTF-32 as UTF-8. Without a byte-order mark, the zeros in ASCII characters give UTF-16 away."""
    encoding = next((name for mark, name in _WIDE_ENCODINGS.items() if head.startswith(mark)), None)
    zeros = [byte == 0 for byte in head[:6]]
    if encoding is None and zeros in ([False, True] * 3, [True, False] * 3):
        encoding = "utf-16-be" if zeros[0] else "utf-16-le"
    blocks = chain([head], rest)
    return map(str.encode, codecs.iterdecode(blocks, encoding, "replace")) if encoding else blocks


def _newlines(blocks: Iterable[bytes]) -> Iterator[bytes]:
    after_return = False
    for block in filter(None, blocks):
        skipped, after_return = after_return and block.startswith(b"\n"), block.endswith(b"\r")
        block = block[skipped:]
        yield block.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in block else block


def _whole_lines(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Blocks that end with a line if they can, without the marks that editors add."""
    rest, is_open = b"", False
    for block in blocks:
        end = block.rfind(b"\n") + 1
        if not end and len(rest) < _HEAD_BYTES:
            rest += block
            continue
        is_open = not end
        end = end or len(block)
        yield _unmarked(rest + block[:end])
        rest = block[end:]
    if (rest := rest.removesuffix(b"\x1a")) or is_open:
        yield _unmarked(rest + b"\n")


def _unmarked(block: bytes) -> bytes:
    """Byte-order marks go wherever they are, as files get joined with `cat`. So do a terminal's colours."""
    if b"\x1b" in block:
        block = re.sub(rb"\x1b\[[0-9;]*[mK]", b"", block)
    return block if block.isascii() else block.replace(codecs.BOM_UTF8, b"").replace(_NO_BREAK_SPACE, b" ")
