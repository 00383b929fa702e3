"""How the report and the tables write the facts of a hit."""

import math
from collections.abc import Iterable, Iterator

from cmkit.formats.reports.marks import cut_ends, strand_sign
from cmkit.searching.hits import Hit


def strand_mark(hit: Hit) -> str:
    return strand_sign(hit.strand)


def inclusion_mark(hit: Hit) -> str:
    return "!" if hit.included else "?"


def scorer(hit: Hit) -> str:
    return "hmm" if hit.hmm_only else "cm"


def bias(hit: Hit, as_infernal: bool) -> str:
    """In bits, but Infernal writes that of an HMM's hit in nats."""
    return f"{hit.bias_bits * (math.log(2) if as_infernal and hit.hmm_only else 1):.1f}"


def truncation(hit: Hit) -> str:
    return "-" if hit.hmm_only else cut_ends(hit.cut_5, hit.cut_3)


def _end_marks(hit: Hit, at_start: bool, at_end: bool) -> str:
    return ("~" if hit.cut_5 else "[" if at_start else ".") + ("~" if hit.cut_3 else "]" if at_end else ".")


def model_end_marks(hit: Hit) -> str:
    return _end_marks(hit, hit.model_start == 0, hit.model_end == hit.model.length)


def target_end_marks(hit: Hit) -> str:
    return _end_marks(hit, *(hit.start == 0, hit.end == hit.target.length)[:: hit.strand])


def padded(rows: Iterable[Iterable[str]], alignments: str, widths: list[int]) -> Iterator[str]:
    """Rows as lines, with a space between cells. Each cell is aligned by `<`, `^` or `>`."""
    template = " ".join(f"{{:{alignment}{width}}}" for alignment, width in zip(alignments, widths, strict=True))
    return (template.format(*row) for row in rows)


def widest(rows: Iterable[Iterable[str]]) -> list[int]:
    """The width of each column."""
    return [max(map(len, column)) for column in zip(*rows, strict=True)]
