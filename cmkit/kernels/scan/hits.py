"""From the scores of all subsequences to hits, with the composition correction."""

import math
from typing import Any

import numpy as np

from cmkit.kernels.runtime.jit import helper, lean_kernel
from cmkit.kernels.runtime.vector import greater_lanes, load, splat
from cmkit.kernels.scan.layout import LANES, TILE

#: Counts of bases are kept in twelfths, which share any degenerate residue exactly.
TWELFTHS = 12
#: The columns of a table of hits.
START, END, SCORE, BIAS = range(4)


@helper
def _null3_bits(counts: np.ndarray, start: int, end: int, null3: tuple[Any, Any, float]) -> float:
    """`cm.null3` from a table of logarithms, since a scan corrects many scores for each residue."""
    entropies, null_bits, omega_bits = null3
    total, bits = 0, omega_bits
    for base in range(4):
        count = counts[end, base] - counts[start, base]
        total += count
        bits += entropies[count] - count * null_bits[base] / TWELFTHS
    bits -= entropies[total]
    return max(bits, 0.0) + math.log2(1.0 + math.exp2(-abs(bits)))


@lean_kernel
def list_candidates(
    root: np.ndarray,
    is_entered: np.ndarray,
    is_odds: bool,
    limits: np.ndarray,
    counts: np.ndarray,
    null3: tuple[Any, Any, float],
    least_bits: float,
    trusted_bits: float,
    found: np.ndarray,
) -> int:
    """Write into `found` the subsequences that a greedy choice could take, and return their number.

    They score at least `least_bits` after the correction, and more than any shorter one with the same end. If a score
    reaches `trusted_bits` or is no number, the longest that may be a hit is listed too, with a score of infinity.
    The number may exceed the room in `found`, which then holds the first of them.

    root and is_entered: from `fill`; limits: int64[columns], the greatest length that may end at
    each; counts: int32[columns, 4], the bases before each; null3: (float64 c/12 log2(c/12) by count c, the null's log2
    frequencies, log2 omega); found: float64[room, 4], in columns.
    """
    least, trusted = min(least_bits, trusted_bits), trusted_bits
    if is_odds:
        least, trusted = math.exp2(least), math.exp2(trusted)
    count, bar = 0, splat(np.float32(least))
    for first in range(0, len(limits), LANES):
        tile, column, longest, all_below = first // TILE, first % TILE, 0, 2**LANES - 1
        for j in range(first, first + LANES if is_entered[tile] else first):
            longest = max(longest, limits[j])
        for d in range(1, longest + 1):
            all_below &= greater_lanes(bar, load(root, (tile * root.shape[1] + d) * TILE + column))
        for lane in range(LANES):
            if all_below >> lane & 1:
                continue
            j, record, record_bits, length, in_doubt = first + lane, least, least_bits, 0, False
            for d in range(1, limits[j] + 1):
                value = root[tile, d, column + lane]
                if value < least:
                    continue
                length = d
                if not value < trusted:
                    in_doubt = True
                elif value >= record:
                    bias = _null3_bits(counts, j - d, j, null3)
                    bits = (math.log2(np.float64(value)) if is_odds else value) - bias
                    if bits >= record_bits:
                        record, record_bits = math.exp2(bits) if is_odds else bits, bits
                        count = _add(found, count, j - d, j, bits, bias)
            if in_doubt:
                count = _add(found, count, j - length, j, np.inf, 0.0)
    return count


@helper
def _add(found: np.ndarray, count: int, start: int, end: int, bits: float, bias: float) -> int:
    if count < len(found):
        found[count, START], found[count, END], found[count, SCORE], found[count, BIAS] = start, end, bits, bias
    return count + 1
