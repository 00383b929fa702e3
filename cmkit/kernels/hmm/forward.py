"""The Forward algorithm of a profile HMM, in float32 odds, with windows as lanes.

One kernel serves every configuration, since where an alignment may begin and end is data. Run over the reversed
window with the reversed profile, it is the Backward algorithm.
"""

from typing import Any

import numpy as np

from cmkit.kernels.arrays import Codes, Indices, NDArray, Singles
from cmkit.kernels.hmm.windows import BLOCK, DONE, END, LEFT, START, WINDOW, Windows, advance, line_start
from cmkit.kernels.runtime.byte_vector import lookup
from cmkit.kernels.runtime.jit import brief, helper, inline, kernel
from cmkit.kernels.runtime.vector import (
    FLUSH_DENORMALS,
    fma,
    greater_lanes,
    peek,
    poke,
    set_float_mode,
    splat,
    store,
    where_greater,
)
from cmkit.kernels.runtime.wide import lanes_of, load_like, splat_like, splat_wide

Run = tuple[Singles, Indices, Singles]

#: From this many windows on, 16 lanes are quicker than 8, since they share what they load of the table.
_LEAST_WIDE_WINDOWS = 13
#: A column of the table starts with the upper halves of eight floats: the odds of A, C, G, U and any other residue.
ENTRY, EXIT, INSERT_CLOSE, INSERT_LOOP, DELETE_CLOSE, DELETE_LOOP, WIDTH = range(4, 11)
#: Each lane's total starts at this power of two, and is multiplied by it whenever it exceeds 1.
_SCALE = np.float32(2.0**-20)
#: The byte indexes that fetch a float of 0, and the odds of A; and how those of the next residue differ.
_NOTHING, _FIRST_ODDS, _NEXT_ODDS = 0x80808080, 0x01008080, 0x02020000


@inline
def _weight(table: Singles, at: int, like: Any) -> Any:
    return splat_like(peek(table, at), like)


@inline
def _row(table: Singles, cells: Singles, residues: Any, outside: Any, zero: Any) -> Any:
    """Advance by one residue, and return the odds of the alignments that end with it."""
    diagonal = delete = ending = zero
    lanes = lanes_of(zero)
    for column in range(len(table)):
        at, cell = column * WIDTH, column * 2 * lanes
        match = lookup(table, at, residues) * fma(_weight(table, at + ENTRY, zero), outside, diagonal)
        diagonal, insert = load_like(cells, cell, zero), load_like(cells, cell + lanes, zero)
        onward = fma(_weight(table, at + INSERT_CLOSE, zero), insert, match)
        store(cells, cell, fma(_weight(table, at + DELETE_CLOSE, zero), delete, onward))
        store(cells, cell + lanes, fma(_weight(table, at + INSERT_LOOP, zero), insert, match))
        delete = fma(_weight(table, at + DELETE_LOOP, zero), delete, match)
        ending = fma(_weight(table, at + EXIT, zero), match, ending)
    return ending


@inline
def _scale(cells: Singles, columns: int, factor: Any) -> None:
    for at in range(0, 2 * lanes_of(factor) * columns, lanes_of(factor)):
        store(cells, at, load_like(cells, at, factor) * factor)


@kernel
def _forward(
    codes: Codes,
    windows: Windows,
    table: Singles,
    prior: float,
    anchored: bool,
    backwards: bool,
    taps: Indices,
    zero: Any,
) -> Run:
    """`forward`, given a vector of zeros with a lane for each window that is read at once."""
    lanes = lanes_of(zero)
    offsets = np.zeros(len(windows) + 1, np.int64)
    for window in range(len(windows)):
        offsets[window + 1] = offsets[window] + windows[window, END] - windows[window, START]
    hit_odds = np.empty(offsets[len(windows)], np.float32)
    tapped = np.empty((len(hit_odds), len(taps)), np.float32)
    room = np.zeros(2 * lanes * len(table) + 16, np.float32)
    cells = room[line_start(room) :]
    residues, schedule = np.empty(BLOCK * lanes, np.uint32), np.zeros((3, lanes), np.int64)
    endings, totals = np.empty(BLOCK * lanes, np.float32), np.empty(BLOCK * lanes, np.float32)
    kept, one, scale = np.empty(lanes, np.float32), splat_like(np.float32(1), zero), splat_like(_SCALE, zero)
    total, step, taken = one, -1 if backwards else 1, 0
    mode = set_float_mode(np.int32(FLUSH_DENORMALS))
    while True:
        taken, fresh, busy = advance(schedule, codes, windows, taken)
        if not busy:
            break
        for lane in range(lanes):
            window = schedule[WINDOW, lane]
            first = (windows[window, END] - 1 if backwards else windows[window, START]) + step * schedule[DONE, lane]
            rows = max(min(schedule[LEFT, lane], BLOCK), 0)
            for row in range(rows):
                poke(residues, row * lanes + lane, _FIRST_ODDS + _NEXT_ODDS * min(peek(codes, first + step * row), 4))
            for row in range(rows, BLOCK):
                poke(residues, row * lanes + lane, _NOTHING)
            kept[lane] = 1 - (fresh >> lane & 1)
        goes_on = load_like(kept, 0, zero)
        if fresh:
            # Not by a product, which would hand the last window's overflow on to the next.
            for at in range(0, 2 * lanes * len(table), lanes):
                store(cells, at, where_greater(goes_on, zero, load_like(cells, at, zero), zero))
            total = where_greater(goes_on, zero, total, scale)
        for row in range(BLOCK):
            outside = total
            if anchored:
                outside = zero if row else where_greater(goes_on, zero, zero, total)
            ending = _row(table, cells, load_like(residues, row * lanes, zero), outside, zero)
            store(endings, row * lanes, ending)
            store(totals, row * lanes, total)
            for lane in range(lanes if len(taps) else 0):
                if row < schedule[LEFT, lane]:
                    first = (offsets[schedule[WINDOW, lane]] + schedule[DONE, lane] + row) * len(taps)
                    share = np.float32(1) / peek(totals, row * lanes + lane)
                    for tap in range(len(taps)):
                        poke(tapped, first + tap, share * peek(cells, 2 * lanes * peek(taps, tap) + lane))
            total = fma(splat_like(np.float32(prior), zero), ending, total)
            if greater_lanes(total, one):
                factor = where_greater(total, one, scale, one)
                _scale(cells, len(table), factor)
                total = total * factor
        for at in range(BLOCK * lanes):
            poke(endings, at, peek(endings, at) / peek(totals, at))
        for lane in range(lanes):
            first = offsets[schedule[WINDOW, lane]] + schedule[DONE, lane]
            for row in range(min(schedule[LEFT, lane], BLOCK)):
                poke(hit_odds, first + row, peek(endings, row * lanes + lane))
    set_float_mode(mode)
    return hit_odds, offsets, tapped


@kernel
def forward_narrow(
    codes: Codes, windows: Windows, table: Singles, prior: float, anchored: bool, backwards: bool, taps: Indices
) -> Run:
    return _forward(codes, windows, table, prior, anchored, backwards, taps, splat(np.float32(0)))


@kernel
def forward_wide(
    codes: Codes, windows: Windows, table: Singles, prior: float, anchored: bool, backwards: bool, taps: Indices
) -> Run:
    return _forward(codes, windows, table, prior, anchored, backwards, taps, splat_wide(np.float32(0)))


def forward(
    codes: Codes, windows: Windows, table: Singles, prior: float, anchored: bool, backwards: bool, taps: Indices
) -> Run:
    """For each residue of each window, the odds of a hit that ends there, given all that came before.

    match[i, k] = odds[k, residue i] * (onward[i - 1, k - 1] + ENTRY[k] * total[i - 1])
    onward[i, k] = match[i, k] + INSERT_CLOSE[k] * insert[i, k] + DELETE_CLOSE[k] * delete[i, k]
    insert[i + 1, k] = match[i, k] + INSERT_LOOP[k] * insert[i, k]
    delete[i, k + 1] = match[i, k] + DELETE_LOOP[k] * delete[i, k]
    gain[i] = sum_k EXIT[k] * match[i, k] / total[i - 1]
    total[i] = total[i - 1] * (1 + prior * gain[i])

    So `total` sums over any number of hits, each weighted by `prior`. An anchored hit must begin with the first
    residue. table: float32[columns, WIDTH]. No window may be empty. Returns the hit_odds; the offsets
    int64[n + 1] of each window's among them; and float32[hit_odds, taps], onward[i, k] / total[i - 1] for the columns k
    in `taps`. A window's rows are in the order of reading, which is from its end if `backwards`.
    """
    run = forward_wide if len(windows) >= _LEAST_WIDE_WINDOWS else forward_narrow
    return run(codes, windows, table, prior, anchored, backwards, taps)


@helper
def total_bits(hit_odds: Singles, start: int, end: int, prior: float) -> float:
    """The score of the hits that end among hit_odds[start:end]: log2((product(1 + prior * gain) - 1) / prior)."""
    excess = bits = 0.0
    for at in range(start, end):
        gain = prior * peek(hit_odds, at)
        excess = excess * (1 + gain) + gain
        if excess > 2.0**500:
            excess, bits = excess * 2.0**-400, bits + 400
    return bits + np.log2(excess / prior)


@brief
@kernel
def window_bits(hit_odds: Singles, offsets: NDArray[np.int64], prior: float) -> NDArray[np.float64]:
    """`total_bits` of each window."""
    bits = np.empty(len(offsets) - 1)
    for window in range(len(bits)):
        bits[window] = total_bits(hit_odds, offsets[window], offsets[window + 1], prior)
    return bits
