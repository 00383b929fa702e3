"""What base pairs would add to a profile HMM's score, estimated from where the HMM puts the arms of each stem."""

import numpy as np

from cmkit.kernels.arrays import Floats, Indices, NDArray, Singles
from cmkit.kernels.hmm.windows import END, START, Windows
from cmkit.kernels.runtime.jit import helper, kernel
from cmkit.kernels.runtime.vector import peek


@helper
def _arm_places(
    codes: NDArray[np.uint8],
    before: Singles,
    after: Singles,
    arm: int,
    odds: Floats,
    places: Indices,
    chances: Floats,
    least_chance: float,
) -> int:
    """List the likely residues of an arm's anchor column, and return their number."""
    count, last, arms = 0, len(codes) - 1, before.shape[1]
    # Most residues fail whatever their base. The test is a little lenient, for the rounding of float32.
    least_product = np.float32(0.99 * least_chance / max(odds[0], odds[1], odds[2], odds[3], odds[4]))
    for residue in range(1, last):
        reaching, leaving = peek(before, (residue - 1) * arms + arm), peek(after, (last - residue - 1) * arms + arm)
        if reaching * leaving < least_product:
            continue
        chance = np.float64(reaching) * leaving * peek(odds, min(peek(codes, residue), 4))
        if chance >= least_chance and count < len(places):
            places[count], chances[count] = residue, chance
            count += 1
    return count


@kernel
def stem_bits(
    codes: NDArray[np.uint8],
    windows: Windows,
    offsets: Indices,
    before: Singles,
    after: Singles,
    totals: Floats,
    anchor_odds: Floats,
    stems: Indices,
    ratios: Floats,
    least_chance: float,
    least_ratio: float,
) -> Floats:
    """For each window, the sum over stems of log2 of the stem's mean ratio, as if arms were placed independently.

    Stem s has arms 2 s and 2 s + 1, which are anchored at the two columns of one of its pairs and have no gaps.
    The probability that residue i is at an anchor is before[i - 1] * anchor_odds[residue i] * after[i + 1] / total,
    where `before` and `after` are taps of `forward` in each direction at the anchor's neighbours.
    stems: int64[n, 3], the pairs [start, end) among `ratios` and the anchor's. ratios: float64[pairs, 5, 5], the
    probability of two residues as a pair over that as single ones. A stem has ratio 1 if an anchor is deleted, or is
    the hit's first or last match. An arm is tried where it has `least_chance`, and `least_ratio` is added to each mean.
    """
    bits = np.zeros(len(windows))
    room = int(1 / least_chance)
    places, chances, odds = np.empty((2, room), np.int64), np.empty((2, room)), np.empty(5)
    counts = np.empty(2, np.int64)
    for window in range(len(windows)):
        residues = codes[windows[window, START] : windows[window, END]]
        own_before, own_after = before[offsets[window] :], after[offsets[window] :]
        for stem in range(len(stems)):
            for side in range(2):
                for code in range(5):
                    odds[code] = anchor_odds[2 * stem + side, code] / totals[window]
                arm = 2 * stem + side
                counts[side] = _arm_places(
                    residues, own_before, own_after, arm, odds, places[side], chances[side], least_chance
                )
            first, end, anchor = stems[stem, 0], stems[stem, 1], stems[stem, 2]
            mean, nowhere = least_ratio, 1.0
            for one in range(counts[0]):
                for other in range(counts[1]):
                    left, right = places[0, one] - anchor + first, places[1, other] + anchor - first
                    if left >= 0 and right < len(residues) and right - left >= 2 * (end - first) - 1:
                        ratio = chances[0, one] * chances[1, other]
                        nowhere -= ratio
                        for pair in range(end - first):
                            duo = 5 * min(peek(residues, left + pair), 4) + min(peek(residues, right - pair), 4)
                            ratio *= peek(ratios, 25 * (first + pair) + np.int64(duo))
                        mean += ratio
            bits[window] += np.log2(mean + max(nowhere, 0.0))
    return bits
