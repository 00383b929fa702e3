"""PHYLIP: read in any of its layouts, which a file does not declare, and written interleaved."""

import re
from collections.abc import Iterator
from itertools import product
from typing import IO

from cmkit.formats.alignments.rows import Line, check_size
from cmkit.formats.io.source import Source
from cmkit.formats.sequences.residues import GAPS, is_row, to_row
from cmkit.names import Warnings, distinct_names
from cmkit.sequences import Alignment

_BLOCK_WIDTH = 60
_NAME_WIDTH = 10
_DASHES = str.maketrans(GAPS, "-" * len(GAPS))
#: The number of rows, the number of columns, and perhaps the letters of some options.
_COUNTS = re.compile(r"\s*+(\d{1,9})\s++(\d{1,9})(?:\s++[A-Za-z]{1,2}){0,3}\s*+")
_REMEDY = "Check the two numbers on the first line, and that each name has ten characters or is followed by a space."


def parse_phylip(source: Source, with_structure: bool) -> Iterator[Alignment]:
    """Each line of counts starts an alignment, as in the output of seqboot. `?` is missing data."""
    lines: list[Line] = []
    size = 0
    for number, text in enumerate(source.lines(), 1):
        size += len(text)
        check_size(size, source.name, number)
        if lines and _COUNTS.fullmatch(text):
            yield _alignment(source, lines)
            lines = []
        if text.strip() and (lines or not text.lstrip().startswith(("#", ";"))):
            lines.append(Line("", text.replace("?", "~"), number))
    if lines:
        yield _alignment(source, lines)


def _alignment(source: Source, lines: list[Line]) -> Alignment:
    """The first layout that gives the stated numbers of rows and columns is taken."""
    (_, title, start, _), *lines = lines
    if not (counts := _COUNTS.fullmatch(title)) or not (int(counts[1]) and int(counts[2]) and lines):
        raise source.error("this alignment has no sequences.", "Is the file cut off?", start)
    count, width = int(counts[1]), int(counts[2])
    layouts = [
        lay_out(lines, count, width, is_strict)
        for is_strict, lay_out in product((False, True), (_interleaved, _sequential))
    ]
    fitting = [rows for rows in layouts if len(rows) == count and all(_fits(row, width) for row in rows)]
    if not fitting:
        _refuse(source, max(layouts, key=lambda rows: sum(_fits(row, width) for row in rows)), count, width, start)
    # Numbers are skipped among residues, but a number that could be part of a name is one.
    rows = min(fitting, key=lambda rows: any(re.search(r"\d", row[0].text) for row in rows))
    texts = ["".join(to_row(line.text, line.name, None, None) for line in row) for row in rows]
    names = distinct_names((row[0].name for row in rows), source.name)
    return Alignment(names, _without_identities(texts, source.name), path=source.name, line=start)


def _named(line: Line, is_strict: bool) -> Line:
    """A strict name is ten characters, which may hold spaces and may touch the residues. Any other is a word."""
    end = _NAME_WIDTH if is_strict else len(line.text) - len(line.text.lstrip()) + len(line.text.split(None, 1)[0])
    return Line("_".join(line.text[:end].split()) or "unnamed", " " * end + line.text[end:], line.number)


def _columns(line: Line) -> int:
    return len(re.sub(r"[\s\d]+", "", line.text))


def _interleaved(lines: list[Line], count: int, width: int, is_strict: bool) -> list[list[Line]]:
    rows = [[_named(line, is_strict)] for line in lines[:count]]
    for at, line in enumerate(lines[count:]):
        rows[at % count].append(line._replace(name=rows[at % count][0].name))
    return rows


def _sequential(lines: list[Line], count: int, width: int, is_strict: bool) -> list[list[Line]]:
    rows: list[list[Line]] = []
    wanted = 0
    for line in lines:
        if wanted <= 0:
            rows.append([_named(line, is_strict)])
            wanted = width
        else:
            rows[-1].append(line._replace(name=rows[-1][0].name))
        wanted -= _columns(rows[-1][-1])
    return rows


def _fits(row: list[Line], width: int) -> bool:
    return sum(map(_columns, row)) == width and all(is_row(line.text) for line in row)


def _refuse(source: Source, rows: list[list[Line]], count: int, width: int, start: int) -> None:
    """Name the first fault of the layout that comes nearest."""
    for row in rows:
        if (columns := sum(len(to_row(line.text, line.name, source.name, line.number)) for line in row)) != width:
            raise source.error(
                f"{row[0].name} has {columns} columns, where {width} are stated.", _REMEDY, row[-1].number
            )
    raise source.error(f"there are {len(rows)} sequences, where {count} are stated.", _REMEDY, start)


def _without_identities(rows: list[str], path: str) -> list[str]:
    """To PAML and old releases of PHYLIP a dot repeats the first row, and is then common. To others it is a gap."""
    dots = sum(row.count(".") for row in rows)
    if not dots or "." in rows[0]:
        return rows
    are_identities = 3 * dots > sum(map(len, rows[1:]))
    Warnings(path).add(f"dots are read as {'the letter of the first row' if are_identities else 'gaps'}")
    if not are_identities:
        return rows
    return ["".join(first if own == "." else own for own, first in zip(row, rows[0], strict=True)) for row in rows]


def write_phylip(alignment: Alignment, stream: IO[str], interleaved: bool = True) -> None:
    """Names are cut to the format's ten characters, unless two would then be the same."""
    names = [name[:_NAME_WIDTH] for name in alignment.names]
    if len(set(names)) < len(names):
        names = alignment.names
    margin = max([_NAME_WIDTH, *map(len, names)])
    starts = range(0, alignment.width, _BLOCK_WIDTH)

    def line(row: int, start: int) -> str:
        label = "" if start else f"{names[row]:<{margin}} "
        return f"{label}{alignment.rows[row][start : start + _BLOCK_WIDTH].upper().translate(_DASHES)}\n"

    stream.write(f" {len(names)} {alignment.width}\n")
    if interleaved:
        for start in starts:
            stream.write("\n" if start else "")
            stream.writelines(line(row, start) for row in range(len(names)))
    else:
        stream.writelines(line(row, start) for row in range(len(names)) for start in starts)
