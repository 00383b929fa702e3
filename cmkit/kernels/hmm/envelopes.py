"""Envelopes: the stretches of a window that are each likely to hold one hit."""

import numpy as np

from cmkit.kernels.arrays import Floats, NDArray, Singles
from cmkit.kernels.cm.null3 import null3_bits
from cmkit.kernels.hmm.forward import Run
from cmkit.kernels.hmm.windows import CHUNK, END, START, Windows, put
from cmkit.kernels.runtime.jit import brief, helper, kernel
from cmkit.kernels.runtime.vector import peek

_TINY = 2.0**-500


@helper
def _count_hits(forward: Singles, backward: Singles, prior: float, begun: Floats, ended: Floats) -> None:
    """begun[i] and ended[i]: the expected numbers of hits whose first or last residue is among the first i.

    The chance that no hit spans a boundary is the forward total times the backward total there, over the whole.
    """
    residues = len(forward)
    begun[0] = ended[0] = 0.0
    # Deep in a strong hit that chance is too small to hold, so it is kept as `scaled` times _TINY ** depth.
    between, scaled, depth = 1.0, 1.0, 0
    for residue in range(residues):
        ending, beginning = prior * peek(forward, residue), prior * peek(backward, residues - 1 - residue)
        begun[residue + 1] = begun[residue] + between * beginning / (1 + beginning)
        scaled *= (1 + ending) / (1 + beginning)
        if scaled < _TINY:
            scaled, depth = scaled / _TINY, depth + 1
        elif scaled > 1:
            scaled, depth = (scaled * _TINY, depth - 1) if depth else (1.0, 0)
        between = 0.0 if depth else scaled
        ended[residue + 1] = ended[residue] + between * ending / (1 + ending)


@helper
def _crossing(counts: Floats, first: int, last: int, level: float) -> int:
    """The first boundary from `first` on at which the counts exceed `level`, or else `last`."""
    while first < last and counts[first] <= level:
        first += 1
    return first


@helper
def _total_bits(hit_odds: Singles, start: int, end: int, prior: float) -> float:
    """The score of the hits that end among hit_odds[start:end]: log2((product(1 + prior * gain) - 1) / prior)."""
    excess = bits = 0.0
    for at in range(start, end):
        gain = prior * peek(hit_odds, at)
        excess = excess * (1 + gain) + gain
        if excess > 2.0**500:
            excess, bits = excess * 2.0**-400, bits + 400
    return bits + np.log2(excess / prior)


@kernel
def envelopes(
    windows: Windows,
    forward: Singles,
    forward_offsets: NDArray[np.int64],
    backward: Singles,
    offsets: NDArray[np.int64],
    prior: float,
    least_hits: float,
    tail: float,
) -> tuple[Windows, Floats]:
    """The envelopes of each window, and their raw scores, from the hit_odds of a run of `forward` in each direction.

    The forward run may have had other windows too, so only the start of each is in `forward_offsets`.
    Beginnings and ends are paired off in order, by their expected counts. A beginning joins the current cluster if
    it lies before the middle of the cluster's mean alignment. Tandem copies thus get an envelope each, even if no
    residue lies between them. A cluster is an envelope if `least_hits` are expected in it, and may leave out a share
    `tail` of its alignments at each end.
    """
    longest = 0
    for window in range(len(windows)):
        longest = max(longest, offsets[window + 1] - offsets[window])
    begun, ended = np.empty(longest + 1), np.empty(longest + 1)
    found, bits = np.empty((len(backward), 3), np.int64), np.empty(len(backward))
    count = 0
    for window in range(len(windows)):
        offset, residues = offsets[window], offsets[window + 1] - offsets[window]
        ending = forward[forward_offsets[window] : forward_offsets[window] + residues]
        _count_hits(ending, backward[offset : offset + residues], prior, begun, ended)
        first = partner = 0
        middles = 0.0
        for residue in range(residues + 1):
            hits = begun[residue] - begun[first]
            if residue == residues or residue * hits > middles:
                if hits >= least_hits:
                    start = _crossing(begun, first + 1, residue, begun[first] + tail * hits) - 1
                    end = _crossing(ended, start + 1, residues, begun[residue] - tail * hits)
                    bits[count] = _total_bits(ending, start, end, prior)
                    origin = windows[window, START]
                    count = put(found, count, origin + start, origin + end, windows[window, CHUNK])
                first, middles = residue, 0.0
            if residue < residues:
                partner = _crossing(ended, partner, residues, (begun[residue] + begun[residue + 1]) / 2)
                middles += (begun[residue + 1] - begun[residue]) * (residue + max(partner, residue)) / 2
    return found[:count], bits[:count]


@brief
@kernel
def anchored_lengths(run: Run, chosen: NDArray[np.int64], tail: float) -> NDArray[np.int64]:
    """How many residues of each chosen window hold all but `tail` of the alignments of an anchored run with prior 1."""
    lengths, hit_odds = np.empty(len(chosen), np.int64), run.hit_odds
    for window in range(len(lengths)):
        start, end = run.offsets[chosen[window]], run.offsets[chosen[window] + 1]
        # Read from the far end, where `earlier` is the total before a residue as a share of the final total.
        alignments = 1 - 1 / (1 + np.exp2(min(run.bits[chosen[window]], 500.0)))
        earlier = 1.0
        while end > start + 1:
            earlier /= 1 + hit_odds[end - 1]
            if 1 - earlier > tail * alignments:
                break
            end -= 1
        lengths[window] = end - start
    return lengths


@brief
@kernel
def composition_bits(codes: NDArray[np.uint8], windows: Windows, odds: Floats, plain_run: float, run: float) -> Floats:
    """The log odds of each window under an HMM that switches between plain residues and the model's composition.

    odds: float64[18], by residue code. The two states last for `plain_run` and `run` residues on average.
    """
    bits = np.zeros(len(windows))
    to_biased, to_plain = 1 / (plain_run + 1), 1 / (run + 1)
    for window in range(len(windows)):
        plain, biased = 0.999, 0.001
        for residue in range(windows[window, START], windows[window, END]):
            biased *= odds[codes[residue]]
            moving = plain * to_biased - biased * to_plain
            plain, biased = plain - moving, biased + moving
            if plain > 2.0**500:
                plain, biased = plain * 2.0**-500, biased * 2.0**-500
                bits[window] += 500
        bits[window] += np.log2(plain + biased)
    return bits


@brief
@kernel
def window_null3_bits(codes: NDArray[np.uint8], windows: Windows, null_bits: Floats, omega: float) -> Floats:
    """The null3 correction for the plain bases of each window."""
    bits, counts = np.empty(len(windows)), np.empty(5)
    for window in range(len(windows)):
        for base in range(5):
            counts[base] = 0.0
        for residue in range(windows[window, START], windows[window, END]):
            counts[min(codes[residue], 4)] += 1
        bits[window] = null3_bits((counts[0], counts[1], counts[2], counts[3]), null_bits, omega)
    return bits
