"""Sequences and multiple alignments, as the readers return them."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cmkit.alphabet import ANY, GAP, INVALID, MISSING, Codes, decode, encode
from cmkit.errors import InputError


class Sequence:
    """One unaligned sequence. It is made from letters, as text or a Biopython `Seq`, or else from their codes."""

    __slots__ = ("name", "codes", "description")

    def __init__(self, name: str, residues: Any, description: str = "") -> None:
        self.name, self.description = name, description
        self.codes: Codes = residues if getattr(residues, "dtype", None) == np.uint8 else _codes_of(residues, name)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Sequence) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def __repr__(self) -> str:
        return f"<Sequence {self.name}: {len(self):,} residues>"

    @property
    def _key(self) -> tuple[str, bytes, str]:
        return self.name, self.codes.tobytes(), self.description

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def residues(self) -> str:
        """Upper-case RNA letters."""
        return decode(self.codes)


def _codes_of(residues: object, name: str) -> Codes:
    """Without spaces and gaps."""
    if not (isinstance(residues, str) or hasattr(residues, "transcribe")):
        raise TypeError(f"expected residues as text or a Seq, not {type(residues).__name__}")
    letters = "".join(str(residues).split())
    codes = encode(letters)
    if INVALID in codes:
        raise InputError(f"{letters[codes.argmax()]!r} in {name} is not a nucleotide.", "Give DNA or RNA letters.")
    return codes[(codes != GAP) & (codes != MISSING)].clip(max=ANY)


@dataclass
class Alignment:
    """A multiple alignment with Stockholm's annotation. Rows keep their case and their gap characters."""

    names: list[str]
    rows: list[str]
    #: `#=GF` lines in order, as (tag, text).
    file_notes: list[tuple[str, str]] = field(default_factory=list)
    #: `#=GC` lines by tag, such as SS_cons and RF.
    column_notes: dict[str, str] = field(default_factory=dict)
    #: `#=GS` lines by tag, then by row number.
    row_notes: dict[str, dict[int, str]] = field(default_factory=dict)
    #: `#=GR` lines by tag, then by row number.
    residue_notes: dict[str, dict[int, str]] = field(default_factory=dict)
    #: The file and line at which the alignment starts, for messages.
    path: str | None = field(default=None, compare=False)
    line: int | None = field(default=None, compare=False)

    @property
    def width(self) -> int:
        return len(self.rows[0]) if self.rows else 0

    def note(self, tag: str) -> str | None:
        """The text of the `#=GF` lines with this tag, joined by spaces."""
        return " ".join(text for key, text in self.file_notes if key == tag) or None
