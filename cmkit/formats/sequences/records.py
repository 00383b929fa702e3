"""Sequences with the structures that follow them, held whole: from FASTA, dot-bracket, CT and BPSEQ files."""

from collections.abc import Callable
from typing import NamedTuple

from cmkit.formats.alignments.rows import Line, check_size, plain_structure, text_of
from cmkit.formats.io.kinds import PAIR_TABLES
from cmkit.formats.io.source import Source
from cmkit.formats.sequences.dot_bracket import Events, Role, Splitter, named_after
from cmkit.formats.sequences.residues import GAPS, Header, Parts, to_codes
from cmkit.names import Warnings


class Record(NamedTuple):
    """A record as it is written, with its case and gaps. One with a structure but no row is a consensus."""

    header: Header
    row: list[Line]
    structures: list[list[Line]]

    @property
    def has_residues(self) -> bool:
        return any(line.text.strip(GAPS) for line in self.row)


def read_records(source: Source, unnamed: Callable[[int], str] | None = None) -> list[Record]:
    """`unnamed` names a record that has no name, by its number; by default, after the file."""
    unnamed = unnamed or named_after(source.name)
    if source.kind in PAIR_TABLES:
        from cmkit.formats.sequences.pair_tables import parse_pair_tables

        return list(parse_pair_tables(source, unnamed))
    found: list[tuple[Header, list[Line], list[Line]]] = []
    warnings = Warnings(source.name)
    for event in _events(source, Splitter(source.name, unnamed)):
        if isinstance(event, Header):
            found.append((event, [], []))
        elif event[0] is Role.ANCHORS:
            warnings.add(f"the anchors of {event[1].name} on line {event[1].number} are not used")
        else:
            _, row, marks = found[-1]
            (row if event[0] is Role.ROW else marks).append(event[1])
    return _with_their_sequences([_record(*parts, warnings) for parts in found])


def parts_of_records(records: list[Record]) -> Parts:
    return ((record.header, to_codes(text_of(record.row).encode())) for record in records)


def _events(source: Source, splitter: Splitter) -> Events:
    size = 0
    for number, line in enumerate(source.lines(), 1):
        size += len(line)
        check_size(size, source.name, number)
        yield from splitter.read(line, number)
    yield from splitter.close()


def _record(header: Header, row: list[Line], marks: list[Line], warnings: Warnings) -> Record:
    """A structure may be wrapped, and goes on until it is as long as the row."""
    if marks and not Record(header, row, []).has_residues:
        row, marks = [], sorted(row + marks, key=lambda line: line.number)
    structures: list[list[Line]] = []
    width, wanted = len(text_of(row)), 0
    for line in marks:
        if not structures or (row and wanted <= 0):
            structures.append([])
            wanted = width
        structures[-1].append(line._replace(name=f"the structure of {line.name}"))
        wanted -= len(line.text)
    return Record(header, row, [plain_structure(lines, warnings) for lines in structures])


def _with_their_sequences(records: list[Record]) -> list[Record]:
    """CONTRAfold gives each structure a record of its own, after its sequence. One among many rows is a consensus."""
    sequences = [record for record in records if record.row]
    if not sequences or (len(sequences) > 1 and sum(bool(one.structures) for one in records if not one.row) == 1):
        return records
    kept, last = [], sequences[0]
    for record in records:
        if record.row or not record.structures:
            kept.append(record)
            last = record if record.row else last
        else:
            last.structures.extend(record.structures)
    return kept
