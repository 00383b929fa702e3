"""Unaligned sequences, from a file in any format that holds sequences."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from cmkit.alphabet import INVALID
from cmkit.chunks import CHUNK_LENGTH, Chunk, join_chunks
from cmkit.errors import InputError
from cmkit.formats.alignments.clustal import parse_clustal
from cmkit.formats.alignments.rows import descriptions_of
from cmkit.formats.alignments.stockholm import parse_stockholm
from cmkit.formats.io.kinds import SEQUENCES, Kind
from cmkit.formats.io.source import FilePath, Source, open_source
from cmkit.formats.sequences.fasta import parse_fasta
from cmkit.formats.sequences.fastq import parse_fastq
from cmkit.formats.sequences.genbank import parse_genbank
from cmkit.formats.sequences.residues import Header, Parts, check_letters, to_codes
from cmkit.names import DistinctNames, Warnings
from cmkit.sequences import Alignment, Sequence

_PARSERS = {
    Kind.FASTA: parse_fasta,
    Kind.DOT_BRACKET: parse_fasta,
    Kind.FASTQ: parse_fastq,
    Kind.GENBANK: parse_genbank,
    Kind.EMBL: parse_genbank,
}


def read_sequences(path: FilePath) -> Iterator[Sequence]:
    """The sequences of a FASTA, FASTQ, GenBank, EMBL, Stockholm or Clustal file, without gaps.

    Empty records are skipped and repeated names are numbered, each with a warning.
    """
    return join_chunks(read_chunks(path))


def read_chunks(path: FilePath) -> Iterator[Chunk]:
    """The same sequences in chunks, in bounded memory."""
    with open_source(path) as source:
        yield from pieces_in(source)


def pieces_in(source: Source) -> Iterator[Chunk]:
    source.require(SEQUENCES, "a sequence file (FASTA, FASTQ, GenBank, EMBL, Stockholm or Clustal)")
    if source.kind in _PARSERS:
        return assemble(_PARSERS[source.kind](source), source.name)
    alignments = (parse_stockholm if source.kind is Kind.STOCKHOLM else parse_clustal)(source, False)
    return assemble(chain.from_iterable(map(parts_of_rows, alignments)), source.name)


def parts_of_rows(alignment: Alignment) -> Parts:
    return map(part_of_text, map(Header, alignment.names, descriptions_of(alignment)), alignment.rows)


def part_of_text(header: Header, letters: str) -> tuple[Header, bytearray]:
    codes = to_codes(letters.encode(errors="replace"))
    if INVALID in codes:
        check_letters(letters, header.name, None, None)
    return header, codes


def assemble(parts: Iterable[tuple[Header | None, bytearray]], place: str | None) -> Iterator[Chunk]:
    """Chunks of even size from what a parser yields, with distinct names and without empty records."""
    distinct, empty_records = DistinctNames(place), Warnings(place)
    header, held, name, found = None, bytearray(), "", False
    for following, codes in chain(parts, [(Header("", ""), bytearray())]):
        if following is None:
            held += codes
        else:
            if header and held:
                found = True
                yield Chunk(name or distinct(header[0]), header[1], np.frombuffer(held, np.uint8), not name, True)
            elif header:
                empty_records.add(f"{header.name} has no residues, and is skipped")
            header, held, name = following, codes, ""
        while header and len(held) > CHUNK_LENGTH:
            is_first, name = not name, name or distinct(header.name)
            yield Chunk(name, header.description, np.frombuffer(held[:CHUNK_LENGTH], np.uint8), is_first, False)
            del held[:CHUNK_LENGTH]
    if not found:
        raise InputError("there is no sequence with any residues.", "Check the step that wrote it.", place)
