"""FASTA as unaligned sequences. A dot-bracket line after a sequence is skipped."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import IO

from cmkit.alphabet import INVALID
from cmkit.formats.io.kinds import Kind
from cmkit.formats.io.source import Source, decode_text
from cmkit.formats.sequences.residues import Header, Parts, check_letters, parse_header, to_codes
from cmkit.sequences import Sequence

_LINE_WIDTH = 60
#: Brackets, perhaps with pseudoknot letters among them, and perhaps followed by an energy as folding programs print it.
_STRUCTURE = re.compile(r"\s*+([-.,:_~|()<>\[\]{}A-Za-z]++)(?:\s++[(\[{]?\s*+[-+]?\d(?:[A-Za-z]++=|[^A-Za-z])*+)?\s*+")
_COMMENT = re.compile(r"\s*+(?:[;#]|frequency of mfe|free energy of ensemble|minimum free energy|ensemble diversity)")
_BRACKET = re.compile(r"[()<\[\]{}]")


def structure_in(line: str) -> str | None:
    """The structure on a line that has brackets, and more marks than letters."""
    found = _BRACKET.search(line) and _STRUCTURE.fullmatch(line)
    return found[1] if found and 2 * sum(map(str.isalpha, found[1])) <= len(found[1]) else None


def is_comment(line: str) -> bool:
    """RNAfold's remarks count as comments."""
    return _COMMENT.match(line) is not None


def header_from_file_name(source: Source) -> Header:
    return Header("_".join(Path(source.name).stem.split()), "")


def parse_fasta(source: Source) -> Parts:
    """Sequences, a block at a time."""
    header = header_from_file_name(source)
    if source.kind is Kind.DOT_BRACKET:
        yield header, bytearray()
    line, column = 1, 0
    for block in source.blocks:
        if b">" in block:
            continued, *records = (block if column else b"\n" + block).split(b"\n>")
        else:
            continued, records = block, []
        parts: list[tuple[Header | None, bytearray]] = [(None, to_codes(continued))]
        for record in records:
            title, _, body = record.partition(b"\n")
            parts.append((parse_header(decode_text(title)), to_codes(body)))
        if any(INVALID in codes for _, codes in parts):
            parts = list(_parse_lines(source, block, header, line, column))
        last_line = block[block.rfind(b"\n") + 1 :]
        if not column and last_line.lstrip().startswith((b">", b";", b"#")):
            raise source.error("a name or comment line is far too long.", "Are the line ends missing?", line)
        header = next((own for own, _ in reversed(parts) if own), header)
        yield from parts
        line += block.count(b"\n")
        column = len(last_line) + (column if len(last_line) == len(block) else 0)


def _parse_lines(source: Source, block: bytes, header: Header, first_line: int, column: int) -> Parts:
    """The slow way through a block that holds more than names and residues: comments, structures, or a fault."""
    for number, line in enumerate(map(decode_text, block.split(b"\n")), first_line):
        if not column and line.lstrip().startswith(">"):
            header = parse_header(line.lstrip()[1:])
            yield header, bytearray()
        elif column or not (is_comment(line) or structure_in(line)):
            check_letters(line, header.name, source.name, number, column)
            yield None, to_codes(line.encode())
        column = 0


def write_rows(rows: Iterable[tuple[str, str, str]], stream: IO[str]) -> None:
    """Write (name, description, letters) as FASTA records."""
    for name, description, letters in rows:
        stream.write(f">{name} {description}\n" if description else f">{name}\n")
        stream.writelines(letters[at : at + _LINE_WIDTH] + "\n" for at in range(0, len(letters), _LINE_WIDTH))


def write_fasta(sequences: Iterable[Sequence], stream: IO[str], *, dna: bool = False) -> None:
    letter = "T" if dna else "U"
    write_rows(((one.name, one.description, one.residues.replace("U", letter)) for one in sequences), stream)
