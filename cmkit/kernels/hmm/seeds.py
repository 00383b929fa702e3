"""The 8-bit filters, which find the places where a local alignment to the profile reaches a threshold.

Scores are int8, counted up from FLOOR, so that a saturating addition also starts an alignment afresh. A cell that
reaches the threshold, with residue i in column k, is a seed. It opens the window from i - reach[k, 0] to
i + reach[k, 1], clipped to its chunk.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cmkit.kernels.arrays import Indices
from cmkit.kernels.hmm.windows import BLOCK, CHUNK, DONE, END, LEFT, START, WINDOW, Windows, advance, line_start, put
from cmkit.kernels.runtime.byte_vector import lookup, lowest_lane, repeat
from cmkit.kernels.runtime.jit import helper, inline, kernel
from cmkit.kernels.runtime.vector import (
    add_saturating,
    greater_lanes,
    lane_max,
    load,
    maximum,
    minimum,
    peek,
    poke,
    splat,
    store,
    where_greater,
)

Bytes = NDArray[np.int8]

FLOOR = -128
LANES = 32
#: Where a column of the gapped table holds its four gap scores, each four times over, after 16 match scores.
INSERT_OPEN, INSERT_EXTEND, DELETE_OPEN, DELETE_EXTEND = range(16, 32, 4)
#: The diagonals that the ungapped filter holds in registers, and those whose dinucleotides are coded together.
_GROUP, _TILE = 4 * LANES, 8192
_DEGENERATE = -128


@helper
def sow(
    found: Windows, count: int, last: int, edges: Indices, chunk: int, residue: int, column: int, reach: Indices
) -> int:
    """Widen window `last` if it overlaps the seed's, or else write row `count`. Returns the row that was used."""
    start, end = max(residue - reach[column, 0], edges[chunk]), min(residue + reach[column, 1], edges[chunk + 1])
    if last < 0 or start >= found[last, END] or end <= found[last, START]:
        put(found, count, start, end, chunk)
        return count
    found[last, START], found[last, END] = min(start, found[last, START]), max(end, found[last, END])
    return last


@helper
def _code_pairs(codes: NDArray[np.uint8], first: int, pairs: Bytes) -> None:
    """pairs[p] = the dinucleotide that starts at residue first + p, which may lie outside the batch."""
    for place in range(len(pairs)):
        poke(pairs, place, _DEGENERATE)
    for place in range(max(-first, 0), min(len(pairs), len(codes) - 1 - first)):
        left, right = peek(codes, first + place), peek(codes, first + place + 1)
        poke(pairs, place, np.int8(4 * left + right) if np.uint8(left | right) < 4 else np.int8(_DEGENERATE))


@inline
def _extend(score: Any, best: Any, table: Bytes, step: int, pairs: Bytes, place: int) -> tuple[Any, Any]:
    score = add_saturating(score, lookup(table, 16 * step, load(pairs, place)))
    return score, maximum(best, score)


@inline
def _sweep(table: Bytes, pairs: Bytes, first: int) -> tuple[Any, Any, Any, Any]:
    """The best score of each diagonal of a group."""
    one = two = three = four = best_one = best_two = best_three = best_four = splat(np.int8(FLOOR))
    for step in range(len(table)):
        place = first + 2 * step
        one, best_one = _extend(one, best_one, table, step, pairs, place)
        two, best_two = _extend(two, best_two, table, step, pairs, place + LANES)
        three, best_three = _extend(three, best_three, table, step, pairs, place + 2 * LANES)
        four, best_four = _extend(four, best_four, table, step, pairs, place + 3 * LANES)
    return best_one, best_two, best_three, best_four


@kernel
def ungapped_peaks(codes: NDArray[np.uint8], windows: Windows, table: Bytes) -> Indices:
    """The best score of any diagonal of each window, as `ungapped_seeds` counts it."""
    columns, peaks = 2 * len(table), np.empty(len(windows), np.int64)
    for window in range(len(windows)):
        residues = codes[windows[window, START] : windows[window, END]]
        pairs, best = np.empty(len(residues) + 2 * columns + _GROUP, np.int8), splat(np.int8(FLOOR))
        _code_pairs(residues, -columns, pairs)
        for group in range(0, len(residues) + columns, _GROUP):
            one, two, three, four = _sweep(table, pairs, group)
            best = maximum(best, maximum(maximum(one, two), maximum(three, four)))
        peaks[window] = lane_max(best) - FLOOR
    return peaks


@helper
def _best_step(table: Bytes, pairs: Bytes, first: int, start: int, end: int) -> tuple[int, int]:
    """The best score within steps [start, end) of one diagonal, counted from 0, and the last step that has it."""
    score = best = 0
    for step in range(start, end):
        pair = peek(pairs, first + 2 * step)
        score = max(score + peek(table, 16 * step + (pair & 15)) * (pair >= 0), 0)
        best = max(best, score << 32 | step)
    return best >> 32, best & 0xFFFFFFFF


@kernel
def ungapped_seeds(codes: NDArray[np.uint8], edges: Indices, table: Bytes, threshold: int, reach: Indices) -> Windows:
    """Windows round the best ungapped segment of each diagonal of each chunk, if it scores at least `threshold`.

    Columns are scored two at a time: table[s, 4 a + b] is the score of residues a, b in columns 2 s, 2 s + 1. A pair
    with a degenerate residue scores 0. Lanes are adjacent diagonals. The windows may overlap, and are in no order.
    """
    columns, limit = 2 * len(table), splat(np.int8(FLOOR + threshold - 1))
    pairs, found = np.empty(_TILE + columns, np.int8), np.empty((_GROUP, 3), np.int64)
    count, last, first_chunk = 0, -1, 0
    for tile in range(-columns, len(codes), _TILE):
        _code_pairs(codes, tile, pairs)
        for group in range(0, min(_TILE, len(codes) - tile), _GROUP):
            one, two, three, four = _sweep(table, pairs, group)
            masks = (
                greater_lanes(one, limit) | greater_lanes(two, limit) << LANES,
                greater_lanes(three, limit) | greater_lanes(four, limit) << LANES,
            )
            for half in range(2 if masks[0] | masks[1] else 0):
                seeded = masks[half]
                while seeded:
                    place = group + 2 * LANES * half + lowest_lane(seeded)
                    seeded &= seeded - 1
                    # The sweep ran across the edges of chunks, so each chunk's share is scored again on its own.
                    diagonal = tile + place
                    while first_chunk + 1 < len(edges) and edges[first_chunk + 1] <= diagonal:
                        first_chunk += 1
                    chunk = first_chunk
                    while chunk + 1 < len(edges) and edges[chunk] < diagonal + columns:
                        start = max((edges[chunk] - diagonal + 1) // 2, 0)
                        end = min((edges[chunk + 1] - diagonal) // 2, len(table))
                        score, step = _best_step(table, pairs, place, start, end)
                        if score >= threshold:
                            if count == len(found):
                                found = doubled(found)
                            last = sow(found, count, last, edges, chunk, diagonal + 2 * step, 2 * step, reach)
                            count = max(count, last + 1)
                        chunk += 1
    return found[:count]


@kernel
def doubled(windows: Windows) -> Windows:
    larger = np.empty((2 * len(windows), 3), np.int64)
    for row in range(len(windows)):
        put(larger, row, windows[row, START], windows[row, END], windows[row, CHUNK])
    return larger


@inline
def _cell(table: Bytes, at: int, residues: Any, diagonal: Any, insert: Any, delete: Any) -> tuple[Any, Any, Any, Any]:
    """One cell's match score, its best score, and the gap scores of the cells below it and beside it."""
    match = add_saturating(diagonal, lookup(table, at, residues))
    below = maximum(
        add_saturating(match, repeat(table, at + INSERT_OPEN)),
        add_saturating(insert, repeat(table, at + INSERT_EXTEND)),
    )
    beside = maximum(
        add_saturating(match, repeat(table, at + DELETE_OPEN)),
        add_saturating(delete, repeat(table, at + DELETE_EXTEND)),
    )
    return match, maximum(maximum(match, insert), delete), below, beside


@inline
def _two_rows(table: Bytes, cells: Bytes, upper_residues: Any, lower_residues: Any) -> tuple[Any, Any]:
    """Advance by two residues, which share their loads, and return the best match score of each.

    cells: for each column, vectors of the upper row's best scores, the lower row's, and the next insert scores.
    """
    upper_diagonal = lower_diagonal = upper_delete = lower_delete = upper_best = lower_best = splat(np.int8(FLOOR))
    at = 0
    # With a step that it does not know, LLVM leaves the loop rolled, and the vectors fit in the registers.
    while at < table.size:
        above, insert = load(cells, 3 * at + LANES), load(cells, 3 * at + 2 * LANES)
        match, upper, insert, upper_delete = _cell(table, at, upper_residues, upper_diagonal, insert, upper_delete)
        upper_best = maximum(upper_best, match)
        match, lower, insert, lower_delete = _cell(table, at, lower_residues, lower_diagonal, insert, lower_delete)
        lower_best = maximum(lower_best, match)
        store(cells, 3 * at, upper)
        store(cells, 3 * at + LANES, lower)
        store(cells, 3 * at + 2 * LANES, insert)
        upper_diagonal, lower_diagonal = above, upper
        at += table.shape[1]
    return upper_best, lower_best


@helper
def load_block(codes: NDArray[np.uint8], windows: Windows, schedule: Indices, residues: Any) -> None:
    """Put each lane's next residues in a column of `residues`. Past a window's end, whatever was there stays."""
    for lane in range(LANES):
        first = windows[schedule[WINDOW, lane], START] + schedule[DONE, lane]
        if schedule[LEFT, lane] >= BLOCK:
            for row in range(BLOCK):
                poke(residues, row * LANES + lane, peek(codes, first + row))
        else:
            for row in range(schedule[LEFT, lane]):
                poke(residues, row * LANES + lane, peek(codes, first + row))


@kernel
def gapped_seeds(
    codes: NDArray[np.uint8], edges: Indices, windows: Windows, table: Bytes, threshold: int, reach: Indices
) -> Windows:
    """Windows round each residue of `windows` at which a local Viterbi alignment scores at least `threshold`.

    match[i, k] = best[i - 1, k - 1] + table[k, residue i]
    insert[i + 1, k] = max(match[i, k] + table[k, INSERT_OPEN], insert[i, k] + table[k, INSERT_EXTEND])
    delete[i, k + 1] = max(match[i, k] + table[k, DELETE_OPEN], delete[i, k] + table[k, DELETE_EXTEND])
    best = max(match, insert, delete)

    table: int8[columns, 32]. Lanes are windows, none of them empty. The new ones may overlap, and are in no order.
    """
    room = np.empty(3 * table.size + 64, np.int8)
    cells = room[line_start(room) :]
    residues, scratch = np.zeros(BLOCK * LANES, np.uint8), np.empty(LANES, np.int8)
    schedule, last = np.zeros((3, LANES), np.int64), np.empty(LANES, np.int64)
    found = np.empty((4 * BLOCK * LANES, 3), np.int64)
    limit, highest_code = splat(np.int8(FLOOR + threshold - 1)), splat(np.uint8(15))
    count = taken = 0
    while True:
        taken, fresh, busy = advance(schedule, windows, taken)
        if not busy:
            return found[:count]
        if count + BLOCK * LANES > len(found):
            found = doubled(found)
        if fresh:
            for lane in range(LANES):
                scratch[lane] = FLOOR if fresh >> lane & 1 else 127
                last[lane] = -1 if fresh >> lane & 1 else last[lane]
            ceiling = load(scratch, 0)
            for at in range(0, 3 * table.size, LANES):
                store(cells, at, minimum(load(cells, at), ceiling))
        load_block(codes, windows, schedule, residues)
        for row in range(0, BLOCK, 2):
            upper = minimum(load(residues, row * LANES), highest_code)
            lower = minimum(load(residues, row * LANES + LANES), highest_code)
            bests = _two_rows(table, cells, upper, lower)
            for half in range(2):
                seeded = greater_lanes(bests[half], limit)
                if seeded:
                    store(scratch, 0, bests[half])
                    count = _sow_row(
                        found, count, last, edges, windows, schedule, reach, cells, scratch, seeded, row + half
                    )


@kernel
def gapped_peaks(codes: NDArray[np.uint8], windows: Windows, table: Bytes) -> Indices:
    """The best score in each window, as `gapped_seeds` counts it."""
    cells, peaks = np.empty(3 * table.size, np.int8), np.empty(len(windows), np.int64)
    residues, floor = np.empty(2 * LANES, np.uint8), splat(np.int8(FLOOR))
    inside = np.empty(2 * LANES, np.int8)
    for first in range(0, len(windows), LANES):
        own, best, longest = windows[first : first + LANES], floor, 0
        for at in range(0, len(cells), LANES):
            store(cells, at, floor)
        for lane in range(len(own)):
            longest = max(longest, own[lane, END] - own[lane, START])
        for row in range(0, longest, 2):
            for at in range(2 * LANES):
                lane = min(at % LANES, len(own) - 1)
                residue = own[lane, START] + row + at // LANES
                inside[at] = residue < own[lane, END]
                residues[at] = min(codes[residue], 15) if inside[at] else 0
            bests = _two_rows(table, cells, load(residues, 0), load(residues, LANES))
            for half in range(2):
                best = maximum(best, where_greater(load(inside, half * LANES), splat(np.int8(0)), bests[half], floor))
        store(inside, 0, best)
        for lane in range(len(own)):
            peaks[first + lane] = inside[lane] - FLOOR
    return peaks


@helper
def _sow_row(
    found: Windows,
    count: int,
    last: Indices,
    edges: Indices,
    windows: Windows,
    schedule: Indices,
    reach: Indices,
    cells: Bytes,
    bests: Bytes,
    seeded: int,
    row: int,
) -> int:
    """For each lane in the mask `seeded`, sow the first cell of this row that has its best score."""
    below_best = load(bests, 0) - splat(np.int8(1))
    column = 0
    while seeded:
        here = seeded & greater_lanes(load(cells, (3 * column + (row & 1)) * LANES), below_best)
        seeded ^= here
        while here:
            lane = lowest_lane(here)
            here &= here - 1
            window = schedule[WINDOW, lane]
            residue = windows[window, START] + schedule[DONE, lane] + row
            if row < schedule[LEFT, lane]:
                last[lane] = sow(found, count, last[lane], edges, windows[window, CHUNK], residue, column, reach)
                count = max(count, last[lane] + 1)
        column += 1
    return count
