"""Sequences with any number of structures each: the output of a folding program, or an alignment.

A row of an alignment has its own structure, or else the consensus pairs whose two bases it holds. Any other sequence
file gives sequences without structures. Pseudoknots are left out, with a warning.
"""

from collections.abc import Iterable, Iterator
from itertools import chain

from cmkit.chunks import join_chunks
from cmkit.errors import InputError
from cmkit.formats.alignments.files import alignments_in
from cmkit.formats.alignments.rows import Line, text_of
from cmkit.formats.io.kinds import ALIGNMENTS, NAMED_ROWS
from cmkit.formats.io.source import FilePath, Source, open_source
from cmkit.formats.sequences.files import assemble, parts_of_rows, pieces_in
from cmkit.formats.sequences.records import Record, parts_of_records, read_records
from cmkit.formats.sequences.residues import GAPS, Header, Parts
from cmkit.names import Warnings
from cmkit.sequences import Alignment, Sequence
from cmkit.structure import Pairs, Partners, pairs_among, pairs_of, parse_structure, partners_of

WithStructures = tuple[Sequence, list[Partners]]


def read_folded(path: FilePath) -> list[WithStructures]:
    with open_source(path) as source:
        return folded_in(source)


def folded_in(source: Source) -> list[WithStructures]:
    if source.kind in NAMED_ROWS:
        return folded_rows(alignments_in(source), source.name)
    if source.kind not in ALIGNMENTS:
        return [(sequence, []) for sequence in join_chunks(pieces_in(source))]
    records = _with_consensus(read_records(source, "sequence{}".format))
    return _assembled(records, parts_of_records(records), source.name)


def folded_rows(alignments: Iterable[Alignment], path: str | None = None) -> list[WithStructures]:
    listed = list(alignments)
    if further := sorted({tag for one in listed for tag in one.column_notes if tag.startswith("SS_cons_")}):
        Warnings(path).add(f"the pseudoknots of {', '.join(further)} are not used")
    records = [record for alignment in listed for record in _records_of(alignment)]
    return _assembled(records, chain.from_iterable(map(parts_of_rows, listed)), path)


def _records_of(alignment: Alignment) -> Iterator[Record]:
    own, consensus = alignment.residue_notes.get("SS", {}), alignment.column_notes.get("SS_cons")
    for number, (name, row) in enumerate(zip(alignment.names, alignment.rows, strict=True)):
        text, line = own.get(number) or consensus, alignment.line or 0
        yield Record(Header(name, ""), [Line(name, row, line)], [[Line(name, text, line)]] if text else [])


def _with_consensus(records: list[Record]) -> list[Record]:
    """In aligned FASTA, a record that holds only a structure gives it to those that have none."""
    consensus = next((record for record in records if record.structures and not record.row), None)
    if consensus is None:
        return records
    return [one._replace(structures=one.structures or consensus.structures) for one in records if one is not consensus]


def _assembled(records: list[Record], parts: Parts, path: str | None) -> list[WithStructures]:
    found = [[_pairs_in(one, lines, path) for lines in one.structures] for one in records if one.has_residues]
    if knotted := sum(any(pseudoknots for _, pseudoknots in structures) for structures in found):
        Warnings(path).add(f"the pseudoknots of {knotted:,} of {len(found):,} sequences are not used")
    nested = ([partners for partners, _ in structures] for structures in found)
    return list(zip(join_chunks(assemble(parts, path)), nested, strict=True))


def _pairs_in(record: Record, structure: list[Line], path: str | None) -> tuple[Partners, Pairs]:
    """The nested and the pseudoknot pairs of which a row has both ends, numbered by its residues."""
    name, row, text, line = record.header.name, text_of(record.row), text_of(structure), structure[0].number or None
    if len(text) != len(row):
        raise InputError(f"{name} and its structure differ in length.", "Give one mark for each residue.", path, line)
    try:
        partners, pseudoknots = parse_structure(text, f"{name}'s structure")
    except InputError as error:
        raise InputError(error.cause, error.remedy, path, line) from None
    columns = [column for column, letter in enumerate(row) if letter not in GAPS]
    return partners_of(pairs_among(pairs_of(partners), columns), len(columns)), pairs_among(pseudoknots, columns)
