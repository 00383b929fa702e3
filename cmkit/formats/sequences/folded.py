"""Sequences with any number of structures each: the output of RNAfold and RNAsubopt, or an alignment.

A row of an alignment has its own structure, or else the consensus pairs whose two bases it holds. Any other sequence
file gives sequences without structures. Pseudoknots are left out.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from cmkit.chunks import join_chunks
from cmkit.errors import InputError
from cmkit.formats.alignments.files import alignments_in
from cmkit.formats.alignments.rows import descriptions_of
from cmkit.formats.io.kinds import Kind
from cmkit.formats.io.source import FilePath, Source, open_source
from cmkit.formats.sequences.fasta import is_comment
from cmkit.formats.sequences.files import assemble, part_of_text, pieces_in
from cmkit.formats.sequences.residues import GAPS, Header, parse_header, to_row
from cmkit.sequences import Alignment, Sequence
from cmkit.structure import Partners, pairs_among, pairs_of, parse_structure, partners_of

WithStructures = tuple[Sequence, list[Partners]]

#: Marks, then perhaps figures such as `(-12.30)`, `-12.30` or `{ -9.10 d=3.21}`.
_MARKS = re.compile(r"\s*+(\S++)(?:\s++([(\[{]?)\s*+([-+]?\d*\.\d.*))?\s*+")
#: RNAsubopt puts the least energy and the range after the sequence.
_ENERGIES = re.compile(r"(?<!\s)(\s++[-+]?\d++(\.\d++)?){2}\s*+$")


@dataclass
class _Record:
    header: Header
    parts: list[str] = field(default_factory=list)
    length: int = 0
    has_residues: bool = False
    #: Each structure with the line on which it starts.
    structures: list[tuple[str, int | None]] = field(default_factory=list)

    def add_row(self, row: str) -> None:
        self.parts.append(row)
        self.length += len(row)
        self.has_residues |= bool(row.strip(GAPS))

    def add_marks(self, marks: str, line: int) -> None:
        """A structure may be wrapped over several lines."""
        if self.is_unfinished:
            self.structures[-1] = self.structures[-1][0] + marks, self.structures[-1][1]
        else:
            self.structures.append((marks, line))

    @property
    def is_unfinished(self) -> bool:
        return bool(self.structures) and (len(self.structures[-1][0]) < self.length or not self.has_residues)


def read_folded(path: FilePath) -> list[WithStructures]:
    with open_source(path) as source:
        return folded_in(source)


def folded_in(source: Source) -> list[WithStructures]:
    if source.kind in (Kind.STOCKHOLM, Kind.CLUSTAL):
        return folded_rows(alignments_in(source), source.name)
    if source.kind not in (Kind.FASTA, Kind.DOT_BRACKET, Kind.BARE_SEQUENCE):
        return [(sequence, []) for sequence in join_chunks(pieces_in(source))]
    records = _vienna_records(source)
    if source.kind is Kind.BARE_SEQUENCE and not records[0].structures:
        source.require([Kind.FASTA], "a sequence file")
    return _assembled(_with_consensus(records), source.name)


def folded_rows(alignments: Iterable[Alignment], path: str | None = None) -> list[WithStructures]:
    return _assembled([record for alignment in alignments for record in _records_of(alignment)], path)


def partners_in(name: str, row: str, structure: str) -> Partners:
    """The nested pairs of which a row has both ends, numbered by its residues."""
    if len(structure) != len(row):
        raise InputError(f"{name} and its structure differ in length.", "Give one mark for each residue.")
    columns = [column for column, letter in enumerate(row) if letter not in GAPS]
    partners, _ = parse_structure(structure, f"{name}'s structure")
    return partners_of(pairs_among(pairs_of(partners), columns), len(columns))


def _records_of(alignment: Alignment) -> Iterator[_Record]:
    own, consensus = alignment.residue_notes.get("SS", {}), alignment.column_notes.get("SS_cons")
    for number, header in enumerate(map(Header, alignment.names, descriptions_of(alignment))):
        text = own.get(number) or consensus
        record = _Record(header, structures=[(text, alignment.line)] if text else [])
        record.add_row(alignment.rows[number])
        yield record


def _vienna_records(source: Source) -> list[_Record]:
    records: list[_Record] = []
    for number, line in enumerate(source.lines(), 1):
        if not line.strip() or is_comment(line):
            continue
        record, found = records[-1] if records else None, _MARKS.fullmatch(line)
        if record and found and _is_structure(found[1], bool(found[3]), record):
            if found[2] != "[":  # RNAfold -p: a summary of the ensemble, which is not a structure
                record.add_marks(found[1], number)
        elif line.lstrip().startswith(">"):
            records.append(_Record(parse_header(line.lstrip()[1:])))
        else:
            if record is None or record.structures:
                records.append(record := _Record(Header(f"sequence{len(records) + 1}", "")))
            record.add_row(to_row(_ENERGIES.sub("", line), record.header.name, source.name, number))
    return records


def _is_structure(word: str, has_figures: bool, record: _Record) -> bool:
    letters = sum(map(str.isalpha, word))
    if word.startswith(">"):
        return record.is_unfinished and not re.search(r"[^-.,:_~()<>\[\]{}]", word)
    if re.search(r"[()<\[\]{}|]", word):
        return 2 * letters <= len(word)
    # Dots alone are gaps in an aligned row, unless something shows that they are a structure.
    return not word.strip(".:,") and (has_figures or bool(record.structures) or len(word) == record.length)


def _with_consensus(records: list[_Record]) -> list[_Record]:
    """In aligned FASTA, a record that holds only a structure gives it to those that have none."""
    consensus = next((record for record in records if record.structures and not record.has_residues), None)
    if consensus is None:
        return records
    marks, line = consensus.structures[0]
    shared = [("".join(consensus.parts) + marks, line)]
    for record in records:
        record.structures = record.structures or shared
    return [record for record in records if record is not consensus]


def _assembled(records: list[_Record], path: str | None) -> list[WithStructures]:
    parts = [part_of_text(record.header, "".join(record.parts)) for record in records]
    structures = [_structures_of(record, path) for record in records if record.has_residues]
    return list(zip(join_chunks(assemble(parts, path)), structures, strict=True))


def _structures_of(record: _Record, path: str | None) -> list[Partners]:
    structures = []
    for text, line in record.structures:
        try:
            structures.append(partners_in(record.header.name, "".join(record.parts), text))
        except InputError as error:
            raise InputError(error.cause, error.remedy, path, line) from None
    return structures
