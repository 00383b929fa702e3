"""The structure of a draft before a full pass, when it is worth more time than each step of training gives it.

A query that is one bare sequence is compared afresh with a few relatives, and folded with their advice.
"""

from dataclasses import replace
from typing import TypeVar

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

#: How many relatives advise the query.
_SAMPLE = 11

_Item = TypeVar("_Item")


def sampled(items: list[_Item]) -> list[_Item]:
    """As many as may advise, evenly from the first to the last."""
    return [items[at] for at in np.linspace(0, len(items) - 1, min(len(items), _SAMPLE), dtype=np.int64)]


def lacks_members(draft: Draft) -> bool:
    """Whether it rests on the predicted fold of one sequence, which too few members can correct."""
    return draft.query.may_move and len(draft.members) < MOVERS and len(draft.family.columns) <= MOST_COLUMNS


def reconsidered(draft: Draft, advisers: list[Codes], cpu: int | None) -> Draft:
    """The same alignment, with the best structure that can be had. `advisers` are hits that are no members."""
    family, own = draft.family, np.ix_(draft.own, draft.own)
    is_advised = bool(advisers) and lacks_members(draft)
    if draft.query.structure or not (draft.members or is_advised) or len(family.columns) > MOST_COLUMNS:
        return draft
    table = _table_of(draft)
    if is_advised:
        table[own] = _with_advisers(draft, advisers, cpu)
    elif draft.query.may_move and len(draft.members) >= MOVERS:
        table[own] = _with_members(draft, table, cpu)
    filled = filled_pairs(family.codes[:, family.columns])
    return replace(draft.with_pairs(best_pairs(table * filled, filled)), is_advised=is_advised)


def _with_advisers(draft: Draft, advisers: list[Codes], cpu: int | None) -> np.ndarray:
    """The probability of each pair of the query's residues."""
    sequences = [row[is_residue(row)] for row in draft.family.codes[_sample(draft)]]
    sequences += advisers[: _SAMPLE + 1 - len(sequences)]
    matches = Comparisons(sequences, cpu).matches(list(range(len(sequences))))
    codes = align_by_matches(sequences, matches)
    columns = np.flatnonzero(is_residue(codes[0]))
    table = weighed_table(codes, position_weights(codes[:, columns]), columns)
    return _first_pairing(codes, columns, table, matches, cpu)


def _with_members(draft: Draft, table: np.ndarray, cpu: int | None) -> np.ndarray:
    """The same, given the probability of each pair of positions.

    An alignment that grew round by round tends to confirm the query's first fold. So the members are also aligned
    afresh, starting from the sample, and both alignments have a say.
    """
    rows, own = _sample(draft), np.ix_(draft.own, draft.own)
    codes = draft.family.codes[rows]
    sequences = [row[is_residue(row)] for row in codes]
    matches = Comparisons(sequences, cpu).matches(list(range(len(rows))))
    other = draft.of_rows(rows, align_by_matches(sequences, matches)).trained_on(draft.members, cpu, steps=1)
    mean = table.copy()
    mean[own] = (table[own] + _table_of(other)[np.ix_(other.own, other.own)]) / 2
    return _first_pairing(codes, draft.family.columns, mean, matches, cpu)


def _first_pairing(
    codes: Codes, columns: Indices, table: np.ndarray, matches: AllMatches, cpu: int | None
) -> np.ndarray:
    """The first row's own pairs, given the probability of each pair of the consensus `columns`."""
    sequences, consensus = [row[is_residue(row)] for row in codes], by_row(table, codes, columns)
    (pairing,) = own_pairings(Homologs(sequences, position_weights(codes[:, columns]), matches, consensus), cpu, 1)
    return pairing.dense(consensus[0].shape)


def _table_of(draft: Draft) -> np.ndarray:
    return weighed_table(draft.family.codes, draft.family.weights, draft.family.columns)


def _sample(draft: Draft) -> list[int]:
    """The rows of the query and of some whole members, from the most like it to the least."""
    codes = draft.family.codes
    shared = ((codes[1:] == codes[0]) & is_residue(codes[0])).sum(axis=1)
    order = np.argsort(-shared, kind="stable").tolist()
    return [0, *sampled([at + 1 for at in order if draft.members[at].ends == WHOLE])]
