"""The Forward algorithm of a profile HMM, in float32 odds, with windows as lanes.

One kernel serves every configuration, since where an alignment may begin and end is data. Run over the reversed
window with the reversed profile, it is the Backward algorithm.
"""

from typing import Any, NamedTuple

import numpy as np

from cmkit.kernels.arrays import Codes, Floats, Indices, Singles
from cmkit.kernels.hmm.windows import BLOCK, DONE, END, LEFT, START, WINDOW, Windows, advance, line_start
from cmkit.kernels.runtime.byte_vector import lookup
from cmkit.kernels.runtime.jit import inline, kernel
from cmkit.kernels.runtime.vector import (
    FLUSH_DENORMALS,
    fma,
    greater_lanes,
    load_every,
    peek,
    poke,
    set_float_mode,
    splat,
    store,
    where_greater,
)
from cmkit.kernels.runtime.wide import lanes_of, load_like, splat_like, splat_wide


class Reading(NamedTuple):
    #: Whether a hit must begin with the first residue that is read.
    anchored: bool = False
    #: Whether windows are read from their ends.
    backwards: bool = False
    #: Whether more is wanted than each window's score. Taps imply it.
    by_residue: bool = True


class Run(NamedTuple):
    """What `forward` found. A window's rows are in the order of reading."""

    #: For each window, log2 of the odds of all its hits: (total at the end / total at the start - 1) / prior.
    bits: Floats
    #: For each residue of each window, the odds of a hit that ends there, given all that came before.
    hit_odds: Singles
    #: int64[windows + 1]: where each window's residues start in `hit_odds` and in `tapped`.
    offsets: Indices
    #: [residues, taps]: onward[i, k] / total[i - 1] for each tapped column k, and zeros up to a multiple of TAP_LANES.
    tapped: Singles


SCORES_ONLY, NO_TAPS = Reading(by_residue=False), np.empty(0, dtype=np.int64)
TAP_LANES = 8
#: From this many windows on, 16 lanes are quicker than 8, since they share what they load of the table.
_LEAST_WIDE_WINDOWS = 13
#: A column of the table starts with the upper halves of eight floats: the odds of A, C, G, U and any other residue.
ENTRY, EXIT, INSERT_CLOSE, INSERT_LOOP, DELETE_CLOSE, DELETE_LOOP, WIDTH = range(4, 11)
#: Each lane's total starts at _SCALE, and is multiplied by that whenever it exceeds 1.
_SCALE_BITS = 20
_SCALE = np.float32(2.0**-_SCALE_BITS)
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


@inline
def _stage(codes: Codes, windows: Windows, schedule: Indices, backwards: bool, residues: Any) -> None:
    """Set residues[BLOCK, lanes] to what fetches the odds of each lane's next residues."""
    lanes, step = schedule.shape[1], -1 if backwards else 1
    for lane in range(lanes):
        window = schedule[WINDOW, lane]
        first = (windows[window, END] - 1 if backwards else windows[window, START]) + step * schedule[DONE, lane]
        rows = max(min(schedule[LEFT, lane], BLOCK), 0)
        for row in range(rows):
            poke(residues, row * lanes + lane, _FIRST_ODDS + _NEXT_ODDS * min(peek(codes, first + step * row), 4))
        for row in range(rows, BLOCK):
            poke(residues, row * lanes + lane, _NOTHING)


@inline
def _tap(run: Run, schedule: Indices, row: int, cells: Singles, share: Any, taps: Indices, by_tap: Singles) -> None:
    lanes, width = lanes_of(share), run.tapped.shape[1]
    for tap in range(len(taps)):
        store(by_tap, tap * lanes, share * load_like(cells, 2 * lanes * peek(taps, tap), share))
    for lane in range(lanes):
        if row < schedule[LEFT, lane]:
            first, tap = (run.offsets[schedule[WINDOW, lane]] + schedule[DONE, lane] + row) * width, 0
            while tap < width:
                store(run.tapped, first + tap, load_every(by_tap, tap * lanes + lane, lanes))
                tap += TAP_LANES


@inline
def _keep_odds(run: Run, schedule: Indices, endings: Singles, totals: Singles) -> None:
    lanes = schedule.shape[1]
    for at in range(BLOCK * lanes):
        poke(endings, at, peek(endings, at) / peek(totals, at))
    for lane in range(lanes):
        first = run.offsets[schedule[WINDOW, lane]] + schedule[DONE, lane]
        for row in range(min(schedule[LEFT, lane], BLOCK)):
            poke(run.hit_odds, first + row, peek(endings, row * lanes + lane))


@kernel
def _forward(
    codes: Codes, windows: Windows, table: Singles, prior: float, reading: Reading, taps: Indices, zero: Any
) -> Run:
    """`forward`, given a vector of zeros with a lane for each window that is read at once."""
    lanes, offsets = lanes_of(zero), np.zeros(len(windows) + 1, np.int64)
    by_residue, width = reading.by_residue or len(taps) > 0, (len(taps) + TAP_LANES - 1) & -TAP_LANES
    for window in range(len(windows) if by_residue else 0):
        offsets[window + 1] = offsets[window] + windows[window, END] - windows[window, START]
    rows = offsets[len(windows)]
    run = Run(np.empty(len(windows)), np.empty(rows, np.float32), offsets, np.empty((rows, width), np.float32))
    room = np.zeros((width + 2 * len(table)) * lanes + 16, np.float32)
    by_tap, cells = room[line_start(room) :], room[line_start(room) + width * lanes :]
    residues, schedule = np.empty(BLOCK * lanes, np.uint32), np.zeros((3, lanes), np.int64)
    endings, totals = np.empty(BLOCK * lanes, np.float32), np.empty(BLOCK * lanes, np.float32)
    by_lane, one, scale = np.empty(2 * lanes, np.float32), splat_like(np.float32(1), zero), splat_like(_SCALE, zero)
    total, ended, scalings, taken = one, zero, zero, 0
    mode = set_float_mode(np.int32(FLUSH_DENORMALS))
    while True:
        taken, fresh, busy = advance(schedule, codes, windows, taken)
        if not busy:
            break
        _stage(codes, windows, schedule, reading.backwards, residues)
        for lane in range(lanes):
            by_lane[lane] = 1 - (fresh >> lane & 1)
        goes_on = load_like(by_lane, 0, zero)
        if fresh:
            # Not by a product, which would hand the last window's overflow on to the next.
            for at in range(0, 2 * lanes * len(table), lanes):
                store(cells, at, where_greater(goes_on, zero, load_like(cells, at, zero), zero))
            total, ended = where_greater(goes_on, zero, total, scale), where_greater(goes_on, zero, ended, zero)
            scalings = where_greater(goes_on, zero, scalings, one)
        for row in range(BLOCK):
            outside = total
            if reading.anchored:
                outside = zero if row else where_greater(goes_on, zero, zero, total)
            ending = _row(table, cells, load_like(residues, row * lanes, zero), outside, zero)
            store(endings, row * lanes, ending)
            store(totals, row * lanes, total)
            if len(taps):
                _tap(run, schedule, row, cells, one / total, taps, by_tap)
            total, ended = fma(splat_like(np.float32(prior), zero), ending, total), ended + ending
            if greater_lanes(total, one):
                factor = where_greater(total, one, scale, one)
                _scale(cells, len(table), factor)
                scalings = where_greater(total, one, scalings + one, scalings)
                total, ended = total * factor, ended * factor
        if by_residue:
            _keep_odds(run, schedule, endings, totals)
        store(by_lane, 0, ended)
        store(by_lane, lanes, scalings)
        for lane in range(lanes):
            if 0 < schedule[LEFT, lane] <= BLOCK:
                bits = np.log2(np.float64(by_lane[lane])) + _SCALE_BITS * by_lane[lanes + lane]
                run.bits[schedule[WINDOW, lane]] = bits
    set_float_mode(mode)
    return run


@kernel
def forward_narrow(
    codes: Codes, windows: Windows, table: Singles, prior: float, reading: Reading, taps: Indices
) -> Run:
    return _forward(codes, windows, table, prior, reading, taps, splat(np.float32(0)))


@kernel
def forward_wide(codes: Codes, windows: Windows, table: Singles, prior: float, reading: Reading, taps: Indices) -> Run:
    return _forward(codes, windows, table, prior, reading, taps, splat_wide(np.float32(0)))


def forward(
    codes: Codes,
    windows: Windows,
    table: Singles,
    prior: float,
    reading: Reading = SCORES_ONLY,
    taps: Indices = NO_TAPS,
) -> Run:
    """The odds of the hits in each window.

    match[i, k] = odds[k, residue i] * (onward[i - 1, k - 1] + ENTRY[k] * total[i - 1])
    onward[i, k] = match[i, k] + INSERT_CLOSE[k] * insert[i, k] + DELETE_CLOSE[k] * delete[i, k]
    insert[i + 1, k] = match[i, k] + INSERT_LOOP[k] * insert[i, k]
    delete[i, k + 1] = match[i, k] + DELETE_LOOP[k] * delete[i, k]
    hit_odds[i] = sum_k EXIT[k] * match[i, k] / total[i - 1]
    total[i] = total[i - 1] * (1 + prior * hit_odds[i])

    So `total` sums over any number of hits, each weighted by `prior`. table: float32[columns, WIDTH]. No window may be
    empty.
    """
    run = forward_wide if len(windows) >= _LEAST_WIDE_WINDOWS else forward_narrow
    return run(codes, windows, table, prior, reading, taps)
