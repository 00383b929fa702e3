"""The family as it is known so far: the query's rows, which never move, and the members that are aligned to them."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from cmkit.aligning.layout import Row, fixed_rows
from cmkit.alphabet import ANY
from cmkit.building.builder import assemble_model
from cmkit.building.columns import code_matrix, filled_columns, is_residue, marked_columns
from cmkit.building.covariation import infer_structure
from cmkit.building.estimation import fit_parameters
from cmkit.building.family import Family
from cmkit.building.settings import BuildSettings
from cmkit.building.weights import position_weights
from cmkit.dp.tables import Ends
from cmkit.iterating.query import Query
from cmkit.kernels.arrays import Floats, Indices
from cmkit.model.cm import Model, Parameters
from cmkit.model.tree import tree_from_pairs
from cmkit.sequences import Alignment, Sequence
from cmkit.structure import partners_of
from cmkit.training.aligners import best_rows, lay_out_family, with_missing_ends

#: How often the members are aligned in a round, each time to the model of the alignment before.
_STEPS = 2
#: The least share of the weight that the query has, however many members there are.
_QUERY_SHARE = 0.05
#: The chance that a member's flank goes on for another residue.
_FLANK_LOOP = 0.97
_ALIGNING = BuildSettings(prior="mixture-only")
#: Inclusion in a large search takes many bits, so the models are sharper than cmbuild's.
_SEARCHING = BuildSettings(calibrate=False, entropy_bits=0.7, least_effective=1.5)


class Member(NamedTuple):
    """A hit that is trained on. Unless it is truncated, it comes with some flanks, so that its ends can move."""

    sequence: Sequence
    ends: Ends


@dataclass(frozen=True, eq=False)
class Draft:
    query: Query
    members: list[Member]
    family: Family
    #: The model's position for each of the query's columns.
    own: Indices

    @classmethod
    def of(cls, query: Query) -> "Draft":
        rows = list(map(with_missing_ends, query.alignment.rows, query.ends))
        return _draft(query, [], replace(query.alignment, rows=rows), query.columns, query.columns)

    def query_rows(self) -> list[Row]:
        """In the positions of the model."""
        given, count = self.query.alignment, len(self.query.ends)
        return list(fixed_rows(replace(given, rows=self.family.alignment.rows[:count]), self.family.columns))

    def trained_on(self, members: list[Member], cpu: int | None) -> "Draft":
        draft, sequences, ends = self, [own.sequence for own in members], [own.ends for own in members]
        for _ in range(_STEPS):
            model = draft.for_flanked()
            rows = [_without_flanks(row, model.length) for row in best_rows(model, sequences, ends, cpu)]
            alignment = lay_out_family(model, draft.query_rows() + rows, self.query.ends + ends)
            columns = marked_columns(alignment)
            draft = _draft(self.query, members, alignment, columns, columns[draft.own])
        return draft

    def for_flanked(self) -> Parameters:
        """The model that members are aligned to. Their flanks cost little, and the same on either side."""
        model = fit_parameters(self.family.tree, self.family.count(_ALIGNING), _ALIGNING)
        transitions, stay = model.transitions.copy(), _FLANK_LOOP
        onward = transitions[0, 2:] / transitions[0, 2:].sum()
        transitions[:2] = stay, (1 - stay) * stay, *(1 - stay) ** 2 * onward
        transitions[2] = stay, *(1 - stay) * onward, 0
        return replace(model, transitions=transitions)

    def without_first_row(self) -> Parameters:
        return fit_parameters(self.family.tree, self.family.count(_ALIGNING, slice(1, None)), _ALIGNING)

    def model(self, effective: float | Literal["entropy"] = "entropy") -> Model:
        """To search with, once it is calibrated."""
        settings = replace(
            _SEARCHING, name=self.query.name, effective=effective, most_effective=len(self.family.weights) + 1
        )
        notes = self.query.alignment.file_notes
        family = replace(self.family, alignment=replace(self.family.alignment, file_notes=notes))
        model = assemble_model(family, family.count(settings), settings)
        return replace(model, so_term=self.query.model.so_term) if self.query.model else model


def _without_flanks(row: Row, length: int) -> Row:
    inside = (row.slots > 1) & (row.slots < 3 * length)
    return Row(Sequence(row.sequence.name, row.sequence.codes[inside]), row.slots[inside]) if inside.any() else row


def _draft(query: Query, members: list[Member], alignment: Alignment, before: Indices, own: Indices) -> Draft:
    """Choose columns and pairs. `before` are the columns that were aligned to, and `own` the query's among them."""
    codes = code_matrix(alignment)
    weights = _weights(position_weights(codes[:, before]), len(query.ends))
    filled = filled_columns(codes, weights, 0.5) if members else own
    columns = np.union1d(own, filled[(own[0] < filled) & (filled < own[-1])])
    # A column between two masked ones is masked too.
    masked = np.flatnonzero(np.interp(np.arange(codes.shape[1]), own, query.is_masked.astype(float)) == 1)
    codes[:, masked] = np.where(is_residue(codes[:, masked]), ANY, codes[:, masked])
    positions = columns.searchsorted(own)
    if query.structure:
        pairs, knots = (tuple((int(positions[i]), int(positions[j])) for i, j in kind) for kind in query.structure)
    else:
        pairs, knots = infer_structure(codes[:, columns], weights), ()
    family = Family(alignment, codes, weights, columns, tree_from_pairs(partners_of(pairs, len(columns))), knots)
    return Draft(query, members, family, positions)


def _weights(weights: Floats, query_rows: int) -> Floats:
    weights[:query_rows] = np.maximum(weights[:query_rows], _QUERY_SHARE * len(weights) / query_rows)
    return weights / weights.mean()
