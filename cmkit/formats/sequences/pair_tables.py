"""CT and BPSEQ: a line for each residue, with the number of its partner.

BPSEQ has three fields: number, letter, partner. CT has six or more (number, letter, previous, next, partner, ...),
under a line with the length and a title. Either may have free text first, and any number of tables.
"""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from cmkit.formats.alignments.rows import Line, check_size
from cmkit.formats.io.kinds import Kind
from cmkit.formats.io.source import Source
from cmkit.formats.sequences.dot_bracket import name_in_comment, without_energy
from cmkit.formats.sequences.records import Record
from cmkit.formats.sequences.residues import Header, parse_header, to_row
from cmkit.names import Warnings
from cmkit.structure import largest_nested, partners_of, to_dot_bracket

_START = r"\s*+(?P<place>\d{1,9})\s++(?P<letter>[^\s\d])\s++"
_ROWS = {
    Kind.BPSEQ: re.compile(_START + r"(?P<partner>-?\d{1,9})(?:\s.*)?"),
    Kind.CT: re.compile(_START + r"-?\d++\s++(?P<next>\d++)\s++(?P<partner>-?\d{1,9})(?:\s.*)?"),
}
_CT_TITLE = re.compile(r"\s*+(\d{1,9})(?:\s(.*))?")
_REMEDY = "Each residue needs one line, in order. Is the file cut off, or edited?"


class _Table(NamedTuple):
    #: Empty if the file gives no name.
    title: str
    stated_length: int | None
    rows: list[tuple[int, re.Match[str]]]


def parse_pair_tables(source: Source, unnamed: Callable[[int], str]) -> Iterator[Record]:
    """Tables of one sequence that follow each other under one name are its structures, as mfold gives them."""
    record, title, count, warnings = None, "", 0, Warnings(source.name)
    for table in _tables(source):
        header = parse_header(table.title) if table.title else Header(unnamed(count + 1), "")
        first, last = table.rows[0][0], table.rows[-1][0]
        if table.stated_length not in (None, len(table.rows)):
            cause = f"{header.name} has {len(table.rows):,} residues, but states {table.stated_length:,}."
            raise source.error(cause, _REMEDY, last)
        letters = "".join(to_row(row["letter"], header.name, source.name, number) for number, row in table.rows)
        structure = [Line(f"the structure of {header.name}", _structure(table, source), first)]
        if record and (table.title, letters) == (title, record.row[0].text):
            record.structures.append(structure)
            continue
        if record:
            yield record
        if source.kind is Kind.CT and any(row["next"] == "0" for _, row in table.rows[:-1]):
            warnings.add(f"{header.name} has several strands, which are read as one")
        record, title, count = Record(header, [Line(header.name, letters, first)], [structure]), table.title, count + 1
    if record:
        yield record


def _tables(source: Source) -> Iterator[_Table]:
    table, size, line_number = _Table("", None, []), 0, 0
    for line_number, line in enumerate(source.lines(), 1):
        size += len(line)
        check_size(size, source.name, line_number)
        row, text = _ROWS[source.kind].fullmatch(line), line.strip()
        name = text[1:].strip() if text.startswith(">") else name_in_comment(text)
        title = _CT_TITLE.fullmatch(line) if source.kind is Kind.CT and not row else None
        if table.rows and (name or title or (row and int(row["place"]) == 1)):
            if title and len(table.rows) < (table.stated_length or 0) and int(title[1]) == len(table.rows) + 1:
                raise source.error(
                    "this line lacks a field.", "Give number, letter, previous, next, partner.", line_number
                )
            yield table
            table = _Table("", None, [])
        if row:
            if int(row["place"]) != len(table.rows) + 1:
                raise source.error(f"residue {len(table.rows) + 1} should come here.", _REMEDY, line_number)
            table.rows.append((line_number, row))
        elif title:
            table = _Table(without_energy(title[2] or "").strip() or table.title, int(title[1]), [])
        elif name:
            table = table._replace(title=name)
        elif text[:1].isdigit() and table.rows:
            raise source.error("this line lacks a field.", "Give number, letter and partner.", line_number)
    if table.rows:
        yield table
    elif table.stated_length:
        raise source.error("the last table has no residues.", _REMEDY, line_number)


def _structure(table: _Table, source: Source) -> str:
    """As many pairs as can be nested are brackets, and the others are the letters of pseudoknots."""
    partners = [int(row["partner"]) - 1 for _, row in table.rows]
    for at, partner in enumerate(partners):
        if partner >= len(partners) or (partner >= 0 and (partner == at or partners[partner] != at)):
            cause = f"residue {at + 1} pairs with {partner + 1}, which does not pair with it."
            remedy = "Give each pair on the lines of both its residues. Is the file cut off?"
            raise source.error(cause, remedy, table.rows[at][0])
    pairs = [(left, right) for left, right in enumerate(partners) if right > left]
    nested = largest_nested(pairs)
    return to_dot_bracket(partners_of(nested, len(partners)), set(pairs) - set(nested))
