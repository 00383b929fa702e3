"""Stockholm alignments, interleaved or not (Pfam), any number to a file."""

import re
from collections.abc import Iterator
from typing import IO

from cmkit.formats.alignments.draft import Draft
from cmkit.formats.io.source import Source
from cmkit.log import logger
from cmkit.names import distinct_names, escape_name, unescape_name
from cmkit.sequences import Alignment

_BLOCK_WIDTH = 200


def parse_stockholm(source: Source, with_structure: bool) -> Iterator[Alignment]:
    """An alignment ends at its `//`, at the next header, or at the end of the file."""
    draft = None
    for number, line in enumerate(source.lines(), 1):
        text = line.strip()
        is_header = text.startswith("#") and text[1:].lstrip()[:9].upper() == "STOCKHOLM"
        if draft and (text == "//" or (is_header and draft.rows)):
            yield draft.finish(with_structure)
            draft = None
        if not text or text == "//":
            if draft:
                draft.block += 1
        elif draft or is_header or text.startswith("#=G") or not text.startswith(("#", ";")):
            draft = draft or Draft(source, number)
            draft.count(len(line), number)
            if text.startswith("#"):
                draft.add_note(line, number)
            else:
                name = text.split(None, 1)[0]
                start = line.index(name) + len(name)
                draft.add_row(unescape_name(name), line[start:], number, start)
    if draft:
        yield _unterminated(draft.finish(with_structure), source, number)


def _unterminated(alignment: Alignment, source: Source, line: int) -> Alignment:
    """An alignment without its `//` is taken, unless its own count of sequences shows that it is cut off."""
    stated = alignment.note("SQ") or ""
    if re.fullmatch("[0-9]{1,15}", stated) and int(stated) > len(alignment.rows):
        cause = f"the alignment is cut off after {len(alignment.rows)} of its {stated} sequences."
        raise source.error(cause, "Download it again; or, if it is whole, end it with a '//' line.", line)
    logger.warning("%s: the alignment does not end with '//'; it is taken as whole", source.name)
    return alignment


def write_stockholm(alignment: Alignment, stream: IO[str], interleaved: bool = True) -> None:
    """In the layout that Infernal gives it."""
    names = [escape_name(name) for name in distinct_names(alignment.names)]
    name_width = max(map(len, names), default=0)
    stream.write("# STOCKHOLM 1.0\n")
    tag_width = max((len(tag) for tag, _ in alignment.file_notes), default=0)
    stream.writelines(f"#=GF {tag:<{tag_width}} {text}\n" for tag, text in alignment.file_notes)
    stream.write("\n")
    for tag, notes in alignment.row_notes.items():
        for row, texts in sorted(notes.items()):
            stream.writelines(f"#=GS {names[row]:<{name_width}} {tag} {text}\n" for text in texts.splitlines())
        stream.write("\n" if notes else "")

    lines = []
    for row, (name, letters) in enumerate(zip(names, alignment.rows, strict=True)):
        lines.append((name, letters))
        for tag, notes in alignment.residue_notes.items():
            if row in notes:
                lines.append((f"#=GR {name:<{name_width}} {tag}", notes[row]))
    lines += [(f"#=GC {tag}", text) for tag, text in alignment.column_notes.items()]
    margin = max((len(label) for label, _ in lines), default=0)
    step = _BLOCK_WIDTH if interleaved else max(alignment.width, 1)
    for start in range(0, alignment.width, step):
        stream.write("\n" if start else "")
        stream.writelines(f"{label:<{margin}} {text[start : start + step]}\n" for label, text in lines)
    stream.write("//\n")
