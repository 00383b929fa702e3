"""The files that cmsearch and cmscan write. All are open throughout, and appear only if the run succeeds."""

import math
import os
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

from cmkit.api.searcher import Search
from cmkit.cli.base import BANNER, command_line
from cmkit.cli.defaults import as_infernal
from cmkit.cli.options import given_options
from cmkit.formats.io.sink import OutputGroup, is_standard_output, is_stream
from cmkit.formats.reports.hit_files import HIT_FORMATS
from cmkit.formats.reports.hit_report import Report, Style
from cmkit.formats.reports.hit_table import WINDOWS, HitTable, Run
from cmkit.searching.hits import Hit, Result, alignment_of
from cmkit.searching.matches import PASS_3, PASS_5, PASS_BOTH

_FILES = ("tblout", *HIT_FORMATS, "alignment", "plot")


class Outputs:
    def __init__(self, program: str, options: SimpleNamespace, group: OutputGroup) -> None:
        self._options, self._group = options, group
        if options.plot:
            from cmkit.draw.picture import format_of

            self._plot_format = format_of(options.plot)
        self._plotted: list[Hit] = []
        paths = {name: path for name in _FILES if (path := getattr(options, name))}
        # The report gives way to another output that takes standard output.
        paths["report"] = options.report or (os.devnull if any(map(is_standard_output, paths.values())) else "-")
        self._streams: dict[str, Any] = {
            name: group.open(path, binary=name == "plot")
            for name, path in paths.items()
            if (name, path) != ("report", os.devnull)
        }
        files = (options.seqfile, options.cmfile) if program == "cmscan" else (options.cmfile, options.seqfile)
        self._paths, self._run = paths, Run(program, *files, command_line(), as_infernal())
        self._writers = {name: kind.open(self._streams[name]) for name, kind in HIT_FORMATS.items() if name in paths}
        self._table: HitTable | None = None
        self._report = self._new_report() if "report" in self._streams else None
        self.need_alignments = bool(options.alignment or (self._report and not options.noali))

    def write_by_target(self, search: Search, results: Iterable[Result]) -> None:
        self._open_table(search)
        hmm_only = all(map(search.settings.uses_hmm_only, search.digests))
        for result in results:
            if self._report:
                self._report.write(result, search.digests, hmm_only)
            if result.hits:
                self._write_hits(search, result.hits)

    def write_by_model(self, search: Search, results: list[Result]) -> None:
        self._open_table(search)
        included = set(self._write_hits(search, [hit for result in results for hit in result.hits]))
        for model, result in zip(search.digests, results, strict=True):
            note = self._write_alignment([hit for hit in result.hits if hit in included])
            if self._report:
                self._report.write(result, [model], search.settings.uses_hmm_only(model), note)

    def finish(self) -> None:
        if "plot" in self._streams:
            self._write_plot()
        # These two end with [ok], which a pipe may see only once the files are safe.
        writers = {"tblout": self._table, "report": self._report}
        ends = [(is_stream(self._paths[name]), writer.finish) for name, writer in writers.items() if writer]
        for is_piped, finish in sorted(ends, key=lambda end: end[0]):
            if is_piped:
                self._group.close_files()
            finish()

    def _new_report(self) -> Report:
        options, run = self._options, self._run
        if run.by_target:
            job, query, target = "sequence(s) against a CM database", "query sequence file", "target CM database"
        else:
            job, query, target = "CM(s) against a sequence database", "query CM file", "target sequence database"
        settings = [(query, run.query_file), (target, run.target_file), ("command line", run.command_line)]
        settings += [("show alignments in output", "no")] * options.noali
        style = Style(
            alignments=not options.noali,
            accessions=options.acc,
            width=math.inf if options.notextw else options.textw or Style().width,
            verbose=options.verbose,
            windows=options.windows_only,
            scanned=not given_options().isdisjoint(("--max", "--nohmm")),
            as_infernal=run.as_infernal,
        )
        return Report(self._streams["report"], style, [f"# {run.program} :: search {job}", BANNER], settings)

    def _open_table(self, search: Search) -> None:
        if "tblout" in self._streams:
            layout = WINDOWS if search.settings.windows_only else self._options.fmt or 1
            self._table = HitTable(self._streams["tblout"], self._run, layout, search.clans or {})

    def _write_hits(self, search: Search, hits: list[Hit]) -> list[Hit]:
        """Write all the hits of some targets to the tables and feature files, and return the included ones."""
        reported = search.kept(hits)
        included = [hit for hit in reported if hit.included]
        if self._table:
            self._table.write(reported, search.overlaps(hits) if self._options.fmt == 2 else {})
        for name, writer in self._writers.items():
            writer.write(included if HIT_FORMATS[name].included_only else reported)
        if "plot" in self._streams:
            self._plotted += reported
        return included

    def _write_alignment(self, hits: list[Hit]) -> str | None:
        """Returns what the report says of it. Pipelines look for these words."""
        if not self._options.alignment:
            return None
        if not hits:
            return "No hits satisfy inclusion thresholds; no alignment saved"
        from cmkit.formats.alignments.files import write_alignment

        alignment = alignment_of(hits)
        if self._run.as_infernal:
            alignment.file_notes = []
        if self._run.as_infernal and "--nomiss" not in given_options():
            from cmkit.aligning.layout import with_missing_ends

            alignment.rows = [
                with_missing_ends(row, hit.pass_number in (PASS_5, PASS_BOTH), hit.pass_number in (PASS_3, PASS_BOTH))
                for row, hit in zip(alignment.rows, hits, strict=True)
            ]
        write_alignment(alignment, self._streams["alignment"], "pfam" if self._options.notextw else "stockholm")
        return f"Alignment of {len(hits)} hits satisfying inclusion thresholds saved to: {self._options.alignment}"

    def _write_plot(self) -> None:
        from cmkit.draw.hits import Mark, Track, plot_hits

        hits = self._plotted
        marks = [
            Mark(hit.target.number, hit.start, hit.end, hit.strand < 0, hit.score_bits, hit.included) for hit in hits
        ]
        tracks: dict[str | int, Track] = {hit.target.number: Track(hit.target.name, hit.target.length) for hit in hits}
        thresholds = {hit.inclusion_bits for hit in hits}
        threshold = min(thresholds) if len(thresholds) == 1 and math.isfinite(min(thresholds)) else None
        title = " in ".join(map(os.path.basename, (self._options.cmfile, self._options.seqfile)))
        self._streams["plot"].write(plot_hits(title, marks, tracks, threshold).to_bytes(self._plot_format))
