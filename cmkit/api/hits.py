"""Writing hits, in the formats of the commands."""

from collections.abc import Iterable
from typing import TextIO, cast

from cmkit.api.objects import wrong_type
from cmkit.api.options import checked
from cmkit.errors import require_choice
from cmkit.formats.alignments.files import write_alignment
from cmkit.formats.io.sink import open_output
from cmkit.formats.io.source import FilePath
from cmkit.formats.reports.hit_files import HIT_FORMATS
from cmkit.formats.reports.hit_table import HitTable, Run
from cmkit.searching.hits import Hit, alignment_of


@checked
def write_hits(hits: Iterable[Hit], output: FilePath, *, format: str = "table") -> None:
    """Write all these hits as a table (--tblout), tsv, gff, bed, fasta, or stockholm (-A, one for each model)."""
    require_choice("format", format, ("table", *HIT_FORMATS, "stockholm"))
    listed = list(hits)
    for hit in listed:
        if not isinstance(hit, Hit):
            raise wrong_type(hit, "a Hit")
    with open_output(output) as opened:
        stream = cast(TextIO, opened)
        if format == "table":
            table = HitTable(stream, Run("cmsearch", "-", "-", "cmkit.write_hits"), 1, {})
            table.write(listed, {})
            table.finish()
        elif format == "stockholm":
            for model in dict.fromkeys(hit.model for hit in listed):
                write_alignment(alignment_of([hit for hit in listed if hit.model is model]), stream)
        else:
            HIT_FORMATS[format].open(stream).write(listed)
