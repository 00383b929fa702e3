"""What the 8-bit filters share.

Their scores are int8, counted up from FLOOR, so that a saturating addition also starts an alignment afresh. A cell that
reaches the threshold, with residue i in column k, is a seed. It opens the window from i - reach[k, 0] to
i + reach[k, 1], clipped to its chunk.
"""

from typing import Any

import numpy as np

from cmkit.kernels.arrays import Indices, NDArray
from cmkit.kernels.hmm.windows import BLOCK, DONE, END, LEFT, START, WINDOW, Windows, put
from cmkit.kernels.runtime.jit import helper, kernel
from cmkit.kernels.runtime.vector import peek, poke

Bytes = NDArray[np.int8]

FLOOR = -128
#: The resolution of the scores. Their range is 255 units.
UNITS_PER_BIT = 5
LANES = 32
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
