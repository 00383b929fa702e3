"""The results of `cmkit scfg` as text. In tables and GFF3, positions count from 1 and include the end."""

from collections.abc import Iterable
from math import inf
from typing import IO
from urllib.parse import quote

import numpy as np

from cmkit.formats.reports.marks import strand_sign
from cmkit.formats.reports.tsv import write_tsv_row
from cmkit.names import escape_name
from cmkit.scfg.analysis import Diagnosis
from cmkit.scfg.results import Parsed, Score, Window, free_energy
from cmkit.sequences import Sequence

PAIR_LABELS = "#name\tleft\tright\tprobability\n"
SPAN_LABELS = "#name\tnonterminal\tstart\tend\tprobability\n"


def _write_row(stream: IO[str], name: str, *cells: object) -> None:
    write_tsv_row(stream, escape_name(name), *cells)


def _write_feature(stream: IO[str], name: str, *cells: object) -> None:
    """BED and GFF3 know no quotes, and their names must be the genome's."""
    print(escape_name(name), *cells, sep="\t", file=stream)


def write_diagnosis(diagnosis: Diagnosis, stream: IO[str]) -> None:
    def length(value: float) -> str:
        return "unbounded" if value == inf else f"{value:.6g}"

    facts = {
        "nonterminals": diagnosis.nonterminals,
        "rules": diagnosis.rules,
        "tables": diagnosis.tables,
        "weights": "energy" if diagnosis.mean_length is None else "probability",
        "shortest": length(diagnosis.shortest),
        "longest": length(diagnosis.longest),
        "mean length": "-" if diagnosis.mean_length is None else length(diagnosis.mean_length),
        "parsing time": "cubic" if diagnosis.cubic else "quadratic or less",
        "unused": " ".join(diagnosis.unused) or "-",
    }
    for label, value in facts.items():
        _write_row(stream, label, value)


def write_scores(scores: Iterable[Score], stream: IO[str], stochastic: bool) -> None:
    stream.write("#name\tbits\tlength\t" + ("grammar_bits\tbackground_bits\n" if stochastic else "kcal_per_mol\n"))
    for score in scores:
        more = (score.grammar_bits, score.background_bits) if stochastic else (free_energy(score.score_bits),)
        _write_row(stream, score.name, f"{score.score_bits:.4f}", score.length, *(f"{value:.4f}" for value in more))


def write_record(stream: IO[str], sequence: Sequence, line: str | None = None, value: float | None = None) -> None:
    """A name line, the sequence, and a structure or a tree with its score in brackets, as RNAfold lays them out."""
    stream.write(f">{sequence.name} {sequence.description}".rstrip() + f"\n{sequence.residues}\n")
    if line is not None:
        stream.write(f"{line}\n" if value is None else f"{line} ({value:6.2f})\n")


def write_pairs(parsed: Parsed, least: float, stream: IO[str]) -> None:
    assert parsed.pair_probabilities is not None
    upper = np.triu(parsed.pair_probabilities)
    for left, right in np.argwhere((upper >= least) & (upper > 0)).tolist():
        _write_row(stream, parsed.sequence.name, left + 1, right + 1, f"{upper[left, right]:.4g}")


def write_spans(parsed: Parsed, stream: IO[str]) -> None:
    for nonterminal, start, end, probability in parsed.spans or ():
        _write_row(stream, parsed.sequence.name, nonterminal, start + 1, end, f"{probability:.4g}")


def write_window_bed(windows: Iterable[Window], label: str, stream: IO[str]) -> None:
    """BED's six columns, whose score is a whole number from 0 to 1000, and then the bits."""
    for window in windows:
        score = min(max(round(window.score_bits), 0), 1000)
        _write_feature(
            stream,
            window.name,
            window.start,
            window.end,
            label,
            score,
            strand_sign(window.strand),
            f"{window.score_bits:.2f}",
        )


def write_window_gff(windows: Iterable[Window], label: str, stream: IO[str]) -> None:
    stream.write("##gff-version 3\n")
    for number, window in enumerate(windows, 1):
        place = (window.start + 1, window.end, f"{window.score_bits:.2f}", strand_sign(window.strand), ".")
        attributes = f"ID=window{number};Name={quote(label, errors='replace')}"
        _write_feature(stream, quote(window.name, ":^*$@!+?|", errors="replace"), "cmkit", "region", *place, attributes)
