"""FASTA as an alignment: aligned FASTA, A2M, and sequences that are followed by a dot-bracket line."""

import re
from collections.abc import Iterator
from itertools import accumulate
from typing import IO, NamedTuple

from cmkit.formats.alignments.rows import Line, check_size, check_structure, check_widths, descriptions_of, text_of
from cmkit.formats.io.kinds import Kind
from cmkit.formats.io.source import Source
from cmkit.formats.sequences.fasta import header_from_file_name, is_comment, structure_in, write_rows
from cmkit.formats.sequences.residues import GAPS, Header, parse_header, to_row
from cmkit.names import Warnings, distinct_names
from cmkit.sequences import Alignment

_MARKS = "-.,:_~()<>[]{} \t"


class Record(NamedTuple):
    """A record as it is written, with its case and gaps. Either part may be empty."""

    header: Header
    row: list[Line]
    structure: list[Line]


def read_records(source: Source) -> Iterator[Record]:
    header = header_from_file_name(source) if source.kind is Kind.DOT_BRACKET else None
    lines: list[Line] = []
    size, in_structure = 0, False
    for number, line in enumerate(source.lines(), 1):
        size += len(line)
        check_size(size, source.name, number)
        # A structure in angle brackets may be wrapped so that a line starts with '>'.
        if line.lstrip().startswith(">") and not (in_structure and not line.strip(_MARKS)):
            if header:
                yield _record(source, header, lines)
            header, lines, in_structure = parse_header(line.lstrip()[1:]), [], False
        elif header and line.strip() and not is_comment(line):
            lines.append(Line(header.name, line, number))
            in_structure = in_structure or "<" in line
    if header:
        yield _record(source, header, lines)


def _record(source: Source, header: Header, lines: list[Line]) -> Record:
    start = next((at for at, line in enumerate(lines) if structure_in(line.text)), len(lines))
    texts = [to_row(line.text, line.name, source.name, line.number) for line in lines[:start]]
    texts += [structure_in(line.text) or line.text.strip() for line in lines[start:]]
    # Lines of dots alone are gaps, unless they make a structure that is as long as the sequence.
    ends = [0, *accumulate(map(len, texts))]
    middle = ends.index(ends[-1] // 2) if ends[-1] % 2 == 0 and ends[-1] // 2 in ends else start
    if 0 < middle < start and not "".join(texts[middle:start]).strip(".") and "".join(texts[:middle]).isalpha():
        start = middle
    # Of several structures, as RNAsubopt gives, the first is kept.
    end = ends.index(2 * ends[start]) if ends[start] and 2 * ends[start] in ends else len(lines)
    parts = [line._replace(text=text) for line, text in zip(lines, texts, strict=True)]
    return Record(
        header, parts[:start], [line._replace(name=f"the structure of {line.name}") for line in parts[start:end]]
    )


def is_aligned(records: list[Record]) -> bool:
    """Whether the rows have one length, and gaps or a shared structure show that this is no accident."""
    rows = [text_of(record.row) for record in records if record.row]
    if len(set(map(len, rows))) > 1:
        return any("-" in row for row in rows) and _is_dotless(rows)
    return bool(_consensus_structure(records)) or any(gap in row for row in rows for gap in GAPS)


def _consensus_structure(records: list[Record]) -> list[Line]:
    """A structure in a record of its own, or the one that all the given structures agree on."""
    given = [record for record in records if record.structure]
    given = [record for record in given if not record.row] or given
    return given[0].structure if len({text_of(record.structure) for record in given}) == 1 else []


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
        if not text_of(record.row) and not record.structure:
            warnings.add(f"{record.header.name} has no residues, and is skipped")
    records = [record for record in records if text_of(record.row)]
    if not records:
        raise source.error("there is no sequence with any residues.", "Check the step that wrote it.")
    rows = [text_of(record.row) for record in records]
    if len(set(map(len, rows))) > 1 and _is_dotless(rows):
        rows = _with_dots(rows, path)
    else:
        remedy = "All rows of an alignment must have the same length. For sequences that are not aligned, use cmtrain."
        check_widths([record.row for record in records], path, remedy)
    for lines in filter(None, [structure, *(record.structure for record in records)]):
        check_widths([[Line(records[0].header.name, rows[0], 0)], lines], path)
    if structure and with_structure:
        check_structure(structure, path)
    descriptions = {at: record.header.description for at, record in enumerate(records) if record.header.description}
    structures = {at: text_of(record.structure) for at, record in enumerate(records) if record.structure}
    return Alignment(
        distinct_names((record.header.name for record in records), path),
        rows,
        column_notes={"SS_cons": text_of(structure)} if structure else {},
        row_notes={"DE": descriptions} if descriptions else {},
        residue_notes={"SS": structures} if structures and not structure else {},
        path=path,
        line=1,
    )


def parse_aligned_fasta(source: Source, with_structure: bool) -> Iterator[Alignment]:
    yield to_alignment(list(read_records(source)), source, with_structure)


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
