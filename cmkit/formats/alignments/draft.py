"""An alignment whose lines are still being read: what Stockholm, SELEX and Clustal have in common."""

from collections import defaultdict

from cmkit.formats.alignments.rows import (
    Line,
    check_size,
    check_structure,
    check_widths,
    join_rows,
    plain_structure,
    text_of,
)
from cmkit.formats.io.source import Source
from cmkit.formats.sequences.residues import to_row
from cmkit.names import Warnings, distinct_names, unescape_name
from cmkit.sequences import Alignment

NOTES = {"#=GF": "a tag", "#=GC": "a tag and its text", "#=GS": "a name and a tag", "#=GR": "a name, a tag and text"}


class Draft:
    """The lines of one alignment, sorted by kind."""

    def __init__(self, source: Source, start: int) -> None:
        self.source, self.start = source, start
        self.block = self.size = 0
        self.warnings = Warnings(source.name)
        self.rows: list[Line] = []
        self.file_notes: list[tuple[str, str]] = []
        self.row_notes: list[tuple[str, str, str]] = []
        self.column_notes: dict[str, list[Line]] = defaultdict(list)
        #: Tag, the number of the line of the last row so named (if one came before), and the annotation.
        self.residue_notes: list[tuple[str, int | None, Line]] = []
        self._last_line: dict[str, int] = {}

    def count(self, cells: int, number: int) -> None:
        self.size += cells
        check_size(self.size, self.source.name, number)

    def add_row(self, name: str, text: str, number: int, column: int) -> None:
        """`column` characters of the line come before `text`."""
        row = to_row(text, name, self.source.name, number, column)
        if not row:
            raise self.source.error("this row has no name, or no residues.", "Write 'name residues'.", number)
        self.rows.append(Line(name, row, number, self.block))
        self._last_line[name] = number

    def add_residue_note(self, tag: str, line: Line) -> None:
        self.residue_notes.append((tag, self._last_line.get(line.name), line))

    def add_note(self, line: str, number: int) -> None:
        """A line of Stockholm's that starts with '#'. It is a comment, unless it starts with one of NOTES."""
        words = line.split()
        if (kind := words[0]) not in NOTES:
            if kind.startswith("#=G"):
                self.warnings.add(f"the {kind} line on line {number} is not known, and is not used")
            return
        if len(words) < {"#=GF": 2, "#=GR": 4}.get(kind, 3):
            raise self.source.error(f"a {kind} line needs {NOTES[kind]}.", "Complete the line or remove it.", number)
        if kind == "#=GF":
            self.file_notes.append((words[1], " ".join(words[2:])))
        elif kind == "#=GS":
            self.row_notes.append((words[2], unescape_name(words[1]), " ".join(words[3:])))
        elif kind == "#=GC":
            self.column_notes[words[1]].append(Line(f"#=GC {words[1]}", "".join(words[2:]), number))
        else:
            self.add_residue_note(words[2], Line(unescape_name(words[1]), "".join(words[3:]), number))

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
        if with_structure and "SS" in residue_notes:
            residue_notes["SS"] = {at: plain_structure(own, self.warnings) for at, own in residue_notes["SS"].items()}
        if len(rows) == 1 and "SS" in residue_notes:
            column_notes.setdefault("SS_cons", residue_notes["SS"][0])
        if with_structure and "SS_cons" in column_notes:
            column_notes["SS_cons"] = plain_structure(column_notes["SS_cons"], self.warnings)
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
            else:
                self.warnings.add(f"no row has the name {name}, so its {tag} note is not used")
        return {tag: {at: "\n".join(texts) for at, texts in rows.items()} for tag, rows in notes.items()}
