"""FASTA as unaligned sequences, streamed. Structures are skipped."""

from collections.abc import Iterable
from typing import IO, TYPE_CHECKING

from cmkit.alphabet import INVALID
from cmkit.formats.io.source import Source, decode_text
from cmkit.formats.sequences.residues import Header, Parts, parse_header, to_plain_codes
from cmkit.sequences import Sequence

if TYPE_CHECKING:
    from cmkit.formats.sequences.dot_bracket import Splitter

_LINE_WIDTH = 60


def parse_fasta(source: Source) -> Parts:
    """Sequences, a block at a time. A block of nothing but names and residues is not split into lines."""
    splitter: Splitter | None = None
    # What has been read since the splitter last saw a line: the last header, how many, and the residues after it.
    header, count, width = None, 0, 0
    line, column = 1, 0
    for block in source.blocks:
        last_line = block[block.rfind(b"\n") + 1 :]
        if not column and last_line.lstrip().startswith((b">", b";", b"#")):
            raise source.error("a name or comment line is far too long.", "Are the line ends missing?", line)
        is_plain = splitter.is_plain if splitter else header or block.startswith(b">")
        if is_plain and (parts := _plain_parts(block, column)):
            header, count = parts[-1][0] or header, count + len(parts) - 1
            width = len(parts[-1][1]) + (0 if parts[-1][0] else width)
            yield from parts
        else:
            from cmkit.formats.sequences import dot_bracket

            splitter = splitter or dot_bracket.Splitter(source.name, dot_bracket.named_after(source.name))
            splitter.skip(header, count, width)
            header, count, width = None, 0, 0
            for number, text in enumerate(map(decode_text, block.split(b"\n")), line):
                yield from dot_bracket.parts_of(splitter.read(text, number, column if number == line else 0))
        line += block.count(b"\n")
        column = len(last_line) + (column if len(last_line) == len(block) else 0)
    if splitter:
        yield from dot_bracket.parts_of(splitter.close())


def _plain_parts(block: bytes, column: int) -> list[tuple[Header | None, bytearray]]:
    """Nothing if the block holds comments, a fault, or what may be a structure."""
    continued, *records = (block if column else b"\n" + block).split(b"\n>") if b">" in block else [block]
    parts: list[tuple[Header | None, bytearray]] = [(None, to_plain_codes(continued))]
    for record in records:
        title, _, body = record.partition(b"\n")
        parts.append((parse_header(decode_text(title)), to_plain_codes(body)))
    return [] if any(INVALID in codes for _, codes in parts) else parts


def write_rows(rows: Iterable[tuple[str, str, str]], stream: IO[str]) -> None:
    """Write (name, description, letters) as FASTA records."""
    for name, description, letters in rows:
        stream.write(f">{name} {description}\n" if description else f">{name}\n")
        stream.writelines(letters[at : at + _LINE_WIDTH] + "\n" for at in range(0, len(letters), _LINE_WIDTH))


def write_fasta(sequences: Iterable[Sequence], stream: IO[str], *, dna: bool = False) -> None:
    letter = "T" if dna else "U"
    write_rows(((one.name, one.description, one.residues.replace("U", letter)) for one in sequences), stream)
