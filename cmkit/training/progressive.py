"""A multiple alignment of a few sequences, with no model: the one with the most expected correct residue pairs.

Pair-HMM posteriors are summed along a guide tree and then refined, in the manner of ProbCons (Do et al. 2005).
"""

from itertools import combinations

import numpy as np

from cmkit.alphabet import GAP, SHARES, Codes
from cmkit.building.covariation import pair_probabilities
from cmkit.building.weights import join_closest
from cmkit.kernels.arrays import Floats
from cmkit.parallel import ordered_map
from cmkit.training.merging import AllMatches, Group, Matches, merge, width_of
from cmkit.training.pairwise import pair_posteriors

#: The weights of the first and of each further residue of a short, a long and a terminal gap.
_GAPS = np.array([[0.01, 0.4], [0.0015, 0.9], [0.025, 0.8]])
#: The chances that a base is kept, and that only its class (purine or pyrimidine) is.
_KEPT, _CLASS_KEPT = 0.33, 0.15


def align_sequences(sequences: list[Codes], fold_weight: float = 0.0, cpu: int | None = 0) -> Codes:
    """Codes [sequences, columns]. `fold_weight`, from 0 to 1, is how much it counts that two residues fold alike."""
    return align_by_matches(sequences, _all_matches(sequences, fold_weight, cpu))


def align_by_matches(sequences: list[Codes], matches: AllMatches, pairings: list[Matches] | None = None) -> Codes:
    """The same, from given matches, and with regard to the probabilities of each sequence's base pairs."""
    accuracy = np.ones((len(sequences), len(sequences)))
    for (a, b), own in matches.items():
        accuracy[a, b] = accuracy[b, a] = own.posteriors @ own.posteriors / min(len(sequences[a]), len(sequences[b]))
    joins = join_closest(accuracy)
    columns = {row: np.arange(len(codes)) for row, codes in enumerate(sequences)}
    for first, second, _ in joins:
        columns |= merge(_part(columns, first), _part(columns, second), matches, pairings)
    for branch in (branch for join in joins for branch in join[:2]):
        rest = [row for row in range(len(sequences)) if row not in branch]
        columns = merge(_part(columns, branch), _part(columns, rest), matches, pairings)
    codes = np.full((len(sequences), width_of(columns)), GAP, dtype=np.uint8)
    for row, places in columns.items():
        codes[row, places] = sequences[row]
    return codes


def _all_matches(sequences: list[Codes], fold_weight: float, cpu: int | None) -> AllMatches:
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


def _part(columns: Group, rows: list[int]) -> Group:
    """These rows, without the columns that are empty in them."""
    used = np.zeros(width_of(columns), dtype=np.int64)
    used[np.concatenate([columns[row] for row in rows])] = 1
    place = np.cumsum(used) - 1
    return {row: place[columns[row]] for row in rows}
