"""Windows of a batch, and how they are dealt out to the lanes of a vector.

A list of windows is int64[n, 3]: the residues [start, end) and the chunk that holds them.
"""

import numpy as np

from cmkit.kernels.arrays import Codes, NDArray
from cmkit.kernels.runtime.byte_vector import prefetch
from cmkit.kernels.runtime.jit import brief, helper, inline, kernel

Windows = NDArray[np.int64]

START, END, CHUNK = range(3)
#: Lanes take up new windows only after this many residues.
BLOCK = 16
#: The rows of a schedule: each lane's window, and how many of its residues are done and left.
WINDOW, DONE, LEFT = range(3)
#: Beyond so many residues, the processor sees by itself what comes next.
_FETCHED = 384


@inline
def put(windows: Windows, place: int, start: int, end: int, third: int) -> int:
    """Write one row, and return the place of the next."""
    windows[place, 0], windows[place, 1], windows[place, 2] = start, end, third
    return place + 1


@helper
def fetch(codes: Codes, start: int, end: int) -> None:
    """Start to bring the first residues of a stretch into the cache, since windows lie far apart."""
    for residue in range(max(start, 0), min(end + 63, start + _FETCHED, len(codes)), 64):
        prefetch(codes, residue)


@helper
def advance(schedule: NDArray[np.int64], codes: Codes, windows: Windows, taken: int) -> tuple[int, int, int]:
    """Move every lane on by a block, and give the next windows to those that have finished theirs.

    schedule: int64[3, lanes], zeros at first. Returns the number of windows now taken, a mask of the lanes that
    start a new one, and the number of lanes at work.
    """
    fresh = busy = 0
    for lane in range(schedule.shape[1]):
        schedule[DONE, lane] += BLOCK
        schedule[LEFT, lane] -= BLOCK
        if schedule[LEFT, lane] <= 0 and taken < len(windows):
            schedule[WINDOW, lane], schedule[DONE, lane] = taken, 0
            schedule[LEFT, lane] = windows[taken, END] - windows[taken, START]
            taken, later = taken + 1, min(taken + schedule.shape[1], len(windows) - 1)
            fetch(codes, windows[later, START], windows[later, END])
            fresh |= 1 << lane
        busy += schedule[LEFT, lane] > 0
    return taken, fresh, busy


@inline
def line_start(room: NDArray[np.generic]) -> int:
    """The first element of an array that starts a cache line. It is within the first 64 bytes."""
    return int(-np.int64(room.ctypes.data) & 63) // room.itemsize


@brief
@kernel
def merge(windows: Windows, order: NDArray[np.int64], longest: int, overlap: int) -> Windows:
    """Join the windows that share a residue, and then cut any longer than `longest` into equal overlapping parts.

    order: the windows by ascending start.
    """
    joined = np.empty((len(windows), 3), np.int64)
    count = residues = 0
    for window in order:
        start, end = windows[window, START], windows[window, END]
        residues += end - start
        if count and start < joined[count - 1, END]:
            joined[count - 1, END] = max(joined[count - 1, END], end)
        elif end > start:
            count = put(joined, count, start, end, windows[window, CHUNK])
    step = longest - overlap
    parts = np.empty((count + residues // step, 3), np.int64)
    made = 0
    for window in range(count):
        start, span = joined[window, START], joined[window, END] - joined[window, START] - overlap
        shares = max((span + step - 1) // step, 1)
        for share in range(shares):
            end = start + span * (share + 1) // shares + overlap
            made = put(parts, made, start + span * share // shares, end, joined[window, CHUNK])
    return parts[:made]


@brief
@kernel
def at_ends(
    windows: Windows,
    edges: NDArray[np.int64],
    has_start: NDArray[np.bool_],
    has_end: NDArray[np.bool_],
    at_start: bool,
    at_end: bool,
    longest: int,
) -> Windows:
    """Those that reach the start or the end of a sequence, as asked. One that must reach both is at most `longest`."""
    kept, count = np.empty((len(windows), 3), np.int64), 0
    for window in range(len(windows)):
        start, end, chunk = windows[window, START], windows[window, END], windows[window, CHUNK]
        starts, ends = has_start[chunk] and start == edges[chunk], has_end[chunk] and end == edges[chunk + 1]
        if starts >= at_start and ends >= at_end and not (at_start and at_end and end - start > longest):
            count = put(kept, count, start, end, chunk)
    return kept[:count]
