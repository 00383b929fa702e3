"""The banded matrix that Inside, CYK, Outside and tracebacks share.

Cell (i, j) of a state is about the residues [i, j). A band gives each boundary between consensus columns an interval of
sequence positions, so a state's deck is a rectangle: i from the boundary at its left, j from the boundary at its right.
No bands means the whole sequence for every boundary. The children of a state share one rectangle.

A deck is stored as panels: one vector of adjacent j for each i, so bands are widened to whole vectors. Inner loops run
down a panel, which keeps them long even in narrow bands. Vectors that lie wholly below the diagonal are neither written
nor read.

A parse is truncated only at an end of the sequence, so the marginal matrices L and R (Kolbe and Eddy 2009) have one
dimension: entry d is about the d residues at the end (L) or at the start (R). T is one number, at a bifurcation.

Odds are stored in units of 2 ** scale. The states that share a rectangle share the scale.
"""

from typing import Any, NamedTuple

import numpy as np

from cmkit.kernels.arrays import Indices, NDArray
from cmkit.kernels.codes import IL, IR, ML, MP, MR, S
from cmkit.kernels.runtime.jit import brief, inline, lean_kernel
from cmkit.kernels.runtime.semiring import lanes, times, zero
from cmkit.kernels.runtime.vector import peek

#: Columns of `Problem.states`. PAIR is a pair state's place in `Problem.pairs`; IS_MAIN marks each node's first state,
#: IS_LAST the last of its split set. A bifurcation has its left and right child in FIRST and COUNT.
TYPE, FIRST, COUNT, LEFT_BOUNDARY, RIGHT_BOUNDARY, PAIR, IS_MAIN, IS_LAST = range(8)
#: The column of `Problem.weights` for the local end, after the six transitions.
TO_END = 6
#: Sides. The marginal matrix of side LEFT is L, in which only the left emits.
LEFT, RIGHT = range(2)
#: Columns of a layout. A deck covers I0 <= i < I1 and J0 <= j < J1. Entry d of a marginal matrix is at MARGINAL + d,
#: for D0 <= d < D1; these three have a column for each side. PEAK is the exponent of the greatest odds so far in the
#: rectangle.
I0, I1, J0, J1, DECK, SCALE, PEAK = range(7)
D0, D1, MARGINAL, LAYOUT_COLUMNS = 7, 9, 11, 13
#: Rows of `Problem.loops`, and the margin before position 0 and after the last in it and in other rows by position.
BY_LENGTH, BY_START, BY_END = range(3)
MARGIN = 16
#: Rows of `Problem.accuracies`: a match at the left or right of a node, and an insertion.
INSERTION = 2


class Problem(NamedTuple):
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
    #: Unless empty, emissions are worth accuracies[row, accuracy_at[boundary] + residue] instead, as optimal accuracy
    #: needs.
    accuracies: Any
    accuracy_at: Indices
    layout: Indices
    cells: Any


@inline
def emits(kind: int, side: int) -> int:
    """How many residues a type of state emits on one side."""
    if side == LEFT:
        return 1 if kind == MP or kind == ML or kind == IL else 0
    return 1 if kind == MP or kind == MR or kind == IR else 0


@inline
def accuracy_index(states: Indices, accuracy_at: Indices, v: int, side: int) -> tuple[int, int]:
    """The row of the accuracies for a state's emission on one side, and the index of residue 0 in it."""
    is_insert = states[v, TYPE] == IL or states[v, TYPE] == IR
    return INSERTION if is_insert else side, accuracy_at[states[v, LEFT_BOUNDARY + side]]


@inline
def code_at(problem: Problem, residue: int) -> int:
    return peek(problem.codes, MARGIN + residue)


@inline
def emission(problem: Problem, v: int, side: int, residue: int) -> Any:
    """What a state emits on one side alone."""
    if len(problem.accuracy_at):
        row, origin = accuracy_index(problem.states, problem.accuracy_at, v, side)
        return peek(problem.accuracies, row * problem.accuracies.shape[1] + origin + residue)
    return peek(problem.singles, (2 * v + side) * 18 + code_at(problem, residue))


@inline
def local_end(problem: Problem, i: int, j: int) -> Any:
    """The worth of a local end's residues [i, j)."""
    loops = problem.loops
    return times(loops[BY_LENGTH, MARGIN + j - i], times(loops[BY_START, MARGIN + i], loops[BY_END, MARGIN + j]))


@inline
def panel_at(layout: Indices, v: int, j: int) -> int:
    """The index of row 0, which need not be stored, in the panel that starts at j. A row is one vector."""
    return layout[v, DECK] + j * (layout[v, I1] - layout[v, I0])


@inline
def panel_rows(layout: Indices, cells: Any, v: int, j: int) -> tuple[int, int]:
    """The first and the end of the rows that are stored in the panel that starts at j."""
    if not layout[v, J0] <= j < layout[v, J1]:
        return 0, 0
    first = layout[v, I0]
    return first, max(min(layout[v, I1], j + lanes(cells)), first)


@inline
def cell_at(layout: Indices, cells: Any, v: int, i: int, j: int) -> int:
    """The index of a cell of mode J; -1 outside the band."""
    panel = j & -lanes(cells)
    first, end = panel_rows(layout, cells, v, panel)
    return panel_at(layout, v, panel) + i * lanes(cells) + j - panel if first <= i < end else -1


@inline
def cell(layout: Indices, cells: Any, v: int, i: int, j: int) -> Any:
    """Any cell of mode J; `zero` outside the band."""
    at = cell_at(layout, cells, v, i, j)
    return peek(cells, at) if at >= 0 else zero(cells)


@inline
def marginal_entry(layout: Indices, cells: Any, v: int, side: int, d: int) -> Any:
    """Any entry of a marginal matrix; `zero` outside the band."""
    return (
        peek(cells, layout[v, MARGINAL + side] + d) if layout[v, D0 + side] <= d < layout[v, D1 + side] else zero(cells)
    )


@inline
def marginal_span(side: int, d: int, length: int) -> tuple[int, int]:
    """The residues [i, j) that an entry of a marginal matrix is about."""
    return (length - d, length) if side == LEFT else (0, d)


@brief
@lean_kernel
def lay_out(
    states: Indices,
    bands: Indices,
    length: int,
    width: int,
    truncated_5: bool,
    truncated_3: bool,
    keep: bool,
    layout: Indices,
) -> int:
    """Place every deck and marginal matrix, and return the number of cells that they need.

    bands: [boundaries, 2], the first and the last position of each boundary. width: the lanes of a vector. Unless
    `keep`, rectangles take turns in two places, and only the start states, which a bifurcation waits for, have their
    own.
    """
    largest = group = 0
    for v in range(len(states) - 1, -1, -1):
        left, right = states[v, LEFT_BOUNDARY], states[v, RIGHT_BOUNDARY]
        layout[v, I0], layout[v, I1] = bands[left, 0], bands[left, 1] + 1
        layout[v, J0], layout[v, J1] = bands[right, 0] & -width, (bands[right, 1] + width) & -width
        layout[v, D0 + LEFT], layout[v, D0 + RIGHT] = length - bands[left, 1], bands[right, 0]
        layout[v, D1 + LEFT] = length - bands[left, 0] + 1 if truncated_3 and bands[right, 1] == length else 0
        layout[v, D1 + RIGHT] = bands[right, 1] + 1 if truncated_5 and bands[left, 0] == 0 else 0
        size = (layout[v, I1] - layout[v, I0]) * (layout[v, J1] - layout[v, J0])
        layout[v, DECK] = -layout[v, J0] * (layout[v, I1] - layout[v, I0]) - layout[v, I0] * width
        for side in range(2):
            layout[v, MARGINAL + side] = size - layout[v, D0 + side]
            size += max(layout[v, D1 + side] - layout[v, D0 + side], 0)
        layout[v, PEAK] = (size + width - 1) & -width  # the size, until it is placed
        group = layout[v, PEAK] + (0 if states[v, IS_LAST] else group)
        largest = max(largest, group)
    used = 0 if keep else 2 * largest
    turn = ring = 0
    for v in range(len(states) - 1, -1, -1):
        if states[v, IS_LAST]:
            turn = largest - turn
            ring = turn
        if keep or states[v, TYPE] == S:
            place, used = used, used + layout[v, PEAK]
        else:
            place, ring = ring, ring + layout[v, PEAK]
        layout[v, DECK] += place
        layout[v, MARGINAL + LEFT] += place
        layout[v, MARGINAL + RIGHT] += place
    return used
