"""The alignment of two rows of columns with the greatest gain, from matches and from base pairs that both have.

An arc (a, b, c, d) matches a with b and c with d, and gains a bonus beside those two matches. The arcs of an alignment
nest. This is Sankoff's recursion over a few listed arcs, as in LocARNA (Will et al. 2007).
"""

import numpy as np

from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.runtime.jit import helper, kernel


@helper
def _fill(gains: Floats, arcs: Indices, values: Floats, ending: Indices, box: Indices, best: Floats) -> None:
    """best[x, y]: the greatest gain of rows top:x with columns left:y, for the box (top, left, bottom, right)."""
    top, left, bottom, right = box[0], box[1], box[2], box[3]
    for y in range(left, right + 1):
        best[top, y] = 0
    for x in range(top, bottom):
        above, line, own = best[x, left : right + 1], best[x + 1, left : right + 1], gains[x, left:right]
        line[0] = 0
        for y in range(len(own)):
            line[y + 1] = max(above[y + 1], above[y] + own[y])
        for arc in range(ending[x], ending[x + 1]):
            a, b, d = arcs[arc, 0], arcs[arc, 1], arcs[arc, 3]
            if a >= top and b >= left and d < right:
                best[x + 1, d + 1] = max(best[x + 1, d + 1], best[a, b] + values[arc])
        greatest = 0.0
        for y in range(len(line)):
            greatest = max(greatest, line[y])
            line[y] = greatest


@kernel
def best_matches(gains: Floats, arcs: Indices, bonuses: Floats, ending: Indices, inner_first: Indices) -> Indices:
    """The column of `gains` that each row is matched with, or -1. A match that gains nothing is not made.

    arcs: [arcs, 4], sorted by c; those from ending[x] to ending[x + 1] have c = x.
    inner_first: their numbers by falling (a, b).
    """
    height, width = gains.shape
    best, values, boxes = np.empty((height + 1, width + 1)), np.zeros(len(arcs)), np.zeros((height + 1, 4), np.int64)
    first, box = 0, boxes[0]
    while first < len(arcs):
        # One table serves all the arcs that open with the same match.
        a, b, last = arcs[inner_first[first], 0], arcs[inner_first[first], 1], first
        box[0], box[1], box[2], box[3] = a + 1, b + 1, 0, 0
        while last < len(arcs) and arcs[inner_first[last], 0] == a and arcs[inner_first[last], 1] == b:
            box[2], box[3] = max(box[2], arcs[inner_first[last], 2]), max(box[3], arcs[inner_first[last], 3])
            last += 1
        _fill(gains, arcs, values, ending, box, best)
        for arc in inner_first[first:last]:
            c, d = arcs[arc, 2], arcs[arc, 3]
            values[arc] = bonuses[arc] + gains[a, b] + best[c, d] + gains[c, d]
        first = last

    matched, waiting = np.full(height, -1, np.int64), 1
    box[0], box[1], box[2], box[3] = 0, 0, height, width
    while waiting:
        waiting -= 1
        box = boxes[waiting]
        _fill(gains, arcs, values, ending, box, best)
        top, left, x, y = box[0], box[1], box[2], box[3]
        while x > top and y > left:
            if best[x, y] == best[x - 1, y]:
                x -= 1
            elif best[x, y] == best[x, y - 1]:
                y -= 1
            else:
                gained, x, y = best[x, y], x - 1, y - 1
                matched[x] = y
                for arc in range(ending[x], ending[x + 1]):
                    a, b = arcs[arc, 0], arcs[arc, 1]
                    if a >= top and b >= left and arcs[arc, 3] == y and gained == best[a, b] + values[arc]:
                        box = boxes[waiting]
                        box[0], box[1], box[2], box[3] = a + 1, b + 1, x, y
                        matched[a], x, y, waiting = b, a, b, waiting + 1
                        break
    return matched
