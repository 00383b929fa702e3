"""Targets of any kind as a database that can be read again and again."""

import hashlib
import logging
import os
import pickle
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO

from cmkit.api.inputs import Sequences, as_chunks
from cmkit.chunks import Chunk
from cmkit.errors import InputError
from cmkit.formats.io.sink import is_stream
from cmkit.iterating.sites import Database
from cmkit.log import logger


@contextmanager
def open_database(targets: Sequences) -> Iterator[Database]:
    """A first reading measures the targets. What is not a file is copied meanwhile to a temporary one."""
    path = os.fspath(targets) if isinstance(targets, str | os.PathLike) else "-"
    is_file = not is_stream(path) and path != "/dev/stdin"
    with ExitStack() as stack:
        spool = None if is_file else stack.enter_context(tempfile.TemporaryFile())
        digest, residues, count = hashlib.sha256(), 0, 0
        for chunk in as_chunks(targets):
            digest.update(f">{chunk.name} {chunk.description}\n".encode(errors="replace"))
            digest.update(chunk.codes.data)
            residues, count = residues + len(chunk.codes), count + 1
            if spool:
                _spool(chunk, spool)

        def read() -> Iterator[Chunk]:
            if spool:
                spool.seek(0)
                yield from (pickle.load(spool) for _ in range(count))
            elif _stamp(path) != stamp:
                raise InputError("it changed between two rounds.", "Search a copy.", path)
            else:
                yield from _quietly(as_chunks(targets))

        stamp = _stamp(path) if is_file else None
        yield Database(read, residues, digest.hexdigest())


def _quietly(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """Without the reader's warnings, which the first reading has given."""
    reader = threading.get_ident()

    def is_shown(record: logging.LogRecord) -> bool:
        return record.thread != reader

    while True:
        logger.addFilter(is_shown)
        try:
            chunk = next(chunks, None)
        finally:
            logger.removeFilter(is_shown)
        if chunk is None:
            return
        yield chunk


def _stamp(path: str) -> tuple[int, int]:
    status = os.stat(path)
    return status.st_size, status.st_mtime_ns


def _spool(chunk: Chunk, spool: IO[bytes]) -> None:
    try:
        pickle.dump(chunk, spool)
    except OSError as error:
        cause = f"cannot keep a copy of the targets for the later rounds: {error.strerror}."
        raise InputError(cause, "Give them as a file, or set TMPDIR to a larger disk.", tempfile.gettempdir()) from None
