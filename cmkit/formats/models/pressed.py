"""The four files that cmpress puts beside a model file.

`.i1m` and `.i1i` are Infernal's binary models and their index. `.i1f`, which in Infernal holds filters laid out for its
own vector code, is only a marker. `.i1p` is ours, and can change no result, since it is used only while it matches both
the model file and the code that made it. After a mark it holds the models at full precision; the tables of their
digests; a directory in JSON; and the offsets of those two with their checksum. A model is read when it is first needed.
"""

import hashlib
import json
import os
import struct
import time
import weakref
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from cmkit.errors import InputError
from cmkit.filters.digest import Digest, recipe_checksum
from cmkit.filters.samples import ROWS
from cmkit.formats.io.sink import OutputGroup
from cmkit.model.cm import Calibration, Model, Tail
from cmkit.parallel import batches, ordered_map
from cmkit.version import __version__

SUFFIXES = (".i1m", ".i1i", ".i1f", ".i1p")

#: Another release might read a text file a little differently, so it uses only its own copies.
_MARK = f"pressed by cmkit {__version__}, with digests\n".encode()
_FOOTER = struct.Struct("<QQI")
#: Each table of a digest as it is stored, and the length of its last axis.
_TABLES = {
    "ungapped_table": ("i1", 16),
    "word_table": ("i1", 4),
    "word_rates": ("<f4", 256),
    "sample_scores": ("<f2", ROWS),
}
_NUMBERS = ("name", "cutoffs", "length", "longest", "pair_count", "state_count")
#: The coarsest clock of a file system. A file that changed more recently could change again and keep its times.
_TICK_NS, _FINE_TICK_NS = 2_000_000_000, 50_000_000


def _hash_of(path: str) -> str:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _stamp_of(path: str) -> list[int]:
    """What any change to a file changes. The time of the last change, unlike the other, cannot be set back."""
    status = os.stat(path)
    return [status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def _with_tables(models: list[Model]) -> list[tuple[Digest, list[bytes]]]:
    digests = [Digest(model) for model in models]
    return [
        (one, [getattr(one, name).astype(kind).tobytes() for name, (kind, _) in _TABLES.items()]) for one in digests
    ]


def write_pressed(path: str, models: Iterable[Model]) -> list[tuple[str, str | None, int]]:
    """Press the models of the file at `path`, which are read only now. Returns their names, accessions and offsets."""
    from cmkit.formats.models.binary import format_binary
    from cmkit.formats.models.ssi import format_index

    entries, rows, tables, offset, end = [], [], bytearray(), 0, len(_MARK)
    before = _hash_of(path)
    with OutputGroup() as outputs:
        binary, index, marker, copy = (outputs.open(path + suffix, binary=True) for suffix in SUFFIXES)
        copy.write(_MARK)
        for part in ordered_map(_with_tables, batches(models, lambda model: model.length, 1000), None):
            for digest, own_tables in part:
                entries.append((digest.name, digest.model.accession, offset))
                offset += binary.write(format_binary(digest.model))
                record = format_binary(digest.model, exact=True)
                places = end, copy.write(record), zlib.crc32(record), len(tables), *map(len, own_tables)
                lines = digest.calibrations, digest.hmm_calibration, digest.ungapped_tail
                rows.append([[getattr(digest, name) for name in _NUMBERS], *lines, places])
                tables += b"".join(own_tables)
                end += len(record)
        now, stamp = time.time_ns(), _stamp_of(path)
        is_settled = now - stamp[-1] > (_FINE_TICK_NS if stamp[-1] % 10_000_000 else _TICK_NS)
        # A copy of a file that changed meanwhile matches nothing.
        source = {"hash": before, "stamp": stamp if is_settled else None} if before == _hash_of(path) else {}
        tail = tables + json.dumps({**source, "recipe": recipe_checksum(), "models": rows}).encode()
        copy.write(tail + _FOOTER.pack(end, end + len(tables), zlib.crc32(tail)))
        index.write(format_index(os.path.basename(path), entries))
        marker.write(_MARK)
    return entries


class _Copy:
    """An open `.i1p` file, which stays the same even if it is pressed again meanwhile."""

    def __init__(self, path: str, reread: Callable[[], list[Model]]) -> None:
        self.path, self._reread = path, reread
        self._descriptor = os.open(path + ".i1p", os.O_RDONLY | os.O_NONBLOCK)
        weakref.finalize(self, os.close, self._descriptor)
        self.size = os.fstat(self._descriptor).st_size

    def read(self, offset: int, size: int) -> bytes:
        return os.pread(self._descriptor, size, offset) if 0 <= offset <= offset + size <= self.size else b""

    @cached_property
    def originals(self) -> list[Model]:
        """In place of a record that is damaged."""
        return self._reread()


class _StoredDigest(Digest):
    def __init__(self, copy: _Copy, number: int, row: list[Any], tables: memoryview) -> None:
        numbers, calibrations, hmm_calibration, ungapped_tail, self._places = row
        vars(self).update(zip(_NUMBERS, numbers, strict=True))
        self.calibrations = {kind: Calibration(*line) for kind, line in calibrations.items()}
        self.hmm_calibration, self.ungapped_tail = Calibration(*hmm_calibration), Tail(*ungapped_tail)
        self._copy, self._number = copy, number
        start = self._places[3]
        for (name, (kind, width)), size in zip(_TABLES.items(), self._places[4:], strict=True):
            table = np.frombuffer(tables[start : start + size], kind)
            shape = {"word_rates": (width,), "sample_scores": (width, -1)}.get(name, (-1, width))
            vars(self)[name], start = table.reshape(shape), start + size

    @cached_property
    def model(self) -> Model:
        from cmkit.formats.models.binary import parse_binary

        offset, size, checksum = self._places[:3]
        record = self._copy.read(offset, size)
        if zlib.crc32(record) == checksum:
            return next(parse_binary([record], self._copy.path + ".i1p", exact=True))
        originals = self._copy.originals[self._number :]
        if not originals or originals[0].name != self.name:
            raise InputError("this file changed while it was being read.", "Run again.", self._copy.path)
        return originals[0]


def read_pressed(path: str, reread: Callable[[], list[Model]]) -> list[Digest]:
    """The models of the file at `path`, from their pressed copy; none if that is missing, stale, damaged or not ours.

    `reread` reads the file itself.
    """
    with suppress(OSError, struct.error):
        copy = _Copy(path, reread)
        if not os.path.isfile(path) or copy.read(0, len(_MARK)) != _MARK:
            return []
        start, directory_start, checksum = _FOOTER.unpack(copy.read(copy.size - _FOOTER.size, _FOOTER.size))
        tail = copy.read(start, copy.size - _FOOTER.size - start)
        if tail and zlib.crc32(tail) == checksum and tail[directory_start - start :].startswith(b'{"hash"'):
            directory = json.loads(tail[directory_start - start :])
            is_current = directory["recipe"] == recipe_checksum()
            if is_current and (directory["stamp"] == _stamp_of(path) or directory["hash"] == _hash_of(path)):
                return [_StoredDigest(copy, *numbered, memoryview(tail)) for numbered in enumerate(directory["models"])]
    return []
