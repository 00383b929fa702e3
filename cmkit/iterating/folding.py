"""The structure of a draft before a full pass, when it is worth more time than each step of training gives it.

A query that is one bare sequence is compared afresh with a few relatives, and folded with their advice.
"""

from dataclasses import replace

import numpy as np

from cmkit.alphabet import Codes
from cmkit.building.columns import is_residue
from cmkit.building.weights import position_weights
from cmkit.iterating.draft import MOVERS, Draft
from cmkit.kernels.arrays import Indices
from cmkit.training.aligners import WHOLE
from cmkit.training.consensus import Comparisons
from cmkit.training.merging import AllMatches
from cmkit.training.own_folds import Homologs, own_pairings
from cmkit.training.progressive import align_by_matches
from cmkit.training.refolding import MOST_COLUMNS, best_pairs, by_row, filled_pairs, weighed_table
from cmkit.training.samples import evenly

#: How many relatives advise the query.
ADVISERS = 11


def lacks_members(draft: Draft) -> bool:
    """Whether it rests on the predicted fold of one sequence, which too few members can correct."""
    return draft.query.may_move and len(draft.members) < MOVERS and len(draft.family.columns) <= MOST_COLUMNS


def reconsidered(draft: Draft, cpu: int | None) -> Draft:
    """The same alignment, with the best structure that its members can give it."""
    if draft.query.structure or draft.is_advised or not draft.members or len(draft.family.columns) > MOST_COLUMNS:
        return draft
    table = _table_of(draft)
    if draft.query.may_move and len(draft.members) >= MOVERS:
        table[np.ix_(draft.own, draft.own)] = _with_members(draft, table, cpu)
    return _with_table(draft, table)


def advised(draft: Draft, advisers: list[Codes], cpu: int | None) -> Draft:
    """The same for a draft that lacks members, with advice from hits that are none."""
    sequences = [row[is_residue(row)] for row in draft.family.codes[_sample(draft)]]
    sequences += advisers[: ADVISERS + 1 - len(sequences)]
    matches = Comparisons(sequences, cpu).matches(list(range(len(sequences))))
    codes = align_by_matches(sequences, matches)
    columns = np.flatnonzero(is_residue(codes[0]))
    fresh, table = weighed_table(codes, position_weights(codes[:, columns]), columns), _table_of(draft)
    table[np.ix_(draft.own, draft.own)] = _first_pairing(codes, columns, fresh, matches, cpu)
    return replace(_with_table(draft, table), is_advised=True)


def _with_members(draft: Draft, table: np.ndarray, cpu: int | None) -> np.ndarray:
    """The probability of each pair of the query's residues, given that of each pair of positions.

    An alignment that grew round by round tends to confirm the query's first fold. So the members are also aligned
    afresh, starting from the sample. Both alignments advise the query's own fold, and together have as much say.
    """
    rows, own = _sample(draft), np.ix_(draft.own, draft.own)
    codes = draft.family.codes[rows]
    sequences = [row[is_residue(row)] for row in codes]
    matches = Comparisons(sequences, cpu).matches(list(range(len(rows))))
    other = draft.of_rows(rows, align_by_matches(sequences, matches)).trained_on(draft.members, cpu, steps=1)
    mean = table.copy()
    mean[own] = (table[own] + _table_of(other)[np.ix_(other.own, other.own)]) / 2
    return (mean[own] + _first_pairing(codes, draft.family.columns, mean, matches, cpu)) / 2


def _first_pairing(
    codes: Codes, columns: Indices, table: np.ndarray, matches: AllMatches, cpu: int | None
) -> np.ndarray:
    """The first row's own pairs, given the probability of each pair of the consensus `columns`."""
    sequences, consensus = [row[is_residue(row)] for row in codes], by_row(table, codes, columns)
    (pairing,) = own_pairings(Homologs(sequences, position_weights(codes[:, columns]), matches, consensus), cpu, 1)
    return pairing.dense(consensus[0].shape)


def _table_of(draft: Draft) -> np.ndarray:
    return weighed_table(draft.family.codes, draft.family.weights, draft.family.columns)


def _with_table(draft: Draft, table: np.ndarray) -> Draft:
    filled = filled_pairs(draft.family.codes[:, draft.family.columns])
    return draft.with_pairs(best_pairs(table * filled, filled))


def _sample(draft: Draft) -> list[int]:
    """The rows of the query and of some whole members, from the most like it to the least."""
    codes = draft.family.codes
    shared = ((codes[1:] == codes[0]) & is_residue(codes[0])).sum(axis=1)
    order = np.argsort(-shared, kind="stable").tolist()
    return [0, *evenly([at + 1 for at in order if draft.members[at].ends == WHOLE], ADVISERS)]
