"""Tracing the best parse back through a kept matrix of bits."""

import numpy as np

from cmkit.kernels.arrays import Indices, NDArray
from cmkit.kernels.cm.marginals import branches, middle_part, whole_part
from cmkit.kernels.cm.matrix import (
    COUNT,
    D0,
    D1,
    FIRST,
    I0,
    I1,
    LEFT,
    RIGHT,
    TO_END,
    TYPE,
    Problem,
    accuracy_index,
    cell,
    emits,
    local_end,
    marginal_entry,
    marginal_span,
)
from cmkit.kernels.codes import MODE_J, MODE_L, MODE_R, MODE_T, B, E
from cmkit.kernels.runtime.jit import brief, helper, inline, lean_kernel


@helper
def _value(problem: Problem, v: int, i: int, j: int, mode: int) -> float:
    if mode == MODE_J:
        return cell(problem.layout, problem.cells, v, i, j)
    return marginal_entry(problem.layout, problem.cells, v, LEFT if mode == MODE_L else RIGHT, j - i)


@inline
def _put(steps: Indices, at: int, v: int, i: int, j: int, mode: int) -> None:
    steps[at, 0], steps[at, 1], steps[at, 2], steps[at, 3] = v, i, j, mode


@helper
def _best_split(problem: Problem, v: int, i: int, j: int, mode: int) -> tuple[int, int, int]:
    """Where a bifurcation divides [i, j), and the modes of its branches; -1 for a branch that is cut away."""
    layout, left, right = problem.layout, problem.states[v, FIRST], problem.states[v, COUNT]
    best, split, length = -np.inf, j, problem.length
    if mode == MODE_J or mode == MODE_T:
        for k in range(min(j, layout[right, I1] - 1), max(i, layout[right, I0]) - 1, -1):
            before, after = middle_part(problem, v, k)
            value = (
                before + after
                if mode == MODE_T
                else _value(problem, left, i, k, mode) + _value(problem, right, k, j, mode)
            )
            if value > best:
                best, split = value, k
        return (split, MODE_J, MODE_J) if mode == MODE_J else (split, MODE_R, MODE_L)
    side = LEFT if mode == MODE_L else RIGHT
    near, far = branches(problem, v, side)
    whole, cut = _value(problem, near, i, j, MODE_J), _value(problem, near, i, j, mode)
    best, near_mode, far_mode, far_d = max(whole, cut), MODE_J if whole >= cut else mode, -1, 0
    for k in range(max(layout[far, D0 + side], 1), min(layout[far, D1 + side], j - i + 1)):
        (near_i, near_j), (far_i, far_j) = whole_part(side, j - i, k, length), marginal_span(side, k, length)
        value = _value(problem, near, near_i, near_j, MODE_J) + _value(problem, far, far_i, far_j, mode)
        if value > best:
            best, near_mode, far_mode, far_d = value, MODE_J, mode, k
    return (j - far_d, near_mode, far_mode) if side == LEFT else (i + far_d, far_mode, near_mode)


@helper
def _best_child(problem: Problem, v: int, i: int, j: int, mode: int) -> tuple[int, int]:
    """The child, and its mode, that best takes the residues [i, j) that a state leaves. A local end is child M."""
    kind, first = problem.states[v, TYPE], problem.states[v, FIRST]
    cut_here = mode != MODE_J and emits(kind, RIGHT if mode == MODE_L else LEFT) > 0
    best, choice, choice_mode = problem.weights[v, TO_END] + local_end(problem, i, j), len(problem.states), mode
    for k in range(1 if first == v and cut_here else 0, problem.states[v, COUNT]):
        side = LEFT if mode == MODE_L else RIGHT
        in_line = problem.layout[first + k, D0 + side] <= j - i < problem.layout[first + k, D1 + side]
        for child_mode in (MODE_J if cut_here and in_line else mode, mode):
            value = problem.weights[v, k] + _value(problem, first + k, i, j, child_mode)
            if value > best:
                best, choice, choice_mode = value, first + k, child_mode
    return choice, choice_mode


@brief
@lean_kernel
def trace_back(problem: Problem, entry: int, i: int, j: int, mode: int, steps: Indices) -> int:
    """Write the steps of the best parse of [i, j) from an entry state, as `Parse.steps` has them; return how many.

    steps: [2 * M + length + 2, 4]. Its far end serves as the stack of branches that wait.
    """
    count, waiting = 0, len(steps) - 1
    if entry:
        _put(steps, 0, 0, i, j, mode)
        count = 1
    _put(steps, waiting, entry, i, j, mode)
    while waiting < len(steps):
        v, i, j, mode = steps[waiting, 0], steps[waiting, 1], steps[waiting, 2], steps[waiting, 3]
        waiting += 1
        _put(steps, count, v, i, j, mode)
        count += 1
        if v == len(problem.states) or problem.states[v, TYPE] == E:
            continue
        kind = problem.states[v, TYPE]
        if kind == B:
            split, left_mode, right_mode = _best_split(problem, v, i, j, mode)
            if right_mode >= 0:
                waiting -= 1
                _put(steps, waiting, problem.states[v, COUNT], split, j, right_mode)
            if left_mode >= 0:
                waiting -= 1
                _put(steps, waiting, problem.states[v, FIRST], i, split, left_mode)
            continue
        i += emits(kind, LEFT) if mode != MODE_R else 0
        j -= emits(kind, RIGHT) if mode != MODE_L else 0
        if mode == MODE_J or i < j:
            child, mode = _best_child(problem, v, i, j, mode)
            waiting -= 1
            _put(steps, waiting, child, i, j, mode)
    return count


@brief
@lean_kernel
def read_posteriors(
    states: Indices,
    steps: Indices,
    posteriors: NDArray[np.float64],
    posterior_at: Indices,
    result: NDArray[np.float64],
) -> None:
    """Set the result of each residue that a state of the parse emits. Those of local ends are left as they are."""
    for step in range(len(steps)):
        v, mode = steps[step, 0], steps[step, 3]
        for side in range(2):
            if v < len(states) and emits(states[v, TYPE], side) and mode != (MODE_R if side == LEFT else MODE_L):
                residue = steps[step, 1 + side] - side
                row, origin = accuracy_index(states, posterior_at, v, side)
                result[residue] = posteriors[row, origin + residue]
