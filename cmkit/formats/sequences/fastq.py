"""FASTQ, on four lines or wrapped. Qualities are counted, to find where a record ends, and otherwise ignored."""

from cmkit.alphabet import INVALID
from cmkit.formats.io.source import Source, decode_text
from cmkit.formats.sequences.residues import Parts, check_letters, parse_header, to_codes

_REMEDY = "Each record needs an '@' line, the sequence, a '+' line, and one quality for each residue."


def parse_fastq(source: Source) -> Parts:
    lines = enumerate(map(bytes.strip, source.byte_lines()), 1)
    for start, title in lines:
        if not title or title.startswith(b"#"):
            continue
        if not title.startswith(b"@"):
            raise source.error("a FASTQ record should start here, with '@'.", _REMEDY, start)
        header = parse_header(decode_text(title[1:]))
        codes, length, qualities = bytearray(), 0, 0
        for number, line in lines:
            if line.startswith(b"+"):
                break
            more = to_codes(line.replace(b".", b"N"))  # in reads, a dot is a base that was not called
            if INVALID in more:
                check_letters(decode_text(line), header.name, source.name, number)
            codes += more
            length += len(line)
        else:
            raise source.error(f"the record {header.name} is cut off before its '+' line.", _REMEDY, start)
        while qualities < length and (following := next(lines, None)):
            qualities += len(following[1])
        if qualities != length:
            raise source.error(f"{header.name} has {length} residues, but not as many qualities.", _REMEDY, start)
        yield header, codes
