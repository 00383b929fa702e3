"""Clustal alignments, under the title line of whichever program wrote them."""

import re
from collections.abc import Iterator
from typing import IO

from cmkit.formats.alignments.draft import Draft
from cmkit.formats.alignments.rows import Line, check_size
from cmkit.formats.io.kinds import CLUSTAL_TITLE
from cmkit.formats.io.source import Source
from cmkit.formats.sequences.dot_bracket import has_pairs
from cmkit.names import distinct_names, escape_name, unescape_name
from cmkit.sequences import Alignment

_BLOCK_WIDTH = 60
#: A row whose name starts as a title does.
_ROW = re.compile(r"\S++\s++(?!W$)[-._~*A-Za-z]++(?:\s++\d++)?")
#: LocARNA's structure, fixed structure and anchors.
_LOCARNA = re.compile(r"#(?:F?S|A\d*+)")
#: Kalign keeps the description after a name. Residues that are spaced have only single spaces among them.
_DESCRIBED = re.compile(r" (\S++(?>(?: \S++)*))  \s*+(?=[-.A-Za-z]++$)")


def parse_clustal(source: Source, with_structure: bool) -> Iterator[Alignment]:
    """Each title starts an alignment. A row of brackets, or LocARNA's `#S` line, is its structure."""
    title, start, block, size = "", 1, 0, 0
    lines: list[Line] = []
    for number, line in enumerate(source.lines(), 1):
        size += len(line)
        check_size(size, source.name, number)
        text = line.strip()
        if not "".join(text.split()).strip("*:."):
            block += 1
        elif not title:
            title = "" if text.startswith(("#", ";")) else text
        elif text == title or (re.match(CLUSTAL_TITLE, text.encode()) and not _ROW.fullmatch(text)):
            yield _alignment(Draft(source, start), lines, with_structure)
            title, start, lines = text, number, []
        else:
            lines.append(Line(text.split(None, 1)[0], line.rstrip(), number, block))
    yield _alignment(Draft(source, start), lines, with_structure)


def _alignment(draft: Draft, lines: list[Line], with_structure: bool) -> Alignment:
    structures = {line.name for line in lines if not line.name.startswith("#") and has_pairs(_second_word(line))}
    descriptions: dict[str, str] = {}
    for line in lines:
        name, draft.block = line.name, line.block
        start = line.text.index(name) + len(name)
        if name in structures:
            draft.column_notes[name].append(line._replace(text=_second_word(line)))
        elif _LOCARNA.fullmatch(name):
            draft.column_notes[name[1:]].append(line._replace(text="".join(line.text[start:].split())))
        elif name.startswith("#"):
            draft.add_note(line.text, line.number)
        else:
            if found := _DESCRIBED.match(line.text, start):
                start, descriptions[unescape_name(name)] = found.end(), found[1]
            draft.add_row(unescape_name(name), line.text[start:], line.number, start)
    draft.row_notes += [("DE", name, text) for name, text in descriptions.items()]
    tags = [tag for tag in draft.column_notes if tag in structures or tag in ("S", "FS")]
    if tags and "SS_cons" not in draft.column_notes:
        draft.column_notes["SS_cons"] = draft.column_notes.pop(tags[0])
    if len(tags) > 1:
        draft.warnings.add(f"there are {len(tags)} structure lines, of which one is taken as the consensus")
    return draft.finish(with_structure)


def _second_word(line: Line) -> str:
    return "".join(line.text.split(None, 2)[1:2])


def write_clustal(alignment: Alignment, stream: IO[str], program: str = "CLUSTAL 2.1") -> None:
    names = [escape_name(name) for name in distinct_names(alignment.names)]
    margin = max(map(len, names), default=0)
    columns = (set("".join(column).upper()) for column in zip(*alignment.rows, strict=True))
    marks = "".join("*" if len(letters) == 1 and letters.pop().isalpha() else " " for letters in columns)
    stream.write(f"{program} multiple sequence alignment\n")
    for start in range(0, alignment.width, _BLOCK_WIDTH):
        stream.write("\n")
        for name, row in zip([*names, ""], [*alignment.rows, marks], strict=True):
            stream.write(f"{name:<{margin}} {row[start : start + _BLOCK_WIDTH]}\n")
