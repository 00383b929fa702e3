"""What base pairs would add to a profile HMM's score, estimated from where the HMM puts the arms of each stem."""

from typing import NamedTuple

import numpy as np

from cmkit.kernels.arrays import Floats, Indices, NDArray, Singles
from cmkit.kernels.hmm.forward import TAP_LANES
from cmkit.kernels.hmm.windows import END, START, Windows
from cmkit.kernels.runtime.byte_vector import lowest_lane
from cmkit.kernels.runtime.jit import helper, kernel
from cmkit.kernels.runtime.vector import greater_lanes, load, peek


class _Arms(NamedTuple):
    """The likely residues of each arm's anchor column in one window."""

    #: [arms, 5], by residue: what turns the product of the two taps into a probability.
    odds: Floats
    #: For each tap, a product that is too small whatever the residue.
    floors: Singles
    counts: Indices
    #: [arms, room].
    places: Indices
    chances: Floats


@helper
def _place_arms(codes: NDArray[np.uint8], before: Singles, after: Singles, least_chance: float, arms: _Arms) -> None:
    last, width = len(codes) - 1, before.shape[1]
    for first in range(0, width, TAP_LANES):
        floors = load(arms.floors, first)
        for residue in range(1, last):
            reaching, leaving = (residue - 1) * width + first, (last - residue - 1) * width + first
            likely = greater_lanes(load(before, reaching) * load(after, leaving), floors)
            while likely:
                lane, likely = lowest_lane(likely), likely & (likely - 1)
                arm, product = first + lane, np.float64(peek(before, reaching + lane)) * peek(after, leaving + lane)
                chance, count = product * arms.odds[arm, min(peek(codes, residue), 4)], arms.counts[arm]
                if chance >= least_chance and count < arms.places.shape[1]:
                    arms.places[arm, count], arms.chances[arm, count], arms.counts[arm] = residue, chance, count + 1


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
    shape, floors = (len(anchor_odds), int(1 / least_chance)), np.empty(before.shape[1], np.float32)
    odds, counts = np.empty(anchor_odds.shape), np.empty(len(anchor_odds), np.int64)
    places, chances = np.empty(shape, np.int64), np.empty(shape)
    for tap in range(len(odds), len(floors)):
        floors[tap] = np.inf
    for window in range(len(windows)):
        residues, row = codes[windows[window, START] : windows[window, END]], offsets[window]
        for arm in range(len(odds)):
            most = 0.0
            for code in range(5):
                odds[arm, code] = anchor_odds[arm, code] / totals[window]
                most = max(most, odds[arm, code])
            floors[arm], counts[arm] = 0.99 * least_chance / most, 0  # a little lenient, for the rounding of float32
        _place_arms(residues, before[row:], after[row:], least_chance, _Arms(odds, floors, counts, places, chances))
        for stem in range(len(stems)):
            first, end, anchor = stems[stem, 0], stems[stem, 1], stems[stem, 2]
            mean, nowhere = least_ratio, 1.0
            for one in range(counts[2 * stem]):
                for other in range(counts[2 * stem + 1]):
                    left, right = places[2 * stem, one] - anchor + first, places[2 * stem + 1, other] + anchor - first
                    if left >= 0 and right < len(residues) and right - left >= 2 * (end - first) - 1:
                        ratio = chances[2 * stem, one] * chances[2 * stem + 1, other]
                        nowhere -= ratio
                        for pair in range(end - first):
                            duo = 5 * min(peek(residues, left + pair), 4) + min(peek(residues, right - pair), 4)
                            ratio *= peek(ratios, 25 * (first + pair) + np.int64(duo))
                        mean += ratio
            bits[window] += np.log2(mean + max(nowhere, 0.0))
    return bits
