"""The family as it is known so far: the query's rows, and the members that are aligned to them."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from cmkit.aligning.layout import Row, fixed_rows
from cmkit.alphabet import ANY, Codes, decode, encode
from cmkit.building.builder import assemble_model
from cmkit.building.columns import code_matrix, filled_columns, is_residue, marked_columns
from cmkit.building.covariation import infer_structure
from cmkit.building.estimation import fit_parameters
from cmkit.building.family import Family
from cmkit.building.settings import BuildSettings
from cmkit.building.weights import position_weights
from cmkit.dp.tables import Ends
from cmkit.iterating.query import Query
from cmkit.iterating.sites import Site
from cmkit.kernels.arrays import Floats, Indices
from cmkit.model.cm import Model, Parameters
from cmkit.model.tree import tree_from_pairs
from cmkit.sequences import Alignment, Sequence
from cmkit.structure import Pairs, partners_of
from cmkit.training.aligners import best_rows, lay_out_family, with_missing_ends
from cmkit.training.refolding import refold

#: How often the members are aligned in a round, each time to the model of the alignment before.
_STEPS = 2
#: With this many members, a query that may move is aligned to them.
MOVERS = 8
#: The least share of the weight that the query has, however many members there are.
_QUERY_SHARE = 0.05
#: The residues on either side of a member, and the chance that its flank goes on for another.
FLANK, _FLANK_LOOP = 10, 0.97
_ALIGNING = BuildSettings(prior="mixture-only")
#: Inclusion in a large search takes many bits, so the models are sharper than cmbuild's.
_SEARCHING = BuildSettings(calibrate=False, entropy_bits=0.7, least_effective=1.5)


class Member(NamedTuple):
    """A hit that is trained on. Unless it is truncated, it comes with some flanks, so that its ends can move."""

    sequence: Sequence
    ends: Ends
    #: Where it lies, as long as it is on trial: trained on, though no model has yet included it.
    trial: Site | None = None
    #: Whether it was among members that together proved to be of the query's family.
    is_proven: bool = False
    #: Whether it stays, though the model of the members that it was judged with saw only a part of the query.
    is_doubted: bool = False


@dataclass(frozen=True, eq=False)
class Draft:
    query: Query
    members: list[Member]
    family: Family
    #: The model's position for each of the query's columns.
    own: Indices
    #: Whether hits that are no members had a say in the structure.
    is_advised: bool = False

    @classmethod
    def of(cls, query: Query) -> "Draft":
        rows = list(map(with_missing_ends, query.alignment.rows, query.ends))
        return _draft(query, [], replace(query.alignment, rows=rows), query.columns, query.columns, is_refolded=True)

    @property
    def on_trial(self) -> int:
        return sum(member.trial is not None for member in self.members)

    def query_rows(self) -> list[Row]:
        """In the positions of the model."""
        given, count = self.query.alignment, len(self.query.ends)
        return list(fixed_rows(replace(given, rows=self.family.alignment.rows[:count]), self.family.columns))

    def trained_on(self, members: list[Member], cpu: int | None, steps: int = _STEPS) -> "Draft":
        draft, sequences, ends = self, [own.sequence for own in members], [own.ends for own in members]
        query = self.query
        for step in range(1, steps + 1):
            model, first = draft.for_flanked(), draft.query_rows()
            rows = [_without_flanks(row, model.length) for row in best_rows(model, sequences, ends, cpu)]
            is_moved = query.may_move and len(draft.members) >= MOVERS
            if is_moved:
                first = best_rows(draft.without_first_row(), [first[0].sequence], query.ends, cpu)
            alignment = lay_out_family(model, first + rows, query.ends + ends)
            columns = marked_columns(alignment)
            own = np.flatnonzero(is_residue(encode(alignment.rows[0]))) if is_moved else columns[draft.own]
            draft = _draft(query, members, alignment, columns, own, is_refolded=step == steps)
        return draft

    def without(self, numbers: list[int]) -> "Draft":
        """The other members, as they are aligned. Their columns and pairs are chosen anew."""
        members = [member for at, member in enumerate(self.members) if at not in numbers]
        if not members:
            return Draft.of(self.query)
        given, columns = self.family.alignment, self.family.columns
        rows = np.delete(np.arange(len(given.rows)), np.array(numbers, dtype=np.int64) + len(self.query.ends))
        alignment = Alignment([given.names[row] for row in rows], [given.rows[row] for row in rows])
        return _draft(self.query, members, alignment, columns, columns[self.own], is_refolded=False)

    def with_pairs(self, pairs: Pairs) -> "Draft":
        return replace(self, family=self.family.with_pairs(pairs))

    def of_rows(self, rows: list[int], aligned: Codes) -> "Draft":
        """The draft of some rows, the query's first, as they are `aligned` anew."""
        alignment = Alignment([self.family.alignment.names[0]] * len(rows), list(map(decode, aligned)))
        own = np.flatnonzero(is_residue(aligned[0]))
        return _draft(self.query, [self.members[row - 1] for row in rows[1:]], alignment, own, own, True)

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


def _draft(
    query: Query, members: list[Member], alignment: Alignment, before: Indices, own: Indices, is_refolded: bool
) -> Draft:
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
        pairs = refold(codes, weights, columns) if is_refolded else infer_structure(codes[:, columns], weights)
        knots = ()
    family = Family(alignment, codes, weights, columns, tree_from_pairs(partners_of(pairs, len(columns))), knots)
    return Draft(query, members, family, positions)


def _weights(weights: Floats, query_rows: int) -> Floats:
    weights[:query_rows] = np.maximum(weights[:query_rows], _QUERY_SHARE * len(weights) / query_rows)
    return weights / weights.mean()
