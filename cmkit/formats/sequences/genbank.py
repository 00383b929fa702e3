"""The sequences of GenBank and EMBL files, streamed. Features are skipped unread."""

import re
from collections import defaultdict

from cmkit.alphabet import INVALID
from cmkit.formats.io.source import Source, decode_text
from cmkit.formats.sequences.residues import Header, Parts, check_letters, parse_header, to_codes
from cmkit.names import Warnings

_OPENING = (b"LOCUS", b"ID")
_NEXT_RECORD = re.compile(rb"LOCUS\s|ID\s.*;")
#: A file of a GenBank release starts with free text under this title.
_RELEASE_TITLE = b"Genetic Sequence Data Bank"
_KEPT = (*_OPENING, b"VERSION", b"DEFINITION", b"DE")


def parse_genbank(source: Source) -> Parts:
    fields: dict[bytes, list[str]] = defaultdict(list)
    header, tag, number, length, warnings = None, b"", 0, 0, Warnings(source.name)
    has_ended = False
    for number, line in enumerate(source.byte_lines(), 1):
        is_end = line.lstrip().startswith(b"//") and (header or line.strip() == b"//")
        if is_end or (header and _NEXT_RECORD.match(line)):
            if not is_end:
                _require_whole(source, fields, length, number)
            elif fields and not header:
                yield _header_of(fields), bytearray()
            elif header and _stated_length(fields) not in (None, length):
                warnings.add(f"{header.name} has {length:,} residues, but states {_stated_length(fields):,}")
            header, tag, length, has_ended = None, b"", 0, True
            fields.clear()
        if header:
            codes = to_codes(line)
            if INVALID in codes:
                check_letters(decode_text(line), header.name, source.name, number)
            length += len(codes)
            yield None, codes
        elif not is_end and (words := line.split(None, 1)):
            has_ended &= _RELEASE_TITLE not in line
            if has_ended and not fields and words[0] not in _OPENING and not line.lstrip().startswith((b"#", b";")):
                remedy = "Restore its LOCUS or ID line. Files of different formats cannot be joined."
                raise source.error("a GenBank or EMBL record should start here.", remedy, number)
            if not line[:1].isspace() or (not fields and words[0] in _OPENING):
                tag, line = words[0], b"".join(words[1:])
            if tag in (b"ORIGIN", b"SQ"):
                header = _header_of(fields)
                yield header, bytearray()
            elif tag in _KEPT:
                fields[tag].append(decode_text(line))
    if fields:
        _require_whole(source, fields, length, number)


def _require_whole(source: Source, fields: dict[bytes, list[str]], length: int, line: int) -> None:
    """A record without its `//` is taken only if it has the length that it states."""
    if length != _stated_length(fields):
        cause = f"the record {_header_of(fields).name} is cut off before its closing '//'."
        raise source.error(cause, "Download or write the file again.", line)


def _opening_line(fields: dict[bytes, list[str]]) -> str:
    return " ".join(fields[b"LOCUS"] + fields[b"ID"])


def _stated_length(fields: dict[bytes, list[str]]) -> int | None:
    found = re.search(r"\b(\d{1,15}) bp", _opening_line(fields), re.IGNORECASE)
    return int(found[1]) if found else None


def _header_of(fields: dict[bytes, list[str]]) -> Header:
    """Named as in the databases' FASTA files, by accession and version, or else by the name of the locus."""
    opening = _opening_line(fields)
    name = parse_header(opening.replace(";", " ")).name
    if version := re.search(r"; SV (\d+);", opening):
        name = f"{name}.{version[1]}"
    elif version := re.match(r"\w\S*", " ".join(fields[b"VERSION"])):
        name = version[0]
    return parse_header(" ".join([name, *fields[b"DEFINITION"], *fields[b"DE"]]).rstrip().removesuffix("."))
