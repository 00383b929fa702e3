"""Outside: the Inside recursion run backwards, which gives posterior probabilities and expected counts.

An outside value is stored times 2 ** scale and over the total, so that its product with the inside value of the
same cell is the probability that the parse passes through the cell.
"""

from typing import Any, NamedTuple

import numpy as np

from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.cm.decks import (
    HANDED,
    RIGHT_EMISSIONS,
    SPARE,
    branch_factor,
    child_deck,
    depends_on_left,
    set_deck,
    set_rows,
    splits,
    spread_left_emissions,
    spread_right_emissions,
)
from cmkit.kernels.cm.marginals import branches, middle_part, outer_residue, whole_part
from cmkit.kernels.cm.matrix import (
    COUNT,
    D0,
    D1,
    FIRST,
    I0,
    I1,
    IS_MAIN,
    J0,
    J1,
    LEFT,
    MARGIN,
    MARGINAL,
    PAIR,
    RIGHT,
    SCALE,
    TO_END,
    TYPE,
    Problem,
    accuracy_index,
    cell,
    cell_at,
    code_at,
    emission,
    emits,
    local_end,
    marginal_span,
    panel_at,
    panel_rows,
)
from cmkit.kernels.codes import IL, IR, MODE_J, MODE_L, MODE_T, MP, B, E
from cmkit.kernels.runtime.byte_vector import prefetch
from cmkit.kernels.runtime.jit import helper, inline, lean_kernel
from cmkit.kernels.runtime.semiring import opaque, power_of_two, slide, turn, with_lane
from cmkit.kernels.runtime.vector import (
    FLUSH_DENORMALS,
    fma,
    lane_sum,
    load,
    minimum,
    peek,
    poke,
    set_float_mode,
    splat,
    store,
)

#: Outside values can grow without limit where the inside value has underflowed to 0.
_CEILING = 2.0**700
#: A row with less posterior probability than this passes nothing down.
_NEGLIGIBLE = 1e-18
#: Within a larger deck, the processor sees by itself what comes next.
_FETCHED_CELLS = 512


class Outside(NamedTuple):
    """The outside matrix, and what is gathered from it. The results must start as zeros."""

    #: A layout that need not keep its decks, and its cells.
    layout: Indices
    cells: Floats
    #: For working: a vector for each i, and zeros [18, 4].
    by_row: Floats
    by_code: Floats
    #: The probability that a residue is emitted at a place, laid out as `Problem.accuracies` is.
    posteriors: Floats
    posterior_at: Indices
    #: [length + MARGIN]. Its running sum is the probability that each residue lies in a local end.
    end_changes: Floats
    #: Expected counts, unless they are empty: transitions [M, 6], single residues [M, 18], pairs as `Problem.pairs`.
    transitions: Floats
    singles: Floats
    pairs: Floats


@inline
def _add(cells: Floats, at: int, value: float) -> None:
    poke(cells, at, peek(cells, at) + value)


@inline
def _add_vector(array: Floats, at: int, left: Any, right: Any) -> None:
    store(array, at, fma(left, right, load(array, at)))


@helper
def _clear(out: Outside, v: int) -> None:
    set_deck(out.layout, out.cells, v, 0.0)
    for side in range(2):
        for d in range(out.layout[v, D0 + side], out.layout[v, D1 + side]):
            poke(out.cells, out.layout[v, MARGINAL + side] + d, 0.0)


@inline
def _fetch_deck(problem: Problem, v: int) -> None:
    """Inside's decks have left the cache, and lie in the reverse of the order in which they are needed."""
    layout = problem.layout
    first = panel_at(layout, v, layout[v, J0]) + 4 * layout[v, I0]
    size = (layout[v, I1] - layout[v, I0]) * (layout[v, J1] - layout[v, J0])
    for at in range(first, first + min(size, _FETCHED_CELLS), 8):
        prefetch(problem.cells, at)


@inline
def _add_to_cell(out: Outside, v: int, i: int, j: int, value: float) -> None:
    at = cell_at(out.layout, out.cells, v, i, j)
    if at >= 0:
        _add(out.cells, at, value)


@inline
def _note_emission(problem: Problem, out: Outside, v: int, side: int, residue: int, probability: float) -> None:
    row, origin = accuracy_index(problem.states, out.posterior_at, v, side)
    out.posteriors[row, origin + residue] += probability
    if len(out.singles) and problem.states[v, TYPE] != MP:
        out.singles[v, code_at(problem, residue)] += probability


@inline
def _settle_panel(problem: Problem, out: Outside, v: int, j: int, scratch: Floats, right: bool, loops: bool) -> float:
    """Finish the outside values of one panel, gather its posteriors, and return their sum.

    What flows from row i into the children's panel is left in the SPARE column. `right` and `loops` are constant.
    """
    width, nothing, ones = scratch.shape[1], splat(0.0), splat(1.0)
    inside_at, outside_at = panel_at(problem.layout, v, j), panel_at(out.layout, v, j)
    loop, code_mask = splat(problem.weights[v, 0]), -1 if depends_on_left(problem, v) else 0
    by_1 = by_2 = by_all = flow = total = nothing
    if right and loops:  # what it is worth to stay in the state for the next residues; the last lane's is handed over
        by_1 = slide(load(scratch, RIGHT_EMISSIONS * width), ones, 1) * loop
        by_2 = by_1 * slide(by_1, ones, 1)
        by_all = by_2 * slide(by_2, ones, 2)
    i, end = panel_rows(problem.layout, problem.cells, v, j)
    while i < end:
        row = 4 * i
        outside = minimum(load(out.cells, outside_at + row), splat(_CEILING))
        if right and loops:
            outside = fma(by_1, slide(outside, nothing, 1), outside)
            outside = fma(by_2, slide(outside, nothing, 2), outside)
            outside = fma(by_all, splat(peek(scratch, HANDED * width + row + 3)), outside)
        elif loops:
            outside = fma(loop, flow, outside)
        posterior = outside * load(problem.cells, inside_at + row)
        total = total + posterior
        _add_vector(out.by_row, row, ones, posterior)
        flow = outside * splat(peek(scratch, i))
        if right:
            code = code_at(problem, i) & code_mask
            _add_vector(out.by_code, 4 * code, ones, posterior)
            turned = turn(flow * load(scratch, RIGHT_EMISSIONS * width + 4 * code), -1)
            flow = with_lane(turned, load(scratch, HANDED * width + row), -1)
            store(scratch, HANDED * width + row, turned)
        store(scratch, SPARE * width + row, flow)
        i = opaque(i + 1)
    return lane_sum(total)


@inline
def _note_right_emissions(problem: Problem, out: Outside, v: int, j: int) -> None:
    """Gather, and clear, the posteriors of the panel that starts at j."""
    code, codes = 0, problem.present if depends_on_left(problem, v) else 1
    while codes:
        if codes & 1:
            for stop in range(max(j, 1), min(j + 4, problem.length + 1)):
                probability = peek(out.by_code, 4 * code + stop - j)
                _note_emission(problem, out, v, RIGHT, stop - 1, probability)
                if len(out.pairs) and problem.states[v, TYPE] == MP:
                    out.pairs[problem.states[v, PAIR], code, code_at(problem, stop - 1)] += probability
            store(out.by_code, 4 * code, splat(0.0))
        code, codes = code + 1, codes >> 1


@inline
def _push_panel(problem: Problem, out: Outside, v: int, j: int, first: int, end: int, scratch: Floats) -> None:
    """Pass what flows from the rows [first, end) into the children's panel at j to them, and to the local end."""
    layout, child, left = problem.layout, problem.states[v, FIRST], emits(problem.states[v, TYPE], LEFT)
    flows = SPARE * scratch.shape[1] - 4 * left
    first, end = first + left, min(end + left, j + 4)
    if problem.weights[v, TO_END] > 0:
        to_end, ended = splat(problem.weights[v, TO_END] * power_of_two(scratch, -layout[v, SCALE])), splat(0.0)
        i = first
        while i < end:
            ending = load(scratch, flows + 4 * i) * load(problem.loops, MARGIN + j - i) * to_end
            _add(out.end_changes, i, lane_sum(ending))
            ended, i = ended + ending, opaque(i + 1)
        store(out.end_changes, j, load(out.end_changes, j) - ended)
    child_first, child_end = panel_rows(layout, problem.cells, child, j)
    first, end = max(first, child_first), min(end, child_end)
    for k in range(problem.states[v, COUNT]):
        weight, outside_at = child_deck(problem, v, k)[1], panel_at(out.layout, child + k, j)
        i = first if child + k != v else end
        while i < end:
            _add_vector(out.cells, outside_at + 4 * i, weight, load(scratch, flows + 4 * i))
            i = opaque(i + 1)
        if len(out.transitions):
            count, i, inside_at = splat(0.0), first, panel_at(layout, child + k, j)
            while i < end:
                count = fma(load(scratch, flows + 4 * i), load(problem.cells, inside_at + 4 * i), count)
                i = opaque(i + 1)
            out.transitions[v, k] += lane_sum(count * weight)


@helper
def _push_deck(problem: Problem, out: Outside, v: int, scratch: Floats) -> None:
    """Pass a state's outside deck to its children, and gather its emissions, transitions and local ends."""
    layout, kind, width = problem.layout, problem.states[v, TYPE], scratch.shape[1]
    right = emits(kind, RIGHT)
    spread_left_emissions(problem, v, scratch)
    set_rows(out.by_row, 0, layout[v, I0], layout[v, I1], 0.0)
    if right:
        set_rows(scratch, HANDED * width, layout[v, I0], layout[v, I1], 0.0)
    first = end = 0
    probability = 0.0
    for j in range(layout[v, J1] - 4, layout[v, J0] - 1, -4):
        handed = probability if right else 0.0
        if not right:
            if kind == IL:
                probability = _settle_panel(problem, out, v, j, scratch, False, True)
            else:
                probability = _settle_panel(problem, out, v, j, scratch, False, False)
        else:
            spread_right_emissions(problem, v, j, scratch)
            if kind == IR:
                probability = _settle_panel(problem, out, v, j, scratch, True, True)
            else:
                probability = _settle_panel(problem, out, v, j, scratch, True, False)
            _note_right_emissions(problem, out, v, j)
        first, end = panel_rows(layout, problem.cells, v, j)
        if probability + handed > _NEGLIGIBLE:
            _push_panel(problem, out, v, j, first, end, scratch)
    # The first lane's residue leaves a cell in the panel before.
    if right and layout[v, J0] and probability > _NEGLIGIBLE:
        for i in range(first, end):
            store(scratch, SPARE * width + 4 * i, with_lane(splat(0.0), load(scratch, HANDED * width + 4 * i), -1))
        _push_panel(problem, out, v, layout[v, J0] - 4, first, end, scratch)
    if emits(kind, LEFT):
        for i in range(layout[v, I0], min(layout[v, I1], problem.length)):
            _note_emission(problem, out, v, LEFT, i, lane_sum(load(out.by_row, 4 * i)))


@helper
def _push_bifurcation(problem: Problem, out: Outside, v: int, scratch: Floats) -> None:
    """For each row, the left branch's row of inside values goes to `scratch`, and its outside values to `by_row`."""
    layout, cells = problem.layout, problem.cells
    left, right, factor = problem.states[v, FIRST], problem.states[v, COUNT], branch_factor(problem, v)
    for i in range(layout[v, I0], layout[v, I1]):
        first_k, used = max(i, layout[right, I0]), False
        for j in range(max(layout[v, J0], i & -4), layout[v, J1], 4):
            flow = minimum(load(out.cells, panel_at(out.layout, v, j) + 4 * i), splat(_CEILING))
            if lane_sum(flow * load(cells, panel_at(layout, v, j) + 4 * i)) < _NEGLIGIBLE:
                continue
            if not used:
                used = True
                set_rows(out.by_row, 0, first_k, layout[right, I1], 0.0)
                for k in range(first_k, layout[right, I1]):
                    poke(scratch, k, cell(layout, cells, left, i, k) * factor)
            inside_at, outside_at = panel_at(layout, right, j), panel_at(out.layout, right, j)
            k, end_k = splits(problem, v, i, j)
            while k < end_k:
                _add_vector(out.by_row, 4 * k, flow, load(cells, inside_at + 4 * k))
                _add_vector(out.cells, outside_at + 4 * k, flow, splat(peek(scratch, k)))
                k = opaque(k + 1)
        for k in range(first_k, layout[right, I1] if used else 0):
            _add_to_cell(out, left, i, k, lane_sum(load(out.by_row, 4 * k)) * factor)


@inline
def _push_branching_entry(problem: Problem, out: Outside, v: int, side: int, d: int, flow: float) -> None:
    layout, cells, length = problem.layout, problem.cells, problem.length
    near, far = branches(problem, v, side)
    alone, both = flow * power_of_two(cells, layout[near, SCALE] - layout[v, SCALE]), flow * branch_factor(problem, v)
    i, j = marginal_span(side, d, length)
    _add_to_cell(out, near, i, j, alone)
    if layout[near, D0 + side] <= d < layout[near, D1 + side]:
        _add(out.cells, out.layout[near, MARGINAL + side] + d, alone)
    for k in range(max(layout[far, D0 + side], 1), min(layout[far, D1 + side], d + 1)):
        i, j = whole_part(side, d, k, length)
        _add_to_cell(out, near, i, j, both * peek(cells, layout[far, MARGINAL + side] + k))
        _add(out.cells, out.layout[far, MARGINAL + side] + k, both * cell(layout, cells, near, i, j))


@inline
def _push_stepping_entry(problem: Problem, out: Outside, v: int, side: int, d: int, flow: float) -> None:
    """`flow` has passed the state's emission, and d is what is left."""
    layout, cells, length = problem.layout, problem.cells, problem.length
    kind, first = problem.states[v, TYPE], problem.states[v, FIRST]
    i, j = marginal_span(side, d, length)
    ending = flow * local_end(problem, i, j) * problem.weights[v, TO_END] * power_of_two(cells, -layout[v, SCALE])
    out.end_changes[i] += ending
    out.end_changes[j] -= ending
    for k in range(1 if first == v and not emits(kind, side) else 0, problem.states[v, COUNT]):
        child = first + k
        if layout[child, D0 + side] <= d < layout[child, D1 + side]:
            share = flow * problem.weights[v, k] * power_of_two(cells, layout[child, SCALE] - layout[v, SCALE])
            _add(out.cells, out.layout[child, MARGINAL + side] + d, share)
            below = peek(cells, layout[child, MARGINAL + side] + d)
            if emits(kind, 1 - side):
                _add_to_cell(out, child, i, j, share)
                below += cell(layout, cells, child, i, j)
            if len(out.transitions):
                out.transitions[v, k] += share * below


@helper
def _push_line(problem: Problem, out: Outside, v: int, side: int) -> None:
    layout, kind = problem.layout, problem.states[v, TYPE]
    for d in range(layout[v, D1 + side] - 1, max(layout[v, D0 + side], 1) - 1, -1):
        flow = min(peek(out.cells, out.layout[v, MARGINAL + side] + d), _CEILING)
        probability = flow * peek(problem.cells, layout[v, MARGINAL + side] + d)
        if probability < _NEGLIGIBLE:
            continue
        if kind == B:
            _push_branching_entry(problem, out, v, side, d, flow)
            continue
        own = emits(kind, side)
        if own:
            residue = outer_residue(side, d, problem.length)
            _note_emission(problem, out, v, side, residue, probability)
            flow *= emission(problem, v, side, residue)
        if d > own:
            _push_stepping_entry(problem, out, v, side, d - own, flow)


@helper
def _begin(problem: Problem, out: Outside, v: int, mode: int, flow: float) -> None:
    """Add the flow from the root into an entry state."""
    layout, length = out.layout, problem.length
    if mode == MODE_J:
        _add_to_cell(out, v, 0, length, flow)
    elif mode != MODE_T:
        side = LEFT if mode == MODE_L else RIGHT
        if layout[v, D1 + side] > length:
            _add(out.cells, layout[v, MARGINAL + side] + length, flow)
    elif problem.states[v, TYPE] == B:
        left, right = problem.states[v, FIRST], problem.states[v, COUNT]
        for k in range(layout[left, D0 + RIGHT], layout[left, D1 + RIGHT]):
            before, after = middle_part(problem, v, k)
            if before > 0 and after > 0:
                _add(out.cells, layout[left, MARGINAL + RIGHT] + k, flow * branch_factor(problem, v) * after)
                _add(out.cells, layout[right, MARGINAL + LEFT] + length - k, flow * branch_factor(problem, v) * before)


@lean_kernel
def fill_outside(problem: Problem, out: Outside, begin_bits: Floats, mode: int, scratch: Floats) -> None:
    """Gather posteriors and counts over the parses of one mode, given a kept Inside matrix.

    begin_bits: [M], the score for entering at each state, less the total of that mode. Parses cover the whole
    sequence. A pair state that is cut adds to no emission count.
    """
    float_mode = set_float_mode(FLUSH_DENORMALS)
    _clear(out, 0)
    for v in range(len(problem.states)):
        kind, first, count = problem.states[v, TYPE], problem.states[v, FIRST], problem.states[v, COUNT]
        _fetch_deck(problem, min(v + 2, len(problem.states) - 1))
        if kind == E:
            continue
        if problem.states[v, IS_MAIN]:
            for k in range(2 if kind == B else count):
                _clear(out, count if kind == B and k else first + k)
        if begin_bits[v] > -np.inf:
            _begin(problem, out, v, mode, min(np.exp2(begin_bits[v] + problem.layout[v, SCALE]), _CEILING))
        for side in range(2):
            if problem.layout[v, D1 + side]:
                _push_line(problem, out, v, side)
        if kind == B:
            _push_bifurcation(problem, out, v, scratch)
        else:
            _push_deck(problem, out, v, scratch)
    set_float_mode(float_mode)
