"""The gapped filter: local Viterbi in 8 bits, with windows or seeds as lanes."""

from typing import Any

import numpy as np

from cmkit.kernels.arrays import Codes, Indices
from cmkit.kernels.hmm.lanes import FLOOR, HIGHEST_CODE, LANES, SQUARE, Bytes, doubled, load_block, restart, sow, stage
from cmkit.kernels.hmm.ungapped import COLUMN, RESIDUE, Seeds
from cmkit.kernels.hmm.windows import BLOCK, CHUNK, DONE, END, LEFT, START, WINDOW, Windows, advance, fetch, line_start
from cmkit.kernels.runtime import levels
from cmkit.kernels.runtime.byte_vector import load_apart, lookup, lowest_lane, repeat, transpose
from cmkit.kernels.runtime.jit import helper, inline, kernel
from cmkit.kernels.runtime.vector import (
    add_saturating,
    greater_lanes,
    load,
    maximum,
    minimum,
    splat,
    store,
    where_greater,
)
from cmkit.kernels.runtime.wide import lanes_of, load_like, splat_like, splat_wide

#: Where a column of the gapped table holds its four gap scores, each four times over, after 16 match scores.
INSERT_OPEN, INSERT_EXTEND, DELETE_OPEN, DELETE_EXTEND = range(16, 32, 4)
#: A step of 64 lanes takes about 1.2 times as long as one of 32. With fewer windows or seeds, too many would be idle.
_LEAST_WIDE = 44


@inline
def _cell(table: Bytes, at: int, residues: Any, diagonal: Any, insert: Any, delete: Any) -> tuple[Any, Any, Any, Any]:
    """One cell's match score, its best score, and the gap scores of the cells below it and beside it."""
    match = add_saturating(diagonal, lookup(table, at, residues))
    below = maximum(
        add_saturating(match, repeat(table, at + INSERT_OPEN, match)),
        add_saturating(insert, repeat(table, at + INSERT_EXTEND, match)),
    )
    beside = maximum(
        add_saturating(match, repeat(table, at + DELETE_OPEN, match)),
        add_saturating(delete, repeat(table, at + DELETE_EXTEND, match)),
    )
    return match, maximum(maximum(match, insert), delete), below, beside


@inline
def _two_rows(table: Bytes, cells: Bytes, upper_residues: Any, lower_residues: Any) -> tuple[Any, Any]:
    """Advance by two residues, which share their loads, and return the best match score of each.

    cells: for each column, vectors of the upper row's best scores, the lower row's, and the next insert scores.
    """
    floor, lanes = splat_like(np.int8(FLOOR), upper_residues), lanes_of(upper_residues)
    upper_diagonal = lower_diagonal = upper_delete = lower_delete = upper_best = lower_best = floor
    at = 0
    # With a step that it does not know, LLVM leaves the loop rolled, and the vectors fit in the registers.
    while at < table.size:
        cell = 3 * (lanes // LANES) * at
        above, insert = load_like(cells, cell + lanes, floor), load_like(cells, cell + 2 * lanes, floor)
        match, upper, insert, upper_delete = _cell(table, at, upper_residues, upper_diagonal, insert, upper_delete)
        upper_best = maximum(upper_best, match)
        match, lower, insert, lower_delete = _cell(table, at, lower_residues, lower_diagonal, insert, lower_delete)
        lower_best = maximum(lower_best, match)
        store(cells, cell, upper)
        store(cells, cell + lanes, lower)
        store(cells, cell + 2 * lanes, insert)
        upper_diagonal, lower_diagonal = above, upper
        at += table.shape[1]
    return upper_best, lower_best


@inline
def _row_of(residues: Codes, row: int, step: int, like: Any) -> Any:
    """Of transposed squares. Those of the next 32 lanes lie `step` further on."""
    return minimum(load_apart(residues, row * LANES, step, like), splat_like(HIGHEST_CODE, like))


@kernel
def _seeds(codes: Codes, edges: Indices, windows: Windows, table: Bytes, limit: Any, reach: Indices) -> Windows:
    """`gapped_seeds`, given the highest score that is no seed in a vector with a lane for each window in hand."""
    lanes = lanes_of(limit)
    room = np.empty(3 * lanes * len(table) + 64, np.int8)
    cells = room[line_start(room) :]
    residues, scratch = np.zeros(BLOCK * lanes, np.uint8), np.empty(lanes, np.int8)
    schedule, last = np.zeros((3, lanes), np.int64), np.empty(lanes, np.int64)
    found = np.empty((2 * BLOCK * lanes, 4), np.int64)
    count = taken = 0
    while True:
        taken, fresh, busy = advance(schedule, codes, windows, taken)
        if not busy:
            return found[:count]
        if count + BLOCK * lanes > len(found):
            found = doubled(found)
        if fresh:
            restart(fresh, cells, 3 * lanes * len(table), last, scratch, limit)
        load_block(codes, windows, schedule, residues)
        for row in range(0, BLOCK, 2):
            upper, lower = _row_of(residues, row, SQUARE, limit), _row_of(residues, row + 1, SQUARE, limit)
            bests = _two_rows(table, cells, upper, lower)
            for half in range(2):
                seeded = greater_lanes(bests[half], limit)
                if seeded:
                    store(scratch, 0, bests[half])
                    count = _sow_row(
                        found, count, last, edges, windows, schedule, reach, cells, scratch, seeded, row + half, limit
                    )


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
    like: Any,
) -> int:
    """For each lane in the mask `seeded`, sow the first cell of this row that has its best score."""
    below_best = load_like(bests, 0, like) - splat_like(np.int8(1), like)
    column = 0
    while seeded:
        here = seeded & greater_lanes(load_like(cells, (3 * column + (row & 1)) * lanes_of(like), like), below_best)
        seeded ^= here
        while here:
            lane = lowest_lane(here)
            here &= here - 1
            window = schedule[WINDOW, lane]
            residue = windows[window, START] + schedule[DONE, lane] + row
            if row < schedule[LEFT, lane]:
                last[lane] = sow(
                    found, count, last[lane], edges, windows[window, CHUNK], residue, column, reach, bests[lane] - FLOOR
                )
                count = max(count, last[lane] + 1)
        column += 1
    return count


@kernel
def seeds_narrow(codes: Codes, edges: Indices, windows: Windows, table: Bytes, least: int, reach: Indices) -> Windows:
    return _seeds(codes, edges, windows, table, splat(np.int8(FLOOR + least - 1)), reach)


@kernel
def seeds_wide(codes: Codes, edges: Indices, windows: Windows, table: Bytes, least: int, reach: Indices) -> Windows:
    return _seeds(codes, edges, windows, table, splat_wide(np.int8(FLOOR + least - 1)), reach)


def _is_wide(count: int) -> bool:
    """Both widths give the same results. Split in two, the wide vectors would not fit in the registers."""
    return count >= _LEAST_WIDE and levels.has_wide_registers()


def gapped_seeds(codes: Codes, edges: Indices, windows: Windows, table: Bytes, least: int, reach: Indices) -> Windows:
    """Windows round each residue of `windows` at which a local Viterbi alignment has the `least` score or more.

    match[i, k] = best[i - 1, k - 1] + table[k, residue i]
    insert[i + 1, k] = max(match[i, k] + table[k, INSERT_OPEN], insert[i, k] + table[k, INSERT_EXTEND])
    delete[i, k + 1] = max(match[i, k] + table[k, DELETE_OPEN], delete[i, k] + table[k, DELETE_EXTEND])
    best = max(match, insert, delete)

    table: int8[columns, 32]. Lanes are windows, none of them empty. The new ones may overlap, and are in no order;
    each has its best SCORE.
    """
    return (seeds_wide if _is_wide(len(windows)) else seeds_narrow)(codes, edges, windows, table, least, reach)


@kernel
def gapped_peaks(codes: Codes, windows: Windows, table: Bytes) -> Indices:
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
                residues[at] = min(codes[residue], HIGHEST_CODE) if inside[at] else 0
            bests = _two_rows(table, cells, load(residues, 0), load(residues, LANES))
            for half in range(2):
                best = maximum(best, where_greater(load(inside, half * LANES), splat(np.int8(0)), bests[half], floor))
        store(inside, 0, best)
        for lane in range(len(own)):
            peaks[first + lane] = inside[lane] - FLOOR
    return peaks


@kernel
def _banded(codes: Codes, edges: Indices, seeds: Seeds, table: Bytes, first: int, band: int, floor: Any) -> Indices:
    """`banded_peaks`, given FLOOR in a vector with a lane for each seed in hand."""
    lanes, rows, peaks = lanes_of(floor), (len(table) + 2 * band + 1) & -2, np.empty(len(seeds), np.int64)
    room = np.empty(3 * lanes * len(table) + 64, np.int8)
    cells, scratch, blocks = room[line_start(room) :], np.empty(lanes, np.int8), (rows + BLOCK - 1) // BLOCK
    residues, step = np.zeros(blocks * BLOCK * lanes, np.uint8), blocks * SQUARE
    for taken in range(0, len(seeds), lanes):
        for at in range(0, 3 * lanes * len(table), lanes):
            store(cells, at, floor)
        for lane in range(min(lanes, len(seeds) - taken)):
            seed = seeds[taken + lane]
            origin, chunk = seed[RESIDUE] - seed[COLUMN] + first - band, seed[CHUNK]
            later = seeds[min(taken + lane + lanes, len(seeds) - 1)]
            start = later[RESIDUE] - later[COLUMN] + first - band
            fetch(codes, start, start + blocks * BLOCK)
            for block in range(blocks):
                square = lane // LANES * blocks + block
                stage(codes, origin + block * BLOCK, edges[chunk], edges[chunk + 1], lane % LANES, residues, square)
        for at in range(0, len(residues), SQUARE):
            transpose(residues, at)
        best = floor
        for row in range(0, rows, 2):
            left = max(row - 2 * band, 0)
            upper, lower = _row_of(residues, row, step, floor), _row_of(residues, row + 1, step, floor)
            one, other = _two_rows(table[left : row + 2], cells[3 * lanes * left :], upper, lower)
            best = maximum(best, maximum(one, other))
        store(scratch, 0, best)
        for lane in range(min(lanes, len(seeds) - taken)):
            peaks[taken + lane] = scratch[lane] - FLOOR
    return peaks


@kernel
def banded_narrow(codes: Codes, edges: Indices, seeds: Seeds, table: Bytes, first: int, band: int) -> Indices:
    return _banded(codes, edges, seeds, table, first, band, splat(np.int8(FLOOR)))


@kernel
def banded_wide(codes: Codes, edges: Indices, seeds: Seeds, table: Bytes, first: int, band: int) -> Indices:
    return _banded(codes, edges, seeds, table, first, band, splat_wide(np.int8(FLOOR)))


def banded_peaks(codes: Codes, edges: Indices, seeds: Seeds, table: Bytes, first: int, end: int, band: int) -> Indices:
    """The best score, in the columns [first, end), of an alignment that stays within `band` of each seed's diagonal."""
    return (banded_wide if _is_wide(len(seeds)) else banded_narrow)(codes, edges, seeds, table[first:end], first, band)
