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
from itertools import chain
from typing import Any

import numpy as np

from cmkit.errors import InputError
from cmkit.filters.digest import Digest, recipe_checksum
from cmkit.filters.fitting import cutoff_cascade
from cmkit.filters.tuning import SMALL_MB
from cmkit.formats.io.sink import OutputGroup
from cmkit.model.cm import Calibration, Model, Tail
from cmkit.parallel import batches, ordered_map
from cmkit.searching.planning import fitted_cascade
from cmkit.searching.settings import SearchSettings
from cmkit.version import __version__

SUFFIXES = (".i1m", ".i1i", ".i1f", ".i1p")

#: Another release might read a text file a little differently, so it uses only its own copies.
_MARK = f"pressed by cmkit {__version__}, with digests\n".encode()
_FOOTER = struct.Struct("<QQI")
_NUMBERS = ("name", "cutoffs", "cutoff_fits", "length", "longest", "pair_count", "state_count")
#: The coarsest clock of a file system. A file that changed more recently could change again and keep its times.
_TICK_NS, _FINE_TICK_NS = 2_000_000_000, 50_000_000


def _hash_of(path: str) -> str:
    with open(path, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _stamp_of(path: str) -> list[int]:
    """What any change to a file changes. The time of the last change, unlike the other, cannot be set back."""
    status = os.stat(path)
    return [status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def _digests_of(models: list[Model]) -> list[Digest]:
    """With the tables that the first filter needs, and those that the default search fits its filters by."""
    digests, settings = [Digest(model) for model in models], SearchSettings(hmm_only=False)
    for digest in digests:
        _ = digest.ungapped_table, digest.word_rates, digest.sample_scores
        for cutoff in sorted(digest.cutoffs.keys() & {"GA", "TC"}) if digest.calibrations else ():
            cutoff_cascade(digest, cutoff)
        for z_mb in (SMALL_MB / 2, SMALL_MB) if digest.calibrations else ():
            fitted_cascade(digest, settings, z_mb)
    return digests


def write_pressed(path: str, models: Iterable[Model]) -> list[tuple[str, str | None, int]]:
    """Press the models of the file at `path`, which are read only now. Returns their names, accessions and offsets."""
    from cmkit.formats.models.binary import format_binary
    from cmkit.formats.models.ssi import format_index

    entries, rows, tables, offset, end = [], [], bytearray(), 0, len(_MARK)
    before = _hash_of(path)
    with OutputGroup() as outputs:
        binary, index, marker, copy = (outputs.open(path + suffix, binary=True) for suffix in SUFFIXES)
        copy.write(_MARK)
        for digest in chain.from_iterable(
            ordered_map(_digests_of, batches(models, lambda one: one.length, 1000), None)
        ):
            entries.append((digest.name, digest.model.accession, offset))
            offset += binary.write(format_binary(digest.model))
            record, places = format_binary(digest.model, exact=True), {}
            for name, table in digest.tables().items():
                places[name] = table.shape, table.dtype.str, len(tables)
                tables += table.tobytes() + bytes(-table.nbytes % 8)
            lines = digest.calibrations, digest.hmm_calibration, digest.ungapped_tail
            numbers = [getattr(digest, name) for name in _NUMBERS]
            rows.append([numbers, *lines, places, end, copy.write(record), zlib.crc32(record)])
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
    def __init__(self, copy: _Copy, number: int, row: list[Any], tables: bytes) -> None:
        numbers, calibrations, hmm_calibration, ungapped_tail, places, *self._record = row
        vars(self).update(zip(_NUMBERS, numbers, strict=True))
        self.calibrations = {kind: Calibration(*line) for kind, line in calibrations.items()}
        self.hmm_calibration, self.ungapped_tail = Calibration(*hmm_calibration), Tail(*ungapped_tail)
        self._copy, self._number = copy, number
        for name, (shape, kind, offset) in places.items():
            vars(self)[name] = np.ndarray(shape, kind, tables, offset)

    @cached_property
    def model(self) -> Model:  # type: ignore[override]
        from cmkit.formats.models.binary import parse_binary

        offset, size, checksum = self._record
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
                return [_StoredDigest(copy, *numbered, tail) for numbered in enumerate(directory["models"])]
    return []
