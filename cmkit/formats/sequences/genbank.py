"""The sequences of GenBank and EMBL files, streamed. Features are skipped unread."""

import re
from collections import defaultdict

from cmkit.alphabet import INVALID
from cmkit.formats.io.source import Source, decode_text
from cmkit.formats.sequences.residues import Header, Parts, check_letters, parse_header, to_codes
from cmkit.names import Warnings

_OPENING = (b"LOCUS", b"ID")
_NEXT_RECORD = re.compile(rb"(?:LOCUS|ID)\s")
#: A file of a GenBank release starts with free text under this title.
_RELEASE_TITLE = b"Genetic Sequence Data Bank"
_KEPT = (*_OPENING, b"VERSION", b"DEFINITION", b"DE", b"SQ")
#: A long name leaves no space before the length, as in Prokka's `NODE_1_cov_5.5100 bp`.
_JOINED = re.compile(r"\s*+(\S++)(?<=\d)\s++bp\b", re.IGNORECASE)


class _Entry:
    """One record, as far as it has been read."""

    def __init__(self) -> None:
        self.fields: dict[bytes, list[str]] = defaultdict(list)
        self.in_sequence = False
        self.length = 0
        #: The residues of a record whose name is not known until they are counted.
        self.held: bytearray | None = None

    @property
    def opening(self) -> str:
        """The first line. A name that runs into the length is parted from it, once that is known."""
        line = " ".join(self.fields.get(b"LOCUS", []) + self.fields.get(b"ID", []))
        if self.length and (found := _JOINED.match(line)) and found[1].endswith(length := str(self.length)):
            return f"{found[1].removesuffix(length) or 'unnamed'} {length} bp"
        return line

    @property
    def stated_length(self) -> int | None:
        found = re.search(r"\S\s++(\d{1,15})\s++bp", " SQ ".join([self.opening, *self.fields.get(b"SQ", [])]), re.I)
        return int(found[1]) if found else None

    @property
    def header(self) -> Header:
        """Named as in the databases' FASTA files, by accession and version, or else by the name of the locus."""
        name = parse_header(self.opening.replace(";", " ")).name
        if version := re.search(r"; SV (\d+);", self.opening):
            name = f"{name}.{version[1]}"
        elif version := re.match(r"\w\S*", " ".join(self.fields.get(b"VERSION", []))):
            name = version[0]
        description = self.fields.get(b"DEFINITION", []) + self.fields.get(b"DE", [])
        return parse_header(" ".join([name, *description]).rstrip().removesuffix("."))


def parse_genbank(source: Source) -> Parts:
    entry, tag, number, warnings = _Entry(), b"", 0, Warnings(source.name)
    has_ended = False
    for number, line in enumerate(source.byte_lines(), 1):
        is_end = line.lstrip().startswith(b"//") and (entry.in_sequence or line.strip() == b"//")
        if is_end or (entry.fields and _NEXT_RECORD.match(line)):
            yield from _finish(source, entry, warnings, None if is_end else number)
            entry, tag, has_ended = _Entry(), b"", True
        if entry.in_sequence:
            codes = to_codes(line)
            if INVALID in codes:
                check_letters(decode_text(line), entry.header.name, source.name, number)
            entry.length += len(codes)
            if entry.held is None:
                yield None, codes
            else:
                entry.held += codes
        elif not is_end and (words := line.split(None, 1)):
            has_ended &= _RELEASE_TITLE not in line
            if has_ended and not entry.fields and words[0] not in _OPENING and words[0][:1] not in b"#;":
                remedy = "Restore its LOCUS or ID line. Files of different formats cannot be joined."
                raise source.error("a GenBank or EMBL record should start here.", remedy, number)
            if not line[:1].isspace() or (not entry.fields and words[0] in _OPENING):
                tag, line = words[0], b"".join(words[1:])
            if tag in _KEPT:
                entry.fields[tag].append(decode_text(line))
            if tag in (b"ORIGIN", b"SQ"):
                entry.in_sequence, entry.held = True, bytearray() if _JOINED.match(entry.opening) else None
                if entry.held is None:
                    yield entry.header, bytearray()
    yield from _finish(source, entry, warnings, number)


def _finish(source: Source, entry: _Entry, warnings: Warnings, cut_at: int | None) -> Parts:
    """A record without its `//`, which ends at line `cut_at`, is taken only if it has the length that it states."""
    if not entry.fields:
        return
    header, stated = entry.header, entry.stated_length
    if cut_at and entry.length != stated:
        cause = f"the record {header.name} is cut off before its closing '//'."
        raise source.error(cause, "Download or write the file again.", cut_at)
    if entry.in_sequence and stated not in (None, entry.length):
        warnings.add(f"{header.name} has {entry.length:,} residues, but states {stated:,}")
    elif entry.held and _JOINED.match(entry.opening):
        warnings.add(f"the name {header.name} runs into a length that is not its {entry.length:,} residues")
    if entry.held is not None or not entry.in_sequence:
        yield header, entry.held or bytearray()
