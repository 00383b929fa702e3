"""A covariance model seen column by column: the profile HMM that is its first-order marginal."""

import numpy as np

from cmkit.arrays import side_by_side
from cmkit.kernels.arrays import Floats
from cmkit.kernels.cm.projection import UNKNOWN, count_steps
from cmkit.kernels.codes import ML, MP, MR
from cmkit.model.cm import Parameters


def _expected_use(model: Parameters) -> tuple[Floats, Floats]:
    tree = model.tree
    columns = (tree.state_type, tree.node_type[tree.state_node], tree.first_child, tree.child_count)
    states = side_by_side(*columns, *tree.state_span)
    visits, steps = np.empty(tree.state_count), np.zeros((tree.length + 1, 4, 4))
    count_steps(states, np.array(model.transitions, order="C"), np.zeros((tree.state_count, 4, 4)), visits, steps)
    return visits, steps


def occupancy(model: Parameters) -> Floats:
    """The expected number of visits to each state of the global model."""
    return _expected_use(model)[0]


def project(model: Parameters) -> tuple[Floats, Floats]:
    """Match emissions [length + 1, 4], and transitions [length + 1, 3, 3] from and to match, insert and delete.

    Row k is the HMM's node k. Node 0's match state is the start and emits as the null does; the last node's
    transitions to a match state lead to the end. A state that cannot be reached leads to the next match.
    """
    tree = model.tree
    visits, steps = _expected_use(model)
    counts = steps[:, :UNKNOWN, :UNKNOWN] + steps[:, :UNKNOWN, UNKNOWN:] * steps[:, UNKNOWN:, :UNKNOWN]
    counts[counts.sum(axis=2) == 0, 0] = 1

    emitted = model.emissions * visits[:, None]
    starts, ends = tree.state_span
    match = np.zeros((tree.length + 1, 4))
    pair, left, right = (tree.state_type == kind for kind in (MP, ML, MR))
    joint = emitted[pair].reshape(-1, 4, 4)
    match[starts[pair] + 1] += joint.sum(axis=2)
    match[ends[pair]] += joint.sum(axis=1)
    match[starts[left] + 1] += emitted[left, :4]
    match[ends[right]] += emitted[right, :4]
    match[match.sum(axis=1) == 0] = model.null
    return match / match.sum(axis=1, keepdims=True), counts / counts.sum(axis=2, keepdims=True)
