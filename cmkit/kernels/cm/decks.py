"""The recursion of mode J, one deck at a time: Inside on odds, CYK and optimal accuracy on bits."""

from typing import Any

import numpy as np

from cmkit.kernels.arrays import Indices
from cmkit.kernels.cm.matrix import (
    BY_END,
    BY_START,
    COUNT,
    DECK,
    FIRST,
    I0,
    I1,
    J0,
    J1,
    LEFT,
    MARGIN,
    PAIR,
    RIGHT,
    SCALE,
    TO_END,
    TYPE,
    Problem,
    cell_at,
    code_at,
    emission,
    emits,
    panel_at,
    panel_rows,
)
from cmkit.kernels.codes import IL, IR, MP
from cmkit.kernels.runtime.jit import helper, inline
from cmkit.kernels.runtime.semiring import (
    lanes,
    one,
    opaque,
    power_of_two,
    slide,
    times,
    times_plus,
    turn,
    with_lane,
    zero,
)
from cmkit.kernels.runtime.vector import lane_max, load, maximum, peek, poke, splat, store

#: Rows of the scratch array, each with room for a vector for every i: what the state emits on the left; what it emits
#: on the right in this panel, for each left code; the two columns that one panel hands to the next; and a spare one.
LEFT_EMISSIONS, RIGHT_EMISSIONS, HANDED, HANDED_LOOP, SPARE, SCRATCH_ROWS = range(6)


@inline
def depends_on_left(problem: Problem, v: int) -> bool:
    """Whether a state's right emission is a pair's, which differs with the left residue."""
    return problem.states[v, TYPE] == MP and not len(problem.accuracy_at)


@helper
def spread_left_emissions(problem: Problem, v: int, scratch: Any) -> None:
    """Set scratch[LEFT_EMISSIONS, i] for the rows of a deck. A pair is counted on the right."""
    emitting = emits(problem.states[v, TYPE], LEFT) and not depends_on_left(problem, v)
    i, end = problem.layout[v, I0], problem.layout[v, I1]
    while i < end:
        poke(scratch, i, emission(problem, v, LEFT, i) if emitting else one(scratch))
        i = opaque(i + 1)


@helper
def spread_right_emissions(problem: Problem, v: int, j: int, scratch: Any) -> None:
    """Set a vector for each left code, or only the first, to what a state emits in the panel that starts at j."""
    row, step = RIGHT_EMISSIONS * scratch.shape[1], lanes(scratch)
    if depends_on_left(problem, v):
        table, code, codes = problem.states[v, PAIR] * 18 * 18, 0, problem.present
        while codes:
            if codes & 1:
                for place in range(step):
                    pair = peek(problem.pairs, table + 18 * code + code_at(problem, j - 1 + place))
                    poke(scratch, row + code * step + place, pair)
            code, codes = code + 1, codes >> 1
    else:
        for place in range(step):
            poke(scratch, row + place, emission(problem, v, RIGHT, j - 1 + place))


@inline
def set_rows(array: Any, at: int, first: int, end: int, value: Any) -> None:
    """Set the vectors [first, end) of a column whose row 0 is `at`."""
    while first < end:
        store(array, at + first * lanes(array), splat(value))
        first = opaque(first + 1)


@inline
def child_deck(problem: Problem, v: int, k: int) -> tuple[int, Any]:
    """The deck of a state's child k, and the transition to it in the scale of the state; `zero` past the last."""
    last = problem.states[v, COUNT] - 1
    child = problem.states[v, FIRST] + min(k, last)
    factor = power_of_two(problem.cells, problem.layout[child, SCALE] - problem.layout[v, SCALE])
    return problem.layout[child, DECK], splat(
        times(problem.weights[v, k], factor) if k <= last else zero(problem.cells)
    )


@inline
def _fill_panels(problem: Problem, v: int, scratch: Any, most_children: int, right: bool, loops: bool) -> Any:
    """`fill_deck`, with its last three arguments constant so that the inner loop does not test them."""
    layout, cells, step, width = problem.layout, problem.cells, lanes(problem.cells), scratch.shape[1]
    child, left, skipped = problem.states[v, FIRST], emits(problem.states[v, TYPE], LEFT), 1 if loops else 0
    deck_0, weight_0 = child_deck(problem, v, skipped)
    deck_1, weight_1 = child_deck(problem, v, skipped + 1)
    deck_2, weight_2 = child_deck(problem, v, skipped + 2)
    deck_3, weight_3 = child_deck(problem, v, skipped + 3)
    deck_4, weight_4 = child_deck(problem, v, skipped + 4)
    deck_5, weight_5 = child_deck(problem, v, skipped + 5)
    may_end = not loops and problem.weights[v, TO_END] > zero(cells)
    to_end = splat(times(problem.weights[v, TO_END], power_of_two(cells, -layout[v, SCALE])))
    loop, code_mask = splat(problem.weights[v, 0]), -1 if depends_on_left(problem, v) else 0
    by_start, by_end = BY_START * problem.loops.shape[1] + MARGIN + left, BY_END * problem.loops.shape[1] + MARGIN
    nothing = peak = by_1 = by_2 = by_4 = by_all = splat(zero(cells))
    j = layout[v, J0]
    if not (right and loops):
        spread_left_emissions(problem, v, scratch)
    if right:
        set_rows(scratch, HANDED * width, layout[v, I0], layout[v, I1], zero(cells))
        if loops:
            set_rows(scratch, HANDED_LOOP * width, layout[v, I0], layout[v, I1], zero(cells))
        elif j > layout[v, I0]:
            j -= step  # a right emission reads cell j - 1, which for the first lane lies in the panel before
    while j < layout[v, J1]:
        stored = j >= layout[v, J0]
        first, end = panel_rows(layout, cells, v, max(j, layout[v, J0]))
        inner_first, inner_end = panel_rows(layout, cells, child, j)
        inner_first, inner_count = inner_first - left, np.uint64(inner_end - inner_first)
        inner_at, own_at = panel_at(layout, child, j) - layout[child, DECK] + left * step, panel_at(layout, v, j)
        at_0, at_1, at_2 = deck_0 + inner_at, deck_1 + inner_at, deck_2 + inner_at
        at_3, at_4, at_5 = deck_3 + inner_at, deck_4 + inner_at, deck_5 + inner_at
        ending, by_length = times(to_end, load(problem.loops, by_end + j)), MARGIN + j - left
        if right and stored:
            spread_right_emissions(problem, v, j, scratch)
        if right and loops:  # what it is worth to stay in the state for the last 1, 2 and 4 residues, and for all
            by_1 = times(load(scratch, RIGHT_EMISSIONS * width), loop)
            by_2 = times(by_1, slide(splat(one(cells)), by_1, -1))
            by_4 = times(by_2, slide(splat(one(cells)), by_2, -2))
            by_all = times(by_4, slide(splat(one(cells)), by_4, -4)) if step > 4 else by_4
        value, i = nothing, end - 1
        while i >= first:
            row, inner = i * step, nothing
            if np.uint64(i - inner_first) < inner_count:
                inner = times_plus(weight_0, load(cells, at_0 + row), times(weight_1, load(cells, at_1 + row)))
                if most_children > 2:
                    inner = times_plus(weight_2, load(cells, at_2 + row), inner)
                if most_children > 3:
                    inner = times_plus(weight_3, load(cells, at_3 + row), inner)
                if most_children > 4:
                    inner = times_plus(weight_4, load(cells, at_4 + row), inner)
                if most_children > 5:
                    inner = times_plus(weight_5, load(cells, at_5 + row), inner)
            if may_end:
                ended = times(load(problem.loops, by_length - i), splat(peek(problem.loops, by_start + i)))
                inner = times_plus(ending, ended, inner)
            if right:
                turned = turn(inner, 1)
                inner = with_lane(turned, load(scratch, HANDED * width + row), 0)
                store(scratch, HANDED * width + row, turned)
                code = 0 if loops else code_at(problem, i) & code_mask
                inner = times(inner, load(scratch, RIGHT_EMISSIONS * width + code * step))
            if right and loops:
                inner = times_plus(by_1, slide(nothing, inner, -1), inner)
                inner = times_plus(by_2, slide(nothing, inner, -2), inner)
                if step > 4:
                    inner = times_plus(by_4, slide(nothing, inner, -4), inner)
                value = times_plus(by_all, splat(peek(scratch, HANDED_LOOP * width + row + step - 1)), inner)
                store(scratch, HANDED_LOOP * width + row, value)
            else:
                emitted = splat(peek(scratch, i))
                value = (
                    times_plus(times(loop, emitted), value, times(inner, emitted)) if loops else times(inner, emitted)
                )
            if stored or not right:
                store(cells, own_at + row, value)
                peak = maximum(value, peak)
            i = opaque(i - 1)
        j += step
    return lane_max(peak)


@helper
def fill_deck(problem: Problem, v: int, scratch: Any) -> Any:
    """Fill the deck of a state with transitions, whose children are done, and return its greatest value.

    J_v(i, j) = emission * (end_v * local_end(i', j') + sum over children y of t_vy * J_y(i', j')), where [i', j') is
    [i, j) less what the state emits. scratch: [SCRATCH_ROWS, lanes * (length + 2 * MARGIN)].
    """
    kind, few = problem.states[v, TYPE], problem.states[v, COUNT] <= 3
    if kind == IL:
        return (
            _fill_panels(problem, v, scratch, 2, False, True)
            if few
            else _fill_panels(problem, v, scratch, 5, False, True)
        )
    if kind == IR:
        return (
            _fill_panels(problem, v, scratch, 2, True, True)
            if few
            else _fill_panels(problem, v, scratch, 4, True, True)
        )
    if emits(kind, RIGHT):
        return (
            _fill_panels(problem, v, scratch, 3, True, False)
            if few
            else _fill_panels(problem, v, scratch, 6, True, False)
        )
    return (
        _fill_panels(problem, v, scratch, 3, False, False)
        if few
        else _fill_panels(problem, v, scratch, 6, False, False)
    )


@inline
def branch_factor(problem: Problem, v: int) -> Any:
    """Brings a product of a bifurcation's two children to its own scale."""
    layout = problem.layout
    scales = layout[problem.states[v, FIRST], SCALE] + layout[problem.states[v, COUNT], SCALE]
    return power_of_two(problem.cells, scales - layout[v, SCALE])


@inline
def splits(problem: Problem, v: int, i: int, j: int) -> tuple[int, int]:
    """The first and the end of the k at which a bifurcation can divide row i of the panel that starts at j."""
    first, end = panel_rows(problem.layout, problem.cells, problem.states[v, COUNT], j)
    return max(first, i), end


@helper
def fill_bifurcation(problem: Problem, v: int) -> Any:
    """J_v(i, j) = sum over k of J_left(i, k) * J_right(k, j), four rows at a time. Returns the greatest value."""
    layout, cells, step = problem.layout, problem.cells, lanes(problem.cells)
    left, right = problem.states[v, FIRST], problem.states[v, COUNT]
    factor, peak = splat(branch_factor(problem, v)), splat(zero(cells))
    left_at, height = layout[left, DECK], layout[left, I1] - layout[left, I0]
    for j in range(layout[v, J0], layout[v, J1], step):
        first, end = panel_rows(layout, cells, v, j)
        own_at, right_at = panel_at(layout, v, j), panel_at(layout, right, j)
        for block in range(first & -4, end if end > first else 0, 4):
            # Rows outside the band repeat one inside it.
            i, last = max(block, first), min(block + 3, end - 1)
            row_0, row_1, row_2, row_3 = i * step, min(i + 1, last) * step, min(i + 2, last) * step, last * step
            sum_0 = sum_1 = sum_2 = sum_3 = splat(zero(cells))
            k, end_k = splits(problem, v, i, j)
            while k < end_k:
                rest, at = load(cells, right_at + k * step), left_at + (k & -step) * height + (k & (step - 1))
                sum_0 = times_plus(splat(peek(cells, at + row_0)), rest, sum_0)
                sum_1 = times_plus(splat(peek(cells, at + row_1)), rest, sum_1)
                sum_2 = times_plus(splat(peek(cells, at + row_2)), rest, sum_2)
                sum_3 = times_plus(splat(peek(cells, at + row_3)), rest, sum_3)
                k = opaque(k + 1)
            store(cells, own_at + row_0, times(sum_0, factor))
            store(cells, own_at + row_1, times(sum_1, factor))
            store(cells, own_at + row_2, times(sum_2, factor))
            store(cells, own_at + row_3, times(sum_3, factor))
            peak = maximum(maximum(maximum(sum_0, sum_1), maximum(sum_2, sum_3)), peak)
    return lane_max(times(peak, factor))


@helper
def set_deck(layout: Indices, cells: Any, v: int, value: Any) -> None:
    for j in range(layout[v, J0], layout[v, J1], lanes(cells)):
        first, end = panel_rows(layout, cells, v, j)
        set_rows(cells, panel_at(layout, v, j), first, end, value)


@helper
def fill_end(problem: Problem, v: int) -> Any:
    """J_v(i, i) = 1, and 0 elsewhere. Returns the greatest value."""
    layout, cells = problem.layout, problem.cells
    unit = power_of_two(cells, -layout[v, SCALE])
    set_deck(layout, cells, v, zero(cells))
    for i in range(layout[v, I0], layout[v, I1]):
        poke(cells, cell_at(layout, cells, v, i, i), unit)
    return unit
