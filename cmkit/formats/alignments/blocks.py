"""Writers of the formats that are nothing but blocks of named rows: SELEX and PSI-BLAST."""

from typing import IO

from cmkit.formats.sequences.residues import GAPS
from cmkit.names import distinct_names, escape_name
from cmkit.sequences import Alignment

_BLOCK_WIDTH = 60
_DASHES = str.maketrans(GAPS, "-" * len(GAPS))
_SELEX_TAGS = {"SS_cons": "#=CS", "RF": "#=RF"}


def write_selex(alignment: Alignment, stream: IO[str]) -> None:
    """With the consensus structure, the RF line and the rows' own structures. The format has no other annotation."""
    lines = [
        (label, alignment.column_notes[tag]) for tag, label in _SELEX_TAGS.items() if tag in alignment.column_notes
    ]
    structures = alignment.residue_notes.get("SS", {})
    for number, line in enumerate(zip(_names(alignment), alignment.rows, strict=True)):
        lines += [line, ("#=SS", structures[number])] if number in structures else [line]
    _write_blocks(lines, " ", alignment.width, stream)


def write_psiblast(alignment: Alignment, stream: IO[str]) -> None:
    """Upper case in the consensus columns, which RF or else the first row marks; lower case between them."""
    reference = alignment.column_notes.get("RF") or "".join(alignment.rows[:1])
    cases = [str.lower if mark in GAPS else str.upper for mark in reference]
    rows = ("".join(case(letter) for case, letter in zip(cases, row, strict=True)) for row in alignment.rows)
    lines = [(name, row.translate(_DASHES)) for name, row in zip(_names(alignment), rows, strict=True)]
    _write_blocks(lines, "  ", alignment.width, stream)


def _names(alignment: Alignment) -> list[str]:
    return [escape_name(name) for name in distinct_names(alignment.names)]


def _write_blocks(lines: list[tuple[str, str]], spacer: str, width: int, stream: IO[str]) -> None:
    margin = max((len(label) for label, _ in lines), default=0)
    for start in range(0, width, _BLOCK_WIDTH):
        stream.write("\n" if start else "")
        stream.writelines(f"{label:<{margin}}{spacer}{text[start : start + _BLOCK_WIDTH]}\n" for label, text in lines)
