"""Filling a whole matrix from the leaves up, and collecting what begins at each entry state."""

from typing import Any, NamedTuple

import numpy as np

from cmkit.kernels.arrays import Floats
from cmkit.kernels.cm.decks import fill_bifurcation, fill_deck, fill_end
from cmkit.kernels.cm.marginals import fill_marginal, middle
from cmkit.kernels.cm.matrix import (
    COUNT,
    D0,
    D1,
    FIRST,
    IS_LAST,
    J0,
    J1,
    LEFT,
    MARGINAL,
    PEAK,
    RIGHT,
    SCALE,
    TYPE,
    Problem,
    code_at,
    marginal_span,
    panel_at,
    panel_rows,
)
from cmkit.kernels.cm.null3 import null3_bits
from cmkit.kernels.codes import MODE_J, MODE_L, MODE_T, B, E
from cmkit.kernels.runtime.jit import helper, inline, lean_kernel
from cmkit.kernels.runtime.semiring import (
    as_number,
    either_bits,
    exponent_of,
    from_bits,
    has_scale,
    holds_odds,
    lane_plus,
    lanes,
    plus,
    to_bits,
    zero,
)
from cmkit.kernels.runtime.vector import FLUSH_DENORMALS, lane_max, load, peek, set_float_mode, splat

#: Scales put the greatest odds of a rectangle near 2 ** HEADROOM. Products of two still fit in a float64, and
#: cells 1,300 bits below the greatest are not lost.
HEADROOM = 300
#: Short odds below this cannot have overflowed on the way.
_SHORT_CEILING = 2.0**110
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
    #: Whether parses can stop early, by a local end or a truncation. Odds far below 1 then never matter.
    may_stop: bool
    #: The one mode that is wanted, or ANY_MODE.
    mode: int
    #: Parses that score less do not enter `best`. Under `only_best` the floor rises to the best so far.
    floor_bits: float
    only_best: bool
    #: For null3, [length + 1, 4]: room for the bases before each position; [18, 4]: each code shared among the bases;
    #: [4]: log2 of the null. Omega 0 turns it off.
    composition: Floats
    shares: Floats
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
        upto, before = root.composition[j], root.composition[i]
        counts = upto[0] - before[0], upto[1] - before[1], upto[2] - before[2], upto[3] - before[3]
        bias = null3_bits(counts, root.null_bits, root.omega)
    if bits - bias > best[j, BITS] or (bits - bias == best[j, BITS] and mode <= best[j, MODE]):
        best[j, BITS], best[j, BIAS], best[j, START], best[j, STATE], best[j, MODE] = bits - bias, bias, i, v, mode


@inline
def _enter_whole(problem: Problem, root: Root, v: int, floor: Any) -> Any:
    """Offer a state's cells of mode J that reach `floor`, which is in their own units. Returns the sum of all."""
    layout, cells, step = problem.layout, problem.cells, lanes(problem.cells)
    total, sums = zero(cells), splat(zero(cells))
    for j in range(max(layout[v, J0], problem.length & -step) if root.to_end else layout[v, J0], layout[v, J1], step):
        first, end = panel_rows(layout, cells, v, j)
        at = panel_at(layout, v, j)
        for i in range(first, min(end, 1) if root.from_start else end):
            values = load(cells, at + i * step)
            sums = plus(sums, values)
            if root.to_end or lane_max(values) >= floor:
                for stop in range(problem.length if root.to_end else max(i, j), min(j + step, problem.length + 1)):
                    value = peek(cells, at + i * step + stop - j)
                    total = plus(total, value)
                    if value >= floor:
                        _offer(root, to_bits(cells, value, layout[v, SCALE]) + root.begin_bits[v], v, MODE_J, i, stop)
    return total if root.to_end else lane_plus(sums)


@helper
def _enter(problem: Problem, root: Root, v: int, floor_bits: float) -> None:
    """Add the parses that begin at a state to the results."""
    layout, cells, length = problem.layout, problem.cells, problem.length
    begin, scale = root.begin_bits[v], layout[v, SCALE]
    floor = from_bits(cells, floor_bits - begin, scale)
    for mode in range(max(root.mode, 0), 4 if root.mode == ANY_MODE else root.mode + 1):
        total = zero(cells)
        if mode == MODE_J:
            total = _enter_whole(problem, root, v, floor)
        elif mode != MODE_T:
            side = LEFT if mode == MODE_L else RIGHT
            whole = root.from_start if side == LEFT else root.to_end
            for d in range(max(layout[v, D0 + side], length if whole else 1), layout[v, D1 + side]):
                value = peek(cells, layout[v, MARGINAL + side] + d)
                total = plus(total, value)
                if value >= floor:
                    i, j = marginal_span(side, d, length)
                    _offer(root, to_bits(cells, value, scale) + begin, v, mode, i, j)
        elif problem.states[v, TYPE] == B:
            total = middle(problem, v)
            if total >= floor:
                _offer(root, to_bits(cells, total, scale) + begin, v, mode, 0, length)
        if len(root.total_bits) and total > zero(cells):
            root.total_bits[mode] = either_bits(cells, root.total_bits[mode], to_bits(cells, total, scale) + begin)


@inline
def _choose_scale(problem: Problem, v: int, may_stop: bool) -> int:
    """The scale of the rectangle whose last state is v, from the peaks of the rectangles below it."""
    layout, kind = problem.layout, problem.states[v, TYPE]
    if kind == E:
        return -HEADROOM
    scale = -HEADROOM
    for column in range(FIRST, COUNT + 1 if kind == B else FIRST + 1):
        child = problem.states[v, column]
        # A scale falls by no more than a float64 can make up for.
        scale += max(layout[child, PEAK], 0 if may_stop else layout[child, SCALE])
    return scale


@lean_kernel
def fill(problem: Problem, root: Root, scratch: Any) -> bool:
    """Run Inside (odds) or CYK (bits) over the matrix of `problem`, and set the results in `root`.

    It returns False, and no results, if short odds grow too large.
    It takes O(n ** 2) for each state and O(n ** 3) for each bifurcation, where n is the width of the bands.
    """
    mode = set_float_mode(FLUSH_DENORMALS)
    layout, cells, floor_bits = problem.layout, problem.cells, root.floor_bits
    for at in range(len(root.total_bits)):
        root.total_bits[at] = -np.inf
    for j in range(len(root.best)):
        root.best[j, BITS], root.best[j, MODE] = -np.inf, MODE_T
    for j in range(len(root.composition)):
        for base in range(4):
            root.composition[j, base] = (
                root.composition[j - 1, base] + root.shares[code_at(problem, j - 1), base] if j else 0
            )
    for v in range(len(layout) - 1, -1, -1):
        kind, opens = problem.states[v, TYPE], problem.states[v, IS_LAST]
        if not has_scale(cells):
            layout[v, SCALE] = 0
        else:
            layout[v, SCALE] = _choose_scale(problem, v, root.may_stop) if opens else layout[v + 1, SCALE]
        if kind == E:
            peak = fill_end(problem, v)
        elif kind == B:
            peak = fill_bifurcation(problem, v)
        else:
            peak = fill_deck(problem, v, scratch)
        for side in range(2):
            if layout[v, D1 + side]:
                peak = max(peak, fill_marginal(problem, v, side))
        if holds_odds(cells) and not has_scale(cells) and as_number(peak) > _SHORT_CEILING:
            set_float_mode(mode)
            return False
        exponent = exponent_of(as_number(peak)) + layout[v, SCALE]
        layout[v, PEAK] = exponent if opens else max(exponent, layout[v + 1, PEAK])
        if root.begin_bits[v] > -np.inf:
            peak_bits = to_bits(cells, peak, layout[v, SCALE]) + root.begin_bits[v]
            if len(root.total_bits) or peak_bits >= floor_bits or kind == B:
                _enter(problem, root, v, floor_bits)
                if root.only_best:
                    for j in range(problem.length if root.to_end else 0, len(root.best)):
                        floor_bits = max(floor_bits, root.best[j, BITS] - 1e-3)
    set_float_mode(mode)
    return True
