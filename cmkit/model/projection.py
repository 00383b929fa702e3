"""A covariance model seen column by column: the profile HMM that is its first-order marginal."""

import numpy as np

from cmkit.arrays import side_by_side
from cmkit.kernels.arrays import Floats
from cmkit.kernels.cm.projection import project_states
from cmkit.model.cm import Parameters


def _projected(model: Parameters) -> tuple[Floats, Floats, Floats]:
    tree = model.tree
    columns = (tree.state_type, tree.node_type[tree.state_node], tree.first_child, tree.child_count)
    states = side_by_side(*columns, *tree.state_span)
    return project_states(states, *map(np.ascontiguousarray, (model.transitions, model.emissions, model.null)))


def occupancy(model: Parameters) -> Floats:
    """The expected number of visits to each state of the global model."""
    return _projected(model)[0]


def project(model: Parameters) -> tuple[Floats, Floats]:
    """Match emissions [length + 1, 4], and transitions [length + 1, 3, 3] from and to match, insert and delete.

    Row k is the HMM's node k. Node 0's match state is the start and emits as the null does; the last node's
    transitions to a match state lead to the end. A state that cannot be reached leads to the next match.
    """
    return _projected(model)[1:]
