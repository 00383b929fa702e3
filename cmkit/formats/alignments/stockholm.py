"""Stockholm alignments, interleaved or not (Pfam), any number to a file."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import IO

from cmkit.formats.alignments.rows import Line, check_size, check_structure, check_widths, join_rows, text_of
from cmkit.formats.io.source import Source
from cmkit.formats.sequences.residues import to_row
from cmkit.names import distinct_names, escape_name, unescape_name
from cmkit.sequences import Alignment

_BLOCK_WIDTH = 200
_FIELDS = {"#=GF": "a tag", "#=GC": "a tag and its text", "#=GS": "a name and a tag", "#=GR": "a name, a tag and text"}


class _Draft:
    """The lines of one alignment, sorted by kind."""

    def __init__(self, source: Source, start: int) -> None:
        self.source, self.start = source, start
        self.block = self.size = 0
        self.rows: list[Line] = []
        self.file_notes: list[tuple[str, str]] = []
        self.row_notes: list[tuple[str, str, str]] = []
        self.column_notes: dict[str, list[Line]] = defaultdict(list)
        #: Tag, the number of the line of the last row so named (if one came before), and the annotation.
        self.residue_notes: list[tuple[str, int | None, Line]] = []
        self._last_line: dict[str, int] = {}

    def add(self, line: str, number: int) -> None:
        self.size += len(line)
        check_size(self.size, self.source.name, number)
        first = line.split(None, 1)[0]
        if first in _FIELDS:
            self._add_note(first, line, number)
        elif not first.startswith("#"):
            name, start = unescape_name(first), line.index(first) + len(first)
            row = to_row(line[start:], name, self.source.name, number, start)
            self.rows.append(Line(name, row, number, self.block))
            self._last_line[name] = number
            if not row:
                raise self.source.error("this row has no name, or no residues.", "Write 'name residues'.", number)

    def _add_note(self, kind: str, line: str, number: int) -> None:
        words = line.split()
        if len(words) < {"#=GF": 2, "#=GR": 4}.get(kind, 3):
            raise self.source.error(f"a {kind} line needs {_FIELDS[kind]}.", "Complete the line or remove it.", number)
        if kind == "#=GF":
            self.file_notes.append((words[1], " ".join(words[2:])))
        elif kind == "#=GS":
            self.row_notes.append((words[2], unescape_name(words[1]), " ".join(words[3:])))
        elif kind == "#=GC":
            self.column_notes[words[1]].append(Line(f"#=GC {words[1]}", "".join(words[2:]), number))
        else:
            name = unescape_name(words[1])
            self.residue_notes.append((words[2], self._last_line.get(name), Line(name, "".join(words[3:]), number)))

    def finish(self, with_structure: bool) -> Alignment:
        path = self.source.name
        if not self.rows:
            raise self.source.error("this alignment has no sequences.", "Is the file cut off?", self.start)
        column_notes = dict(self.column_notes)
        rows = join_rows(self.rows, path, next((len(text_of(lines)) for lines in column_notes.values()), None))
        rows_named = defaultdict(list)
        for at, row in enumerate(rows):
            rows_named[row[0].name].append(at)
        residue_notes = self._residue_notes(rows, rows_named)
        annotation = [lines for notes in residue_notes.values() for lines in notes.values()]
        for lines in [*column_notes.values(), *annotation]:
            check_widths([rows[0], lines], path)
        if len(rows) == 1 and "SS" in residue_notes:
            column_notes.setdefault("SS_cons", residue_notes["SS"][0])
        if with_structure and "SS_cons" in column_notes:
            check_structure(column_notes["SS_cons"], path)
        return Alignment(
            distinct_names((row[0].name for row in rows), path),
            list(map(text_of, rows)),
            self.file_notes,
            {tag: text_of(lines) for tag, lines in column_notes.items()},
            self._row_notes(rows_named),
            {tag: {at: text_of(lines) for at, lines in notes.items()} for tag, notes in residue_notes.items()},
            path,
            self.start,
        )

    def _residue_notes(self, rows: list[list[Line]], named: dict[str, list[int]]) -> dict[str, dict[int, list[Line]]]:
        row_at = {line.number: at for at, row in enumerate(rows) for line in row}
        notes: dict[str, dict[int, list[Line]]] = {}
        for tag, row_line, line in self.residue_notes:
            if line.name not in named:
                cause = f"this #=GR line is for {line.name}, but no row has that name."
                raise self.source.error(cause, "Correct the name or remove the line.", line.number)
            at = row_at[row_line] if row_line else named[line.name][0]
            notes.setdefault(tag, {}).setdefault(at, []).append(line._replace(name=f"#=GR {line.name} {tag}"))
        return notes

    def _row_notes(self, named: dict[str, list[int]]) -> dict[str, dict[int, str]]:
        """Repeats of a note go to the next row of that name, or else on a line of their own."""
        notes: dict[str, dict[int, list[str]]] = {}
        used: dict[tuple[str, str], int] = defaultdict(int)
        for tag, name, text in self.row_notes:
            if rows := named.get(name):
                notes.setdefault(tag, {}).setdefault(rows[min(used[tag, name], len(rows) - 1)], []).append(text)
                used[tag, name] += 1
        return {tag: {at: "\n".join(texts) for at, texts in rows.items()} for tag, rows in notes.items()}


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
            draft = draft or _Draft(source, number)
            draft.add(line, number)
    if draft:
        yield _unterminated(draft.finish(with_structure), source, number)


def _unterminated(alignment: Alignment, source: Source, line: int) -> Alignment:
    """An alignment without its `//` is taken, unless its own count of sequences shows that it is cut off."""
    stated = alignment.note("SQ") or ""
    if re.fullmatch("[0-9]{1,15}", stated) and int(stated) > len(alignment.rows):
        cause = f"the alignment is cut off after {len(alignment.rows)} of its {stated} sequences."
        raise source.error(cause, "Download it again; or, if it is whole, end it with a '//' line.", line)
    logging.getLogger("cmkit").warning("%s: the alignment does not end with '//'; it is taken as whole", source.name)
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
