"""Filling a whole matrix from the leaves up, and collecting what begins at each entry state."""

from typing import Any, NamedTuple

import numpy as np

from cmkit.kernels.arrays import Floats
from cmkit.kernels.cm.decks import fill_bifurcation, fill_deck, fill_end
from cmkit.kernels.cm.marginals import fill_line, middle
from cmkit.kernels.cm.matrix import (
    COUNT,
    D0,
    D1,
    FIRST,
    IS_LAST,
    J0,
    J1,
    LEFT,
    LINE,
    PEAK,
    RIGHT,
    SCALE,
    TYPE,
    Task,
    line_span,
    panel_at,
    panel_rows,
)
from cmkit.kernels.codes import MODE_J, MODE_L, MODE_T, B, E
from cmkit.kernels.runtime.jit import helper, inline, lean_kernel
from cmkit.kernels.runtime.semiring import either_bits, exponent_of, holds_odds, lanes, plus, to_bits, zero
from cmkit.kernels.runtime.vector import FLUSH_DENORMALS, lane_max, lane_sum, load, peek, set_float_mode, splat

#: Scales put the greatest odds of a rectangle near 2 ** HEADROOM. Products of two still fit in a float64, and
#: cells 1,300 bits below the greatest are not lost.
HEADROOM = 300
#: Columns of `Root.best`.
BITS, BIAS, START, STATE, MODE = range(5)
ANY_MODE = -1


class Root(NamedTuple):
    """Where parses may begin, and the results."""

    #: [M]: the score for entering the model at each state.
    begin_bits: Floats
    #: Whether a parse must take in the first, and the last, residue.
    from_start: bool
    to_end: bool
    #: Whether parses can stop early, by a local end or a cut. Odds far below 1 then never matter.
    may_stop: bool
    #: The one mode that is wanted, or ANY_MODE.
    mode: int
    #: Parses that score less do not enter `best`. Under `only_best` the floor rises to the best so far.
    floor_bits: float
    only_best: bool
    #: For null3, [length + 1, 4]: the bases before each position; [4]: log2 of the null. Omega 0 turns it off.
    composition: Floats
    null_bits: Floats
    omega: float
    #: [4], set for each mode to the sum (Inside) or the best (CYK) over all entry states and places. If it is
    #: empty, no work is spent on what scores below the floor.
    total_bits: Floats
    #: [length + 1, 5], set for each end position to the best parse from a single entry state, after null3.
    best: Floats


@helper
def _offer(root: Root, bits: float, v: int, mode: int, i: int, j: int) -> None:
    """Keep a parse if it is the best that ends at j. Of equals, the earlier mode and the outer state wins."""
    best = root.best
    if bits < best[j, BITS] or bits == -np.inf or (i == j and not (root.from_start and root.to_end)):
        return
    bias = 0.0
    if root.omega > 0 and i < j:
        own_null = 0.0
        for base in range(4):
            count = root.composition[j, base] - root.composition[i, base]
            if count > 1e-6:
                own_null += count * (np.log2(count / (j - i)) - root.null_bits[base])
        bias = either_bits(best, 0.0, own_null + np.log2(root.omega))
    if bits - bias > best[j, BITS] or (bits - bias == best[j, BITS] and mode <= best[j, MODE]):
        best[j, BITS], best[j, BIAS], best[j, START], best[j, STATE], best[j, MODE] = bits - bias, bias, i, v, mode


@inline
def _stored_floor(cells: Any, bits: float, scale: int) -> float:
    return np.exp2(bits - scale) if holds_odds(cells) else bits


@inline
def _enter_whole(task: Task, root: Root, v: int, floor: float) -> Any:
    """Offer a state's cells of mode J that reach `floor`, which is in their own units. Returns the sum of all."""
    plan, cells, step = task.plan, task.cells, lanes(task.cells)
    total, sums = zero(cells), splat(zero(cells))
    for j in range(max(plan[v, J0], task.length & -step) if root.to_end else plan[v, J0], plan[v, J1], step):
        first, end = panel_rows(plan, cells, v, j)
        at = panel_at(plan, v, j)
        for i in range(first, min(end, 1) if root.from_start else end):
            values = load(cells, at + i * step)
            sums = plus(sums, values)
            if root.to_end or lane_max(values) >= floor:
                for stop in range(task.length if root.to_end else max(i, j), min(j + step, task.length + 1)):
                    value = peek(cells, at + i * step + stop - j)
                    total = plus(total, value)
                    if value >= floor:
                        _offer(root, to_bits(cells, value, plan[v, SCALE]) + root.begin_bits[v], v, MODE_J, i, stop)
    return total if root.to_end else lane_sum(sums) if holds_odds(cells) else lane_max(sums)


@helper
def _enter(task: Task, root: Root, v: int, floor_bits: float) -> None:
    """Add the parses that begin at a state to the results."""
    plan, cells, length = task.plan, task.cells, task.length
    begin, scale = root.begin_bits[v], plan[v, SCALE]
    floor = _stored_floor(cells, floor_bits - begin, scale)
    for mode in range(max(root.mode, 0), 4 if root.mode == ANY_MODE else root.mode + 1):
        total = zero(cells)
        if mode == MODE_J:
            total = _enter_whole(task, root, v, floor)
        elif mode != MODE_T:
            side = LEFT if mode == MODE_L else RIGHT
            whole = root.from_start if side == LEFT else root.to_end
            for d in range(max(plan[v, D0 + side], length if whole else 1), plan[v, D1 + side]):
                value = peek(cells, plan[v, LINE + side] + d)
                total = plus(total, value)
                if value >= floor:
                    i, j = line_span(side, d, length)
                    _offer(root, to_bits(cells, value, scale) + begin, v, mode, i, j)
        elif task.states[v, TYPE] == B:
            total = middle(task, v)
            if total >= floor:
                _offer(root, to_bits(cells, total, scale) + begin, v, mode, 0, length)
        if len(root.total_bits) and total > zero(cells):
            root.total_bits[mode] = either_bits(cells, root.total_bits[mode], to_bits(cells, total, scale) + begin)


@inline
def _choose_scale(task: Task, v: int, may_stop: bool) -> int:
    """The scale of the rectangle whose last state is v, from the peaks of the rectangles below it."""
    plan, kind = task.plan, task.states[v, TYPE]
    if kind == E:
        return -HEADROOM
    scale = -HEADROOM
    for column in range(FIRST, COUNT + 1 if kind == B else FIRST + 1):
        child = task.states[v, column]
        # A scale falls by no more than a float64 can make up for.
        scale += max(plan[child, PEAK], 0 if may_stop else plan[child, SCALE])
    return scale


@lean_kernel
def fill(task: Task, root: Root, scratch: Any) -> None:
    """Run Inside (float64) or CYK (float32) over the matrix of `task`, and set the results in `root`.

    It takes O(n ** 2) for each state and O(n ** 3) for each bifurcation, where n is the width of the bands.
    """
    mode = set_float_mode(FLUSH_DENORMALS)
    plan, cells, floor_bits = task.plan, task.cells, root.floor_bits
    for at in range(len(root.total_bits)):
        root.total_bits[at] = -np.inf
    for j in range(len(root.best)):
        root.best[j, BITS], root.best[j, MODE] = -np.inf, MODE_T
    for v in range(len(plan) - 1, -1, -1):
        kind, opens = task.states[v, TYPE], task.states[v, IS_LAST]
        if not holds_odds(cells):
            plan[v, SCALE] = 0
        else:
            plan[v, SCALE] = _choose_scale(task, v, root.may_stop) if opens else plan[v + 1, SCALE]
        if kind == E:
            peak = fill_end(task, v)
        elif kind == B:
            peak = fill_bifurcation(task, v)
        else:
            peak = fill_deck(task, v, scratch)
        for side in range(2):
            if plan[v, D1 + side]:
                peak = max(peak, fill_line(task, v, side))
        exponent = exponent_of(peak) + plan[v, SCALE]
        plan[v, PEAK] = exponent if opens else max(exponent, plan[v + 1, PEAK])
        if root.begin_bits[v] > -np.inf:
            peak_bits = to_bits(cells, peak, plan[v, SCALE]) + root.begin_bits[v]
            if len(root.total_bits) or peak_bits >= floor_bits or kind == B:
                _enter(task, root, v, floor_bits)
                if root.only_best:
                    for j in range(task.length if root.to_end else 0, len(root.best)):
                        floor_bits = max(floor_bits, root.best[j, BITS] - 1e-3)
    set_float_mode(mode)
