"""A multiple alignment of a few sequences, with no model: the one with the most expected correct residue pairs.

Pair-HMM posteriors are summed along a guide tree and then refined, in the manner of ProbCons (Do et al. 2005).
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from cmkit.alphabet import GAP, SHARES, Codes
from cmkit.building.covariation import pair_probabilities
from cmkit.building.weights import join_closest
from cmkit.kernels.arrays import Floats, Indices
from cmkit.parallel import ordered_map
from cmkit.training.pairwise import pair_posteriors

#: The weights of the first and of each further residue of a short, a long and a terminal gap.
_GAPS = np.array([[0.01, 0.4], [0.0015, 0.9], [0.025, 0.8]])
#: The chances that a base is kept, and that only its class (purine or pyrimidine) is.
_KEPT, _CLASS_KEPT = 0.33, 0.15
_LEAST_POSTERIOR = 0.01


class Matches(NamedTuple):
    """Residues of two sequences that may be aligned."""

    first: Indices
    second: Indices
    posteriors: Floats

    @classmethod
    def of(cls, posteriors: np.ndarray) -> "Matches":
        first, second = np.nonzero(posteriors > _LEAST_POSTERIOR)
        return cls(first, second, posteriors[first, second])

    def dense(self, shape: tuple[int, ...]) -> np.ndarray:
        table = np.zeros(shape, dtype=np.float32)
        table[self.first, self.second] = self.posteriors
        return table


#: For each sequence of a group, the column of each of its residues.
_Group = dict[int, Indices]


def align_sequences(sequences: list[Codes], fold_weight: float = 0.0, cpu: int | None = 0) -> Codes:
    """Codes [sequences, columns]. `fold_weight`, from 0 to 1, is how much it counts that two residues fold alike."""
    return align_by_matches(sequences, _all_matches(sequences, fold_weight, cpu))


def align_by_matches(sequences: list[Codes], matches: dict[tuple[int, int], Matches]) -> Codes:
    """The same, from the matches of each sequence with each later one."""
    accuracy = np.ones((len(sequences), len(sequences)))
    for (a, b), own in matches.items():
        accuracy[a, b] = accuracy[b, a] = own.posteriors @ own.posteriors / min(len(sequences[a]), len(sequences[b]))
    joins = join_closest(accuracy)
    columns = {row: np.arange(len(codes)) for row, codes in enumerate(sequences)}
    for first, second, _ in joins:
        columns |= _merge(_part(columns, first), _part(columns, second), matches)
    for branch in (branch for join in joins for branch in join[:2]):
        rest = [row for row in range(len(sequences)) if row not in branch]
        columns = _merge(_part(columns, branch), _part(columns, rest), matches)
    codes = np.full((len(sequences), _width(columns)), GAP, dtype=np.uint8)
    for row, places in columns.items():
        codes[row, places] = sequences[row]
    return codes


def _all_matches(sequences: list[Codes], fold_weight: float, cpu: int | None) -> dict[tuple[int, int], Matches]:
    bases = [SHARES[codes] for codes in sequences]
    frequencies = sum((own.sum(axis=0) for own in bases), np.zeros(4)) + 10.0
    frequencies /= frequencies.sum()
    same_class = np.tile(np.eye(2), (2, 2))
    odds = _KEPT * np.diag(1 / frequencies) + _CLASS_KEPT * same_class / (same_class @ frequencies)
    odds += 1 - _KEPT - _CLASS_KEPT
    if fold_weight:
        roles = list(ordered_map(_folding_roles, sequences, cpu))
        odds = np.kron(odds, fold_weight * np.diag(1 / (np.vstack(roles).mean(axis=0) + 0.01)) + 1 - fold_weight)
        bases = [(own[:, :, None] * role[:, None]).reshape(-1, 12) for own, role in zip(bases, roles, strict=True)]

    def compare(pair: tuple[int, int]) -> Matches:
        return Matches.of(pair_posteriors(bases[pair[0]] @ odds @ bases[pair[1]].T, _GAPS))

    pairs = list(combinations(range(len(sequences)), 2))
    return dict(zip(pairs, ordered_map(compare, pairs, cpu), strict=True))


def _folding_roles(codes: Codes) -> Floats:
    """[residues, 3]: the probabilities of opening a pair, of closing one, and of neither."""
    left, right, probabilities = pair_probabilities(codes[None], np.ones(1))
    opens, closes = (np.bincount(side, probabilities, len(codes)) for side in (left, right))
    return np.column_stack((opens, closes, np.maximum(1 - opens - closes, 0)))


def _width(group: _Group) -> int:
    return 1 + max(int(places[-1]) for places in group.values())


def _part(columns: _Group, rows: list[int]) -> _Group:
    """These rows, without the columns that are empty in them."""
    used = np.zeros(_width(columns), dtype=np.int64)
    used[np.concatenate([columns[row] for row in rows])] = 1
    place = np.cumsum(used) - 1
    return {row: place[columns[row]] for row in rows}


def _merge(upper: _Group, lower: _Group, matches: dict[tuple[int, int], Matches]) -> _Group:
    height, width = _width(upper), _width(lower)
    cells, posteriors = [], []
    for a in upper:
        for b in lower:
            own = matches[min(a, b), max(a, b)]
            of_a, of_b = (own.first, own.second) if a < b else (own.second, own.first)
            cells.append(upper[a][of_a] * width + lower[b][of_b])
            posteriors.append(own.posteriors)
    gains = np.bincount(np.concatenate(cells), np.concatenate(posteriors), height * width).reshape(height, width)
    sides = zip((upper, lower), _best_path(gains), strict=True)
    return {row: moved[places] for group, moved in sides for row, places in group.items()}


def _best_path(gains: np.ndarray) -> tuple[Indices, Indices]:
    """The joint column of each row and of each column of `gains`, in the alignment with the greatest sum."""
    i, j = gains.shape
    best = np.zeros((i + 1, j + 1))
    for row in range(i):
        np.maximum.accumulate(np.maximum(best[row, 1:], best[row, :-1] + gains[row]), out=best[row + 1, 1:])
    upper, lower, column = np.empty(i, dtype=np.int64), np.empty(j, dtype=np.int64), 0
    while i or j:
        column -= 1
        only_upper = i and best[i, j] == best[i - 1, j]
        if only_upper or (i and best[i, j] != best[i, j - 1]):
            i -= 1
            upper[i] = column
        if not only_upper:
            j -= 1
            lower[j] = column
    return upper - column, lower - column
