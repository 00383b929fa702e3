"""How a model scores a truncated sequence: where a parse may enter, and what half a pair emits."""

import numpy as np

from cmkit.alphabet import SHARES
from cmkit.kernels.arrays import Floats
from cmkit.kernels.codes import BEGL, BEGR, BIF, IL, IR, MATL, MATP, MATR
from cmkit.model.cm import Parameters
from cmkit.model.projection import occupancy
from cmkit.model.scores import configure, mean_bits
from cmkit.model.tree import among


def entry_probabilities(model: Parameters, local: bool, truncated_5: bool, truncated_3: bool) -> Floats:
    """The probability of entering at each state when at least one end may be truncated.

    Every fragment that this allows is equally likely. A node gets the mass of those whose parse starts in it,
    and shares it with the inserts just above it, in proportion to their use.
    """
    tree = model.tree
    visits = occupancy(model)
    is_insert = among(tree.state_type, (IL, IR))
    is_body = among(tree.node_type, (MATP, MATL, MATR, BIF))
    owner = tree.state_node + is_insert
    is_entry = is_body[owner] & (is_insert | (tree.node_state[owner] == np.arange(tree.state_count)))
    weights = visits * is_entry
    shares = weights / np.maximum(np.bincount(owner, weights), 1e-300)[owner]

    lengths = np.maximum(tree.node_end - tree.node_start, 1) if local else np.full(tree.node_count, tree.length)
    masses = 2 / (lengths * (lengths + 1)) if truncated_5 and truncated_3 else 1 / lengths
    if not local:
        masses *= (truncated_3 | (tree.node_end == tree.length)) & (truncated_5 | (tree.node_start == 0))
        return shares * masses[owner]
    mass = (masses * configure(model, local).begins[tree.node_state]).tolist()
    passing = (
        (MATP, MATL, MATR, BEGL, BEGR) if truncated_5 and truncated_3 else (MATL, BEGR) if truncated_5 else (MATR, BEGL)
    )
    types, parents = tree.node_type.tolist(), tree.node_parent.tolist()
    for node, parent in enumerate(parents[1:], 1):
        if types[parent] == BIF:
            mass[node] = mass[parent] * shares[tree.node_state[parent]]
        elif types[parent] in passing:
            mass[node] += mass[parent]
    return shares * np.array(mass)[owner]


def half_pair_bits(emissions: Floats, null: Floats) -> Floats:
    """[n, 16] pair probabilities to [n, 2, 18] scores of the left and of the right residue alone."""
    joint = emissions.reshape(-1, 4, 4)
    weights = SHARES * null
    weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
    return mean_bits(np.stack((joint.sum(axis=2), joint.sum(axis=1)), axis=1) / null, weights)
