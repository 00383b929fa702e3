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
    LINE,
    MARGIN,
    PAIR,
    RIGHT,
    SCALE,
    TO_END,
    TYPE,
    Task,
    cell,
    cell_at,
    code_at,
    emission,
    emits,
    gain_index,
    line_span,
    local_end,
    panel_at,
    panel_rows,
)
from cmkit.kernels.codes import IL, IR, MODE_J, MODE_L, MODE_T, MP, B, E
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


class Outside(NamedTuple):
    """The outside matrix, and what is gathered from it. The results must start as zeros."""

    #: A plan that need not keep its decks, and its cells.
    plan: Indices
    cells: Floats
    #: For working: a vector for each i, and zeros [18, 4].
    by_row: Floats
    by_code: Floats
    #: The probability that a residue is emitted at a place, laid out as `Task.gains` is.
    posteriors: Floats
    posterior_at: Indices
    #: [length + MARGIN]. Its running sum is the probability that each residue lies in a local end.
    end_changes: Floats
    #: Expected counts, unless they are empty: transitions [M, 6], single residues [M, 18], pairs as `Task.pairs`.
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
    set_deck(out.plan, out.cells, v, 0.0)
    for side in range(2):
        for d in range(out.plan[v, D0 + side], out.plan[v, D1 + side]):
            poke(out.cells, out.plan[v, LINE + side] + d, 0.0)


@inline
def _add_to_cell(out: Outside, v: int, i: int, j: int, value: float) -> None:
    at = cell_at(out.plan, out.cells, v, i, j)
    if at >= 0:
        _add(out.cells, at, value)


@inline
def _note_emission(task: Task, out: Outside, v: int, side: int, residue: int, probability: float) -> None:
    row, origin = gain_index(task.states, out.posterior_at, v, side)
    out.posteriors[row, origin + residue] += probability
    if len(out.singles) and task.states[v, TYPE] != MP:
        out.singles[v, code_at(task, residue)] += probability


@inline
def _settle_panel(task: Task, out: Outside, v: int, j: int, scratch: Floats, right: bool, loops: bool) -> float:
    """Finish the outside values of one panel, gather its posteriors, and return their sum.

    What flows from row i into the children's panel is left in the SPARE column. `right` and `loops` are constant.
    """
    width, nothing, ones = scratch.shape[1], splat(0.0), splat(1.0)
    inside_at, outside_at = panel_at(task.plan, v, j), panel_at(out.plan, v, j)
    loop, code_mask = splat(task.weights[v, 0]), -1 if depends_on_left(task, v) else 0
    by_1 = by_2 = by_all = flow = total = nothing
    if right and loops:  # what it is worth to stay in the state for the next residues; the last lane's is handed over
        by_1 = slide(load(scratch, RIGHT_EMISSIONS * width), ones, 1) * loop
        by_2 = by_1 * slide(by_1, ones, 1)
        by_all = by_2 * slide(by_2, ones, 2)
    i, end = panel_rows(task.plan, task.cells, v, j)
    while i < end:
        row = 4 * i
        outside = minimum(load(out.cells, outside_at + row), splat(_CEILING))
        if right and loops:
            outside = fma(by_1, slide(outside, nothing, 1), outside)
            outside = fma(by_2, slide(outside, nothing, 2), outside)
            outside = fma(by_all, splat(peek(scratch, HANDED * width + row + 3)), outside)
        elif loops:
            outside = fma(loop, flow, outside)
        posterior = outside * load(task.cells, inside_at + row)
        total = total + posterior
        _add_vector(out.by_row, row, ones, posterior)
        flow = outside * splat(peek(scratch, i))
        if right:
            code = code_at(task, i) & code_mask
            _add_vector(out.by_code, 4 * code, ones, posterior)
            turned = turn(flow * load(scratch, RIGHT_EMISSIONS * width + 4 * code), -1)
            flow = with_lane(turned, load(scratch, HANDED * width + row), -1)
            store(scratch, HANDED * width + row, turned)
        store(scratch, SPARE * width + row, flow)
        i = opaque(i + 1)
    return lane_sum(total)


@inline
def _note_right_emissions(task: Task, out: Outside, v: int, j: int) -> None:
    """Gather, and clear, the posteriors of the panel that starts at j."""
    code, codes = 0, task.present if depends_on_left(task, v) else 1
    while codes:
        if codes & 1:
            for stop in range(max(j, 1), min(j + 4, task.length + 1)):
                probability = peek(out.by_code, 4 * code + stop - j)
                _note_emission(task, out, v, RIGHT, stop - 1, probability)
                if len(out.pairs) and task.states[v, TYPE] == MP:
                    out.pairs[task.states[v, PAIR], code, code_at(task, stop - 1)] += probability
            store(out.by_code, 4 * code, splat(0.0))
        code, codes = code + 1, codes >> 1


@inline
def _push_panel(task: Task, out: Outside, v: int, j: int, first: int, end: int, scratch: Floats) -> None:
    """Pass what flows from the rows [first, end) into the children's panel at j to them, and to the local end."""
    plan, child, left = task.plan, task.states[v, FIRST], emits(task.states[v, TYPE], LEFT)
    flows = SPARE * scratch.shape[1] - 4 * left
    first, end = first + left, min(end + left, j + 4)
    if task.weights[v, TO_END] > 0:
        to_end, ended = splat(task.weights[v, TO_END] * power_of_two(scratch, -plan[v, SCALE])), splat(0.0)
        i = first
        while i < end:
            ending = load(scratch, flows + 4 * i) * load(task.loops, MARGIN + j - i) * to_end
            _add(out.end_changes, i, lane_sum(ending))
            ended, i = ended + ending, opaque(i + 1)
        store(out.end_changes, j, load(out.end_changes, j) - ended)
    child_first, child_end = panel_rows(plan, task.cells, child, j)
    first, end = max(first, child_first), min(end, child_end)
    for k in range(task.states[v, COUNT]):
        weight, outside_at = child_deck(task, v, k)[1], panel_at(out.plan, child + k, j)
        i = first if child + k != v else end
        while i < end:
            _add_vector(out.cells, outside_at + 4 * i, weight, load(scratch, flows + 4 * i))
            i = opaque(i + 1)
        if len(out.transitions):
            count, i, inside_at = splat(0.0), first, panel_at(plan, child + k, j)
            while i < end:
                count = fma(load(scratch, flows + 4 * i), load(task.cells, inside_at + 4 * i), count)
                i = opaque(i + 1)
            out.transitions[v, k] += lane_sum(count * weight)


@helper
def _push_deck(task: Task, out: Outside, v: int, scratch: Floats) -> None:
    """Pass a state's outside deck to its children, and gather its emissions, transitions and local ends."""
    plan, kind, width = task.plan, task.states[v, TYPE], scratch.shape[1]
    right = emits(kind, RIGHT)
    spread_left_emissions(task, v, scratch)
    set_rows(out.by_row, 0, plan[v, I0], plan[v, I1], 0.0)
    if right:
        set_rows(scratch, HANDED * width, plan[v, I0], plan[v, I1], 0.0)
    first = end = 0
    probability = 0.0
    for j in range(plan[v, J1] - 4, plan[v, J0] - 1, -4):
        handed = probability if right else 0.0
        if not right:
            if kind == IL:
                probability = _settle_panel(task, out, v, j, scratch, False, True)
            else:
                probability = _settle_panel(task, out, v, j, scratch, False, False)
        else:
            spread_right_emissions(task, v, j, scratch)
            if kind == IR:
                probability = _settle_panel(task, out, v, j, scratch, True, True)
            else:
                probability = _settle_panel(task, out, v, j, scratch, True, False)
            _note_right_emissions(task, out, v, j)
        first, end = panel_rows(plan, task.cells, v, j)
        if probability + handed > _NEGLIGIBLE:
            _push_panel(task, out, v, j, first, end, scratch)
    # The first lane's residue leaves a cell in the panel before.
    if right and plan[v, J0] and probability > _NEGLIGIBLE:
        for i in range(first, end):
            store(scratch, SPARE * width + 4 * i, with_lane(splat(0.0), load(scratch, HANDED * width + 4 * i), -1))
        _push_panel(task, out, v, plan[v, J0] - 4, first, end, scratch)
    if emits(kind, LEFT):
        for i in range(plan[v, I0], min(plan[v, I1], task.length)):
            _note_emission(task, out, v, LEFT, i, lane_sum(load(out.by_row, 4 * i)))


@helper
def _push_bifurcation(task: Task, out: Outside, v: int, scratch: Floats) -> None:
    """For each row, the left branch's row of inside values goes to `scratch`, and its outside values to `by_row`."""
    plan, cells = task.plan, task.cells
    left, right, factor = task.states[v, FIRST], task.states[v, COUNT], branch_factor(task, v)
    for i in range(plan[v, I0], plan[v, I1]):
        first_k, used = max(i, plan[right, I0]), False
        for j in range(max(plan[v, J0], i & -4), plan[v, J1], 4):
            flow = minimum(load(out.cells, panel_at(out.plan, v, j) + 4 * i), splat(_CEILING))
            if lane_sum(flow * load(cells, panel_at(plan, v, j) + 4 * i)) < _NEGLIGIBLE:
                continue
            if not used:
                used = True
                set_rows(out.by_row, 0, first_k, plan[right, I1], 0.0)
                for k in range(first_k, plan[right, I1]):
                    poke(scratch, k, cell(plan, cells, left, i, k) * factor)
            inside_at, outside_at = panel_at(plan, right, j), panel_at(out.plan, right, j)
            k, end_k = splits(task, v, i, j)
            while k < end_k:
                _add_vector(out.by_row, 4 * k, flow, load(cells, inside_at + 4 * k))
                _add_vector(out.cells, outside_at + 4 * k, flow, splat(peek(scratch, k)))
                k = opaque(k + 1)
        for k in range(first_k, plan[right, I1] if used else 0):
            _add_to_cell(out, left, i, k, lane_sum(load(out.by_row, 4 * k)) * factor)


@inline
def _push_branching_entry(task: Task, out: Outside, v: int, side: int, d: int, flow: float) -> None:
    plan, cells, length = task.plan, task.cells, task.length
    near, far = branches(task, v, side)
    alone, both = flow * power_of_two(cells, plan[near, SCALE] - plan[v, SCALE]), flow * branch_factor(task, v)
    i, j = line_span(side, d, length)
    _add_to_cell(out, near, i, j, alone)
    if plan[near, D0 + side] <= d < plan[near, D1 + side]:
        _add(out.cells, out.plan[near, LINE + side] + d, alone)
    for k in range(max(plan[far, D0 + side], 1), min(plan[far, D1 + side], d + 1)):
        i, j = whole_part(side, d, k, length)
        _add_to_cell(out, near, i, j, both * peek(cells, plan[far, LINE + side] + k))
        _add(out.cells, out.plan[far, LINE + side] + k, both * cell(plan, cells, near, i, j))


@inline
def _push_stepping_entry(task: Task, out: Outside, v: int, side: int, d: int, flow: float) -> None:
    """`flow` has passed the state's emission, and d is what is left."""
    plan, cells, length = task.plan, task.cells, task.length
    kind, first = task.states[v, TYPE], task.states[v, FIRST]
    i, j = line_span(side, d, length)
    ending = flow * local_end(task, i, j) * task.weights[v, TO_END] * power_of_two(cells, -plan[v, SCALE])
    out.end_changes[i] += ending
    out.end_changes[j] -= ending
    for k in range(1 if first == v and not emits(kind, side) else 0, task.states[v, COUNT]):
        child = first + k
        if plan[child, D0 + side] <= d < plan[child, D1 + side]:
            share = flow * task.weights[v, k] * power_of_two(cells, plan[child, SCALE] - plan[v, SCALE])
            _add(out.cells, out.plan[child, LINE + side] + d, share)
            below = peek(cells, plan[child, LINE + side] + d)
            if emits(kind, 1 - side):
                _add_to_cell(out, child, i, j, share)
                below += cell(plan, cells, child, i, j)
            if len(out.transitions):
                out.transitions[v, k] += share * below


@helper
def _push_line(task: Task, out: Outside, v: int, side: int) -> None:
    plan, kind = task.plan, task.states[v, TYPE]
    for d in range(plan[v, D1 + side] - 1, max(plan[v, D0 + side], 1) - 1, -1):
        flow = min(peek(out.cells, out.plan[v, LINE + side] + d), _CEILING)
        probability = flow * peek(task.cells, plan[v, LINE + side] + d)
        if probability < _NEGLIGIBLE:
            continue
        if kind == B:
            _push_branching_entry(task, out, v, side, d, flow)
            continue
        own = emits(kind, side)
        if own:
            residue = outer_residue(side, d, task.length)
            _note_emission(task, out, v, side, residue, probability)
            flow *= emission(task, v, side, residue)
        if d > own:
            _push_stepping_entry(task, out, v, side, d - own, flow)


@helper
def _begin(task: Task, out: Outside, v: int, mode: int, flow: float) -> None:
    """Add the flow from the root into an entry state."""
    plan, length = out.plan, task.length
    if mode == MODE_J:
        _add_to_cell(out, v, 0, length, flow)
    elif mode != MODE_T:
        side = LEFT if mode == MODE_L else RIGHT
        if plan[v, D1 + side] > length:
            _add(out.cells, plan[v, LINE + side] + length, flow)
    elif task.states[v, TYPE] == B:
        left, right = task.states[v, FIRST], task.states[v, COUNT]
        for k in range(plan[left, D0 + RIGHT], plan[left, D1 + RIGHT]):
            before, after = middle_part(task, v, k)
            if before > 0 and after > 0:
                _add(out.cells, plan[left, LINE + RIGHT] + k, flow * branch_factor(task, v) * after)
                _add(out.cells, plan[right, LINE + LEFT] + length - k, flow * branch_factor(task, v) * before)


@lean_kernel
def fill_outside(task: Task, out: Outside, begin_bits: Floats, mode: int, scratch: Floats) -> None:
    """Gather posteriors and counts over the parses of one mode, given a kept Inside matrix.

    begin_bits: [M], the score for entering at each state, less the total of that mode. Parses cover the whole
    sequence. A pair state that is cut adds to no emission count.
    """
    float_mode = set_float_mode(FLUSH_DENORMALS)
    _clear(out, 0)
    for v in range(len(task.states)):
        kind, first, count = task.states[v, TYPE], task.states[v, FIRST], task.states[v, COUNT]
        if kind == E:
            continue
        if task.states[v, IS_MAIN]:
            for k in range(2 if kind == B else count):
                _clear(out, count if kind == B and k else first + k)
        if begin_bits[v] > -np.inf:
            _begin(task, out, v, mode, min(np.exp2(begin_bits[v] + task.plan[v, SCALE]), _CEILING))
        for side in range(2):
            if task.plan[v, D1 + side]:
                _push_line(task, out, v, side)
        if kind == B:
            _push_bifurcation(task, out, v, scratch)
        else:
            _push_deck(task, out, v, scratch)
    set_float_mode(float_mode)
