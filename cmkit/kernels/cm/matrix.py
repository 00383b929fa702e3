"""The banded matrix that Inside, CYK, Outside and tracebacks share.

Cell (i, j) of a state is about the residues [i, j). A band gives each gap between consensus columns an interval of
sequence positions, so a state's deck is a rectangle: i from the gap at its left, j from the gap at its right. No
bands means the whole sequence for every gap. The children of a state share one rectangle.

A deck is stored as panels: one vector of adjacent j for each i, so bands are widened to whole vectors. Inner loops run
down a panel, which keeps them long even in narrow bands. Vectors that lie wholly below the diagonal are neither written
nor read.

A truncated parse is cut at an end of the sequence, so modes L and R need a line for each state, not a deck: entry d
of a line is about the d residues at the end (L) or at the start (R). Mode T is one number, at a bifurcation.

Odds are stored in units of 2 ** scale. The states that share a rectangle share the scale.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cmkit.kernels.arrays import Indices
from cmkit.kernels.codes import IL, IR, ML, MP, MR, S
from cmkit.kernels.runtime.jit import inline, lean_kernel
from cmkit.kernels.runtime.semiring import lanes, times, zero
from cmkit.kernels.runtime.vector import peek

#: Columns of `Task.states`. PAIR is a pair state's place in `Task.pairs`; IS_MAIN marks each node's first state,
#: IS_LAST the last of its split set. A bifurcation has its left and right child in FIRST and COUNT.
TYPE, FIRST, COUNT, LEFT_GAP, RIGHT_GAP, PAIR, IS_MAIN, IS_LAST = range(8)
#: The column of `Task.weights` for the local end, after the six transitions.
TO_END = 6
#: Sides. A line of side LEFT is mode L, in which only the left emits.
LEFT, RIGHT = range(2)
#: Columns of a plan. A deck covers I0 <= i < I1 and J0 <= j < J1. Entry d of a line is at LINE + d, for D0 <= d < D1;
#: these three have a column for each side. PEAK is the exponent of the greatest odds so far in the rectangle.
I0, I1, J0, J1, DECK, SCALE, PEAK = range(7)
D0, D1, LINE, PLAN_COLUMNS = 7, 9, 11, 13
#: Rows of `Task.loops`, and the margin before position 0 and after the last in it and in other rows by position.
BY_LENGTH, BY_START, BY_END = range(3)
MARGIN = 16
#: Rows of `Task.gains`: a match at the left or right of a node, and an insertion.
INSERTION = 2


class Task(NamedTuple):
    """A model, a sequence and a matrix. The arrays of values have the type of `cells`."""

    states: Indices
    #: [M, 7]: transitions, and the local end.
    weights: Any
    #: [M, 2, 18]: what each state emits on each side alone. [pair states, 18, 18]: on both.
    singles: Any
    pairs: Any
    #: The sequence, with MARGIN codes that nothing emits on either side.
    codes: NDArray[np.uint8]
    length: int
    #: Bit c says whether code c occurs.
    present: int
    #: A local end over [i, j) is worth BY_LENGTH[j - i] * BY_START[i] * BY_END[j], each after MARGIN.
    loops: Any
    #: Unless empty, emissions are worth gains[row, gain_at[gap] + residue] instead, as optimal accuracy needs.
    gains: Any
    gain_at: Indices
    plan: Indices
    cells: Any


@inline
def emits(kind: int, side: int) -> int:
    """How many residues a type of state emits on one side."""
    if side == LEFT:
        return 1 if kind == MP or kind == ML or kind == IL else 0
    return 1 if kind == MP or kind == MR or kind == IR else 0


@inline
def gain_index(states: Indices, gain_at: Indices, v: int, side: int) -> tuple[int, int]:
    """The row of the gains for a state's emission on one side, and the index of residue 0 in it."""
    is_insert = states[v, TYPE] == IL or states[v, TYPE] == IR
    return INSERTION if is_insert else side, gain_at[states[v, LEFT_GAP + side]]


@inline
def code_at(task: Task, residue: int) -> int:
    return peek(task.codes, MARGIN + residue)


@inline
def emission(task: Task, v: int, side: int, residue: int) -> Any:
    """What a state emits on one side alone."""
    if len(task.gain_at):
        row, origin = gain_index(task.states, task.gain_at, v, side)
        return peek(task.gains, row * task.gains.shape[1] + origin + residue)
    return peek(task.singles, (2 * v + side) * 18 + code_at(task, residue))


@inline
def local_end(task: Task, i: int, j: int) -> Any:
    """The worth of a local end's residues [i, j)."""
    loops = task.loops
    return times(loops[BY_LENGTH, MARGIN + j - i], times(loops[BY_START, MARGIN + i], loops[BY_END, MARGIN + j]))


@inline
def panel_at(plan: Indices, v: int, j: int) -> int:
    """The index of row 0, which need not be stored, in the panel that starts at j. A row is one vector."""
    return plan[v, DECK] + j * (plan[v, I1] - plan[v, I0])


@inline
def panel_rows(plan: Indices, cells: Any, v: int, j: int) -> tuple[int, int]:
    """The first and the end of the rows that are stored in the panel that starts at j."""
    if not plan[v, J0] <= j < plan[v, J1]:
        return 0, 0
    first = plan[v, I0]
    return first, max(min(plan[v, I1], j + lanes(cells)), first)


@inline
def cell_at(plan: Indices, cells: Any, v: int, i: int, j: int) -> int:
    """The index of a cell of mode J; -1 outside the band."""
    panel = j & -lanes(cells)
    first, end = panel_rows(plan, cells, v, panel)
    return panel_at(plan, v, panel) + i * lanes(cells) + j - panel if first <= i < end else -1


@inline
def cell(plan: Indices, cells: Any, v: int, i: int, j: int) -> Any:
    """Any cell of mode J; `zero` outside the band."""
    at = cell_at(plan, cells, v, i, j)
    return peek(cells, at) if at >= 0 else zero(cells)


@inline
def line_entry(plan: Indices, cells: Any, v: int, side: int, d: int) -> Any:
    """Any entry of a line; `zero` outside the band."""
    return peek(cells, plan[v, LINE + side] + d) if plan[v, D0 + side] <= d < plan[v, D1 + side] else zero(cells)


@inline
def line_span(side: int, d: int, length: int) -> tuple[int, int]:
    """The residues [i, j) that an entry of a line is about."""
    return (length - d, length) if side == LEFT else (0, d)


@lean_kernel
def make_plan(
    states: Indices, bands: Indices, length: int, width: int, cut_5: bool, cut_3: bool, keep: bool, plan: Indices
) -> int:
    """Place every deck and line, and return the number of cells that they need.

    bands: [gaps, 2], the first and the last position of each gap. width: the lanes of a vector. Unless `keep`,
    rectangles take turns in two places, and only the start states, which a bifurcation waits for, have their own.
    """
    largest = group = 0
    for v in range(len(states) - 1, -1, -1):
        left, right = states[v, LEFT_GAP], states[v, RIGHT_GAP]
        plan[v, I0], plan[v, I1] = bands[left, 0], bands[left, 1] + 1
        plan[v, J0], plan[v, J1] = bands[right, 0] & -width, (bands[right, 1] + width) & -width
        plan[v, D0 + LEFT], plan[v, D0 + RIGHT] = length - bands[left, 1], bands[right, 0]
        plan[v, D1 + LEFT] = length - bands[left, 0] + 1 if cut_3 and bands[right, 1] == length else 0
        plan[v, D1 + RIGHT] = bands[right, 1] + 1 if cut_5 and bands[left, 0] == 0 else 0
        size = (plan[v, I1] - plan[v, I0]) * (plan[v, J1] - plan[v, J0])
        plan[v, DECK] = -plan[v, J0] * (plan[v, I1] - plan[v, I0]) - plan[v, I0] * width
        for side in range(2):
            plan[v, LINE + side] = size - plan[v, D0 + side]
            size += max(plan[v, D1 + side] - plan[v, D0 + side], 0)
        plan[v, PEAK] = (size + width - 1) & -width  # the size, until it is placed
        group = plan[v, PEAK] + (0 if states[v, IS_LAST] else group)
        largest = max(largest, group)
    used = 0 if keep else 2 * largest
    turn = ring = 0
    for v in range(len(states) - 1, -1, -1):
        if states[v, IS_LAST]:
            turn = largest - turn
            ring = turn
        if keep or states[v, TYPE] == S:
            place, used = used, used + plan[v, PEAK]
        else:
            place, ring = ring, ring + plan[v, PEAK]
        plan[v, DECK] += place
        plan[v, LINE + LEFT] += place
        plan[v, LINE + RIGHT] += place
    return used
