"""What the alignment formats share: rows joined from interleaved blocks, and checks that name the line at fault."""

import re
from collections import Counter
from typing import NamedTuple

from cmkit import limits
from cmkit.errors import InputError
from cmkit.names import Warnings
from cmkit.sequences import Alignment
from cmkit.structure import parse_structure

_PAD = "All rows of an alignment must have the same length: restore a missing line, or pad short rows with '-'."
_ODD_MARK = re.compile(r"[^-.,:_~()<>\[\]{}A-Za-z]")


class Line(NamedTuple):
    """A part of a row or of an annotation. `block` counts the blank lines before it."""

    name: str
    text: str
    number: int
    block: int = 0


def text_of(lines: list[Line]) -> str:
    return "".join(line.text for line in lines)


def check_size(cells: int, path: str | None, line: int | None) -> None:
    limits.check(cells, limits.ALIGNMENT_CELLS, "the alignment's size so far", "Use fewer sequences.", path, line)


def join_rows(lines: list[Line], path: str, width: int | None = None) -> list[list[Line]]:
    """The lines of each row. `width` is that of the annotation, if there is any.

    A name that returns after a blank line continues its row, and one that returns within a block starts a new row.
    If blank lines have been lost or added, so that this fails, the layout that gives even rows is taken. Only
    annotation can show that each line is a whole row, since a file that lacks a line or is cut off may look the same.
    """
    by_block = _grouped(lines, [line.block for line in lines])
    if len(set(_widths(by_block)) | {width} - {None}) > 1:
        for blocks in [list(range(len(lines))), [0] * len(lines)][: 1 if width is None else 2]:
            rows = _grouped(lines, blocks)
            if len(set(_widths(rows)) | {width} - {None}) == 1:
                return rows
    check_widths(by_block, path)
    return by_block


def _grouped(lines: list[Line], blocks: list[int]) -> list[list[Line]]:
    seen: Counter[tuple[str, int]] = Counter()
    rows: dict[tuple[str, int], list[Line]] = {}
    for line, block in zip(lines, blocks, strict=True):
        seen[line.name, block] += 1
        rows.setdefault((line.name, seen[line.name, block]), []).append(line)
    return list(rows.values())


def _widths(rows: list[list[Line]]) -> list[int]:
    return [sum(len(line.text) for line in row) for row in rows]


def check_widths(rows: list[list[Line]], path: str | None, remedy: str = _PAD) -> None:
    """Refuse the first row whose length is not the commonest, at its first line that differs."""
    widths = _widths(rows)
    if len(set(widths)) < 2:
        return
    usual = Counter(widths).most_common(1)[0][0]
    sound = rows[widths.index(usual)]
    row, width = next((row, width) for row, width in zip(rows, widths, strict=True) if width != usual)
    line = next((own for own, other in zip(row, sound, strict=False) if len(own.text) != len(other.text)), row[-1])
    raise InputError(f"{line.name} has {width} columns, but {sound[0].name} has {usual}.", remedy, path, line.number)


def plain_structure(lines: list[Line], warnings: Warnings) -> list[Line]:
    """With dots for the marks that name no pair, such as `|` and `x` of constraints, and `+` of quadruplexes."""
    text = text_of(lines)
    odd = set(_ODD_MARK.findall(text))
    if text.count("x") != text.count("X"):
        odd |= set("xX") & set(text)
    if not odd:
        return lines
    warnings.add(f"the marks {' '.join(sorted(odd))} in {lines[0].name} are read as unpaired")
    dots = dict.fromkeys(map(ord, odd), ".")
    return [line._replace(text=line.text.translate(dots)) for line in lines]


def check_structure(lines: list[Line], path: str) -> None:
    """Refuse an unbalanced structure, at the line that holds the column at fault."""
    try:
        parse_structure(text_of(lines), "SS_cons")
    except InputError as error:
        column = int(found[1]) if (found := re.search(r"column (\d+)", error.cause)) else 1
        for line in lines:
            if (column := column - len(line.text)) <= 0:
                break
        raise InputError(error.cause, error.remedy, path, line.number) from None


def descriptions_of(alignment: Alignment) -> list[str]:
    notes = alignment.row_notes.get("DE", {})
    return [" ".join(notes.get(row, "").split()) for row in range(len(alignment.rows))]
