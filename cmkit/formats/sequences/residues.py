"""The letters of sequence lines, and what is said when a line holds others."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from cmkit.alphabet import ANY, ENCODING, GAP, INVALID, MISSING, STOP
from cmkit.errors import InputError

GAPS = "-._~"
_LAYOUT = " \t\n\v\f0123456789"
_SKIPPED = _LAYOUT.encode()
_CODES = ENCODING.replace(bytes([STOP]), bytes([ANY])).replace(bytes([MISSING]), bytes([GAP]))
_PLAIN_CODES = bytes(INVALID if byte == ord(".") else code for byte, code in enumerate(_CODES))
_WITHOUT_LAYOUT = str.maketrans("", "", _LAYOUT)
_LETTERS = "".join(chr(byte) for byte in range(128) if ENCODING[byte] != INVALID)
_FOREIGN = re.compile(f"[^{re.escape(_LETTERS + _LAYOUT)}]")


class Header(NamedTuple):
    name: str
    description: str


#: What the parser of a sequence format yields: a record's header with its first codes, or None with its next ones.
Parts = Iterator[tuple[Header | None, bytearray]]


def parse_header(text: str) -> Header:
    """The first word is the name."""
    words = text.split()
    return Header(words[0], " ".join(words[1:])) if words else Header("unnamed", "")


def to_codes(text: bytes) -> bytearray:
    """The codes of residues and gaps, without spaces or numbering. Any other character becomes INVALID."""
    return bytearray(text.translate(_CODES, _SKIPPED))


def to_plain_codes(text: bytes) -> bytearray:
    """Likewise, but a dot is INVALID too, since it may be a structure's."""
    return bytearray(text.translate(_PLAIN_CODES, _SKIPPED))


def is_row(text: str) -> bool:
    """Whether there is nothing but residues, gaps, spaces and numbering."""
    return _FOREIGN.search(text) is None


def check_letters(text: str, name: str, path: str | None, line: int | None, offset: int = 0) -> None:
    """Refuse a character that no sequence line holds. `offset` characters of the line come before `text`."""
    if (found := _FOREIGN.search(text)) is None:
        return
    cause = f"{found[0]!r} in column {offset + found.end()} of {name} is not a nucleotide"
    remedy = "Remove it, or write N for an unknown residue."
    if found[0] == ">":
        remedy = "Start each '>' on a new line: files may have been joined without a line end between them."
    elif found[0] == "&":
        remedy = "A model is of one strand. Give each strand as a sequence of its own."
    elif re.fullmatch(r"[A-Za-z*\s\d.-]+", text) and 20 * len(re.findall("[EFLPQeflpq]", text)) > len(text):
        cause, remedy = f"{cause}; this looks like protein", "Give DNA or RNA sequences."
    raise InputError(f"{cause}.", remedy, path, line)


def to_row(text: str, name: str, path: str | None, line: int | None, offset: int = 0) -> str:
    """The residues and gaps of an alignment line, without spaces or numbering."""
    check_letters(text, name, path, line, offset)
    return text.translate(_WITHOUT_LAYOUT)
