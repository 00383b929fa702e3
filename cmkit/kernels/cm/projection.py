"""The expected use of a covariance model's states, and of the steps between its consensus columns."""

import numpy as np

from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.codes import IL, IR, MATL, MATP, MATR, ML, MP, MR, B, E
from cmkit.kernels.runtime.jit import brief, helper, kernel

#: What a parse does at a column or in a boundary. Across a bifurcation, the neighbour is not known.
MATCHED, INSERTED, DELETED, UNKNOWN = range(4)


@helper
def _count_steps(
    states: Indices,
    transitions: Floats,
    arrivals: Floats,
    visits: Floats,
    steps: Floats,
) -> None:
    """Push probability from the root down, remembering what stands directly to the left and right of each subtree.

    arrivals: zeros [M, 4, 4] for working. visits: [M], set to the expected visits of each state.
    steps: zeros [boundaries, 4, 4]; gains the expected number of steps from each kind to each kind in each boundary.
    """
    arrivals[0, MATCHED, MATCHED] = 1.0
    for v in range(len(states)):
        kind, node, first, count = states[v, 0], states[v, 1], states[v, 2], states[v, 3]
        left_boundary, right_boundary = states[v, 4], states[v, 5]
        is_insert = kind == IL or kind == IR
        repeats = 1.0 / max(1.0 - transitions[v, 0], 1e-9) if is_insert else 1.0
        visits[v] = 0.0
        for outer_left in range(4):
            for outer_right in range(4):
                mass, left, right = arrivals[v, outer_left, outer_right], outer_left, outer_right
                visits[v] += mass * repeats
                if kind == IL or (not is_insert and (node == MATP or node == MATL)):
                    left = INSERTED if is_insert else MATCHED if kind == MP or kind == ML else DELETED
                    steps[left_boundary, outer_left, left] += mass
                if kind == IR or (not is_insert and (node == MATP or node == MATR)):
                    right = INSERTED if is_insert else MATCHED if kind == MP or kind == MR else DELETED
                    steps[right_boundary, right, outer_right] += mass
                if is_insert:
                    steps[left_boundary if kind == IL else right_boundary, INSERTED, INSERTED] += mass * (repeats - 1.0)
                if kind == E:
                    steps[left_boundary, left, right] += mass
                elif kind == B:
                    arrivals[first, left, UNKNOWN] += mass
                    arrivals[count, UNKNOWN, right] += mass
                else:
                    for child in range(1 if is_insert else 0, count):
                        arrivals[first + child, left, right] += mass * repeats * transitions[v, child]


@brief
@kernel
def project_states(
    states: Indices, transitions: Floats, emissions: Floats, null: Floats
) -> tuple[Floats, Floats, Floats]:
    """The expected visits of each state, and the match emissions and the transitions that `model.projection` gives.

    states: [M, 6], each state's type, its node's type, first child, child count, and the boundaries at its left and
    right.
    """
    boundaries = states[0, 5] + 1
    visits, steps = np.empty(len(states)), np.zeros((boundaries, 4, 4))
    _count_steps(states, transitions, np.zeros((len(states), 4, 4)), visits, steps)
    match, moves = np.zeros((boundaries, 4)), np.empty((boundaries, 3, 3))
    for v in range(len(states)):
        kind, left, right = states[v, 0], states[v, 4] + 1, states[v, 5]
        for both in range(16 if kind == MP else 4 if kind == ML or kind == MR else 0):
            if kind != MR:
                match[left, both // 4 if kind == MP else both] += visits[v] * emissions[v, both]
            if kind != ML:
                match[right, both % 4] += visits[v] * emissions[v, both]
    for g in range(boundaries):
        total = match[g, 0] + match[g, 1] + match[g, 2] + match[g, 3]
        for base in range(4):
            match[g, base] = match[g, base] / total if total else null[base]
        for old in range(UNKNOWN):
            for new in range(UNKNOWN):
                moves[g, old, new] = steps[g, old, new] + steps[g, old, UNKNOWN] * steps[g, UNKNOWN, new]
            total = moves[g, old, 0] + moves[g, old, 1] + moves[g, old, 2]
            for new in range(UNKNOWN):
                moves[g, old, new] = moves[g, old, new] / total if total else 1.0 * (new == MATCHED)
    return visits, match, moves
