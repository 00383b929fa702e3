"""The tables of cmstat, in Infernal's layout."""

from collections.abc import Iterable, Sequence
from typing import IO

from cmkit.model.summary import ModelSummary

_SUMMARY = {"nseq": 8, "eff_nseq": 8, "clen": 5, "W": 5, "bps": 4, "bifs": 4, "model": 5, "cm": 5, "hmm": 5}
_CM_SCORES = ("local-inside", "local-cyk", "glocal-inside", "glocal-cyk")
_HMM_SCORES = ("local-forward", "local-viterbi", "glocal-forwrd", "glocal-vitrbi")


def _line(first: str, name: str, accession: str, cells: Sequence[object], widths: Iterable[int]) -> str:
    rest = "".join(f"  {cell:>{width}}" for cell, width in zip(cells, widths, strict=True))
    return f"{first}  {name:<20}  {accession:<9}{rest}\n"


def _write_table(columns: dict[str, int], rows: Iterable[tuple[ModelSummary, list[object]]], stream: IO[str]) -> None:
    widths = columns.values()
    stream.write(_line("# idx ", "name", "accession", list(columns), widths))
    stream.write(_line("# ----", "-" * 20, "-" * 9, ["-" * width for width in widths], widths))
    for number, (summary, cells) in enumerate(rows, 1):
        stream.write(_line(f"{number:6}", summary.name, summary.accession or "-", cells, widths))
    stream.write("#\n")


def _cell(value: float | None, layout: str) -> str:
    return "-" if value is None else format(value, layout)


def _kind(summary: ModelSummary) -> str:
    return "hmm" if summary.hmm_only else "cm"


def write_summaries(summaries: Iterable[ModelSummary], stream: IO[str]) -> None:
    def cells(one: ModelSummary) -> list[object]:
        sizes = [one.sequence_count, f"{one.effective_sequences:.2f}", one.length, one.window]
        entropies = [_cell(one.cm_entropy_bits, ".3f"), _cell(one.hmm_entropy_bits, ".3f")]
        return [*sizes, one.pair_count, one.bifurcation_count, _kind(one), *entropies]

    stream.write(f"#{'rel entropy':>105}\n#{'-' * 12:>105}\n")
    _write_table(_SUMMARY, ((one, cells(one)) for one in summaries), stream)


def write_thresholds(
    summaries: Iterable[ModelSummary], stream: IO[str], *, title: str, hmm_only: bool, with_cutoff: bool
) -> None:
    """Each model's bit scores or E-values, whichever it has, for the four kinds of score."""

    def cells(one: ModelSummary) -> list[object]:
        values = [_cell(bits, ".2f") for bits in one.scores_bits] + [_cell(e, "g") for e in one.e_values]
        cutoff = "<not-set>" if one.threshold_bits is None else f"{one.threshold_bits:.2f}"
        return [*([cutoff] if with_cutoff else []), *values, _kind(one)]

    titles = [*(["bit-score"] if with_cutoff else []), *(_HMM_SCORES if hmm_only else _CM_SCORES)]
    stream.write(f"# Printing {title}\n#\n")
    _write_table({**dict.fromkeys(titles, 13), "model": 5}, ((one, cells(one)) for one in summaries), stream)
