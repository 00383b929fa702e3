"""Infernal's tables of hits (--tblout) in the formats 1 to 3 of its version 1.1.5, and its table of windows."""

from collections.abc import Mapping
from typing import NamedTuple, TextIO

from cmkit.formats.reports.hit_fields import (
    bias,
    inclusion_mark,
    padded,
    scorer,
    strand_mark,
    target_end_marks,
    truncation,
    widest,
)
from cmkit.names import escape_name
from cmkit.searching.hits import Hit, file_span
from cmkit.searching.overlaps import Overlap, shared_residues
from cmkit.version import __version__


class Run(NamedTuple):
    """What was run, for the head of the report and the end of the table."""

    program: str
    query_file: str
    target_file: str
    command_line: str
    #: Whether to write as Infernal does where we differ on purpose.
    as_infernal: bool = False

    @property
    def by_target(self) -> bool:
        return self.program == "cmscan"


#: Each column as its label, its least width and its alignment.
_Columns = list[tuple[str, int, str]]
_NAMES: _Columns = [("target name", 20, "<"), ("accession", 9, "<"), ("query name", 20, "<"), ("accession", 9, "<")]
_SCORES: _Columns = [
    *[("mdl", 3, ">"), ("mdl from", 8, ">"), ("mdl to", 8, ">"), ("seq from", 8, ">"), ("seq to", 8, ">")],
    *[("strand", 6, ">"), ("trunc", 5, ">"), ("pass", 4, ">"), ("gc", 4, ">"), ("bias", 5, ">"), ("score", 6, ">")],
    ("E-value", 9, ">"),
]
_OVERLAPS: _Columns = [
    ("olp", 3, "^"),
    *[(label, 6, ">") for label in ("anyidx", "afrct1", "afrct2", "winidx", "wfrct1", "wfrct2")],
]
_LENGTHS: _Columns = [("mdl len", 7, ">"), ("seq len", 7, ">")]
#: The format of the windows that pass the HMM filters.
WINDOWS = 0
_FORMATS: dict[int, _Columns] = {
    1: [*_NAMES, *_SCORES, ("inc", 3, "<")],
    2: [("idx", 4, "<"), *_NAMES, ("clan name", 9, "<"), *_SCORES, ("inc", 3, "^"), *_OVERLAPS, *_LENGTHS],
    3: [*_NAMES, *_SCORES, ("inc", 3, "<"), *_LENGTHS],
    WINDOWS: [
        *[("sequence", 9, "<"), ("modelname", 9, "<")],
        *[(label, 6, ">") for label in ("score", "start", "end", "strand", "bounds")],
        *[("ovp", 3, ">"), ("seqlen", 11, ">")],
    ],
}
_DESCRIPTION = "description of target"


class HitTable:
    """Writes a table in parts. Columns widen to fit each part, and format 2 numbers the rows of each from 1."""

    def __init__(self, stream: TextIO, run: Run, format: int, clans: Mapping[str, str]) -> None:
        self._stream = stream
        self._run = run
        self._format = format
        self._clans = clans
        self._has_heading = False

    def write(self, hits: list[Hit], overlaps: Mapping[Hit, Overlap]) -> None:
        """Add rows. Format 2 needs the overlaps of the hits, and of the better hits that those name."""
        if self._has_heading and not hits:
            return
        numbers = {hit: number for number, hit in enumerate(hits, 1)}
        rows = [self._cells(hit, overlaps, numbers) for hit in hits]
        labels, least, alignments = zip(*_FORMATS[self._format], strict=True)
        widths = widest([[" " * width for width in least], *rows])
        endings = [hit.model.description if self._run.by_target else hit.target.description for hit in hits]
        endings = [ending or "-" for ending in endings]
        if not self._has_heading:
            dashes = ["-" * width for width in widths]
            rows[:0] = [[f"#{labels[0]}", *labels[1:]], [f"#{dashes[0][1:]}", *dashes[1:]]]
            endings[:0] = [_DESCRIPTION, "-" * len(_DESCRIPTION)]
            self._has_heading = True
        for line, ending in zip(padded(rows, "".join(alignments), widths), endings, strict=True):
            self._stream.write(f"{line}\n" if self._format == WINDOWS else f"{line} {ending}\n")

    def finish(self) -> None:
        self.write([], {})
        facts = {
            "Program": self._run.program,
            "Version": f"1.1.5 (cmkit {__version__})",
            "Pipeline mode": "SCAN" if self._run.by_target else "SEARCH",
            "Query file": self._run.query_file,
            "Target file": self._run.target_file,
            "Option settings": self._run.command_line,
        }
        self._stream.writelines(
            ["#\n", *(f"# {label + ':':17}{value}\n" for label, value in facts.items()), "# [ok]\n"]
        )

    def _cells(self, hit: Hit, overlaps: Mapping[Hit, Overlap], numbers: Mapping[Hit, int]) -> list[str]:
        model, target = [escape_name(hit.model.name), hit.model.accession or "-"], [escape_name(hit.target.name), "-"]
        span, score = list(map(str, file_span(hit))), f"{hit.score_bits:.1f}"
        if self._format == WINDOWS:
            return [
                target[0],
                model[0],
                score,
                *span,
                strand_mark(hit),
                target_end_marks(hit),
                "?",
                f"{hit.target.length}",
            ]
        names = model + target if self._run.by_target else target + model
        scores = [scorer(hit), f"{hit.model_start + 1}", f"{hit.model_end}", *span, strand_mark(hit), truncation(hit)]
        scores += [f"{hit.pass_number}", f"{hit.gc_fraction:.2f}", bias(hit, self._run.as_infernal), score]
        scores += [f"{hit.e_value:.2g}", inclusion_mark(hit)]
        lengths = [] if self._format == 1 else [f"{hit.model.length}", f"{hit.target.length}"]
        if self._format != 2:
            return names + scores + lengths
        clan = self._clans.get(hit.model.name, "-")
        return [f"{numbers[hit]}", *names, clan, *scores, *_overlap_cells(hit, overlaps[hit], numbers), *lengths]


def _overlap_cells(hit: Hit, overlap: Overlap, numbers: Mapping[Hit, int]) -> list[str]:
    def naming(other: Hit) -> list[str]:
        shared = shared_residues(hit, other)
        return [f"{numbers.get(other, -1)}", *(f"{shared / (one.end - one.start):.3f}" for one in (hit, other))]

    if overlap.best is None:
        return ["^" if overlap.is_named else "*", *"------"]
    if overlap.winner is None:
        return ["$", *naming(overlap.best), *"---"]
    return ["=", *naming(overlap.best), *('"""' if overlap.winner is overlap.best else naming(overlap.winner))]
