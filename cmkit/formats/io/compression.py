"""Undoing compression, which is told by the first bytes. A file may be several compressed streams in a row."""

import io
import sys
from collections.abc import Callable, Iterator
from importlib import import_module
from typing import IO, Any

from cmkit.errors import InputError

_MAGIC = {
    b"\x1f\x8b": "gz",
    b"BZh": "bz2",
    b"\xfd7zXZ\0": "xz",
    b"\x28\xb5\x2f\xfd": "zst",
    b"\x50\x2a\x4d\x18": "zst",  # the skippable frame that pzstd starts with
}
_DECOMPRESSORS = {
    "bz2": ("bz2", "BZ2Decompressor"),
    "xz": ("lzma", "LZMADecompressor"),
    "zst": ("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd", "ZstdDecompressor"),
}


def decompressed(stream: IO[bytes], name: str, size: int) -> Iterator[bytes]:
    """The content of a stream, compressed or not, in blocks of about `size` bytes at most."""
    start = stream.read(max(map(len, _MAGIC)))
    compression = next((kind for magic, kind in _MAGIC.items() if start.startswith(magic)), None)
    if compression is None:
        yield start
        yield from iter(lambda: stream.read(size), b"")
        return
    whole = io.BufferedReader(_Rewound(start, stream))
    if compression == "gz":
        blocks = _gzip_blocks(whole, size)
    else:
        module, kind = _DECOMPRESSORS[compression]
        blocks = _stream_blocks(whole, getattr(import_module(module), kind), size)
    try:
        yield from blocks
    except (MemoryError, ImportError):
        raise
    except Exception as error:  # each library has errors of its own, with no common base
        fault = "cut off" if isinstance(error, EOFError) else f"damaged ({error})"
        cause = f"the compressed ({compression}) stream is {fault}."
        raise InputError(cause, "Download or compress the file again.", name) from None


def _gzip_blocks(stream: IO[bytes], size: int) -> Iterator[bytes]:
    from xopen import xopen

    with xopen(stream, "rb", threads=0, format="gz") as content:
        yield from iter(lambda: content.read(size), b"")


def _stream_blocks(stream: IO[bytes], new_decompressor: Callable[[], Any], size: int) -> Iterator[bytes]:
    """Python's own file objects would stop in silence at padding, or at a damaged stream that is not the first."""
    data = b""
    while data or (data := stream.read(size)):
        if data := data.lstrip(b"\0"):
            decompressor = new_decompressor()
            while not decompressor.eof:
                if decompressor.needs_input and not (data := data or stream.read(size)):
                    raise EOFError
                yield decompressor.decompress(data, size)
                data = b""
            data = decompressor.unused_data


class _Rewound(io.RawIOBase):
    """A stream with the bytes that were taken from its start put back, which a pipe cannot do itself."""

    def __init__(self, taken: bytes, stream: IO[bytes]) -> None:
        self._taken, self._stream = io.BytesIO(taken), stream

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._taken.read(len(buffer)) or self._stream.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)
