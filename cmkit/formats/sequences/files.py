"""Unaligned sequences, from a file in any format that holds sequences."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np

from cmkit.alphabet import GAP, INVALID
from cmkit.chunks import CHUNK_LENGTH, Chunk, join_chunks
from cmkit.errors import InputError
from cmkit.formats.io.kinds import NAMED_ROWS, PAIR_TABLES, SEQUENCES, Kind
from cmkit.formats.io.source import FilePath, Source, open_source
from cmkit.formats.sequences.fasta import parse_fasta
from cmkit.formats.sequences.residues import Header, Parts, check_letters, to_codes
from cmkit.names import DistinctNames, Warnings
from cmkit.sequences import Alignment, Sequence

_GAP = bytes([GAP])


def read_sequences(path: FilePath) -> Iterator[Sequence]:
    """The sequences of a FASTA, FASTQ, GenBank or EMBL file, or of any alignment or structure file, without gaps.

    Empty records are skipped and repeated names are numbered, each with a warning.
    """
    return join_chunks(read_chunks(path))


def read_chunks(path: FilePath) -> Iterator[Chunk]:
    """The same sequences in chunks, in bounded memory."""
    with open_source(path) as source:
        yield from pieces_in(source)


def pieces_in(source: Source) -> Iterator[Chunk]:
    source.require(SEQUENCES, "a sequence file (such as FASTA, FASTQ, GenBank, EMBL or an alignment)")
    return assemble(_parts_in(source), source.name)


def _parts_in(source: Source) -> Parts:
    if source.kind in NAMED_ROWS:
        from cmkit.formats.alignments.readers import parse_rows

        return chain.from_iterable(map(parts_of_rows, parse_rows(source, False)))
    if source.kind in PAIR_TABLES:
        from cmkit.formats.sequences.records import parts_of_records, read_records

        return parts_of_records(read_records(source))
    if source.kind is Kind.FASTQ:
        from cmkit.formats.sequences.fastq import parse_fastq

        return parse_fastq(source)
    if source.kind in (Kind.GENBANK, Kind.EMBL):
        from cmkit.formats.sequences.genbank import parse_genbank

        return parse_genbank(source)
    return parse_fasta(source)


def parts_of_rows(alignment: Alignment) -> Parts:
    """Without their gaps, which in an alignment surprise nobody."""
    from cmkit.formats.alignments.rows import descriptions_of

    parts = map(part_of_text, map(Header, alignment.names, descriptions_of(alignment)), alignment.rows)
    return ((header, codes.translate(None, _GAP)) for header, codes in parts)


def part_of_text(header: Header, letters: str) -> tuple[Header, bytearray]:
    codes = to_codes(letters.encode(errors="replace"))
    if INVALID in codes:
        check_letters(letters, header.name, None, None)
    return header, codes


def assemble(parts: Iterable[tuple[Header | None, bytearray]], place: str | None) -> Iterator[Chunk]:
    """Chunks of even size from what a parser yields, with distinct names and without gaps or empty records."""
    distinct, empty_records = DistinctNames(place), Warnings(place)
    header, held, name, found = None, bytearray(), "", False
    for following, codes in chain(_without_gaps(parts, place), [(Header("", ""), bytearray())]):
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


def _without_gaps(parts: Iterable[tuple[Header | None, bytearray]], place: str | None) -> Parts:
    """The first gap that moves a residue gets a warning."""
    name, is_after_gap, has_warned = "", False, False
    for header, codes in parts:
        if header:
            name, is_after_gap = header.name, False
        if is_after_gap or GAP in codes:
            start, is_after_gap = 0 if is_after_gap else codes.index(GAP), True
            if not has_warned and codes[start:].strip(_GAP):
                has_warned = True
                Warnings(place).add(f"gaps are dropped, from {name} on; positions count residues only")
            codes = codes.translate(None, _GAP)
        yield header, codes
