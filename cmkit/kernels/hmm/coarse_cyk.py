"""An 8-bit local CYK over a simplified covariance model, with windows as lanes.

It is the filter for models whose information lies in their base pairs. Each node has two scores for the d residues that
end at the current position: `match`, with its own positions emitted, and `delete`, without. Insertions are affine, and
lead only to a match. With ' for the node below, and j - 1 for the position before:

    right(d) = max(match'(d), RIGHT_OPEN + waiting(d - 1, j - 1))
    waiting(d) = max(match'(d), RIGHT_EXTEND + waiting(d - 1, j - 1))
    left(d + 1) = max(right(d), LEFT_EXTEND + left(d))
    inner(d) = max(right(d), LEFT_OPEN + left(d), DELETE_OPEN + delete'(d), local_end(d))
    match(d) = emission + inner(what the node's own residues leave), or HALF + inner(one residue less) for a pair
    delete(d) = max(match'(d), DELETE_EXTEND + delete'(d))

Scores saturate. Outside a node's band of lengths they are FLOOR.
"""

from typing import Any, NamedTuple

import numpy as np

from cmkit.kernels.arrays import Indices, NDArray
from cmkit.kernels.codes import BEGL, BEGR, BIF, END, MATL, MATP, MATR
from cmkit.kernels.hmm.lanes import FLOOR, LANES, Bytes, doubled, load_block, restart, sow
from cmkit.kernels.hmm.windows import BLOCK, CHUNK, DONE, LEFT, START, WINDOW, Windows, advance, line_start
from cmkit.kernels.runtime.byte_vector import lookup, lowest_lane, repeat
from cmkit.kernels.runtime.jit import helper, inline, kernel
from cmkit.kernels.runtime.vector import (
    add_saturating,
    greater_lanes,
    load,
    maximum,
    splat,
    store,
    where_greater,
)

#: The columns of `CoarseModel.nodes`. A node has the lengths LEAST to GREATEST, and keeps its scores from vector KEPT
#: of the work space on: for a left branch, those of the last ROWS positions. RIGHT is a bifurcation's right branch.
TYPE, LEAST, GREATEST, KEPT, ROWS, RIGHT, COLUMNS = range(7)
#: Where a row of `CoarseModel.scores` holds each transition four times over, after 16 emissions by left and right base.
LEFT_OPEN, LEFT_EXTEND, RIGHT_OPEN, RIGHT_EXTEND, DELETE_OPEN, DELETE_EXTEND, HALF, BEGIN, WIDTH = range(16, 52, 4)


class CoarseModel(NamedTuple):
    nodes: Indices
    #: int8[nodes, WIDTH]
    scores: Bytes
    #: int8[longest hit + 1, 4]: a local end of d residues, four times over.
    local_ends: Bytes
    #: The vectors that all nodes keep.
    kept: int
    #: int64[1, 2]: the residues before and after the end of a hit that its window gets.
    reach: Indices


@inline
def _set(array: Bytes, first: int, end: int, value: Any) -> None:
    for at in range(first * LANES, end * LANES, LANES):
        store(array, at, value)


@inline
def _run_node(
    model: CoarseModel, node: int, cells: Bytes, kept: Bytes, pairs: Bytes, on_left: bool, on_right: bool, emits: bool
) -> Any:
    """Replace the scores of the node below by this one's, and return its best match. The flags must be constants."""
    scores, at, floor = model.scores, node * WIDTH, splat(np.int8(FLOOR))
    left_open, left_extend = repeat(scores, at + LEFT_OPEN, floor), repeat(scores, at + LEFT_EXTEND, floor)
    delete_open, delete_extend = repeat(scores, at + DELETE_OPEN, floor), repeat(scores, at + DELETE_EXTEND, floor)
    best = left = waiting = shorter = earlier = earlier_shorter = floor
    d, own = model.nodes[node, LEAST], model.nodes[node, KEPT] * LANES
    end = model.nodes[node, GREATEST] + 1
    while d < end:
        below, deleted = load(cells, 2 * LANES * d), load(cells, 2 * LANES * d + LANES)
        right = below
        if on_right:
            right = maximum(below, add_saturating(waiting, repeat(scores, at + RIGHT_OPEN, floor)))
            extended = maximum(below, add_saturating(waiting, repeat(scores, at + RIGHT_EXTEND, floor)))
            waiting = load(kept, own)
            store(kept, own, extended)
        inner = maximum(maximum(right, add_saturating(deleted, delete_open)), repeat(model.local_ends, 4 * d, floor))
        if on_left:
            inner = maximum(inner, add_saturating(left, left_open))
            left = maximum(right, add_saturating(left, left_extend))
        match = inner
        if emits:
            source = earlier_shorter if on_left and on_right else shorter if on_left else earlier
            match = add_saturating(source, lookup(scores, at, load(pairs, LANES * d)))
            if on_left and on_right:
                match = maximum(match, add_saturating(maximum(shorter, earlier), repeat(scores, at + HALF, floor)))
            store(cells, 2 * LANES * d + LANES, maximum(below, add_saturating(deleted, delete_extend)))
            best = maximum(best, match)
        if on_right:
            earlier_shorter, earlier = earlier, load(kept, own + LANES)
            store(kept, own + LANES, inner)
        store(cells, 2 * LANES * d, match)
        # With a step that it does not know, LLVM leaves the loop rolled, and the vectors fit in the registers.
        shorter, own, d = inner, own + 2 * LANES, d + model.reach.shape[0]
    return best


@helper
def _bifurcate(nodes: Indices, node: int, position: int, cells: Bytes, kept: Bytes) -> Any:
    left, right, best = node + 1, nodes[node, RIGHT], splat(np.int8(FLOOR))
    width = nodes[left, GREATEST] + 1 - nodes[left, LEAST]
    for k in range(nodes[right, LEAST], nodes[right, GREATEST] + 1):
        rest = load(kept, (nodes[right, KEPT] + k - nodes[right, LEAST]) * LANES)
        row = nodes[left, KEPT] + ((position - k) & (nodes[left, ROWS] - 1)) * width - nodes[left, LEAST] - k
        first = max(nodes[node, LEAST], nodes[left, LEAST] + k)
        for d in range(first, min(nodes[node, GREATEST], nodes[left, GREATEST] + k) + 1):
            both = add_saturating(load(kept, (row + d) * LANES), rest)
            store(cells, 2 * LANES * d, maximum(load(cells, 2 * LANES * d), both))
    for d in range(nodes[node, LEAST], nodes[node, GREATEST] + 1):
        best = maximum(best, load(cells, 2 * LANES * d))
    return best


@helper
def _run_position(model: CoarseModel, position: int, cells: Bytes, kept: Bytes, pairs: Bytes) -> Any:
    """The best score of a hit that ends here. `cells` is FLOOR before and after."""
    nodes, floor = model.nodes, splat(np.int8(FLOOR))
    best, least, end = floor, 0, 0
    for node in range(len(nodes) - 1, 0, -1):
        kind, own = nodes[node, TYPE], floor
        if kind == MATL:
            own = _run_node(model, node, cells, kept, pairs, True, False, True)
        elif kind == MATP:
            own = _run_node(model, node, cells, kept, pairs, True, True, True)
        elif kind == MATR:
            own = _run_node(model, node, cells, kept, pairs, False, True, True)
        elif kind == BIF:
            own = _bifurcate(nodes, node, position, cells, kept)
        elif kind == END:
            store(cells, 0, splat(np.int8(0)))
        else:
            _run_node(model, node, cells, kept, pairs, True, False, False)
        best = maximum(best, add_saturating(own, repeat(model.scores, node * WIDTH + BEGIN, own)))
        _set(cells, 2 * least, 2 * min(nodes[node, LEAST], end), floor)
        _set(cells, 2 * max(nodes[node, GREATEST] + 1, least), 2 * end, floor)
        least, end = nodes[node, LEAST], nodes[node, GREATEST] + 1
        if kind == BEGL or kind == BEGR:
            row = nodes[node, KEPT] + (position & (nodes[node, ROWS] - 1)) * (end - least) - least
            for d in range(least, end):
                store(kept, (row + d) * LANES, load(cells, 2 * LANES * d))
        if kind == BEGL or kind == BEGR or node == 1:
            _set(cells, 2 * least, 2 * end, floor)
            least = end = 0
    return best


@kernel
def cyk_seeds(
    codes: NDArray[np.uint8], edges: Indices, windows: Windows, model: CoarseModel, threshold: int, peaks: Indices
) -> Windows:
    """Windows round each residue of `windows` at which a hit ends that scores at least `threshold`.

    peaks: int64[windows], raised to the best score of each. A degenerate residue scores 0, and so does its partner.
    No window may be empty. The new ones may overlap, and are in no order.
    """
    lengths, floor = len(model.local_ends), splat(np.int8(FLOOR))
    room = np.empty((4 * lengths + model.kept + 4) * LANES, np.int8)
    cells = room[line_start(room) :]
    # For each length: four times the base at which it starts, or FLOOR; and that plus the current base.
    lefts, pairs, kept = cells[2 * lengths * LANES :], cells[3 * lengths * LANES :], cells[4 * lengths * LANES :]
    _set(cells, 0, 4 * lengths + model.kept, floor)
    residues, scratch = np.zeros(BLOCK * LANES, np.int8), np.empty(LANES, np.int8)
    schedule, last = np.zeros((3, LANES), np.int64), np.empty(LANES, np.int64)
    found, limit, three = np.empty((4 * BLOCK * LANES, 4), np.int64), splat(np.int8(threshold - 1)), splat(np.int8(3))
    count = taken = position = 0
    while True:
        taken, fresh, busy = advance(schedule, codes, windows, taken)
        if not busy:
            return found[:count]
        if count + BLOCK * LANES > len(found):
            found = doubled(found)
        if fresh:
            restart(fresh, lefts, (2 * lengths + model.kept) * LANES, last, scratch, splat(np.int8(FLOOR)))
        load_block(codes, windows, schedule, residues.view(np.uint8))
        for row in range(BLOCK):
            code = load(residues, row * LANES)
            left = where_greater(code, three, floor, code + code + code + code)
            right = where_greater(code, three, floor, code)
            for at in range(LANES, lengths * LANES, LANES):
                store(pairs, at, add_saturating(left, right))
                longer = load(lefts, at)
                store(lefts, at, left)
                left = longer
            best = _run_position(model, position, cells, kept, pairs)
            position += 1
            store(scratch, 0, best)
            for lane in range(LANES):
                if row < schedule[LEFT, lane]:
                    peaks[schedule[WINDOW, lane]] = max(peaks[schedule[WINDOW, lane]], scratch[lane])
            seeded = greater_lanes(best, limit)
            while seeded:
                lane = lowest_lane(seeded)
                seeded &= seeded - 1
                if row < schedule[LEFT, lane]:
                    window = schedule[WINDOW, lane]
                    residue = windows[window, START] + schedule[DONE, lane] + row
                    last[lane] = sow(
                        found, count, last[lane], edges, windows[window, CHUNK], residue, 0, model.reach, scratch[lane]
                    )
                    count = max(count, last[lane] + 1)
