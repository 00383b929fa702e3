"""Bands from the posterior of a profile HMM: the sequence positions at which a parse may cross each boundary.

The HMM has a match, an insert and a delete state in each boundary g, and point (g, p) is boundary g after p residues.
Each boundary is one row of odds along the sequence, in units of 2 ** scales[g]. Forward values are stored times that
unit and over the total, so that forward times backward is a probability. Given the greatest backward value of a row,
Forward can thus leave out the positions that cannot matter, which for a long, strong hit is most of them.
"""

from typing import Any, NamedTuple

import numpy as np

from cmkit.kernels.arrays import Floats, Indices, NDArray
from cmkit.kernels.runtime.jit import brief, helper, inline, lean_kernel
from cmkit.kernels.runtime.semiring import either_bits, exponent_of, power_of_two, run_down, run_up, slide
from cmkit.kernels.runtime.vector import (
    FLUSH_DENORMALS,
    fma,
    greater_lanes,
    lane,
    lane_max,
    lane_sum,
    load,
    maximum,
    minimum,
    peek,
    set_float_mode,
    splat,
    store,
)

#: Columns of `BandHmm.values`: the odds of each base at the match after the boundary; the transitions, in which those
#: to an insert state include its emission; the entry into that next match; the exit from the match before the boundary.
M_TO_M, M_TO_I, M_TO_D, I_TO_M, I_TO_I, I_TO_D, D_TO_M, D_TO_I, D_TO_D, ENTRY, EXIT = range(4, 15)
#: Rows of the working lines, after one for each base: where a parse may start and end, two of forward values, and
#: then the slots of the local ends.
_STARTS, _ENDS, _MATCHES, _DELETES, SLOTS = range(4, 9)
_CEILING, _NEGLIGIBLE = 2.0**900, 1e-26
#: From its `fall` on, the backward values of a row are below this share of their bound.
_FALLEN = 2.0**-100


class BandHmm(NamedTuple):
    #: [boundaries, 15]. The entry of boundary 0 leads to its own match state, which is the start.
    values: Floats
    #: Local ends jump from boundary g to the boundaries jump_to[jump_at[g] : jump_at[g + 1]], each at odds `jump_odds`,
    #: and take any residues on the way at odds `loop_odds` each.
    jump_at: Indices
    jump_to: Indices
    jump_odds: float
    loop_odds: float
    #: [boundaries]: the line in which jumps to each boundary wait, or -1; and the number of lines.
    slots: Indices
    line_count: int
    #: [18, 4]: each residue code shared among the bases.
    shares: Floats


class BandRows(NamedTuple):
    """What the passes fill. Its `width` is the length + 1, rounded up to a multiple of 4, plus 4."""

    #: [line_count, width] for working, and [boundaries, 2, width].
    lines: Floats
    rows: Floats
    #: [boundaries]: the scale of each row, a bound on its backward values, and the position of their fall.
    scales: Indices
    peaks: Floats
    falls: Indices
    #: [boundaries, 2]: the positions [start, end) that have a posterior.
    spans: Indices


@inline
def _match_odds(lines: Floats, at: int, odds: tuple[Any, Any, Any, Any]) -> Any:
    width = lines.shape[1]
    low = fma(odds[0], load(lines, at), odds[1] * load(lines, width + at))
    return low + fma(odds[2], load(lines, 2 * width + at), odds[3] * load(lines, 3 * width + at))


@inline
def _base_odds(values: Floats, g: int, unit: float) -> tuple[Any, Any, Any, Any]:
    return (
        splat(values[g, 0] * unit),
        splat(values[g, 1] * unit),
        splat(values[g, 2] * unit),
        splat(values[g, 3] * unit),
    )


@inline
def _add_row(
    target: Floats, target_at: int, source: Floats, source_at: int, factor: float, start: int, end: int
) -> None:
    for p in range(start, end, 4):
        store(target, target_at + p, fma(splat(factor), load(source, source_at + p), load(target, target_at + p)))


@helper
def _set_lines(hmm: BandHmm, codes: NDArray[np.uint8], from_start: bool, to_end: bool, lines: Floats) -> None:
    for at in range(0, lines.size, 4):
        store(lines, at, splat(0.0))
    for p in range(len(codes) + 1):
        lines[_STARTS, p] = 1.0 if p == 0 or not from_start else 0.0
        lines[_ENDS, p] = 1.0 if p == len(codes) or not to_end else 0.0
    for p in range(len(codes)):
        for base in range(4):
            lines[base, p] = hmm.shares[codes[p], base]


@inline
def _fall(rows: Floats, own: int, peak: float) -> int:
    width, low = rows.shape[2], splat(_FALLEN * peak)
    p = width - 8
    while p >= 0 and not greater_lanes(maximum(load(rows, own + p), load(rows, own + width + p)), low):
        p -= 4
    return p + 4


@inline
def _least_at(p: int, least: float, fall: int) -> float:
    """The forward value that is negligible from this position on, if `least` is so anywhere in the row."""
    return least if p < fall else least * (1 / _FALLEN)


@helper
def _backward(hmm: BandHmm, work: BandRows) -> float:
    """Fill rows[g, 0] and rows[g, 1] for the match and the delete state of each boundary. Returns the total in bits."""
    lines, rows, scales = work.lines, work.rows, work.scales
    values, width, last = hmm.values, lines.shape[1], len(hmm.values) - 1
    count, total_bits, peak, nothing = width - 4, -np.inf, 1.0, splat(0.0)
    for g in range(last, -1, -1):
        change = exponent_of(peak) if peak > 0 else 0
        scales[g] = 0 if g == last else scales[g + 1] + change
        unit, own, after = power_of_two(rows, -change), 2 * g * width, 2 * min(g + 1, last) * width
        odds, loop = _base_odds(values, g, unit), values[g, I_TO_I]
        mm, mi, md = splat(values[g, M_TO_M]), splat(values[g, M_TO_I]), splat(values[g, M_TO_D])
        dm, di, dd = splat(values[g, D_TO_M]), splat(values[g, D_TO_I]), splat(values[g, D_TO_D])
        im, id_, leave = (
            splat(values[g, I_TO_M]),
            splat(values[g, I_TO_D]),
            values[g, EXIT] * power_of_two(rows, -scales[g]),
        )
        powers = run_down(slide(nothing, splat(loop), 1), loop)
        carry = later = entered = peaks = nothing
        store(rows, own + count, nothing)
        for p in range(count - 4, -1, -4):
            ends = load(lines, _ENDS * width + p)
            match = ends if g == last else _match_odds(lines, p, odds) * load(rows, after + p + 1)
            delete = nothing if g == last else load(rows, after + width + p) * splat(unit)
            within = run_down(fma(im, match, id_ * delete), loop)
            inserted = fma(powers, carry, within)
            carry = fma(splat(lane(powers, 0)), carry, splat(lane(within, 0)))
            insert, later = slide(inserted, later, 1), inserted
            from_match = fma(mi, insert, fma(mm, match, fma(md, delete, splat(leave) * ends)))
            from_delete = fma(di, insert, fma(dm, match, dd * delete))
            store(rows, own + p, from_match)
            store(rows, own + width + p, from_delete)
            entered = fma(match, load(lines, _STARTS * width + p), entered)
            peaks = maximum(maximum(from_match, from_delete), peaks)
        peak = work.peaks[g] = lane_max(peaks)
        for jump in range(hmm.jump_at[g], hmm.jump_at[g + 1]):
            target = hmm.jump_to[jump]
            factor = hmm.jump_odds * power_of_two(rows, scales[target] - scales[g])
            _add_row(rows, own, lines, hmm.slots[target] * width, factor, 0, count)
            work.peaks[g] += factor * count * work.peaks[target]
        work.falls[g] = _fall(rows, own, work.peaks[g])
        if hmm.slots[g] >= 0:
            powers, carry = run_down(slide(nothing, splat(hmm.loop_odds), 1), hmm.loop_odds), nothing
            for p in range(count - 4, -1, -4):
                within = run_down(load(rows, own + p), hmm.loop_odds)
                store(lines, hmm.slots[g] * width + p, fma(powers, carry, within))
                carry = fma(splat(lane(powers, 0)), carry, splat(lane(within, 0)))
        if g == 0:
            entered = nothing
            for p in range(0, count, 4):
                entered = fma(load(rows, p), load(lines, _STARTS * width + p), entered)
        if values[g, ENTRY] * lane_sum(entered) > 0:
            total_bits = either_bits(rows, total_bits, np.log2(values[g, ENTRY] * lane_sum(entered)) + scales[g])
    return total_bits


@inline
def _arrive(hmm: BandHmm, work: BandRows, g: int, least: float) -> tuple[int, int]:
    """Move the local ends that lead to a boundary into its matches, and return the positions that they reach."""
    lines, width, nothing = work.lines, work.lines.shape[1], splat(0.0)
    waiting, matches, p = hmm.slots[g] * width, _MATCHES * width, work.spans[g, 0]
    powers, carry = run_up(slide(splat(hmm.loop_odds), nothing, -1), hmm.loop_odds), nothing
    while p < width - 4 and (p < work.spans[g, 1] or lane(carry, 0) > _least_at(p, least, work.falls[g])):
        within = run_up(minimum(load(lines, waiting + p), splat(_CEILING)), hmm.loop_odds)
        store(lines, waiting + p, nothing)
        store(lines, matches + p, fma(powers, carry, within) + load(lines, matches + p))
        carry = fma(splat(lane(powers, 3)), carry, splat(lane(within, 3)))
        p += 4
    return work.spans[g, 0], p


@inline
def _is_dropped(lines: Floats, p: int, least: float) -> bool:
    """Whether a vector of forward values is negligible. If so, it is cleared."""
    matches, deletes = _MATCHES * lines.shape[1] + p, _DELETES * lines.shape[1] + p
    if not lane_max(maximum(load(lines, matches), load(lines, deletes))) < least:
        return False
    store(lines, matches, splat(0.0))
    store(lines, deletes, splat(0.0))
    return True


@helper
def _forward(hmm: BandHmm, work: BandRows, total_bits: float) -> None:
    """Replace rows[g, 0] with the probability of reaching boundary g at each position, plus of leaving it there."""
    lines, rows, scales, spans = work.lines, work.rows, work.scales, work.spans
    values, width, last = hmm.values, lines.shape[1], len(hmm.values) - 1
    count, nothing, ceiling = width - 4, splat(0.0), splat(_CEILING)
    matches, deletes, starts = _MATCHES * width, _DELETES * width, _STARTS * width
    for at in range(SLOTS * width, lines.size, 4):
        store(lines, at, nothing)
    for g in range(last + 1):  # until its turn, a span holds the positions from which local ends lead there
        spans[g, 0], spans[g, 1] = count, 0
    start, end = 0, count
    for g in range(last + 1):
        entry, least = values[g, ENTRY] * min(np.exp2(scales[g] - total_bits), _CEILING), _NEGLIGIBLE / work.peaks[g]
        if g == 0:
            _add_row(lines, matches, lines, starts, entry, 0, count)
            entry = 0.0
        if spans[g, 0] < spans[g, 1]:
            first, reached = _arrive(hmm, work, g, least)
            start, end = min(start, first), max(end, reached)
        if entry > least:
            start, end = 0, count
        else:
            while start < end and _is_dropped(lines, start, least):
                start += 4
            while start < end and _is_dropped(lines, end - 4, _least_at(end - 4, least, work.falls[g])):
                end -= 4
        for jump in range(hmm.jump_at[g], hmm.jump_at[g + 1]):
            target = hmm.jump_to[jump]
            factor = hmm.jump_odds * power_of_two(rows, scales[target] - scales[g])
            _add_row(lines, hmm.slots[target] * width, lines, matches, factor, start, end)
            spans[target, 0], spans[target, 1] = min(spans[target, 0], start), max(spans[target, 1], end)
        unit = power_of_two(rows, scales[min(g + 1, last)] - scales[g])
        own, after = 2 * g * width, 2 * min(g + 1, last) * width
        odds, loop = _base_odds(values, g, unit), values[g, I_TO_I]
        mm, mi, md = splat(values[g, M_TO_M]), splat(values[g, M_TO_I]), splat(values[g, M_TO_D] * unit)
        dm, di, dd = splat(values[g, D_TO_M]), splat(values[g, D_TO_I]), splat(values[g, D_TO_D] * unit)
        im, id_ = splat(values[g, I_TO_M]), splat(values[g, I_TO_D] * unit)
        powers = run_up(slide(splat(loop), nothing, -1), loop)
        carry = opened_before = matched_before = nothing
        p = start
        while p < count and (p <= end or lane(carry, 0) > least):
            match, delete = minimum(load(lines, matches + p), ceiling), minimum(load(lines, deletes + p), ceiling)
            opened = fma(mi, match, di * delete)
            within, opened_before = run_up(slide(opened_before, opened, -1), loop), opened
            insert = fma(powers, carry, within)
            carry = fma(splat(lane(powers, 3)), carry, splat(lane(within, 3)))
            to_match = fma(im, insert, fma(mm, match, fma(dm, delete, splat(entry) * load(lines, starts + p))))
            to_delete = fma(id_, insert, fma(md, match, dd * delete))
            matched = to_match * _match_odds(lines, p, odds)
            if g == last:
                leaving = to_match * load(lines, _ENDS * width + p)
            else:
                leaving = fma(matched, load(rows, after + p + 1), to_delete * load(rows, after + width + p))
            store(rows, own + p, fma(match, load(rows, own + p), fma(delete, load(rows, own + width + p), leaving)))
            store(lines, matches + p, slide(matched_before, matched, -1))
            store(lines, deletes + p, to_delete)
            matched_before, p = matched, p + 4
        spans[g, 0], spans[g, 1], end = start, p, p


@lean_kernel
def fill_backward(hmm: BandHmm, codes: NDArray[np.uint8], from_start: bool, to_end: bool, work: BandRows) -> float:
    """Run Backward, and return the sequence's score in bits."""
    mode = set_float_mode(FLUSH_DENORMALS)
    _set_lines(hmm, codes, from_start, to_end, work.lines)
    total_bits = _backward(hmm, work)
    set_float_mode(mode)
    return total_bits


@lean_kernel
def fill_posteriors(hmm: BandHmm, work: BandRows, total_bits: float) -> None:
    """Run Forward over what `fill_backward` left. rows[g, 0] is left holding what `trim_bands` needs."""
    mode = set_float_mode(FLUSH_DENORMALS)
    _forward(hmm, work, total_bits)
    set_float_mode(mode)


@inline
def _first_kept(rows: Floats, origin: int, count: int, step: int, tail: float) -> int:
    """How many positions, from `origin` in the direction of `step`, hold no more than `tail`."""
    dropped, mass = 0, 0.0
    while dropped + 8 <= count:
        at = origin + dropped if step > 0 else origin - dropped - 7
        more = mass + lane_sum(load(rows, at) + load(rows, at + 4))
        if more > tail:
            break
        dropped, mass = dropped + 8, more
    while dropped < count:
        mass += peek(rows, origin + step * dropped)
        if mass > tail:
            break
        dropped += 1
    return dropped


@brief
@lean_kernel
def trim_bands(work: BandRows, length: int, tail: float, from_start: bool, to_end: bool, bands: Indices) -> None:
    """Set bands[g] to the first and the last position that are left when each end of a row loses at most `tail`.

    Bands are then widened until a path leads through all boundaries, so that the model always has a parse in them.
    """
    rows, last, width = work.rows, len(bands) - 1, work.rows.shape[2]
    first_open = -1
    for g in range(last + 1):
        start, end = work.spans[g, 0], min(work.spans[g, 1], length + 1)
        bands[g, 0] = start + _first_kept(rows, 2 * g * width + start, end - start, 1, tail)
        bands[g, 1] = end - 1 - _first_kept(rows, 2 * g * width + end - 1, end - start, -1, tail)
        if first_open < 0 and bands[g, 0] <= bands[g, 1]:
            first_open = g
    position = 0 if from_start or first_open < 0 else bands[first_open, 0]
    at_start = False
    for g in range(last + 1):
        if bands[g, 0] > bands[g, 1]:
            bands[g, 0] = bands[g, 1] = bands[g - 1, 1] if g > first_open >= 0 else position
    # A parse that is at an end of the sequence in one boundary is there in all boundaries beyond it.
    for g in range(last, -1, -1):
        at_start = at_start or (from_start and (g == 0 or bands[g, 0] == 0))
        if at_start:
            bands[g, 0] = 0
    reached, at_end = 0, False
    for g in range(last + 1):
        at_end = at_end or (to_end and (g == last or bands[g, 1] == length))
        if g:
            bands[g, 0] = min(bands[g, 0], bands[g - 1, 1] + 1)
        reached = max(reached, bands[g, 0])
        bands[g, 1] = length if at_end else max(bands[g, 1], reached)
