"""The four files that cmpress puts beside a model file.

`.i1m` and `.i1i` are Infernal's binary models and their index. `.i1f`, which in Infernal holds filters laid out for its
own vector code, is only a marker. `.i1p` is ours: the models at full precision, then a hash that covers both them and
the model file. It is used only while that hash holds, so it can change no result.
"""

import hashlib
import os
from collections.abc import Iterable, Iterator
from typing import IO

from cmkit.formats.io.sink import OutputGroup
from cmkit.formats.io.source import BLOCK_BYTES
from cmkit.formats.models.binary import format_binary, parse_binary
from cmkit.formats.models.ssi import format_index
from cmkit.model.cm import Model
from cmkit.version import __version__

SUFFIXES = (".i1m", ".i1i", ".i1f", ".i1p")

#: Another release might read a text file a little differently, so it uses only its own copies.
_MARK = f"pressed by cmkit {__version__}\n".encode()
_DIGEST_BYTES = hashlib.sha256().digest_size


def _digest_of(path: str) -> bytes:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").digest()


def write_pressed(path: str, models: Iterable[Model]) -> list[tuple[str, str | None, int]]:
    """Press the models of the file at `path`, which are read only now. Returns their names, accessions and offsets."""
    entries, offset = [], 0
    before, digest = _digest_of(path), hashlib.sha256()
    with OutputGroup() as outputs:
        binary, index, marker, copy = (outputs.open(path + end, binary=True) for end in SUFFIXES)
        copy.write(_MARK)
        for model in models:
            entries.append((model.name, model.accession, offset))
            offset += binary.write(format_binary(model))
            copy.write(record := format_binary(model, exact=True))
            digest.update(record)
        # A copy of a file that changed meanwhile gets a hash that can never hold.
        digest.update(before if before == _digest_of(path) else b"")
        copy.write(digest.digest())
        index.write(format_index(os.path.basename(path), entries))
        marker.write(_MARK)
    return entries


def _blocks(stream: IO[bytes], size: int) -> Iterator[bytes]:
    stream.seek(len(_MARK))
    for start in range(0, size, BLOCK_BYTES):
        yield stream.read(min(BLOCK_BYTES, size - start))


def read_pressed(path: str) -> Iterator[Model]:
    """The models of the file at `path` from their pressed copy; none if that is missing, stale, damaged or not ours."""
    if not (os.path.isfile(path) and os.path.isfile(path + ".i1p") and os.access(path + ".i1p", os.R_OK)):
        return
    with open(path + ".i1p", "rb") as stream:
        if stream.read(len(_MARK)) != _MARK:
            return
        size = os.fstat(stream.fileno()).st_size - len(_MARK) - _DIGEST_BYTES
        digest = hashlib.sha256()
        for block in _blocks(stream, size):
            digest.update(block)
        digest.update(_digest_of(path))
        if stream.read() == digest.digest():
            yield from parse_binary(_blocks(stream, size), path + ".i1p", exact=True)
