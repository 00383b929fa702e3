"""What the 8-bit filters share.

Their scores are int8, counted up from FLOOR, so that a saturating addition also starts an alignment afresh. A cell that
reaches the threshold, with residue i in column k, is a seed. It opens the window from i - reach[k, 0] to
i + reach[k, 1], clipped to its chunk.
"""

from typing import Any

import numpy as np

from cmkit.kernels.arrays import Codes, Indices, NDArray
from cmkit.kernels.hmm.windows import BLOCK, DONE, END, LEFT, START, WINDOW, Windows, put
from cmkit.kernels.runtime.byte_vector import load_half, transpose
from cmkit.kernels.runtime.jit import helper, inline, kernel
from cmkit.kernels.runtime.vector import minimum, peek, poke, store
from cmkit.kernels.runtime.wide import lanes_of, load_like

Bytes = NDArray[np.int8]

FLOOR = -128
#: The resolution of the scores. Their range is 255 units.
UNITS_PER_BIT = 5
LANES = 32
#: The residues that are transposed together.
SQUARE = BLOCK * LANES
#: That of N, which stands for any higher one too.
HIGHEST_CODE = np.uint8(15)
#: A fourth column of the windows that seeds open: the best score among them.
SCORE = 3


@helper
def sow(
    found: Windows,
    count: int,
    last: int,
    edges: Indices,
    chunk: int,
    residue: int,
    column: int,
    reach: Indices,
    score: int,
) -> int:
    """Widen window `last` if it overlaps the seed's, or else write row `count`. Returns the row that was used."""
    start, end = max(residue - reach[column, 0], edges[chunk]), min(residue + reach[column, 1], edges[chunk + 1])
    if last < 0 or start >= found[last, END] or end <= found[last, START]:
        put(found, count, start, end, chunk)
        found[count, SCORE] = score
        return count
    found[last, START], found[last, END] = min(start, found[last, START]), max(end, found[last, END])
    found[last, SCORE] = max(score, found[last, SCORE])
    return last


@kernel
def doubled(rows: Indices) -> Indices:
    """With as many unset rows again."""
    larger = np.empty((2 * len(rows), rows.shape[1]), np.int64)
    for at in range(rows.size):
        poke(larger, at, peek(rows, at))
    return larger


@inline
def stage(codes: Codes, first: int, start: int, end: int, lane: int, residues: Codes, square: int) -> None:
    """Put BLOCK residues from `first` on where `transpose` takes a lane of a square from. Outside [start, end), N."""
    at = square * SQUARE + lane % BLOCK * LANES + lane // BLOCK * BLOCK
    if start <= first and first + BLOCK <= end:
        store(residues, at, load_half(codes, first))
    else:
        for row in range(BLOCK):
            poke(residues, at + row, peek(codes, first + row) if start <= first + row < end else HIGHEST_CODE)


@helper
def load_block(codes: Codes, windows: Windows, schedule: Indices, residues: Codes) -> None:
    """Put each lane's next residues in a column of a square of `residues`. Past a window's end they mean nothing."""
    for lane in range(schedule.shape[1]):
        first = windows[schedule[WINDOW, lane], START] + schedule[DONE, lane]
        if schedule[LEFT, lane] > 0:
            stage(codes, first, 0, len(codes), lane % LANES, residues, lane // LANES)
    for square in range(schedule.shape[1] // LANES):
        transpose(residues, square * SQUARE)


@helper
def restart(fresh: int, cells: Bytes, size: int, last: Indices, scratch: Bytes, like: Any) -> None:
    """In the lanes of the mask `fresh`, set cells[:size] to FLOOR, and forget the `last` window that was sown."""
    for lane in range(lanes_of(like)):
        scratch[lane] = FLOOR if fresh >> lane & 1 else 127
        last[lane] = -1 if fresh >> lane & 1 else last[lane]
    ceiling = load_like(scratch, 0, like)
    for at in range(0, size, lanes_of(like)):
        store(cells, at, minimum(load_like(cells, at, like), ceiling))
