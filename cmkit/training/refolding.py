"""The consensus structure of an alignment that training made, and that is therefore wrong in places.

`building.covariation` trusts the columns, so it loses a helix that some rows have shifted, and it extends a helix as
far as the rows were aligned to do so. Here a small network weighs its pair probabilities against those of a more
lenient fold, and against the folds of single rows by the same weights and by free energy. It was fitted to such
alignments (refolding.json, from scripts/families/fit_refolding.py).
"""

import numpy as np

from cmkit.alphabet import SHARES, Codes
from cmkit.building.columns import code_counts, is_residue
from cmkit.building.covariation import find_candidates, fitted_weights, infer_structure
from cmkit.building.folding import PAIR, fold
from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.folding.nussinov import best_pairing
from cmkit.structure import Pairs, pairs_of
from cmkit.training.lone_folds import lone_table
from cmkit.training.network import fitted_network, place_features, probability_features, surroundings
from cmkit.training.samples import evenly

#: Folding single rows takes cubic time, so an alignment with more consensus columns is left to `infer_structure`.
MOST_COLUMNS = 400
#: How many rows are folded alone: by the fitted weights, and by free energy.
_FITTED_ROWS, _ENERGY_ROWS = 10, 8
#: The lenient fold scales all scores by the first, and adds the second and the third times the root of the
#: probability in single rows.
_SCALE, _BONUS, _SINGLE_BONUS = 0.6, 0.25, 1.5
#: A pair is judged if the plain, the lenient, the single or the energy fold gives it this probability.
_LEAST_JUDGED = (0.01, 0.02, 0.06, 0.08)
#: The probability from which a pair is worth having: at the least, and as a first guess.
_LEAST_PROBABILITIES = 0.15, 0.35
#: The true pairs count as this many times the expected ones: some are not judged, and the networks are overconfident.
_TRUE_PER_EXPECTED = 1.4


def _mean_fold(codes: Codes, weights: Floats, columns: Indices, count: int, grammar: str | None) -> Floats:
    """[columns, columns]: the mean pair probabilities of some rows, each folded alone with what it inserts."""
    held = is_residue(codes)
    lengths = held.sum(axis=1)
    rows = np.flatnonzero((weights > 0) & (lengths > 0) & (lengths <= 2 * len(columns)))
    rows = rows[evenly(range(len(rows)), count)]
    mean = np.zeros((len(columns), len(columns)))
    for row in rows:
        filled = held[row, columns]
        residues = np.cumsum(held[row])[columns[filled]] - 1
        table = lone_table(codes[row, held[row]], grammar)[np.ix_(residues, residues)]
        mean[np.ix_(filled, filled)] += weights[row] / weights[rows].sum() * table
    return np.triu(mean)


def _evidence(codes: Codes, weights: Floats, columns: Indices) -> tuple[Floats, Floats]:
    """[columns, columns, 4] twice: the probabilities in the four folds, and what the two columns themselves show."""
    single = _mean_fold(codes, weights, columns, _FITTED_ROWS, None)
    energy = _mean_fold(codes, weights, columns, _ENERGY_ROWS, "zuker-energy")
    pairs, fitted = find_candidates(codes[:, columns], weights), fitted_weights()
    left, right, scores = pairs.left, pairs.right, fitted.scores(pairs)
    lenient = _SCALE * scores
    lenient[:2] += _BONUS + _SINGLE_BONUS * np.sqrt((single + energy)[left, right] / 2)
    folds, shown = np.zeros((2, len(columns), len(columns), 4))
    for at, own in enumerate((scores, lenient)):
        folds[left, right, at] = fold(len(columns), left, right, own, fitted.loops).probabilities(PAIR, left, right)
    folds[..., 2], folds[..., 3] = single, energy
    kinds = pairs.kinds[:-1]
    variety = np.sqrt(np.maximum(kinds[:, :6].sum(axis=1) ** 2 - (kinds[:, :6] ** 2).sum(axis=1), 0))
    shown[left, right] = np.column_stack((np.ones(len(left)), scores[0] / 3, kinds[:, 6], variety))
    return folds.clip(0, 1), shown


def judged_pairs(codes: Codes, weights: Floats, columns: Indices) -> tuple[Indices, Indices, Floats]:
    """The left and the right position of each pair that some fold finds possible, and its features."""
    length, (folds, shown) = len(columns), _evidence(codes, weights, columns)
    left, right = np.nonzero(np.triu((folds > _LEAST_JUDGED).any(axis=2), 4))
    bases = code_counts(codes[:, columns], weights / weights.sum()) @ SHARES
    filled = bases.sum(axis=1)
    conserved = (bases**2).sum(axis=1) / np.maximum(filled**2, 1e-9)
    by_column = np.column_stack((filled, conserved, folds.sum(axis=0) + folds.sum(axis=1)))
    agreement = np.einsum("ij,ijk->k", folds[..., 0], folds) * 3 / length
    whole = [*folds.sum(axis=(0, 1)) * 3 / length, *agreement, conserved.mean(), np.log(min(len(codes), 30)) / 3]
    features = (
        surroundings(np.dstack((np.sqrt(folds), shown)), left, right),
        probability_features(folds[left, right]),
        *(by_column[left] + by_column[right], abs(by_column[left] - by_column[right])),
        place_features(left, right, length),
        np.tile(whole, (len(left), 1)),
    )
    return left, right, np.column_stack(features)


def weighed_table(codes: Codes, weights: Floats, columns: Indices) -> np.ndarray:
    """float32[positions, positions]: the network's probability of each pair, for codes [rows, all columns]."""
    left, right, features = judged_pairs(codes, weights, columns)
    table = np.zeros((len(columns), len(columns)), dtype=np.float32)
    table[left, right] = fitted_network("refolding.json").probabilities(features)
    return table


def by_row(table: np.ndarray, codes: Codes, columns: Indices) -> list[np.ndarray]:
    """A table of the consensus `columns`, in the residues of each row of codes [rows, all columns]."""
    positions, padded = np.full(codes.shape[1], -1), np.pad(table, (0, 1))
    positions[columns] = np.arange(len(columns))
    return [padded[np.ix_(positions[held], positions[held])] for held in is_residue(codes)]


def filled_pairs(codes: Codes) -> np.ndarray:
    """float32[columns, columns]: how many rows have a residue in both."""
    held = is_residue(codes).astype(np.float32)
    return held.T @ held


def best_pairs(expected: np.ndarray, filled: np.ndarray) -> Pairs:
    """The nested pairs with about the greatest expected F, if two columns pair in `expected` of the `filled` rows.

    A pair raises F if its probability is over half of F, so a doubtful structure gets more of its doubtful pairs.
    """
    (lowest, least), true_count = _LEAST_PROBABILITIES, max(_TRUE_PER_EXPECTED * float(expected.sum()), 1.0)
    for _ in range(3):
        pairs = pairs_of(best_pairing((expected - least * filled).astype(np.float32)))
        right, found = (sum(float(counts[pair]) for pair in pairs) for counts in (expected, filled))
        least = max(right / (true_count + found), lowest)
    return pairs


def refold(codes: Codes, weights: Floats, columns: Indices) -> Pairs:
    """The pairs among the consensus columns, for codes [rows, all columns]."""
    if len(columns) > MOST_COLUMNS:
        return infer_structure(codes[:, columns], weights)
    table, filled = weighed_table(codes, weights, columns), filled_pairs(codes[np.ix_(weights > 0, columns)])
    if len(codes) == 1:  # the network was fitted to alignments, and the trained grammar to single sequences
        table = (table + _mean_fold(codes, weights, columns, 1, "zuker")) / 2
    return best_pairs(table * filled, filled)
