"""The base pairs of each of some related sequences.

A consensus structure has only the pairs that lie in the same columns in most rows, and so shares the alignment's
errors. Here each sequence is folded by itself, with advice from the consensus and from its relatives' folds, which are
carried over by the probabilities of their matches. A network (own_folds.json, from scripts/families/fit_own_folds.py)
weighs them all.
"""

from dataclasses import dataclass

import numpy as np

from cmkit.alphabet import SHARES, Codes
from cmkit.building.covariation import find_candidates, fitted_weights
from cmkit.building.folding import PAIR, fold
from cmkit.kernels.arrays import Floats, Indices
from cmkit.parallel import ordered_map
from cmkit.training.lone_folds import lone_table
from cmkit.training.merging import AllMatches, Matches
from cmkit.training.network import fitted_network, place_features, probability_features, surroundings

#: The advised fold scales all scores by the first, and adds the second and the third times the root of the advice.
_SCALE, _BONUS, _ADVICE_BONUS = 0.8, -0.3, 2.5
#: A pair is judged if one of the first five tables of `_evidence` gives it this probability.
_LEAST_JUDGED = (0.03, 0.1, 0.06, 0.04, 0.06)
#: How strongly A, C, G and U pair with each other.
_STRENGTHS = np.array([[0, 0, 0, 2], [0, 0, 3, 0], [0, 3, 0, 1], [2, 0, 1, 0]]) / 3

#: The left and the right residue of each pair that is possible, and its features.
_Judged = tuple[Indices, Indices, Floats]


@dataclass(frozen=True)
class Homologs:
    sequences: list[Codes]
    weights: Floats
    matches: AllMatches
    #: For each sequence, float32[residues, residues]: the probability of each pair in the consensus structure.
    consensus: list[np.ndarray]

    def carried_to(self, row: int, tables: list[np.ndarray]) -> np.ndarray:
        """The weighted mean of the other sequences' tables [..., residues, residues], in this one's residues."""
        length, others = len(self.sequences[row]), np.where(np.arange(len(tables)) == row, 0, self.weights)
        mean = np.zeros((*tables[row].shape[:-2], length, length), dtype=np.float32)
        for other in np.flatnonzero(others).tolist():
            first, second = sorted((row, other))
            matched = self.matches[first, second].dense((len(self.sequences[first]), len(self.sequences[second])))
            matched = matched if row == first else matched.T
            mean += np.float32(others[other] / others.sum()) * matched @ tables[other] @ matched.T
        return mean


def judged_pairs(homologs: Homologs, cpu: int | None, count: int | None = None) -> list[_Judged]:
    """For each sequence, or for the first `count`."""
    sequences, rows = homologs.sequences, range(len(homologs.sequences))
    alone = list(ordered_map(_lone_tables, sequences, cpu))
    lent = [
        np.array((shared, (fitted + energy) / 2, trained))
        for shared, (fitted, energy, trained) in zip(homologs.consensus, alone, strict=True)
    ]
    borrowed = list(ordered_map(lambda row: homologs.carried_to(row, lent), rows, cpu))
    advice = [(shared + own[0] + own[1]) / 3 for shared, own in zip(homologs.consensus, borrowed, strict=True)]
    advised = list(ordered_map(lambda row: _advised_table(sequences[row], advice[row]), rows, cpu))

    def judge(row: int) -> _Judged:
        tables = homologs.consensus[row], advised[row], homologs.carried_to(row, advised), *borrowed[row], *alone[row]
        return _evidence(sequences[row], np.dstack(tables).clip(0, 1), int((homologs.weights > 0).sum()))

    return list(ordered_map(judge, rows[:count], cpu))


def own_pairings(homologs: Homologs, cpu: int | None, count: int | None = None) -> list[Matches]:
    network, judged = fitted_network("own_folds.json"), judged_pairs(homologs, cpu, count)
    return [Matches(left, right, network.probabilities(features)) for left, right, features in judged]


def _lone_tables(codes: Codes) -> tuple[np.ndarray, ...]:
    return lone_table(codes), lone_table(codes, "zuker-energy"), lone_table(codes, "zuker")


def _advised_table(codes: Codes, advice: np.ndarray) -> np.ndarray:
    pairs, fitted = find_candidates(codes[None], np.ones(1)), fitted_weights()
    left, right, scores = pairs.left, pairs.right, _SCALE * fitted.scores(pairs)
    scores[:2] += _BONUS + _ADVICE_BONUS * np.sqrt(advice[left, right])
    table = np.zeros_like(advice)
    table[left, right] = fold(len(codes), left, right, scores, fitted.loops).probabilities(PAIR, left, right)
    return table


def _evidence(codes: Codes, tables: np.ndarray, depth: int) -> _Judged:
    """tables: [residues, residues, 9], the consensus, the advised fold and the relatives', their consensus and lone
    folds (two tables), and its own lone folds (three).
    """
    left, right = np.nonzero(np.triu((tables[..., :5] > _LEAST_JUDGED).any(axis=2), 4))
    strengths, paired = SHARES[codes] @ _STRENGTHS @ SHARES[codes].T, tables.sum(axis=0) + tables.sum(axis=1)
    features = (
        surroundings(np.sqrt(np.dstack((tables, strengths.astype(np.float32)))), left, right),
        probability_features(tables[left, right]),
        *(paired[left] + paired[right], abs(paired[left] - paired[right])),
        place_features(left, right, len(codes)),
        np.tile([*paired.mean(axis=0), np.log(min(depth, 20)) / 3], (len(left), 1)),
    )
    return left, right, np.hstack(features)
