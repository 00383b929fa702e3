"""Hits as GFF3, BED and tab-separated values."""

import re
from collections.abc import Iterable
from itertools import count
from typing import TextIO

from cmkit.formats.reports.hit_fields import scorer, strand_mark, truncation
from cmkit.formats.reports.tsv import write_tsv_row
from cmkit.model.ontology import feature_type
from cmkit.names import escape_name
from cmkit.searching.hits import Hit

#: What GFF3 has escaped in the name of a sequence, and in the value of an attribute.
_RESERVED_IN_NAME = r"[^a-zA-Z0-9.:^*$@!+_?|-]"
_RESERVED_IN_VALUE = r"[\x00-\x1f\x7f%;=&,]"
_MOST_BED_SCORE = 1000
_TSV_LABELS = (
    "target start end strand model accession model_start model_end score e_value bias gc truncated scorer included "
    "target_length model_length model_description target_description"
).split()


def _escaped(text: str, reserved: str) -> str:
    return re.sub(reserved, lambda found: "".join(f"%{byte:02X}" for byte in found[0].encode(errors="replace")), text)


def _write_row(stream: TextIO, *cells: object) -> None:
    stream.write("\t".join(str(cell).replace("\t", " ") for cell in cells) + "\n")


class GffWriter:
    """One feature for each hit, in the order of position, typed by a Sequence Ontology term."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._numbers = count(1)
        stream.write("##gff-version 3\n")

    def write(self, hits: Iterable[Hit]) -> None:
        """Add all the hits of some targets."""
        target = None
        for hit in _by_position(hits):
            name = _escaped(hit.target.name, _RESERVED_IN_NAME)
            if hit.target is not target:
                target = hit.target
                self._stream.write(f"##sequence-region {name} 1 {target.length}\n")
            attributes = {
                "ID": f"hit{next(self._numbers)}",
                "Name": hit.model.name,
                "accession": hit.model.accession,
                "product": hit.model.description,
                "evalue": f"{hit.e_value:.2g}",
                "model_range": f"{hit.model_start + 1}-{hit.model_end}",
                "truncated": truncation(hit).replace("&", " and ") if hit.cut_5 or hit.cut_3 else None,
            }
            text = ";".join(
                f"{tag}={_escaped(value, _RESERVED_IN_VALUE)}" for tag, value in attributes.items() if value
            )
            kind, score = feature_type(hit.model), f"{hit.score_bits:.1f}"
            _write_row(self._stream, name, "cmkit", kind, hit.start + 1, hit.end, score, strand_mark(hit), ".", text)


class BedWriter:
    """Six columns, in the order of position. The score is in whole bits, within BED's limits."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, hits: Iterable[Hit]) -> None:
        for hit in _by_position(hits):
            name, score = escape_name(hit.target.name), min(max(round(hit.score_bits), 0), _MOST_BED_SCORE)
            _write_row(self._stream, name, hit.start, hit.end, hit.model.name, score, strand_mark(hit))


class TsvWriter:
    """A line of labels, then a line for each hit. Positions count from 1 and include the end."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        write_tsv_row(stream, *_TSV_LABELS)

    def write(self, hits: Iterable[Hit]) -> None:
        for hit in hits:
            model, target = hit.model, hit.target
            write_tsv_row(
                self._stream,
                *(escape_name(target.name), hit.start + 1, hit.end, strand_mark(hit)),
                *(model.name, model.accession or "", hit.model_start + 1, hit.model_end),
                *(f"{hit.score_bits:.2f}", f"{hit.e_value:.3g}", f"{hit.bias_bits:.2f}", f"{hit.gc_fraction:.2f}"),
                *(truncation(hit), scorer(hit), "yes" if hit.included else "no", target.length, model.length),
                *(model.description or "", target.description),
            )


def _by_position(hits: Iterable[Hit]) -> list[Hit]:
    return sorted(hits, key=lambda hit: (hit.target.number, hit.start, hit.end))
