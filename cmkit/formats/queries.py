"""The queries of cmiterate, from a file of models, of alignments, or of sequences with or without structures."""

from collections.abc import Iterator

from cmkit.chunks import join_chunks
from cmkit.formats.alignments.aligned_fasta import is_aligned, to_alignment
from cmkit.formats.alignments.files import alignments_in
from cmkit.formats.io.kinds import ALIGNMENTS, MODELS, NAMED_ROWS
from cmkit.formats.io.source import FilePath, open_source
from cmkit.formats.models.files import models_in
from cmkit.formats.sequences.files import pieces_in
from cmkit.formats.sequences.records import read_records
from cmkit.model.cm import Model
from cmkit.sequences import Alignment, Sequence


def read_query_file(path: FilePath) -> Iterator[Model | Alignment | Sequence]:
    """FASTA is one alignment if gaps or a shared structure show that it is. Otherwise each record is a query."""
    with open_source(path) as source:
        if source.kind in MODELS:
            yield from models_in(source)
        elif source.kind in NAMED_ROWS:
            yield from alignments_in(source)
        elif source.kind not in ALIGNMENTS:
            yield from join_chunks(pieces_in(source))
        else:
            records = read_records(source)
            is_one = is_aligned(records) or not any(record.has_residues for record in records)
            for own in [records] if is_one else ([record] for record in records):
                yield to_alignment(own, source, True)
