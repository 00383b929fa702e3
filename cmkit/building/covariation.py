"""A consensus structure from the columns of an alignment.

The plain method maximises mutual information. The default is a conditional random field over nested structures,
whose weights (pairing.json, from scripts/families/fit_pairing.py) combine covariation with complementarity, stacking
and loops.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from cmkit.alphabet import MISSING, SHARES, Codes
from cmkit.building.columns import code_counts
from cmkit.building.folding import PAIR, LoopScores, fold, longest_span
from cmkit.building.priors import named_prior
from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.folding.nussinov import best_pairing
from cmkit.structure import Pairs, pairs_of

#: AU, CG, GC, UA, GU and UG, among the sixteen pairs.
_CANONICAL = np.array([3, 6, 9, 12, 11, 14])
#: [6, 6]: at how many of their two bases these pairs differ.
_CHANGES = sum(np.not_equal.outer(side, side).astype(int) for side in np.divmod(_CANONICAL, 4))
#: Two columns may pair if this share of the rows that have both is canonical, and this many columns lie between.
_LEAST_CANONICAL, _LEAST_LOOP = 0.3, 3
#: A pair is worth having from this probability on.
_LEAST_PROBABILITY = 0.3
#: Relatives are not independent samples, so a deeper alignment counts as this many rows.
_MOST_ROWS = 60


def _joint_blocks(codes: Codes, weights: Floats) -> Iterator[tuple[int, np.ndarray]]:
    """A block's first column, and the weight of each pair of bases: [block, columns from the first on, 4, 4]."""
    columns = codes.shape[1]
    step, rows = max(100_000 // columns, 1), max(2_000_000 // columns, 1)
    for start in range(0, columns, step):
        joint = np.zeros((4 * min(step, columns - start), 4 * (columns - start)), dtype=np.float32)
        for first in range(0, len(codes), rows):
            bases = SHARES.astype(np.float32)[codes[first : first + rows, start:]].reshape(-1, 4 * (columns - start))
            joint += (bases[:, : 4 * step].T * weights[first : first + rows].astype(np.float32)) @ bases
        yield start, joint.reshape(-1, 4, columns - start, 4).swapaxes(1, 2)


def _entropy(counts: np.ndarray) -> np.ndarray:
    shares = counts / np.maximum(counts.sum(axis=-1, keepdims=True), 1e-30)
    return -(shares * np.log2(np.maximum(shares, 1e-30))).sum(axis=-1)


def _information(joint: np.ndarray) -> np.ndarray:
    both = _entropy(joint.reshape(*joint.shape[:-2], 16))
    return np.maximum(_entropy(joint.sum(axis=-1)) + _entropy(joint.sum(axis=-2)) - both, 0)


def mutual_information(codes: Codes, weights: Floats) -> np.ndarray:
    """Bits [left column, right column], from the rows that have a residue in both; 0 unless left < right."""
    bits = np.zeros((codes.shape[1], codes.shape[1]), dtype=np.float32)
    for start, joint in _joint_blocks(codes, weights):
        bits[start : start + len(joint), start:] = _information(joint)
    return np.triu(np.where(bits > 1e-5, bits, 0), 1)


def mutual_information_structure(codes: Codes, weights: Floats) -> Pairs:
    return pairs_of(best_pairing(mutual_information(codes, weights)))


@dataclass(frozen=True)
class Candidates:
    """Pairs of columns that might pair, and what speaks for them."""

    left: Indices
    right: Indices
    #: [pairs, features], of the two columns themselves.
    own: np.ndarray
    #: [pairs + 1, 7]: the share of each canonical pair and of all else. The last row, for no pair, is zeros.
    kinds: Floats
    #: The row of `kinds` for the pair just inside each.
    inner: Indices
    #: [columns + 1, 4]: base frequencies. The last row, for beyond either end, is zeros.
    bases: Floats


@dataclass(frozen=True)
class PairingWeights:
    own: Floats
    #: By the kinds of the outer and the inner pair.
    stack: Floats
    #: At the end of a helix, [inner or outer end, ...]: by the kind of its last pair, and by the two bases beyond.
    end: Floats
    mismatch: Floats
    loops: LoopScores

    def scores(self, pairs: Candidates) -> Floats:
        """[3, pairs]: as STACKED, CLOSING and OPENING."""
        own, kinds = pairs.own @ self.own.astype(np.float32), pairs.kinds[:-1]
        stack = ((kinds @ self.stack) * pairs.kinds[pairs.inner]).sum(axis=1)
        closing, opening = (
            kinds @ end + ((pairs.bases @ mismatch)[pairs.left + step] * pairs.bases[pairs.right - step]).sum(axis=1)
            for end, mismatch, step in zip(self.end, self.mismatch, (1, -1), strict=True)
        )
        return np.array([own + stack, own + closing, opening])


@cache
def fitted_weights() -> PairingWeights:
    figures = json.loads(Path(__file__).with_name("pairing.json").read_text(encoding="utf-8"))
    for part in (figures["pairs"], figures["loops"]):
        part.update({name: np.array(value) for name, value in part.items() if isinstance(value, list)})
    return PairingWeights(**figures["pairs"], loops=LoopScores(**figures["loops"]))


def find_candidates(codes: Codes, weights: Floats) -> Candidates:
    columns = codes.shape[1]
    weights = weights / weights.sum()
    counts = code_counts(codes, weights)
    bases = counts @ SHARES
    filled, absent = bases.sum(axis=1), counts[:, MISSING]
    frequencies = bases / np.maximum(filled, 1e-9)[:, None]
    diversity = float(filled @ (1 - (frequencies**2).sum(axis=1)) / max(filled.sum(), 1e-9))
    rows = min(1 / (weights**2).sum(), _MOST_ROWS)

    found = []
    for start, joint in _joint_blocks(codes, weights):
        flat = joint.reshape(*joint.shape[:2], 16)
        left, right = np.nonzero(flat[..., _CANONICAL].sum(axis=2) > _LEAST_CANONICAL * flat.sum(axis=2))
        within = (right - left > _LEAST_LOOP) & (right - left < longest_span(columns))
        counted = flat[left[within], right[within]].astype(float)
        left, right = left[within] + start, right[within] + start
        # What a fragment does not reach is neither a gap nor a broken pair.
        known = np.maximum(1 - np.maximum(absent[left], absent[right]), counted.sum(axis=1))
        lone = np.maximum(filled[left] + filled[right] - 2 * counted.sum(axis=1) - abs(absent[left] - absent[right]), 0)
        shares, lone = counted / known[:, None], lone / known
        # With few rows, most pairs of columns look alike. An irrational mix of their shares tells which do.
        _, first, same = np.unique(shares @ np.exp(np.arange(1, 17) / 7) + lone, return_index=True, return_inverse=True)
        found.append((left, right, *(part[same] for part in _features(shares[first], lone[first], rows, diversity))))
    left, right, own, kinds = (np.concatenate(part) for part in zip(*found, strict=True))
    keys = np.append(left * columns + right, columns**2)
    inner = np.searchsorted(keys, keys[:-1] + columns - 1)
    inner[keys[inner] != keys[:-1] + columns - 1] = len(left)
    return Candidates(left, right, own, np.vstack((kinds, np.zeros(7))), inner, np.vstack((bases, np.zeros(4))))


def _features(joint: Floats, lone: Floats, rows: float, diversity: float) -> tuple[np.ndarray, Floats]:
    """From the share of each pair of bases [pairs, 16], and of the rows that have a residue in one column only."""
    canonical, table = joint[:, _CANONICAL], joint.reshape(-1, 4, 4)
    paired = canonical.sum(axis=1)
    mismatched = np.maximum(joint.sum(axis=1) - paired, 0)
    one_change, two_changes = (((canonical @ (_CHANGES == count)) * canonical).sum(axis=1) for count in (1, 2))
    information, sides = _information(table), (table.sum(axis=1), table.sum(axis=2))
    variation = _entropy(sides[0]) + _entropy(sides[1])
    # The odds of a pair against two single columns under the model's own priors, which allows for the sample's size.
    prior = named_prior("mixture")
    evidence = prior.pair.log_evidence(rows * joint) - sum(prior.single.log_evidence(rows * side) for side in sides)
    shares = [mismatched, lone, one_change, two_changes, information, variation]
    graded = [np.ones(len(joint)), np.sqrt(mismatched), np.sqrt(two_changes), np.sqrt(variation)]
    features = [
        canonical[:, 0] + canonical[:, 3],
        canonical[:, 1] + canonical[:, 2],
        canonical[:, 4] + canonical[:, 5],
        np.maximum(1 - paired - mismatched - lone, 0),
        *shares,
        *np.sqrt(shares),
        np.arcsinh(evidence),
        np.arcsinh(evidence / 10),
        *(feature * depth for feature in graded for depth in (np.sqrt(max(diversity, 0)), np.log(rows) / 4)),
    ]
    return np.column_stack(features).astype(np.float32), np.column_stack((canonical, 1 - paired))


def pair_probabilities(codes: Codes, weights: Floats) -> tuple[Indices, Indices, Floats]:
    """Left columns, right columns, and the probability that they pair. One row is enough."""
    pairs, fitted = find_candidates(codes, weights), fitted_weights()
    left, right, scores = pairs.left, pairs.right, fitted.scores(pairs)
    del pairs  # for rRNA, these are as large as the tables to come
    return left, right, fold(codes.shape[1], left, right, scores, fitted.loops).probabilities(PAIR, left, right)


def infer_structure(codes: Codes, weights: Floats) -> Pairs:
    """The nested pairs with the greatest expected gain, for codes [rows, consensus columns]."""
    left, right, probabilities = pair_probabilities(codes, weights)
    gains = np.zeros((codes.shape[1], codes.shape[1]), dtype=np.float32)
    gains[left, right] = probabilities - _LEAST_PROBABILITY
    return pairs_of(best_pairing(gains))
