"""Which lines of a FASTA or dot-bracket file are names, which are residues and which are structures.

Every reader of such a file goes through `Splitter`, so all agree on where a record ends. A record starts at a `>`
line or, as RNAfold prints sequences that came without names, at the first residues after a whole structure.
"""

import re
from collections.abc import Callable, Iterator
from enum import Enum, auto
from pathlib import Path

from cmkit.errors import InputError
from cmkit.formats.alignments.rows import Line
from cmkit.formats.sequences.residues import GAPS, Header, Parts, is_row, parse_header, to_codes, to_row
from cmkit.names import Warnings

_COMMENT = re.compile(r"(?i)[;#]|frequency of mfe|free energy of ensemble|minimum free energy|ensemble diversity")
#: How bpRNA, RNA STRAND and the Comparative RNA Web name a sequence.
_NAMING = re.compile(r"(?i)(?:#?\s*+(?:file)?name:|#\s*+file\s)\s*+(\S++)")
#: RNAstructure and mfold put the energy before the name.
_ENERGY_TITLE = re.compile(r"(?i)\s*+(?:energy|dG)\s*+=\s*+[-+]?[\d.]++\s*+(?:\[initially[^]]*+]\s*+)?")
#: RNAshapes and pKiss put it before the structure.
_LEADING_FIGURES = re.compile(r"(?>(?:[(\[]?\s*+[-+]?\d++\.\d++(?:\s*+[)\]])?(?:\s++|$))*)")
#: RNAsubopt puts the least energy and the range after the sequence.
_ENERGIES = re.compile(r"(?<!\s)(?:\s++[-+]?\d++(?:\.\d++)?){2}\s*+$")
_REMARK = re.compile(r"(?:[(\[{,]\s*+)?[-+]?(?<!\d)\d++\.\d|[#;]")
#: RNAfold -p gives a summary of the ensemble, which is no structure, with its energy in square brackets.
_ENSEMBLE = re.compile(r"\[\s*+[-+]?\d")
_ANCHORS = re.compile(r"\s#A?\d++$")
_RESIDUES = re.compile(r"[-._~]*+[A-WYZa-wyz][-._~A-Za-z]*+")
_MARKS = re.compile(r"[-.,:_~()<>\[\]{}]++")
_CLOSING_LINE = re.compile(r">(?:[-.,:_~()<>\[\]{}]|$)")


class Role(Enum):
    ROW = auto()
    MARKS = auto()
    #: LocARNA's names for positions, on lines that end in `#1`, `#2` and so on.
    ANCHORS = auto()


Events = Iterator[Header | tuple[Role, Line]]


def parts_of(events: Events) -> Parts:
    """The sequences alone."""
    for event in events:
        if isinstance(event, Header):
            yield event, bytearray()
        elif event[0] is Role.ROW:
            yield None, to_codes(event[1].text.encode())


def name_in_comment(line: str) -> str | None:
    found = _NAMING.match(line.strip())
    return found[1] if found else None


def without_energy(title: str) -> str:
    found = _ENERGY_TITLE.match(title)
    return title[found.end() :] if found else title


def named_after(path: str) -> Callable[[int], str]:
    """Names for the records of a file that have none, by their number from 1."""
    stem = "_".join(Path(path).stem.split()) or "unnamed"
    return lambda number: stem if number == 1 else f"{stem}.{number}"


def has_pairs(marks: str) -> bool:
    """Whether a word has brackets, and letters that are few or else could be a pseudoknot's."""
    if not re.search(r"[()<\[\]{}]", marks):
        return False
    letters = re.sub("[^A-WYZa-wyz]+", "", marks)
    return 2 * len(letters) <= len(marks) or 2 * sum(map(str.isupper, letters)) == len(letters)


class Splitter:
    """Takes lines in order. Gives the header of each record, and then the parts of its row and its structures."""

    def __init__(self, path: str, unnamed: Callable[[int], str]) -> None:
        self._path, self._unnamed, self._warnings = path, unnamed, Warnings(path)
        self._count = 0
        self._begin(None, None)

    def _begin(self, header: Header | None, unnamed_at: int | None) -> None:
        self._header, self._unnamed_at = header, unnamed_at
        self._count += header is not None
        self._next_name: str | None = None
        #: The columns of the row, those of its structures, and the brackets that these leave open.
        self._width = self._marked = self._open = 0
        self._has_residues = self._has_dots = self._is_interleaved = False
        #: Lines of dots alone, which are gaps or unpaired residues, as what follows will show.
        self._dots: list[Line] = []

    @property
    def is_plain(self) -> bool:
        """Whether residues that come next would just continue a named record."""
        return bool(self._header and not (self._unnamed_at or self._marked or self._dots))

    def skip(self, last: Header | None, count: int, width: int) -> None:
        """Go past `count` plain records that were read in a quicker way, to `width` columns further into the last."""
        if last:
            self._count += count - 1
            self._begin(last, None)
        self._width += width
        self._has_residues |= width > 0

    def read(self, line: str, number: int, column: int = 0) -> Events:
        """`column` characters of a very long line came before."""
        text = line.strip()
        if column or (not self._marked and _RESIDUES.fullmatch(text)):
            yield from self._add_row(line, number, column)
        elif text.startswith(">") and not (self._open > 0 and _CLOSING_LINE.match(text)):
            yield from self.close()
            self._begin(header := parse_header(without_energy(text[1:])), None)
            yield header
        elif _COMMENT.match(text):
            self._next_name = name_in_comment(text) or self._next_name
        elif self._header and _ANCHORS.search(text):
            yield Role.ANCHORS, Line(self._header.name, text, number)
        elif text := _LEADING_FIGURES.sub("", text, 1):
            marks, remark = self._divide(text)
            if not (self._header and self._is_structure(marks, remark, text)):
                yield from self._add_row(_ENERGIES.sub("", line), number, 0)
            elif not (self._marked and _ENSEMBLE.match(remark)):
                yield from self._add_marks(Line(self._header.name, marks, number))

    def close(self) -> Events:
        """End a record. Without a name line, only its structure shows that it is one sequence and not several."""
        dots = sum(len(line.text) for line in self._dots)
        yield from self._settle(Role.MARKS if self._width and not (self._has_dots or dots % self._width) else Role.ROW)
        name = self._header.name if self._header else ""
        if self._unnamed_at and not (self._marked and self._is_whole):
            cause = f"{name} has no name line, and no structure of its length ({self._width:,})."
            raise InputError(cause, "Put a line such as '>name' before each sequence.", self._path, self._unnamed_at)
        if self._is_interleaved and self._open:
            cause = f"more residues follow a structure of {name} whose brackets do not balance."
            raise InputError(cause, "Balance them, and put a '>name' line before each sequence.", self._path)

    @property
    def _is_whole(self) -> bool:
        """Whether no structure is waiting for more marks."""
        return not self._marked or (self._has_residues and self._marked % self._width == 0)

    def _divide(self, text: str) -> tuple[str, str]:
        """What would be the marks and the remark of a structure line. Marks may be spaced, as residues may."""
        remark = found.start() if (found := _REMARK.search(text)) else len(text)
        words = text[:remark].split() or [""]
        wanted, count = self._width - self._marked % max(self._width, 1) - len(words[0]), 1
        while wanted > 0 and count < len(words) and _MARKS.fullmatch(words[count]):
            wanted, count = wanted - len(words[count]), count + 1
        return "".join(words[:count]), text[remark:]

    def _is_structure(self, marks: str, remark: str, text: str) -> bool:
        if marks.isalpha() or not marks:
            return (
                bool(marks) and not self._is_whole and self._has_residues and self._marked + len(marks) == self._width
            )
        if has_pairs(marks) or (not self._is_whole and self._has_residues):
            return True
        if re.search("[A-WYZa-wyz]", marks):
            return False
        if self._marked or re.search("[|+,:]", marks):
            return True
        return "." in marks and bool(self._unnamed_at or remark or not is_row(text))

    def _add_row(self, line: str, number: int, column: int) -> Events:
        if self._header is None or (self._marked and self._has_residues and self._open <= 0):
            yield from self._start_unnamed(number)
        assert self._header is not None
        self._is_interleaved |= bool(self._marked and self._has_residues)
        part = Line(self._header.name, to_row(line, self._header.name, self._path, number, column), number)
        self._dots.append(part)
        if part.text.strip(".") or column:
            yield from self._settle(Role.ROW)

    def _start_unnamed(self, number: int) -> Events:
        yield from self.close()
        header = Header(self._next_name or self._unnamed(self._count + 1), "")
        if self._header and not (self._unnamed_at or self._next_name):
            self._warnings.add(f"the residues after the structure of {self._header.name} are read as {header.name}")
        self._begin(header, number)
        yield header

    def _add_marks(self, line: Line) -> Events:
        is_whole = len(line.text) == self._width + sum(len(dots.text) for dots in self._dots)
        yield from self._settle(Role.ROW if is_whole else Role.MARKS)
        self._dots.append(line)
        yield from self._settle(Role.MARKS)

    def _settle(self, role: Role) -> Events:
        lines, self._dots = self._dots, []
        for line in lines:
            if role is Role.MARKS:
                self._marked += len(line.text)
                self._open += sum(map(line.text.count, "(<[{")) - sum(map(line.text.count, ")>]}"))
            else:
                self._width += len(line.text)
                self._has_residues |= bool(line.text.strip(GAPS))
                self._has_dots |= "." in line.text
            yield role, line
