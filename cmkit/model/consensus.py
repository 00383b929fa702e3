"""A model's consensus sequence."""

import numpy as np

from cmkit.alphabet import LETTERS
from cmkit.kernels.codes import MATL, MATP, MATR
from cmkit.model.cm import Parameters
from cmkit.model.scores import null_emissions


def consensus_letters(model: Parameters) -> str:
    """The best-scoring base or pair at each position: in upper case from 1 bit for a base, and from 3 for a pair."""
    tree = model.tree
    emissions = model.emissions[tree.node_state]
    paired = tree.node_type == MATP
    odds = emissions / null_emissions(paired, model.null)
    best, weak = odds.argmax(axis=1), odds.max(axis=1) < np.where(paired, 8, 2)
    left, right = paired | (tree.node_type == MATL), paired | (tree.node_type == MATR)
    letters = np.empty(tree.length, dtype=np.int64)
    letters[tree.node_start[left]] = (np.where(paired, best // 4, best) + 4 * weak)[left]
    letters[tree.node_end[right] - 1] = (best % 4 + 4 * weak)[right]
    return "".join(np.array(list(LETTERS[:4] + LETTERS[:4].lower()))[letters])
