"""The glocal Forward filter, which finds within windows the envelopes that are each likely to hold one hit."""

from typing import NamedTuple

import numpy as np

from cmkit.alphabet import Codes
from cmkit.filters import tuning
from cmkit.filters.batch import Batch
from cmkit.filters.profile import AlignmentMode, exponential_bits, flank_bits
from cmkit.filters.tables import FilterTables
from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.hmm.envelopes import anchored_lengths, composition_bits, envelopes, window_null3_bits
from cmkit.kernels.hmm.forward import NO_TAPS, Reading, Run, forward
from cmkit.kernels.hmm.windows import END, START, Windows, at_ends


class Placement(NamedTuple):
    """How a hit aligns to the HMM, and whether it must include the first or the last residue of its window."""

    mode: AlignmentMode
    at_start: bool = False
    at_end: bool = False


class Envelopes(NamedTuple):
    windows: Windows
    #: The HMM's raw score of each.
    bits: Floats

    def reaching(self, least_bits: float | Floats) -> "Envelopes":
        kept = self.bits >= least_bits
        return Envelopes(self.windows.compress(kept, axis=0), self.bits[kept])


def run_forward(
    tables: FilterTables,
    codes: Codes,
    windows: Windows,
    placement: Placement,
    prior: float,
    *,
    backwards: bool = False,
    taps: Indices = NO_TAPS,
) -> Run:
    """Forward, or Backward, over any number of hits that each have the weight `prior`."""
    table = tables.profile.forward_table(placement.mode, backwards)
    is_anchored = placement.at_end if backwards else placement.at_start
    return forward(codes, windows, table, prior, Reading(is_anchored, backwards), taps)


def least_forward_bits(tables: FilterTables, mode: AlignmentMode, p_value: float) -> float:
    """The raw Forward score that has this P-value."""
    hmm = tables.profile.hmm
    tail = hmm.forward if mode == "local" else hmm.glocal_forward
    # A long model's glocal scores of random sequence lie far below 0, but its fragments then pass by escaping.
    return max(exponential_bits(tail, p_value) - flank_bits(tables.longest, hmm.length), 0.0)


def bias_bits(tables: FilterTables, codes: Codes, windows: Windows) -> Floats:
    """How much of each window's score is explained by stretches of the model's own composition."""
    bits = composition_bits(codes, windows, tables.composition_odds, float(tables.longest), tables.profile.length / 8)
    return np.maximum(bits, 0)


def decode(tables: FilterTables, codes: Codes, windows: Windows, mode: AlignmentMode, least_bits: float) -> Envelopes:
    """The envelopes that score at least `least_bits`."""
    # With this prior, a hit that just passes is as likely as none.
    prior = 2.0 ** -min(max(least_bits, 0), 24)
    bits, ending, starts, _ = run_forward(tables, codes, windows, Placement(mode), prior)
    kept = (bits >= least_bits).nonzero()[0]
    if not len(kept):
        return Envelopes(windows[:0], np.empty(0))
    windows, shares = windows.take(kept, axis=0), (tuning.LEAST_HITS, tuning.ENVELOPE_TAIL)
    _, beginning, offsets, _ = run_forward(tables, codes, windows, Placement(mode), prior, backwards=True)
    return Envelopes(*envelopes(windows, ending, starts[kept], beginning, offsets, prior, *shares)).reaching(least_bits)


def glocal_forward_filter(
    tables: FilterTables, batch: Batch, windows: Windows, placement: Placement, p_value: float
) -> Envelopes:
    """The envelopes of the hits that are so placed and have this P-value."""
    if placement.at_start or placement.at_end:
        return _at_ends(tables, batch, windows, placement, p_value)
    mode: AlignmentMode = "local" if placement.mode == "local" else "glocal"
    least_bits = least_forward_bits(tables, mode, p_value)
    found = decode(tables, batch.codes, windows, mode, least_bits)
    return found.reaching(least_bits + bias_bits(tables, batch.codes, found.windows)) if len(found.bits) else found


def least_part_bits(min_bits: float) -> float:
    """What the better part of a hit of `min_bits` scores at least, wherever an insertion breaks it."""
    return min(tuning.PART_SHARE * min_bits, tuning.MOST_PART_BITS)


def strong_local_hits(tables: FilterTables, batch: Batch, windows: Windows, p_value: float, min_bits: float) -> Windows:
    """The envelopes of local hits that are too good for chance, and good enough to be part of a wanted hit."""
    if not len(windows):
        return windows
    least_bits = max(least_forward_bits(tables, "local", p_value), least_part_bits(min_bits))
    found, bits = decode(tables, batch.codes, windows, "local", least_bits)
    if not len(found):
        return found
    model = tables.model
    null3_bits = window_null3_bits(batch.codes, found, np.log2(model.null), model.null3_omega)
    return found[bits - np.maximum(bias_bits(tables, batch.codes, found), null3_bits) >= least_bits]


def _at_ends(tables: FilterTables, batch: Batch, windows: Windows, placement: Placement, p_value: float) -> Envelopes:
    """Of hits that one end of a sequence truncates, or both."""
    windows = at_ends(windows, batch.edges, batch.has_start, batch.has_end, *placement[1:], tables.longest)
    if not len(windows):
        return Envelopes(windows, np.empty(0))
    windows = _shortened(windows, tables.longest, placement)
    run = run_forward(tables, batch.codes, windows, placement, 1.0, backwards=not placement.at_start)
    bits, is_tied = run.bits, placement.at_start and placement.at_end
    if is_tied:
        # Only the alignments that end with the last residue count: their share of the total.
        last = np.maximum(run.hit_odds[run.offsets[1:] - 1], 1e-30)
        bits = np.logaddexp2(0, bits) + np.log2(last / (1 + last))
    # A hit that is tied to an end has one place to lie in, instead of a window's worth.
    least_bits = exponential_bits(tables.profile.hmm.forward, p_value) - 1 if p_value < 1 else -np.inf
    kept = (bits >= least_bits).nonzero()[0]
    lengths = tables.longest if is_tied else anchored_lengths(run, kept, tuning.ENVELOPE_TAIL)
    return Envelopes(_shortened(windows[kept], lengths, placement), bits[kept])


def _shortened(windows: Windows, lengths: int | Indices, placement: Placement) -> Windows:
    """To at most these lengths, keeping the end that the hit is tied to."""
    windows = windows.copy()
    if placement.at_start:
        windows[:, END] = np.minimum(windows[:, END], windows[:, START] + lengths)
    else:
        windows[:, START] = np.maximum(windows[:, START], windows[:, END] - lengths)
    return windows
