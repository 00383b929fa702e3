"""The main output of cmsearch and cmscan, in Infernal's layout."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import NamedTuple, TextIO

from cmkit.filters.cascade import percent
from cmkit.filters.digest import Digest
from cmkit.formats.reports.frame import clock, heading, time_since
from cmkit.formats.reports.hit_display import Display, display_lines
from cmkit.formats.reports.hit_fields import (
    bias,
    inclusion_mark,
    model_end_marks,
    padded,
    scorer,
    strand_mark,
    target_end_marks,
    truncation,
    widest,
)
from cmkit.model.cm import Model
from cmkit.searching.hits import Hit, Result, file_span

_NO_HITS = ("", "   [No hits detected that satisfy reporting thresholds]")
_PLACE_LABELS = "mdl mdl from   mdl to       seq from      seq to     "
_PLACE_DASHES = "--- -------- --------    ----------- -----------     "
_LEAST_DESCRIPTION = 32
#: An unbuffered stream would take a system call for each.
_LINES_AT_ONCE = 1000


class Style(NamedTuple):
    alignments: bool = True
    #: Accessions stand for the names of models.
    accessions: bool = False
    width: float = 120
    #: Adds RF lines to alignments, and the time of the whole run.
    verbose: bool = False
    #: The hits are the windows that pass the HMM filters.
    windows: bool = False
    #: The hits were found without the HMM, so their alignments are CYK's.
    scanned: bool = False
    #: Write as Infernal does where that is too much for Biopython's parser, or is a fault of Infernal's.
    as_infernal: bool = False


class Report:
    """The result of each query. The heading waits for the first, so that unreadable input gives its error alone."""

    def __init__(
        self, stream: TextIO, style: Style, banner: Iterable[str], settings: Iterable[tuple[str, str]]
    ) -> None:
        self._stream = stream
        self._style = style
        self._shares: list[float] = []
        self._first_clock = self._last_clock = clock()
        self._heading = [*heading(banner, settings, label_width=38), ""]

    def write(self, result: Result, models: list[Digest], hmm_only: bool, note: str | None = None) -> None:
        """`models` are those that the query was searched with or is, and `hmm_only` says that none used its CM."""
        query, by_target = result.query, not isinstance(result.query, Model)
        lines = [f"Query:       {query.name}  [{'L' if by_target else 'CLEN'}={query.length}]"]
        if isinstance(query, Model) and query.accession:
            lines.append(f"Accession:   {query.accession}")
        if query.description:
            lines.append(f"Description: {query.description}")
        self._write(lines)
        self._write(_window_list(result.hits) if self._style.windows else self._hit_list(result.hits, by_target))
        self._write([*([] if result.hits else _NO_HITS), "", ""])
        if self._style.alignments:
            self._write(self._alignments(result.hits, by_target))
        self._write(_summary(result, models, hmm_only))
        # A list of thousands of models is not repeated for every target.
        if len(models) > 1 and result.shares is not self._shares:
            self._shares = result.shares
            self._write(map(_row, [f"  {model.name}" for model in models], map(percent, result.shares)))
        since, self._last_clock = self._last_clock, clock()
        self._write(["", f"# CPU time: {time_since(since)}", *([f"# {note}"] if note else []), "//"])

    def finish(self) -> None:
        self._write(["[ok]", *([f"# Total CPU time:{time_since(self._first_clock)}"] if self._style.verbose else [])])

    def _write(self, lines: Iterable[str]) -> None:
        lines = chain(self._heading, lines)
        while some := list(islice(lines, _LINES_AT_ONCE)):
            self._stream.write("\n".join(some) + "\n")
        self._heading = []

    def _model_name(self, hit: Hit) -> str:
        return self._style.accessions and hit.model.accession or hit.model.name

    def _subject(self, hit: Hit, by_target: bool) -> tuple[str, str]:
        """The name and the description of what the query hit."""
        if by_target:
            return self._model_name(hit), hit.model.description or ""
        return hit.target.name, hit.target.description

    def _clipped(self, description: str, used: int) -> str:
        room = max(self._style.width - used, _LEAST_DESCRIPTION)
        return description[: int(min(room, len(description)))]

    def _rank_width(self, hits: list[Hit]) -> int:
        """Biopython knows the heading by its four dashes, so a high rank otherwise takes room from the E-value."""
        return max(4, len(str(len(hits))) + 2) if self._style.as_infernal else 4

    def _score_heading(self, hits: list[Hit]) -> tuple[str, str]:
        width = self._rank_width(hits)
        return f" {'rank':>{width}}     E-value  score  bias", f" {'-' * width}   --------- ------ -----"

    def _scores(self, hits: list[Hit]) -> Iterator[str]:
        width = self._rank_width(hits)
        for rank, hit in enumerate(hits, 1):
            opening = f" {f'({rank})':>{width}} {inclusion_mark(hit)}"
            e_value = f"{hit.e_value:{max(12 + width - len(opening), 1)}.2g}"
            yield f"{opening} {e_value} {hit.score_bits:6.1f} {bias(hit, self._style.as_infernal):>5}"

    def _hit_list(self, hits: list[Hit], by_target: bool) -> Iterator[str]:
        subjects = [self._subject(hit, by_target) for hit in hits]
        label = "modelname" if by_target else "sequence"
        name_width = max([len(label), *(len(name) for name, _ in subjects)])
        digits = max([6, *(len(str(hit.end)) for hit in hits)])
        score_labels, score_dashes = self._score_heading(hits)
        dashes = f"{score_dashes}  {'-' * name_width} {'-' * digits} {'-' * digits}   --- ----- ----  "
        yield "Hit scores:"
        place_labels = f"{label:{name_width}} {'start':>{digits}} {'end':>{digits}}"
        yield f"{score_labels}  {place_labels}   mdl trunc   gc  description"
        yield f"{dashes}-----------"
        first_excluded = next((hit for hit in hits if not hit.included), None)
        for hit, scores, (name, description) in zip(hits, self._scores(hits), subjects, strict=True):
            if hit is first_excluded:
                yield " ------ inclusion threshold ------"
            first, last = file_span(hit)
            yield (
                f"{scores}  {name:{name_width}} {first:{digits}} {last:{digits}} {strand_mark(hit)} "
                f"{scorer(hit):>3} {truncation(hit):>5} {hit.gc_fraction:4.2f}  "
                f"{self._clipped(description, name_width + 2 * digits + 31) or '-'}"
            )

    def _alignments(self, hits: list[Hit], by_target: bool) -> Iterator[str]:
        style, (labels, dashes) = self._style, self._score_heading(hits)
        posteriors = not (style.as_infernal and style.scanned)
        display = Display(style.width, posteriors, style.verbose or style.as_infernal, style.as_infernal)
        label, width = ("acc", 4) if posteriors else ("cyksc", 6)
        yield "Hit alignments:"
        for hit, scores in zip(hits, self._scores(hits), strict=True):
            assert hit.parse is not None
            first, last = file_span(hit)
            accuracy = 0.0 if hit.parse.posteriors is None else hit.parse.posteriors.mean()
            quality = f"{accuracy:4.2f}" if posteriors else f"{hit.parse.score_bits - hit.bias_bits:6.1f}"
            name, description = self._subject(hit, by_target)
            yield f">> {name}  {self._clipped(description, len(name) + 5)}"
            yield f"{labels} {_PLACE_LABELS} {label:>{width}} trunc   gc"
            yield f"{dashes} {_PLACE_DASHES} {'-' * width} ----- ----"
            yield (
                f"{scores} {scorer(hit):>3} {hit.model_start + 1:8} {hit.model_end:8} "
                f"{model_end_marks(hit)} {first:11} {last:11} {strand_mark(hit)} {target_end_marks(hit)} "
                f"{quality} {truncation(hit):>5} {hit.gc_fraction:4.2f}"
            )
            yield ""
            yield from display_lines(hit, self._model_name(hit), display)
        yield from [*([] if hits else _NO_HITS), "", ""]


def _window_list(hits: list[Hit]) -> Iterator[str]:
    labels = ["", "", "sequence", "modelname", " score", " start", "   end", "", ""]
    rows = [
        ["", "!", hit.target.name, hit.model.name, f"{hit.score_bits:.1f}", *map(str, file_span(hit))]
        + [strand_mark(hit), target_end_marks(hit)]
        for hit in hits
    ]
    widths = widest([labels, *rows])
    dashes = ["-" * width if label else "" for label, width in zip(labels, widths, strict=True)]
    yield "Windows that survived F3 filter stage:"
    yield from map(str.rstrip, padded([labels, dashes, *rows], "<<<<>>><<", widths))


def _summary(result: Result, models: list[Digest], hmm_only: bool) -> Iterator[str]:
    title = f"Internal {'HMM-only' if hmm_only else 'CM'} pipeline statistics summary:"
    searched, positions = f"  ({result.residues} residues searched)", sum(model.length for model in models)
    model_row = len(models), f"  ({positions} consensus positions)"
    rows: dict[str, tuple[int | str, str]]
    if isinstance(result.query, Model):
        rows = {"Query model(s)": model_row, "Target sequences": (result.target_count, searched)}
    else:
        rows = {"Query sequence(s)": (result.target_count, searched), "Target model(s)": model_row}
    rows |= {f"Windows passing the {stage}": (count, "") for stage, count in result.stages.items()}
    rows[f"Total {'HMM' if hmm_only else 'CM'} hits reported"] = len(result.hits), ""
    rows[f"Expected sensitivity{'' if len(models) == 1 else ', least of any model'}"] = percent(min(result.shares)), ""
    yield from (title, "-" * len(title))
    yield from (_row(label, count) + remark for label, (count, remark) in rows.items())


def _row(label: str, figure: int | str) -> str:
    return f"{label + ':':50} {figure:>15}"
