"""Posterior probabilities of one hit of a profile HMM within an envelope, and its most accurate alignment.

A profile here is `odds`, float64[2, 18, columns], and `transitions`, float64[2, 9, columns]: the seven transitions from
each column to the next, and then ENTRY and EXIT. Index 1 of both is the reversed profile.
"""

import numpy as np

from cmkit.kernels.arrays import Floats, NDArray, Singles
from cmkit.kernels.codes import DD, DM, II, IM, MD, MI, MM
from cmkit.kernels.runtime.jit import helper, kernel
from cmkit.kernels.runtime.vector import FLUSH_DENORMALS, peek, poke, set_float_mode

ENTRY, EXIT = 7, 8
MATCH, INSERT = range(2)


@helper
def _row(odds: Floats, transitions: Floats, cells: Floats, entering: float, scale: float) -> float:
    """Advance `cells` (match, insert, and onward to the next column) by one residue; return the odds of ending."""
    columns = len(odds)
    for k in range(columns):
        insert = peek(cells, k) * peek(transitions, MI * columns + k)
        insert += peek(cells, columns + k) * peek(transitions, II * columns + k)
        poke(cells, columns + k, insert * scale)
    for k in range(columns):
        arriving = peek(cells, 2 * columns + k) * scale + entering * peek(transitions, ENTRY * columns + k)
        poke(cells, k, arriving * peek(odds, k))
    delete = ending = 0.0
    for k in range(columns):
        match = peek(cells, k)
        onward = match * peek(transitions, MM * columns + k) + peek(cells, columns + k) * peek(
            transitions, IM * columns + k
        )
        poke(cells, 2 * columns + k + 1, onward + delete * peek(transitions, DM * columns + k))
        opening = match * peek(transitions, MD * columns + k)
        delete = delete * peek(transitions, DD * columns + k) + opening
        ending += match * peek(transitions, EXIT * columns + k)
    return ending


@kernel
def hit_posteriors(codes: NDArray[np.uint8], odds: Floats, transitions: Floats) -> tuple[float, Singles, Floats]:
    """The raw score of one hit anywhere in `codes`, and the probability of each residue's states given that hit.

    Returns the bits; float32[residues, 2, columns], for the MATCH of each column and the INSERT after it; and
    float64[2, residues], the probabilities of the hit's last and of its first residue.
    """
    residues, columns = len(codes), odds.shape[2]
    posteriors = np.empty((residues, 2, columns), np.float32)
    edges, scale_bits = np.empty((2, residues)), np.empty(residues)
    mode = set_float_mode(np.int32(FLUSH_DENORMALS))
    total_bits = 0.0
    for backwards in range(2):
        # Cells are in units of 2 ** bits. `total` is the odds of the hits that have ended, in the same units.
        cells = np.zeros(3 * columns + 1)
        bits, total, entering, scale = 0.0, 0.0, 1.0, 1.0
        for step in range(residues):
            residue = residues - 1 - step if backwards else step
            ending = _row(odds[backwards, codes[residue]], transitions[backwards], cells, entering, scale)
            first = 2 * columns * residue
            if backwards:
                weight, own = np.exp2(scale_bits[residue] + bits - total_bits), odds[0, codes[residue]]
                for k in range(columns):
                    after = peek(cells, columns - 1 - k) * weight / peek(own, k)
                    poke(posteriors, first + k, peek(posteriors, first + k) * after)
                for k in range(columns - 1):
                    after = peek(cells, 2 * columns - 2 - k) * weight
                    poke(posteriors, first + columns + k, peek(posteriors, first + columns + k) * after)
                edges[0, residue] *= np.exp2(scale_bits[residue] - total_bits)
                edges[1, residue] = ending * np.exp2(bits - total_bits)
            else:
                for k in range(2 * columns):
                    poke(posteriors, first + k, peek(cells, k))
                edges[0, residue], scale_bits[residue] = ending, bits
            total += ending
            scale = 2.0**-20 if total > 2.0**20 else 1.0
            bits, total, entering = bits + 20 * (scale < 1), total * scale, entering * scale
        if not backwards:
            total_bits = bits + np.log2(total)
    set_float_mode(mode)
    return total_bits, posteriors, edges


@kernel
def most_accurate(posteriors: Singles, edges: Floats) -> NDArray[np.int64]:
    """The local alignment that places the most residues rightly, on average, counting those outside the hit.

    Takes the results of `hit_posteriors`. Returns int64[n, 3]: each aligned residue, its kind and its column.
    """
    residues, columns = posteriors.shape[0], posteriors.shape[2]
    # The column of the previous residue: k for a match, columns + k for an insert, -1 if there is none.
    previous = np.empty((residues, 2, columns), np.int32)
    sums = np.zeros((2, columns))
    for k in range(2 * columns):
        poke(sums, k, -np.inf)
    before = ended = after = 0.0
    best, best_residue, best_column = -np.inf, 0, 0
    unbegun = 1.0
    for residue in range(residues):
        source, reach, deleting, deleted_from = -1, before, before, -1
        for k in range(columns):
            match, insert = sums[MATCH, k], sums[INSERT, k]
            sums[MATCH, k], previous[residue, MATCH, k] = reach + posteriors[residue, MATCH, k], source
            extends = insert > match
            sums[INSERT, k] = (insert if extends else match) + posteriors[residue, INSERT, k]
            previous[residue, INSERT, k] = k + columns * extends
            if match > deleting:
                deleting, deleted_from = match, k
            reach, source = (insert, columns + k) if insert > deleting else (deleting, deleted_from)
        # `after` is what the residues so far would have earned after the hit, which a later end forgoes.
        unbegun -= edges[1, residue]
        before, after = before + unbegun, after + ended
        ended += edges[0, residue]
        for k in range(columns):
            if sums[MATCH, k] - after > best:
                best, best_residue, best_column = sums[MATCH, k] - after, residue, k
    path, first, place = np.empty((best_residue + 1, 3), np.int64), best_residue + 1, best_column
    while place >= 0:
        first -= 1
        kind, column = place // columns, place % columns
        path[first, 0], path[first, 1], path[first, 2] = first, kind, column
        place = previous[first, kind, column]
    return path[first:]
