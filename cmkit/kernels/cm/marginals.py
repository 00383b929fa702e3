"""The truncated modes, as lines along the edges of the decks. Mode R is the mirror image of mode L."""

from typing import Any

from cmkit.kernels.cm.decks import branch_factor
from cmkit.kernels.cm.matrix import (
    COUNT,
    D0,
    D1,
    FIRST,
    LEFT,
    LINE,
    RIGHT,
    SCALE,
    TO_END,
    TYPE,
    Task,
    cell,
    emission,
    emits,
    line_entry,
    line_span,
    local_end,
)
from cmkit.kernels.codes import B, E
from cmkit.kernels.runtime.jit import helper, inline
from cmkit.kernels.runtime.semiring import plus, power_of_two, times, times_plus, zero
from cmkit.kernels.runtime.vector import peek, poke


@inline
def branches(task: Task, v: int, side: int) -> tuple[int, int]:
    """A bifurcation's child on the side that is present, and its child on the side of the cut."""
    left, right = task.states[v, FIRST], task.states[v, COUNT]
    return (left, right) if side == LEFT else (right, left)


@inline
def whole_part(side: int, d: int, cut_d: int, length: int) -> tuple[int, int]:
    """What is left of the d residues of an entry without the `cut_d` next to the cut."""
    return (length - d, length - cut_d) if side == LEFT else (cut_d, d)


@inline
def outer_residue(side: int, d: int, length: int) -> int:
    """The residue that a state emits in entry d of a line."""
    return length - d if side == LEFT else d - 1


@inline
def _fill_branching(task: Task, v: int, side: int) -> None:
    """L_v(d) = J_near(d) + L_near(d) + sum over 0 < k <= d of J_near(all but the last k) * L_far(k)."""
    plan, cells, length = task.plan, task.cells, task.length
    near, far = branches(task, v, side)
    alone, factor = power_of_two(cells, plan[near, SCALE] - plan[v, SCALE]), branch_factor(task, v)
    for d in range(max(plan[v, D0 + side], 1), plan[v, D1 + side]):
        both = zero(cells)
        for k in range(max(plan[far, D0 + side], 1), min(plan[far, D1 + side], d + 1)):
            i, j = whole_part(side, d, k, length)
            both = times_plus(cell(plan, cells, near, i, j), peek(cells, plan[far, LINE + side] + k), both)
        i, j = line_span(side, d, length)
        only_near = plus(cell(plan, cells, near, i, j), line_entry(plan, cells, near, side, d))
        poke(cells, plan[v, LINE + side] + d, times_plus(only_near, alone, times(both, factor)))


@inline
def _fill_stepping(task: Task, v: int, side: int) -> None:
    """L_v(d) = emission * (local end + sum over children of t * (L_y(d') + J_y(d'))), where d' is what is left.

    J_y counts only if the state would have emitted on the cut side, which is where the cut then falls. A state's
    last residue costs no transition. A state does not loop on the cut side, where it emits nothing.
    """
    plan, cells, length = task.plan, task.cells, task.length
    kind, first, line = task.states[v, TYPE], task.states[v, FIRST], plan[v, LINE + side]
    own, first_d, end_d = emits(kind, side), max(plan[v, D0 + side], 1), plan[v, D1 + side]
    unit = power_of_two(cells, -plan[v, SCALE])
    for k in range(1 if first == v else 0, task.states[v, COUNT]):
        child = first + k
        weight = times(task.weights[v, k], power_of_two(cells, plan[child, SCALE] - plan[v, SCALE]))
        child_line = plan[child, LINE + side]
        for d in range(max(first_d - own, plan[child, D0 + side], 1), min(end_d - own, plan[child, D1 + side])):
            below = peek(cells, child_line + d)
            if emits(kind, 1 - side):
                i, j = line_span(side, d, length)
                below = plus(below, cell(plan, cells, child, i, j))
            poke(cells, line + d + own, times_plus(weight, below, peek(cells, line + d + own)))
    to_end = times(task.weights[v, TO_END], unit)
    loop, value = task.weights[v, 0] if first == v and own else zero(cells), zero(cells)
    for d in range(first_d, end_d):
        value = times_plus(loop, value, peek(cells, line + d))
        if to_end > zero(cells):
            i, j = line_span(side, d - own, length)
            value = times_plus(to_end, local_end(task, i, j), value)
        if own:
            value = times(emission(task, v, side, outer_residue(side, d, length)), unit if d == 1 else value)
        poke(cells, line + d, value)


@helper
def fill_line(task: Task, v: int, side: int) -> Any:
    """Fill one line of a state whose children are done, and return its greatest value. Entry 0 is `zero`."""
    plan, cells = task.plan, task.cells
    line, peak = plan[v, LINE + side], zero(cells)
    for d in range(plan[v, D0 + side], plan[v, D1 + side]):
        poke(cells, line + d, zero(cells))
    if task.states[v, TYPE] == B:
        _fill_branching(task, v, side)
    elif task.states[v, TYPE] != E:
        _fill_stepping(task, v, side)
    for d in range(plan[v, D0 + side], plan[v, D1 + side]):
        peak = max(peak, peek(cells, line + d))
    return peak


@inline
def middle_part(task: Task, v: int, k: int) -> tuple[Any, Any]:
    """The two factors of mode T at a bifurcation whose left branch has the first k residues."""
    left = line_entry(task.plan, task.cells, task.states[v, FIRST], RIGHT, k)
    return left, line_entry(task.plan, task.cells, task.states[v, COUNT], LEFT, task.length - k)


@helper
def middle(task: Task, v: int) -> Any:
    """T_v = sum over k of R_left(k) * L_right(length - k), in the scale of the bifurcation."""
    left, total = task.states[v, FIRST], zero(task.cells)
    for k in range(task.plan[left, D0 + RIGHT], task.plan[left, D1 + RIGHT]):
        before, after = middle_part(task, v, k)
        total = times_plus(before, after, total)
    return times(total, branch_factor(task, v))
