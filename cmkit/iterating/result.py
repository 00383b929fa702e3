"""What an iterated search finds."""

from dataclasses import dataclass, field

from cmkit.aligning.layout import Row, lay_out_rows, row_of
from cmkit.errors import InputError
from cmkit.iterating.state import Round
from cmkit.lazy import cached_property
from cmkit.model.cm import Model
from cmkit.names import distinct_names
from cmkit.searching.hits import Hit, as_sequence
from cmkit.sequences import Alignment


@dataclass(frozen=True, eq=False)
class Relatives:
    """The last round of one query: its model, and the hits that it reports, best first."""

    model: Model
    hits: list[Hit]
    rounds: tuple[Round, ...]
    query_rows: list[Row] = field(repr=False)

    @cached_property
    def alignment(self) -> Alignment:
        """The query and then the included hits. A hit with the name and the residues of a query's row is that row."""
        rows = list(self.query_rows)
        known = {(row.sequence.name, row.sequence.codes.tobytes()) for row in rows}
        for hit in (hit for hit in self.hits if hit.included):
            if hit.parse is None:
                raise InputError("these hits were found without their alignments.", "Search with alignments=True.")
            sequence = as_sequence(hit, hit.target.description)
            if (sequence.name, sequence.codes.tobytes()) not in known:
                rows.append(row_of(self.model.tree, sequence, hit.parse))
        alignment = lay_out_rows(self.model, rows)
        alignment.names = distinct_names(alignment.names)
        alignment.file_notes.insert(0, ("ID", self.model.name))
        return alignment
