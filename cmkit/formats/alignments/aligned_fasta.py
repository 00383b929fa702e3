"""FASTA as an alignment: aligned FASTA, A2M, and sequences that come with a structure."""

import re
from collections.abc import Iterator
from typing import IO

from cmkit.formats.alignments.rows import Line, check_size, check_structure, check_widths, descriptions_of, text_of
from cmkit.formats.io.source import Source
from cmkit.formats.sequences.fasta import write_rows
from cmkit.formats.sequences.records import Record, read_records
from cmkit.formats.sequences.residues import GAPS
from cmkit.names import Warnings, distinct_names
from cmkit.sequences import Alignment


def is_aligned(records: list[Record]) -> bool:
    """Whether the rows have one length, and gaps or a shared structure show that this is no accident."""
    rows = [text_of(record.row) for record in records if record.row]
    if len(set(map(len, rows))) > 1:
        return any("-" in row for row in rows) and _is_dotless(rows)
    return bool(_consensus_structure(records)) or any(gap in row for row in rows for gap in GAPS)


def _consensus_structure(records: list[Record]) -> list[Line]:
    """A structure in a record of its own, or the one that all the given structures agree on."""
    given = [record for record in records if record.structures]
    given = [record for record in given if not record.row] or given
    return given[0].structures[0] if len({text_of(record.structures[0]) for record in given}) == 1 else []


def _is_dotless(rows: list[str]) -> bool:
    """A2M may leave out the dots that pad its lower-case inserts. Rows in lower case alone are not A2M."""
    counts = {len(re.sub("[a-z]+", "", row)) for row in rows}
    has_matches = any(re.search("[A-Z]", row) for row in rows)
    return len(counts) == 1 and has_matches and not any("." in row for row in rows)


def _with_dots(rows: list[str], path: str) -> list[str]:
    parts = [re.split("([^a-z])", row) for row in rows]
    widths = [max(map(len, column)) for column in zip(*parts, strict=True)]
    check_size(sum(widths) * len(rows), path, None)
    return ["".join(part.ljust(width, ".") for part, width in zip(row, widths, strict=True)) for row in parts]


def to_alignment(records: list[Record], source: Source, with_structure: bool) -> Alignment:
    path, structure, warnings = source.name, _consensus_structure(records), Warnings(source.name)
    for record in records:
        if not text_of(record.row) and not record.structures:
            warnings.add(f"{record.header.name} has no residues, and is skipped")
        if len(record.structures) > 1 and with_structure:
            warnings.add(f"{record.header.name} has {len(record.structures)} structures, and the first is used")
    records = [record for record in records if text_of(record.row)]
    if not records:
        raise source.error("there is no sequence with any residues.", "Check the step that wrote it.")
    rows = [text_of(record.row) for record in records]
    if len(set(map(len, rows))) > 1 and _is_dotless(rows):
        rows = _with_dots(rows, path)
    else:
        remedy = "All rows of an alignment must have the same length. For sequences that are not aligned, use cmtrain."
        check_widths([record.row for record in records], path, remedy)
    own = {at: record.structures[0] for at, record in enumerate(records) if record.structures}
    for lines in filter(None, [structure, *own.values()]):
        check_widths([[Line(records[0].header.name, rows[0], 0)], lines], path)
    if structure and with_structure:
        check_structure(structure, path)
    descriptions = {at: record.header.description for at, record in enumerate(records) if record.header.description}
    structures = {at: text_of(lines) for at, lines in own.items()}
    return Alignment(
        distinct_names((record.header.name for record in records), path),
        rows,
        column_notes={"SS_cons": text_of(structure)} if structure else {},
        row_notes={"DE": descriptions} if descriptions else {},
        residue_notes={"SS": structures} if set(structures.values()) - {text_of(structure)} else {},
        path=path,
        line=1,
    )


def parse_aligned_fasta(source: Source, with_structure: bool) -> Iterator[Alignment]:
    yield to_alignment(read_records(source), source, with_structure)


def write_aligned_fasta(alignment: Alignment, stream: IO[str]) -> None:
    write_rows(zip(alignment.names, descriptions_of(alignment), alignment.rows, strict=True), stream)


def write_a2m(alignment: Alignment, stream: IO[str]) -> None:
    """Upper case or '-' in the consensus columns, which RF or else the first row marks; lower case between them."""
    reference = alignment.column_notes.get("RF") or "".join(alignment.rows[:1])
    runs = [(run.start(), run.end(), run[0][0] not in GAPS) for run in re.finditer(f"[{GAPS}]+|[^{GAPS}]+", reference)]
    dashes, dropped = str.maketrans(GAPS, "-" * len(GAPS)), str.maketrans("", "", GAPS)
    rows = (
        "".join(
            row[start:end].upper().translate(dashes) if is_consensus else row[start:end].lower().translate(dropped)
            for start, end, is_consensus in runs
        )
        for row in alignment.rows
    )
    write_rows(zip(alignment.names, descriptions_of(alignment), rows, strict=True), stream)
