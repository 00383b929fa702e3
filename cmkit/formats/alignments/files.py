"""Alignments, from and to a file in any of their formats."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import IO

from cmkit.chunks import join_chunks
from cmkit.errors import InputError
from cmkit.formats.alignments.aligned_fasta import (
    is_aligned,
    parse_aligned_fasta,
    read_records,
    to_alignment,
    write_a2m,
    write_aligned_fasta,
)
from cmkit.formats.alignments.clustal import parse_clustal, write_clustal
from cmkit.formats.alignments.phylip import write_phylip
from cmkit.formats.alignments.rows import text_of
from cmkit.formats.alignments.stockholm import parse_stockholm, write_stockholm
from cmkit.formats.io.kinds import ALIGNMENTS, Kind
from cmkit.formats.io.source import FilePath, Source, open_source
from cmkit.formats.sequences.files import assemble, part_of_text, pieces_in
from cmkit.sequences import Alignment, Sequence

_PARSERS = {Kind.STOCKHOLM: parse_stockholm, Kind.CLUSTAL: parse_clustal}
_WRITERS: dict[str, Callable[[Alignment, IO[str]], None]] = {
    "stockholm": write_stockholm,
    "pfam": partial(write_stockholm, interleaved=False),
    "afa": write_aligned_fasta,
    "a2m": write_a2m,
    "clustal": write_clustal,
    "phylip": write_phylip,
}


def read_alignments(path: FilePath, *, check_structure: bool = True) -> Iterator[Alignment]:
    """The alignments of a Stockholm, Clustal, aligned FASTA or A2M file.

    A sequence with its dot-bracket line is an alignment of one row. An unbalanced consensus structure is refused,
    unless `check_structure` is off.
    """
    with open_source(path) as source:
        yield from alignments_in(source, check_structure)


def alignments_in(source: Source, check_structure: bool = True) -> Iterator[Alignment]:
    source.require(ALIGNMENTS, "an alignment (Stockholm, Clustal or aligned FASTA)")
    return _PARSERS.get(source.kind, parse_aligned_fasta)(source, check_structure)


def read_family(path: FilePath) -> Alignment | list[Sequence]:
    """The one alignment of a file, or its sequences if they are not aligned."""
    with open_source(path) as source:
        if source.kind in _PARSERS:
            return only_alignment(alignments_in(source))
        if source.kind not in ALIGNMENTS:
            return list(join_chunks(pieces_in(source)))
        records = list(read_records(source))
        if is_aligned(records):
            return to_alignment(records, source, True)
        parts = (part_of_text(record.header, text_of(record.row)) for record in records)
        return list(join_chunks(assemble(parts, source.name)))


def only_alignment(alignments: Iterator[Alignment]) -> Alignment:
    first, second = next(alignments, None), next(alignments, None)
    if first is None:
        raise InputError("there is no alignment.")
    if second is not None:
        raise InputError("a second alignment starts here.", "Give one family at a time.", second.path, second.line)
    return first


def write_alignment(alignment: Alignment, stream: IO[str], format: str = "stockholm") -> None:
    """Write as stockholm, pfam, afa, a2m, clustal or phylip, named in either case."""
    if format.lower() not in _WRITERS:
        raise InputError(f"{format} is not an alignment format.", f"Choose from {', '.join(_WRITERS)}.")
    _WRITERS[format.lower()](alignment, stream)
