"""A model's base pairs, as corrections to the scores of its filter HMM."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cmkit.alphabet import ANY
from cmkit.filters.profile import Profile
from cmkit.filters.tuning import LONGEST_STEM
from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.codes import MATP, MM
from cmkit.model.cm import Parameters


class Stems(NamedTuple):
    """The arguments of `stem_bits`, and the two anchor columns of each stem."""

    anchors: Indices
    anchor_odds: Floats
    spans: Indices
    ratios: Floats


def stems_of(model: Parameters, profile: Profile) -> Stems:
    """A pair is compared with the geometric mean of its own marginals and the HMM's emissions.

    The HMM's are what its score holds, but they are sharper, and would leave the ratios of rare bases too large.
    """
    tree, nodes = model.tree, np.flatnonzero(model.tree.node_type == MATP)
    left, right = tree.node_start[nodes], tree.node_end[nodes] - 1
    pairs, singles = model.emissions[tree.node_state[nodes]].reshape(-1, 4, 4), np.exp2(profile.match_bits[:, :4]) / 4
    apart = (singles[left] * pairs.sum(axis=2))[:, :, None] * (singles[right] * pairs.sum(axis=1))[:, None, :]
    ratios = np.ones((len(nodes), 5, 5))
    ratios[:, :4, :4] = pairs / np.sqrt(np.maximum(apart, 1e-30))

    breaks = np.flatnonzero((np.diff(left) != 1) | (np.diff(right) != -1)) + 1
    stems: list[tuple[int, int, int]] = []
    for start, end in pairwise([0, *breaks.tolist(), len(nodes)] if len(nodes) else []):
        parts = -((start - end) // LONGEST_STEM)
        cuts = (start + (end - start) * part // parts for part in range(parts + 1))
        stems += [(first, last, (first + last) // 2) for first, last in pairwise(cuts)]
    spans = np.array(stems, dtype=np.int64).reshape(-1, 3)
    anchors = np.stack([left[spans[:, 2]], right[spans[:, 2]]], axis=1)
    has_neighbours = (anchors[:, 0] > 0) & (anchors[:, 1] < tree.length - 1)
    spans, anchors = spans[has_neighbours], anchors[has_neighbours].ravel()
    odds = np.exp2(profile.match_bits[anchors[:, None], [0, 1, 2, 3, ANY]]) * profile.transitions[anchors + 1, MM, None]
    return Stems(anchors, odds, spans, ratios)
