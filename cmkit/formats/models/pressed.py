"""The four files that cmpress puts beside a model file.

`.i1m` and `.i1i` are Infernal's binary models and their index. `.i1f`, which in Infernal holds filters laid out for its
own vector code, is only a marker. `.i1p` is ours, and can change no result, since it is used only while it matches both
the model file and the code that made it. After a mark it holds two records for each model: the model, and the
tables of its digest. These are read when they are first needed. Then comes what every search needs of every model: the
ungapped tables, and a record that is the directory; and last the offsets of those two with their checksum.
"""

import math
import os
import struct
import time
import weakref
import zlib
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import chain, pairwise, repeat
from typing import Any

import numpy as np

from cmkit.arrays import edges_of
from cmkit.errors import InputError
from cmkit.filters.digest import Digest, recipe_checksum
from cmkit.filters.fitting import cutoff_cascade
from cmkit.filters.tuning import SMALL_MB
from cmkit.formats.io.sink import OutputGroup
from cmkit.formats.models.records import calibrations_of, pack, pack_model, unpack, unpack_model
from cmkit.lazy import cached_property
from cmkit.model.cm import Calibration, Model, Tail
from cmkit.parallel import batches, ordered_map
from cmkit.searching.planning import fitted_cascade
from cmkit.searching.settings import SearchSettings
from cmkit.version import __version__

SUFFIXES = (".i1m", ".i1i", ".i1f", ".i1p")

#: Another release might read a text file a little differently, so it uses only its own copies.
_MARK = f"pressed by cmkit {__version__}, with records\n".encode()
_FOOTER = struct.Struct("<QQI")
_LINES = ("calibrations", "hmm_calibration")
#: The cutoffs that have a fitted cascade, and the size of one.
_FITTED, _FIT_SIZE = ("GA", "TC"), 8
#: The coarsest clock of a file system. A file that changed more recently could change again and keep its times.
_TICK_NS, _FINE_TICK_NS = 2_000_000_000, 50_000_000


def _hash_of(path: str) -> str:
    import hashlib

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
        for cutoff in sorted(digest.cutoffs.keys() & _FITTED) if digest.calibrations else ():
            cutoff_cascade(digest, cutoff)
        for z_mb in (SMALL_MB / 2, SMALL_MB) if digest.calibrations else ():
            fitted_cascade(digest, settings, z_mb)
    return digests


def _directory_row(digest: Digest) -> list[float]:
    sizes = digest.length, digest.longest, digest.pair_count, digest.state_count, digest.is_calibrated
    cutoffs = (digest.cutoffs.get(cutoff, np.nan) for cutoff in (*_FITTED, "NC"))
    fits = (digest.cutoff_fits.get(cutoff, [0] * _FIT_SIZE) for cutoff in _FITTED)
    return [*sizes, *digest.ungapped_tail, *cutoffs, *chain.from_iterable(fits)]


def write_pressed(path: str, models: Iterable[Model]) -> list[tuple[str, str | None, int]]:
    """Press the models of the file at `path`, which are read only now. Returns their names, accessions and offsets."""
    from cmkit.formats.models.binary import format_binary
    from cmkit.formats.models.ssi import format_index

    entries, rows, places, ungapped, offset, end = [], [], [], bytearray(), 0, len(_MARK)
    before = _hash_of(path)
    with OutputGroup() as outputs:
        binary, index, marker, copy = (outputs.open(path + suffix, binary=True) for suffix in SUFFIXES)
        copy.write(_MARK)
        for digest in chain.from_iterable(
            ordered_map(_digests_of, batches(models, lambda one: one.length, 1000), None)
        ):
            entries.append((digest.name, digest.model.accession, offset))
            rows.append(_directory_row(digest))
            offset += binary.write(format_binary(digest.model))
            tables, lines = digest.tables(), {name: getattr(digest, name) for name in _LINES}
            ungapped += tables.pop("ungapped_table").tobytes()
            for record in (pack_model(digest.model), pack(tables | lines)):
                places.append((end, len(record), zlib.crc32(record)))
                end += copy.write(record)
        now, stamp = time.time_ns(), _stamp_of(path)
        is_settled = now - stamp[-1] > (_FINE_TICK_NS if stamp[-1] % 10_000_000 else _TICK_NS)
        # A copy of a file that changed meanwhile matches nothing.
        source = {"hash": before, "stamp": stamp if is_settled else None} if before == _hash_of(path) else {}
        listed = {"rows": np.array(rows, np.float64), "places": np.array(places, np.uint64)}
        tail = ungapped + pack(source, {"recipe": recipe_checksum(), "names": [one[0] for one in entries], **listed})
        copy.write(tail + _FOOTER.pack(end, end + len(ungapped), zlib.crc32(tail, len(ungapped))))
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
        #: The offset, size and checksum of each record.
        self.places = np.empty((0, 3), np.uint64)

    def read(self, offset: int, size: int) -> bytes:
        return os.pread(self._descriptor, size, offset) if 0 <= offset <= offset + size <= self.size else b""

    def record(self, number: int) -> bytes | None:
        """None if it is damaged."""
        offset, size, checksum = self.places[number].tolist()
        return record if zlib.crc32(record := self.read(offset, size)) == checksum else None

    @cached_property
    def originals(self) -> list[Model]:
        """In place of a record that is damaged."""
        return self._reread()


def _detail(name: str) -> Any:
    """A table of a digest, which is made if it is not stored."""

    def get(digest: "_StoredDigest") -> Any:
        return digest.details[name] if name in digest.details else getattr(Digest, name).func(digest)

    return cached_property(get)


class _StoredDigest(Digest):
    def __init__(self, copy: _Copy, number: int, name: str, sizes: list[int], row: list[float], table: Any) -> None:
        self._copy, self._number, self.name, self.ungapped_table = copy, number, name, table
        self.length, self.longest, self.pair_count, self.state_count = sizes
        self.is_calibrated, self._row = row[4] > 0, row
        self.cutoffs = {"GA": row[7], "TC": row[8], "NC": row[9]}
        self.cutoff_fits = {"GA": row[10:-_FIT_SIZE], "TC": row[-_FIT_SIZE:]}
        if math.isnan(row[7] + row[8] + row[9]) or not self.is_calibrated:
            self.cutoffs = {cutoff: bits for cutoff, bits in self.cutoffs.items() if not math.isnan(bits)}
            self.cutoff_fits = {cutoff: fit for cutoff, fit in self.cutoff_fits.items() if any(fit)}

    word_table, word_rates, sample_scores = map(_detail, ("word_table", "word_rates", "sample_scores"))
    projected_tails, projected_scores = map(_detail, ("projected_tails", "projected_scores"))
    structure_costs, structure_scores = map(_detail, ("structure_costs", "structure_scores"))
    calibrations, hmm_calibration = map(_detail, _LINES)

    @cached_property
    def ungapped_tail(self) -> Tail:
        return Tail(*self._row[5:7])

    def unload(self) -> None:
        vars(self).pop("model", None)

    @cached_property
    def details(self) -> dict[str, Any]:
        if (record := self._copy.record(2 * self._number + 1)) is None:
            return {}
        (details,) = unpack(record)
        lines = calibrations_of(details), Calibration(*details["hmm_calibration"])
        return details | dict(zip(_LINES, lines, strict=True))

    @cached_property
    def model(self) -> Model:  # type: ignore[override]
        if record := self._copy.record(2 * self._number):
            return unpack_model(record)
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
        if 0 <= directory_start - start < len(tail) and zlib.crc32(tail, directory_start - start) == checksum:
            source, directory = unpack(tail[directory_start - start :])
            is_current = source and directory["recipe"] == recipe_checksum()
            if is_current and (source["stamp"] == _stamp_of(path) or source["hash"] == _hash_of(path)):
                copy.places, rows = directory["places"], directory["rows"]
                steps = np.frombuffer(tail, np.int8, directory_start - start).reshape(-1, 16)
                sizes = rows[:, :4].astype(np.int64)
                tables = [steps[start:end] for start, end in pairwise(edges_of((sizes[:, 0] + 1) // 2).tolist())]
                columns = range(len(rows)), directory["names"], sizes.tolist(), rows.tolist(), tables
                return list(map(_StoredDigest, repeat(copy), *columns))
    return []
