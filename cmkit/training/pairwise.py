"""How likely each residue of one RNA is to be aligned with each of another, judged by sequence and structure at once.

A pair HMM scores a match by a weighted sum of features. One of them is how well the two residues' likely partners
were matched in the stage before, which approximates Sankoff's joint alignment and folding at the cost of a few matrix
products. The weights (matching.json) come from scripts/families/fit_matching.py.
"""

import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cmkit.alphabet import SHARES, Codes
from cmkit.kernels.arrays import Floats
from cmkit.kernels.families.pair_hmm import match_posteriors

#: The distance to a partner is told on this grid of natural logarithms, blurred by the second number.
_DISTANCES, _BLUR = np.arange(1.5, 6.5, 0.25), 0.2


class Stage(NamedTuple):
    weights: Floats
    #: [3, 2]: the weights of the first and of each further residue of a short, a long and a terminal gap.
    gaps: Floats


class Folded(NamedTuple):
    """One sequence, as the features see it. All is float32."""

    #: [residues, 4].
    bases: np.ndarray
    #: [residues, residues]: the square root of each pair's probability, above the diagonal.
    roots: np.ndarray
    #: [residues, 2]: the probabilities of opening a pair and of closing one.
    roles: np.ndarray
    #: [residues, places]: the square root of the probability of a partner at each distance, on either side.
    reach: np.ndarray


def folded(codes: Codes, probabilities: np.ndarray) -> Folded:
    """From the probability that residue i pairs with a later residue j."""
    left, right = np.nonzero(probabilities > 1e-3)
    shares = np.exp(-0.5 * ((np.log(right - left)[:, None] - _DISTANCES) / _BLUR) ** 2)
    reach = np.zeros((len(codes), 2, len(_DISTANCES)))
    for side, residues in enumerate((left, right)):
        np.add.at(reach[:, side], residues, probabilities[left, right, None] * shares / 2)
    roles = np.column_stack((probabilities.sum(axis=1), probabilities.sum(axis=0)))
    parts = (
        SHARES[codes],
        np.sqrt(probabilities * (probabilities > 1e-3)),
        roles,
        np.sqrt(reach).reshape(len(codes), -1),
    )
    return Folded(*(part.astype(np.float32) for part in parts))


def features(one: Folded, other: Folded, before: np.ndarray | None, guide: np.ndarray | None) -> Iterator[np.ndarray]:
    """Each is [one's residues, other's], or broadcasts to that. `before` and `guide` are posteriors of matches."""
    same, transition = one.bases @ other.bases.T, one.bases @ other.bases[:, [2, 3, 0, 1]].T
    paired, other_paired = one.roles.sum(axis=1)[:, None], other.roles.sum(axis=1)
    both = paired * other_paired
    rarity = -np.log((one.bases.sum(axis=0) + other.bases.sum(axis=0) + 5) / (sum(same.shape) + 20) * 4)
    runs = np.zeros_like(same)
    runs[1:, 1:] = same[1:, 1:] * same[:-1, :-1]
    yield from (np.ones((1, 1), dtype=np.float32), same, transition, same * (one.bases @ rarity)[:, None], runs)
    yield from (same * both, transition * both, both, paired + other_paired)
    yield np.sqrt(one.roles) @ np.sqrt(other.roles).T
    yield np.sqrt(one.roles) @ np.sqrt(other.roles[:, ::-1]).T
    yield one.reach @ other.reach.T
    if before is not None:
        partners = one.roots @ before @ other.roots.T + one.roots.T @ before @ other.roots
        identity = 4 * ((before * same).sum() / max(before.sum(), 1) - 0.6)
        yield from (partners, np.sqrt(partners), same * partners, identity * same, np.full((1, 1), identity))
    if guide is not None:
        yield from (guide, np.sqrt(guide), np.log(guide + 0.01) / 4)


@cache
def fitted_stages() -> list[Stage]:
    """The first has no `before`, and only the last has a `guide`."""
    figures = json.loads(Path(__file__).with_name("matching.json").read_text(encoding="utf-8"))
    return [Stage(np.array(own["weights"]), np.array(own["gaps"])) for own in figures["stages"]]


def pair_posteriors(odds: Floats, gaps: Floats) -> Floats:
    posteriors = np.empty(odds.shape)
    match_posteriors(odds, gaps, np.empty((3, odds.shape[1] + 1)), np.empty(len(odds)), posteriors)
    return posteriors


def run_stage(
    stage: Stage, one: Folded, other: Folded, before: np.ndarray | None = None, guide: np.ndarray | None = None
) -> np.ndarray:
    scores = np.zeros((len(one.bases), len(other.bases)), dtype=np.float32)
    for weight, feature in zip(stage.weights.tolist(), features(one, other, before, guide), strict=True):
        scores += weight * feature
    posteriors = pair_posteriors(np.exp(scores).astype(np.float64), stage.gaps)
    return np.where(posteriors > 1e-6, posteriors, 0).astype(np.float32)
