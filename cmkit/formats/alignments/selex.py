"""SELEX, Stockholm's forerunner, as COVE, SQUID and Easel write it. A space within a row is a gap."""

import re
from collections.abc import Iterator

from cmkit.formats.alignments.draft import Draft
from cmkit.formats.alignments.rows import Line
from cmkit.formats.io.source import Source
from cmkit.names import unescape_name
from cmkit.sequences import Alignment

_FILE_TAGS = ("#=ID", "#=AC", "#=DE", "#=AU", "#=GA", "#=TC", "#=NC")
_COLUMN_TAGS = {"#=CS": "SS_cons", "#=RF": "RF", "#=MM": "MM"}
_RESIDUE_TAGS = ("#=SS", "#=SA")
#: Clustal's marks of conservation count as one, for a file that has lost its title.
_COMMENT = re.compile(r"\s*+(?:[#%;].*|[*:.\s]++)")


def parse_selex(source: Source, with_structure: bool) -> Iterator[Alignment]:
    """A second `#=ID` starts an alignment. Stockholm that lacks its first line is taken too, with notes and `//`."""
    draft = Draft(source, 1)
    block: list[Line] = []
    for number, line in enumerate(source.lines(), 1):
        draft.count(len(line), number)
        first, *words = line.split() or [""]
        if first in ("", "//", "#=GR", "#=ID"):
            _add_block(draft, block)
            block = []
        if draft.rows and (first == "//" or (first == "#=ID" and "ID" in dict(draft.file_notes))):
            yield _finish(draft, with_structure)
            draft = Draft(source, number + (first == "//"))
        if first in ("", "//"):
            draft.block += 1
        elif first in _FILE_TAGS:
            draft.file_notes.append((first[2:], " ".join(words)))
        elif first == "#=SQ":
            # A name, a weight, a source, an accession, coordinates and a description; '-' where there is none.
            notes = zip(("WT", "AC", "DE"), (words[1:2], words[3:4], words[5:]), strict=True)
            draft.row_notes += [(tag, words[0], " ".join(text)) for tag, text in notes if text not in ([], ["-"])]
        elif first.startswith("#=G"):
            draft.add_note(line, number)
        elif first in _COLUMN_TAGS or first in _RESIDUE_TAGS or not _COMMENT.fullmatch(line):
            block.append(Line(first, line.rstrip(), number))
        elif first.startswith("#="):
            draft.warnings.add(f"the {first} line on line {number} is not known, and is not used")
    _add_block(draft, block)
    if draft.rows or draft.start == 1:
        yield _finish(draft, with_structure)


def _texts(lines: list[Line], draft: Draft) -> list[str]:
    """What follows the names in a block. A column is a place on the page, unless all rows have one shape anyway."""
    texts = [line.text[_start(line.text) :] for line in lines]
    shapes = {re.sub(r"\S", "x", text) for text in texts}
    starts = {_start(line.text) for line in lines}
    separators = {_start(line.text.lstrip()) - len(line.name) for line in lines}
    is_shifted = len(starts) > 1 and len(separators) > 1 and not any("\t" in line.text for line in lines)
    if len(shapes) < 2 and not is_shifted:
        return ["".join(text.split()) for text in texts]
    pages = [line.text.expandtabs() for line in lines]
    pages = [(" " * _start(page) + page[_start(page) :]).rstrip() for page in pages]
    left, right = min((len(page) - len(page.lstrip()) for page in pages if page), default=0), max(map(len, pages))
    draft.count((right - left) * len(lines), lines[0].number)
    draft.warnings.add(f"in the block at line {lines[0].number}, spaces and the ends of short lines are read as gaps")
    return [re.sub(r"\s", ".", page[left:].ljust(right - left)) for page in pages]


def _start(line: str) -> int:
    """Where the second word starts."""
    return len(line) - len("".join(line.split(None, 1)[1:]))


def _add_block(draft: Draft, lines: list[Line]) -> None:
    for line, text in zip(lines, _texts(lines, draft), strict=True):
        if line.name in _COLUMN_TAGS:
            draft.column_notes[_COLUMN_TAGS[line.name]].append(line._replace(text=text))
        elif line.name not in _RESIDUE_TAGS:
            draft.add_row(unescape_name(line.name), text, line.number, max(len(line.text) - len(text), 0))
        elif draft.rows:
            draft.add_residue_note(line.name[2:], Line(draft.rows[-1].name, text, line.number))
        else:
            raise draft.source.error(f"this {line.name} line follows no row.", "Move it below its row.", line.number)


def _finish(draft: Draft, with_structure: bool) -> Alignment:
    """COVE opens a pair with '>' and closes it with '<'."""
    structures = [
        *draft.column_notes.get("SS_cons", []),
        *(line for tag, _, line in draft.residue_notes if tag == "SS"),
    ]
    if re.match("[^<>]*+>", "".join(line.text for line in structures)):
        turn = str.maketrans("<>", "><")
        if consensus := draft.column_notes.get("SS_cons"):
            consensus[:] = [line._replace(text=line.text.translate(turn)) for line in consensus]
        draft.residue_notes = [
            (tag, row, line._replace(text=line.text.translate(turn)) if tag == "SS" else line)
            for tag, row, line in draft.residue_notes
        ]
    return draft.finish(with_structure)
