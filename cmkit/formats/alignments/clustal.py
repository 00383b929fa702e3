"""Clustal alignments, as Clustal, MAFFT, MUSCLE and others write them."""

from collections.abc import Iterator
from typing import IO

from cmkit.formats.alignments.rows import Line, check_size, check_structure, check_widths, join_rows, text_of
from cmkit.formats.io.source import Source
from cmkit.formats.sequences.residues import to_row
from cmkit.names import distinct_names, escape_name, unescape_name
from cmkit.sequences import Alignment

_BLOCK_WIDTH = 60


def parse_clustal(source: Source, with_structure: bool) -> Iterator[Alignment]:
    """The one alignment of a file. LocARNA's `#S` lines are its structure."""
    lines, structure = [], []
    block, size, has_title = 0, 0, False
    for number, line in enumerate(source.lines(), 1):
        size += len(line)
        check_size(size, source.name, number)
        if not "".join(line.split()).strip("*:."):
            block += 1
            continue
        name = line.split(None, 1)[0]
        start = line.index(name) + len(name)
        if name == "#S":
            structure.append(Line(name, "".join(line[start:].split()), number))
        elif not name.startswith("#"):
            if has_title:
                row = to_row(line[start:], name, source.name, number, start)
                lines.append(Line(unescape_name(name), row, number, block))
            has_title = True
    if not text_of(lines):
        raise source.error("this alignment has no sequences.", "Is the file cut off?", 1)
    rows = join_rows(lines, source.name)
    if structure and with_structure:
        check_widths([rows[0], structure], source.name)
        check_structure(structure, source.name)
    names = distinct_names((row[0].name for row in rows), source.name)
    notes = {"SS_cons": text_of(structure)} if len(text_of(structure)) == len(text_of(rows[0])) else {}
    yield Alignment(names, list(map(text_of, rows)), column_notes=notes, path=source.name, line=1)


def write_clustal(alignment: Alignment, stream: IO[str]) -> None:
    names = [escape_name(name) for name in distinct_names(alignment.names)]
    margin = max(map(len, names), default=0)
    columns = (set("".join(column).upper()) for column in zip(*alignment.rows, strict=True))
    marks = "".join("*" if len(letters) == 1 and letters.pop().isalpha() else " " for letters in columns)
    stream.write("CLUSTAL 2.1 multiple sequence alignment\n")
    for start in range(0, alignment.width, _BLOCK_WIDTH):
        stream.write("\n")
        for name, row in zip([*names, ""], [*alignment.rows, marks], strict=True):
            stream.write(f"{name:<{margin}} {row[start : start + _BLOCK_WIDTH]}\n")
