"""Sequences in chunks, so that one of any length passes through in bounded memory."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from cmkit import limits
from cmkit.alphabet import Codes
from cmkit.sequences import Sequence

CHUNK_LENGTH = 1 << 20


class Chunk(NamedTuple):
    """The next residues of a sequence: at least one, and at most CHUNK_LENGTH."""

    name: str
    description: str
    codes: Codes
    is_first: bool
    is_last: bool


def join_chunks(chunks: Iterable[Chunk]) -> Iterator[Sequence]:
    parts: list[Codes] = []
    length = 0
    for name, description, codes, is_first, is_last in chunks:
        if is_first and is_last:
            yield Sequence(name, codes, description)
            continue
        parts.append(codes)
        length += len(codes)
        limits.check(length, limits.SEQUENCE_LENGTH, f"the length of {name} so far", "Cut the sequence into parts.")
        if is_last:
            codes, parts, length = np.concatenate(parts), [], 0
            yield Sequence(name, codes, description)
