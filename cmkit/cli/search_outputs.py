"""The files that cmsearch and cmscan write. All are open throughout, and appear only if the run succeeds."""

import logging
import math
import os
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

from cmkit.cli.base import BANNER, command_line
from cmkit.draw.picture import format_of
from cmkit.filters.settings import Settings
from cmkit.formats.alignments.files import write_alignment
from cmkit.formats.io.sink import OutputGroup, is_standard_output, is_stream
from cmkit.formats.models.name_lists import read_clans
from cmkit.formats.reports.hit_features import GffWriter, TsvWriter, write_bed
from cmkit.formats.reports.hit_report import Report, Style
from cmkit.formats.reports.hit_table import WINDOWS, HitTable, Run
from cmkit.formats.sequences.fasta import write_fasta
from cmkit.model.cm import Model
from cmkit.searching.hits import Hit, Result, as_sequence
from cmkit.searching.overlaps import find_overlaps, without_losers
from cmkit.searching.pipeline import uses_hmm_only

_FILES = ("tblout", "tsv", "gff", "bed", "fasta", "alignment", "plot")


class Outputs:
    def __init__(self, program: str, options: SimpleNamespace, group: OutputGroup) -> None:
        self._options, self._group = options, group
        self._clans = read_clans(options.clanin) if options.clanin else {}
        self._plot_format = options.plot and format_of(options.plot)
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
        self._paths, self._run = paths, Run(program, *files, command_line())
        streams, table_format = self._streams, WINDOWS if options.trmF3 else options.fmt or 1
        self._table = HitTable(streams["tblout"], self._run, table_format, self._clans) if "tblout" in streams else None
        self._tsv = TsvWriter(streams["tsv"]) if "tsv" in streams else None
        self._gff = GffWriter(streams["gff"]) if "gff" in streams else None
        self._report = self._new_report() if "report" in streams else None
        self.need_alignments = bool(options.alignment or (self._report and not options.noali))

    def write_by_target(self, results: Iterable[Result], models: list[Model], settings: Settings) -> None:
        self._check_clans(models)
        hmm_only = all(uses_hmm_only(model, settings) for model in models)
        for result in results:
            if self._report:
                self._report.write(result, models, hmm_only)
            if result.hits:
                self._write_hits(result.hits)

    def write_by_model(self, results: list[Result], settings: Settings) -> None:
        models = [result.query for result in results if isinstance(result.query, Model)]
        self._check_clans(models)
        included = set(self._write_hits([hit for result in results for hit in result.hits]))
        for model, result in zip(models, results, strict=True):
            note = self._write_alignment(model, [hit for hit in result.hits if hit in included])
            if self._report:
                self._report.write(result, [model], uses_hmm_only(model, settings), note)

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
            width=math.inf if options.notextw else options.textw or Style.width,
            verbose=options.verbose,
            windows=options.trmF3,
        )
        return Report(self._streams["report"], style, [f"# {run.program} :: search {job}", BANNER], settings)

    def _check_clans(self, models: list[Model]) -> None:
        if self._clans and not any(model.name in self._clans for model in models):
            logging.getLogger("cmkit").warning("%s names none of the models", self._options.clanin)

    def _write_hits(self, hits: list[Hit]) -> list[Hit]:
        """Write all the hits of some targets to the tables and feature files, and return the included ones."""
        options = self._options
        overlaps = {}
        if options.oskip or options.fmt == 2:
            overlaps = find_overlaps(hits, self._clans if options.oclan else None)
        reported = without_losers(hits, overlaps) if options.oskip else hits
        included = [hit for hit in reported if hit.included]
        if self._table:
            self._table.write(reported, overlaps)
        if self._tsv:
            self._tsv.write(reported)
        if self._gff:
            self._gff.write(included)
        if "bed" in self._streams:
            write_bed(included, self._streams["bed"])
        if "fasta" in self._streams:
            write_fasta((as_sequence(hit, hit.model.name) for hit in included), self._streams["fasta"])
        if "plot" in self._streams:
            self._plotted += reported
        return included

    def _write_alignment(self, model: Model, hits: list[Hit]) -> str | None:
        """Returns what the report says of it. Pipelines look for these words."""
        if not self._options.alignment:
            return None
        if not hits:
            return "No hits satisfy inclusion thresholds; no alignment saved"
        from cmkit.aligning.layout import lay_out

        sequences = [as_sequence(hit, hit.target.description) for hit in hits]
        alignment = lay_out(model, sequences, [hit.parse for hit in hits if hit.parse])
        alignment.file_notes.insert(0, ("ID", model.name))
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
