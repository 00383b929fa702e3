"""Aligning two groups of aligned sequences with each other."""

from typing import NamedTuple

import numpy as np

from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.families.paths import best_matches

_LEAST_POSTERIOR = 0.01
#: A base pair that two sequences have in the same columns is worth this many matches.
_PAIR_WORTH = 8.0
#: A group's pair is aligned if it has this mean probability, and only within `_SHIFT` steps of a `_LIKELY` match.
_LEAST_PAIRING, _LIKELY, _SHIFT = 0.1, 0.02, 3


class Matches(NamedTuple):
    """Residues of two sequences that may be aligned, or of one that may pair."""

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
Group = dict[int, Indices]
#: Of each sequence with each later one.
AllMatches = dict[tuple[int, int], Matches]


def width_of(group: Group) -> int:
    return 1 + max(int(places[-1]) for places in group.values())


def expected_pairs(group: Group, pairings: list[Matches], width: int) -> Floats:
    """[width, width]: in how many of the group's sequences two columns are expected to pair."""
    cells = [places[pairings[row].first] * width + places[pairings[row].second] for row, places in group.items()]
    posteriors = [pairings[row].posteriors for row in group]
    return _summed(cells, posteriors, width, width)


def merge(upper: Group, lower: Group, matches: AllMatches, pairings: list[Matches] | None) -> Group:
    """With the most matches expected to be right, and with `pairings` the most base pairs in common too."""
    gains = expected_matches(upper, lower, matches, width_of(lower))
    arcs, bonuses = np.empty((0, 4), np.int64), np.empty(0)
    if pairings:
        above, below = (_likely_pairs(group, pairings) for group in (upper, lower))
        arcs, bonuses = common_pairs(above, below, gains / (len(upper) * len(lower)))
    matched = best_path(gains, arcs, _PAIR_WORTH * bonuses)
    sides = zip((upper, lower), _joint_columns(matched, gains.shape[1]), strict=True)
    return {row: moved[places] for group, moved in sides for row, places in group.items()}


def expected_matches(upper: Group, lower: Group, matches: AllMatches, width: int) -> Floats:
    """[upper columns, `width` lower columns]: how many residue pairs would be right if two columns were matched."""
    cells, posteriors = [], []
    for a in upper:
        for b in lower:
            own = matches[min(a, b), max(a, b)]
            of_a, of_b = (own.first, own.second) if a < b else (own.second, own.first)
            cells.append(upper[a][of_a] * width + lower[b][of_b])
            posteriors.append(own.posteriors)
    return _summed(cells, posteriors, width_of(upper), width)


def common_pairs(above: Matches, below: Matches, shares: Floats) -> tuple[Indices, Floats]:
    """The arcs that would match an upper pair with a lower one near likely matches, and their weights multiplied."""
    is_near = shares > _LIKELY
    for _ in range(_SHIFT):
        padded = np.pad(is_near, 1)
        is_near |= padded[:-2, 1:-1] | padded[2:, 1:-1] | padded[1:-1, :-2] | padded[1:-1, 2:]
    (a, c, weights), (b, d, others) = above, below
    one, other = np.nonzero(is_near[np.ix_(a, b)] & is_near[np.ix_(c, d)])
    return np.column_stack((a[one], b[other], c[one], d[other])), weights[one] * others[other]


def best_path(gains: Floats, arcs: Indices, bonuses: Floats) -> Indices:
    """`best_matches`, for arcs in any order."""
    order = np.argsort(arcs[:, 2], kind="stable")
    arcs, bonuses = arcs[order], bonuses[order]
    ending = np.searchsorted(arcs[:, 2], np.arange(len(gains) + 1))
    return best_matches(gains, arcs, bonuses, ending, np.lexsort((-arcs[:, 1], -arcs[:, 0])))


def _summed(cells: list[Indices], values: list[Floats], height: int, width: int) -> Floats:
    sums = np.bincount(np.concatenate(cells), np.concatenate(values), height * width)
    return sums.astype(np.float64, copy=False).reshape(height, width)  # a count of nothing comes as integers


def _likely_pairs(group: Group, pairings: list[Matches]) -> Matches:
    expected = expected_pairs(group, pairings, width_of(group))
    left, right = np.nonzero(expected > _LEAST_PAIRING * len(group))
    return Matches(left, right, expected[left, right])


def _joint_columns(matched: Indices, width: int) -> tuple[Indices, Indices]:
    """Of each upper and each lower column. Between two matches, the lower ones come first."""
    upper = np.flatnonzero(matched >= 0)
    lower, count = matched[upper], np.arange(len(upper) + 1)
    rows, columns = np.arange(len(matched)), np.arange(width)
    lower_alone, upper_alone = np.append(lower, width) - count, np.append(0, upper - count[:-1])
    return rows + lower_alone[upper.searchsorted(rows)], columns + upper_alone[lower.searchsorted(columns, "right")]
