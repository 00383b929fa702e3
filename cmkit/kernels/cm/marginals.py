"""The marginal matrices L, R and T of truncated parses (Kolbe and Eddy 2009). R is the mirror image of L."""

from typing import Any

from cmkit.kernels.cm.decks import branch_factor
from cmkit.kernels.cm.matrix import (
    COUNT,
    D0,
    D1,
    FIRST,
    LEFT,
    MARGINAL,
    RIGHT,
    SCALE,
    TO_END,
    TYPE,
    Problem,
    cell,
    emission,
    emits,
    local_end,
    marginal_entry,
    marginal_span,
)
from cmkit.kernels.codes import B, E
from cmkit.kernels.runtime.jit import helper, inline
from cmkit.kernels.runtime.semiring import plus, power_of_two, times, times_plus, zero
from cmkit.kernels.runtime.vector import peek, poke


@inline
def branches(problem: Problem, v: int, side: int) -> tuple[int, int]:
    """A bifurcation's child on the side that is present, and its child on the side of the cut."""
    left, right = problem.states[v, FIRST], problem.states[v, COUNT]
    return (left, right) if side == LEFT else (right, left)


@inline
def whole_part(side: int, d: int, cut_d: int, length: int) -> tuple[int, int]:
    """What is left of the d residues of an entry without the `cut_d` next to the cut."""
    return (length - d, length - cut_d) if side == LEFT else (cut_d, d)


@inline
def outer_residue(side: int, d: int, length: int) -> int:
    """The residue that a state emits in entry d of a marginal matrix."""
    return length - d if side == LEFT else d - 1


@inline
def _fill_branching(problem: Problem, v: int, side: int) -> None:
    """L_v(d) = J_near(d) + L_near(d) + sum over 0 < k <= d of J_near(all but the last k) * L_far(k)."""
    layout, cells, length = problem.layout, problem.cells, problem.length
    near, far = branches(problem, v, side)
    alone, factor = power_of_two(cells, layout[near, SCALE] - layout[v, SCALE]), branch_factor(problem, v)
    for d in range(max(layout[v, D0 + side], 1), layout[v, D1 + side]):
        both = zero(cells)
        for k in range(max(layout[far, D0 + side], 1), min(layout[far, D1 + side], d + 1)):
            i, j = whole_part(side, d, k, length)
            both = times_plus(cell(layout, cells, near, i, j), peek(cells, layout[far, MARGINAL + side] + k), both)
        i, j = marginal_span(side, d, length)
        only_near = plus(cell(layout, cells, near, i, j), marginal_entry(layout, cells, near, side, d))
        poke(cells, layout[v, MARGINAL + side] + d, times_plus(only_near, alone, times(both, factor)))


@inline
def _fill_stepping(problem: Problem, v: int, side: int) -> None:
    """L_v(d) = emission * (local end + sum over children of t * (L_y(d') + J_y(d'))), where d' is what is left.

    J_y counts only if the state would have emitted on the cut side, which is where the cut then falls. A state's
    last residue costs no transition. A state does not loop on the cut side, where it emits nothing.
    """
    layout, cells, length = problem.layout, problem.cells, problem.length
    kind, first, origin = problem.states[v, TYPE], problem.states[v, FIRST], layout[v, MARGINAL + side]
    own, first_d, end_d = emits(kind, side), max(layout[v, D0 + side], 1), layout[v, D1 + side]
    unit = power_of_two(cells, -layout[v, SCALE])
    for k in range(1 if first == v else 0, problem.states[v, COUNT]):
        child = first + k
        weight = times(problem.weights[v, k], power_of_two(cells, layout[child, SCALE] - layout[v, SCALE]))
        child_line = layout[child, MARGINAL + side]
        for d in range(max(first_d - own, layout[child, D0 + side], 1), min(end_d - own, layout[child, D1 + side])):
            below = peek(cells, child_line + d)
            if emits(kind, 1 - side):
                i, j = marginal_span(side, d, length)
                below = plus(below, cell(layout, cells, child, i, j))
            poke(cells, origin + d + own, times_plus(weight, below, peek(cells, origin + d + own)))
    to_end = times(problem.weights[v, TO_END], unit)
    loop, value = problem.weights[v, 0] if first == v and own else zero(cells), zero(cells)
    for d in range(first_d, end_d):
        value = times_plus(loop, value, peek(cells, origin + d))
        if to_end > zero(cells):
            i, j = marginal_span(side, d - own, length)
            value = times_plus(to_end, local_end(problem, i, j), value)
        if own:
            value = times(emission(problem, v, side, outer_residue(side, d, length)), unit if d == 1 else value)
        poke(cells, origin + d, value)


@helper
def fill_marginal(problem: Problem, v: int, side: int) -> Any:
    """Fill one marginal matrix of a state whose children are done, and return its greatest value. Entry 0 is `zero`."""
    layout, cells = problem.layout, problem.cells
    origin, peak = layout[v, MARGINAL + side], zero(cells)
    for d in range(layout[v, D0 + side], layout[v, D1 + side]):
        poke(cells, origin + d, zero(cells))
    if problem.states[v, TYPE] == B:
        _fill_branching(problem, v, side)
    elif problem.states[v, TYPE] != E:
        _fill_stepping(problem, v, side)
    for d in range(layout[v, D0 + side], layout[v, D1 + side]):
        peak = max(peak, peek(cells, origin + d))
    return peak


@inline
def middle_part(problem: Problem, v: int, k: int) -> tuple[Any, Any]:
    """The two factors of mode T at a bifurcation whose left branch has the first k residues."""
    left = marginal_entry(problem.layout, problem.cells, problem.states[v, FIRST], RIGHT, k)
    return left, marginal_entry(problem.layout, problem.cells, problem.states[v, COUNT], LEFT, problem.length - k)


@helper
def middle(problem: Problem, v: int) -> Any:
    """T_v = sum over k of R_left(k) * L_right(length - k), in the scale of the bifurcation."""
    left, total = problem.states[v, FIRST], zero(problem.cells)
    for k in range(problem.layout[left, D0 + RIGHT], problem.layout[left, D1 + RIGHT]):
        before, after = middle_part(problem, v, k)
        total = times_plus(before, after, total)
    return times(total, branch_factor(problem, v))
