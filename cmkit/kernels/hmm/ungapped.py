"""The ungapped filter: the best segment of each diagonal in 8 bits, with strips of the target as lanes.

Columns are scored two at a time: table[s, 4 a + b] is the score of residues a, b in columns 2 s, 2 s + 1, which are
step s. A pair with a degenerate residue scores 0. Diagonal d puts column 0 at residue d.

The target is laid out once for all models, as `pairs`: int8[rows, lanes], in which row r of lane l is the dinucleotide
at residue l * length + r - margin. Each lane has `length` diagonals, and `margin` more rows for the last ones to end
in.
"""

from typing import Any

import numpy as np

from cmkit.kernels.arrays import Indices, NDArray
from cmkit.kernels.hmm.lanes import FLOOR, Bytes, doubled
from cmkit.kernels.hmm.windows import fetch, put
from cmkit.kernels.runtime.byte_vector import lookup, lowest_lane
from cmkit.kernels.runtime.jit import helper, inline, kernel, lean_kernel
from cmkit.kernels.runtime.vector import add_saturating, greater_lanes, lane_max, maximum, peek, poke, splat
from cmkit.kernels.runtime.wide import load_like, splat_wide

#: int64[n, 3]: the RESIDUE and the COLUMN at which a good segment ends, and its CHUNK.
Seeds = NDArray[np.int64]
RESIDUE, COLUMN = range(2)
#: A fourth column, where the seeds of several models are found together.
MODEL = 3
#: A lane's length is a multiple of this, and its margin is at least this much longer than the model.
GROUP = 8
_DEGENERATE = -128
#: The rows that are laid out together, so that they stay in the cache.
_TILE = 256
#: Residues are fetched this many diagonals before they are needed.
_AHEAD = 4


@lean_kernel
def lay_out_pairs(codes: NDArray[np.uint8], margin: int, pairs: Bytes) -> None:
    rows, lanes = pairs.shape
    for at in range(pairs.size):
        poke(pairs, at, _DEGENERATE)
    for tile in range(0, rows, _TILE):
        for lane in range(lanes):
            origin = lane * (rows - margin) - margin
            for row in range(max(tile, -origin), min(tile + _TILE, rows, len(codes) - 1 - origin)):
                left, right = peek(codes, origin + row), peek(codes, origin + row + 1)
                poke(
                    pairs,
                    row * lanes + lane,
                    np.int8(4 * left + right) if np.uint8(left | right) < 4 else np.int8(_DEGENERATE),
                )


@inline
def _step(table: Bytes, step: int, scores: Any, bests: Any, one: Any, two: Any, three: Any, four: Any) -> Any:
    scores = (
        add_saturating(scores[0], lookup(table, 16 * step, one)),
        add_saturating(scores[1], lookup(table, 16 * step, two)),
        add_saturating(scores[2], lookup(table, 16 * step, three)),
        add_saturating(scores[3], lookup(table, 16 * step, four)),
    )
    return scores, (
        maximum(bests[0], scores[0]),
        maximum(bests[1], scores[1]),
        maximum(bests[2], scores[2]),
        maximum(bests[3], scores[3]),
    )


@inline
def sweep(table: Bytes, pairs: Bytes, row: int, floor: Any) -> Any:
    """The best scores of the diagonals that start at this row, and 2, 4 and 6 later. Each step needs one new row.

    floor: FLOOR in a vector as wide as a row.
    """
    stride, scores = 2 * pairs.shape[1], (floor, floor, floor, floor)
    at, bests = row * pairs.shape[1] + 3 * stride, scores
    one, two = load_like(pairs, at - 3 * stride, floor), load_like(pairs, at - 2 * stride, floor)
    three = load_like(pairs, at - stride, floor)
    for step in range(0, len(table) - 3, 4):
        four = load_like(pairs, at, floor)
        scores, bests = _step(table, step, scores, bests, one, two, three, four)
        one = load_like(pairs, at + stride, floor)
        scores, bests = _step(table, step + 1, scores, bests, two, three, four, one)
        two = load_like(pairs, at + 2 * stride, floor)
        scores, bests = _step(table, step + 2, scores, bests, three, four, one, two)
        three = load_like(pairs, at + 3 * stride, floor)
        scores, bests = _step(table, step + 3, scores, bests, four, one, two, three)
        at += 4 * stride
    for step in range(len(table) & -4, len(table)):
        four = load_like(pairs, at, floor)
        scores, bests = _step(table, step, scores, bests, one, two, three, four)
        one, two, three, at = two, three, four, at + stride
    return bests


@helper
def best_step(table: Bytes, codes: NDArray[np.uint8], diagonal: int, start: int, end: int) -> tuple[int, int]:
    """The best score within steps [start, end) of one diagonal, counted from 0, and the last step that has it."""
    score = best = 0
    for step in range(start, end):
        left, right = peek(codes, diagonal + 2 * step), peek(codes, diagonal + 2 * step + 1)
        score = max(score + peek(table, 16 * step + ((4 * left + right) & 15)) * ((left | right) < 4), 0)
        best = max(best, score << 32 | step)
    return best >> 32, best & 0xFFFFFFFF


@helper
def _chunk_at(edges: Indices, residue: int) -> int:
    low, high = 0, len(edges) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if edges[middle] <= residue else (low, middle)
    return low


@inline
def _good_diagonals(
    table: Bytes, pairs: Bytes, margin: int, row: int, floor: Any, limit: Any, good: Indices
) -> tuple[int, int]:
    """List in `good` the diagonals above `limit`, from `row` on while they fit. Returns the next row and count."""
    length, count = len(pairs) - margin, 0
    while row < length and count + GROUP * pairs.shape[1] <= len(good):
        for first in range(row, row + 2):
            bests = sweep(table, pairs, first, floor)
            if greater_lanes(maximum(maximum(bests[0], bests[1]), maximum(bests[2], bests[3])), limit):
                masks = (
                    greater_lanes(bests[0], limit),
                    greater_lanes(bests[1], limit),
                    greater_lanes(bests[2], limit),
                    greater_lanes(bests[3], limit),
                )
                for one in range(4):
                    mask = masks[one]
                    while mask:
                        good[count] = lowest_lane(mask) * length + first + 2 * one - margin
                        mask, count = mask & (mask - 1), count + 1
        row += GROUP
    return row, count


@lean_kernel
def good_diagonals(table: Bytes, pairs: Bytes, margin: int, row: int, threshold: int, good: Indices) -> tuple[int, int]:
    """For 32 lanes. A diagonal may run across the edges of chunks."""
    floor, limit = splat(np.int8(FLOOR)), splat(np.int8(FLOOR + threshold - 1))
    return _good_diagonals(table, pairs, margin, row, floor, limit, good)


@lean_kernel
def good_diagonals_wide(
    table: Bytes, pairs: Bytes, margin: int, row: int, threshold: int, good: Indices
) -> tuple[int, int]:
    """The same for 64 lanes."""
    floor, limit = splat_wide(np.int8(FLOOR)), splat_wide(np.int8(FLOOR + threshold - 1))
    return _good_diagonals(table, pairs, margin, row, floor, limit, good)


@lean_kernel
def fill_peaks(tables: Bytes, ends: Indices, pairs: Bytes, margin: int, peaks: Indices) -> None:
    """Set each model's best score on any diagonal, for 32 lanes. Its table ends at that row of `tables`."""
    floor = splat(np.int8(FLOOR))
    for model in range(len(ends)):
        table, best = tables[ends[model - 1] if model else 0 : ends[model]], floor
        for row in range(len(pairs) - margin):
            if row % GROUP < 2:
                bests = sweep(table, pairs, row, floor)
                best = maximum(best, maximum(maximum(bests[0], bests[1]), maximum(bests[2], bests[3])))
        peaks[model] = lane_max(best) - FLOOR


@kernel
def seeds_on(codes: NDArray[np.uint8], edges: Indices, table: Bytes, threshold: int, diagonals: Indices) -> Seeds:
    """The end of the best segment of each chunk's share of these diagonals, if it scores at least `threshold`."""
    found, count = np.empty((len(diagonals) + 1, 3), np.int64), 0
    for at in range(len(diagonals)):
        diagonal, later = diagonals[at], diagonals[min(at + _AHEAD, len(diagonals) - 1)]
        fetch(codes, later, later + 2 * len(table))
        chunk = _chunk_at(edges, diagonal)
        while chunk + 1 < len(edges) and edges[chunk] < diagonal + 2 * len(table):
            start, end = max((edges[chunk] - diagonal + 1) // 2, 0), min((edges[chunk + 1] - diagonal) // 2, len(table))
            score, step = best_step(table, codes, diagonal, start, end)
            if score >= threshold:
                if count == len(found):
                    found = doubled(found)
                count = put(found, count, diagonal + 2 * step, 2 * step, chunk)
            chunk += 1
    return found[:count]
