"""Relative sequence weights, which keep a group of near-identical rows from outvoting the rest.

They average 1, unless they are given.
"""

import math

import numpy as np

from cmkit.alphabet import GAP, Codes
from cmkit.building.columns import WHOLE, code_counts, fault_in, is_residue, mark_fragments, marked_columns
from cmkit.building.settings import MOST_EFFECTIVE, BuildSettings
from cmkit.kernels.arrays import Floats
from cmkit.sequences import Alignment

#: Tree and cluster weights compare every row with every other.
_MOST_COMPARED = 5000


def sequence_weights(alignment: Alignment, codes: Codes, settings: BuildSettings, extent: slice = WHOLE) -> Floats:
    """`extent` is the columns against which a row is judged a fragment."""
    if settings.weighting == "none":
        return np.ones(len(codes))
    if settings.weighting == "given":
        return _given_weights(alignment)
    if settings.weighting == "position":
        return position_weights(codes[:, marked_columns(alignment)] if settings.hand else _well_filled(codes, extent))
    if len(codes) > _MOST_COMPARED:
        cause = f"--wgsc and --wblosum take at most {_MOST_COMPARED} sequences, and here are {len(codes)}."
        raise fault_in(alignment, cause, "Use the default weights.")
    if settings.weighting == "tree":
        return _tree_weights(identities(codes))
    return _cluster_weights(identities(codes) >= settings.cluster_identity)


def _averaging_one(weights: Floats) -> Floats:
    return weights / weights.mean() if weights.any() else np.ones(len(weights))


def _well_filled(codes: Codes, extent: slice) -> Codes:
    """The columns with more residues than gaps, or all if there are none."""
    marked = mark_fragments(codes, 0.5, extent)
    filled = is_residue(marked).sum(axis=0) > (marked == GAP).sum(axis=0)
    return codes[:, filled] if filled.any() else codes


def position_weights(codes: Codes) -> Floats:
    """Henikoff weights: each column gives its bases equal votes, which the rows with that base share."""
    counts = code_counts(codes, np.ones(len(codes)))[:, :4]
    votes = 1 / np.maximum(counts * np.count_nonzero(counts, axis=1)[:, None], 1)
    totals = sum(np.einsum("rc,c->r", codes == base, votes[:, base]) for base in range(4))
    return _averaging_one(totals / np.maximum((codes < 4).sum(axis=1), 1))


def _given_weights(alignment: Alignment) -> Floats:
    weights = np.ones(len(alignment.rows))
    for row, text in alignment.row_notes.get("WT", {}).items():
        try:
            weights[row] = float(text)
        except ValueError:
            weights[row] = math.nan
        if not (weights[row] == 0 or 1 / MOST_EFFECTIVE <= weights[row] <= MOST_EFFECTIVE):
            cause = f"the weight of {alignment.names[row]} is {text!r}."
            raise fault_in(alignment, cause, "Give its #=GS WT line a number from 1e-9 to 1e9, or 0.")
    if not weights.any():
        raise fault_in(alignment, "every #=GS WT line gives a weight of 0.", "Give some sequence a weight.")
    return weights


def identities(codes: Codes) -> Floats:
    """[rows, rows]: the columns with the same base, as a share of the shorter row's bases."""
    same = np.zeros((len(codes), len(codes)))
    for base in range(4):
        has_base = (codes == base).astype(np.float32)
        same += has_base @ has_base.T
    return same / np.maximum(np.minimum.outer(same.diagonal(), same.diagonal()), 1)


def _cluster_weights(linked: np.ndarray) -> Floats:
    """Each single-linkage cluster shares one vote."""
    cluster = np.arange(len(linked))
    for row, neighbours in enumerate(linked):
        cluster[np.isin(cluster, cluster[neighbours])] = cluster[row]
    return _averaging_one(1 / np.bincount(cluster)[cluster])


def join_closest(similarity: Floats) -> list[tuple[list[int], list[int], float]]:
    """Average-linkage clustering (UPGMA): the two groups of each join and their similarity, children first."""
    between = similarity.astype(float)
    np.fill_diagonal(between, -np.inf)
    groups = {row: [row] for row in range(len(between))}
    joins: list[tuple[list[int], list[int], float]] = []
    # Following nearest neighbours until two are each other's finds the same joins as a search of all pairs.
    chain: list[int] = []
    while len(groups) > 1:
        chain = chain or [min(groups)]
        last = chain[-1]
        nearest = int(between[last].argmax())
        if len(chain) == 1 or between[last, nearest] > between[last, chain[-2]]:
            chain.append(nearest)
            continue
        gone, kept = chain.pop(), chain.pop()
        first, second = groups[kept], groups.pop(gone)
        joins.append((first, second, between[kept, gone]))
        groups[kept] = first + second
        merged = (len(first) * between[kept] + len(second) * between[gone]) / len(groups[kept])
        between[kept] = between[:, kept] = merged
        between[gone] = between[:, gone] = -np.inf
    return joins


def _tree_weights(identity: Floats) -> Floats:
    """Gerstein, Sonnhammer and Chothia's weights: the rows below a branch share its length as their weights stand."""
    weights, heights = np.zeros(len(identity)), np.zeros(len(identity))
    for first, second, similarity in join_closest(identity):
        for group in (first, second):
            branch = max(1 - similarity - heights[group[0]], 0)
            weights[group] += branch * _averaging_one(weights[group]) / len(group)
            heights[group] += branch
    return _averaging_one(weights)
