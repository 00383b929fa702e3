"""The local filters, which narrow a batch down to windows. They follow HMMER 3's (Eddy 2011)."""

import numpy as np

from cmkit.filters import tuning
from cmkit.filters.batch import Batch
from cmkit.filters.profile import NO_TAPS, UNITS_PER_BIT, exponential_bits, flank_bits, gumbel_bits, hit_prior
from cmkit.filters.tables import FilterTables
from cmkit.kernels.hmm.forward import forward, window_bits
from cmkit.kernels.hmm.seeds import LANES, gapped_seeds, ungapped_seeds
from cmkit.kernels.hmm.windows import START, Windows, merge
from cmkit.model.cm import Tail


def merged(tables: FilterTables, windows: Windows, step: int = 0) -> Windows:
    """Joined where they overlap, by ascending start, and cut so that each hit is whole in one of the parts."""
    longest = step + tables.longest if step else tuning.WINDOW_HITS * tables.longest
    return merge(windows, np.argsort(windows[:, START]), longest, tables.longest)


def whole(tables: FilterTables, batch: Batch) -> Windows:
    """The whole batch, as enough windows to keep all lanes at work. A few long chunks give one for each lane."""
    chunks = batch.chunks()
    parts = LANES - len(chunks) if len(chunks) <= LANES // 4 else 4 * LANES
    return merged(tables, chunks, max(len(batch.codes) // parts + 1, 3 * tables.longest))


def _seed_threshold(tables: FilterTables, tail: Tail, p_value: float) -> int:
    bits = gumbel_bits(tail, p_value) - flank_bits(tables.longest) - tables.profile.uniform_entry_bits
    return round(min(max(bits * UNITS_PER_BIT, 1), 250))


def ungapped_filter(tables: FilterTables, batch: Batch, p_value: float, *, near: bool) -> Windows:
    """The windows round the batch's good ungapped alignments: for a whole hit, or only for its `near` part."""
    threshold, table = _seed_threshold(tables, tables.profile.hmm.msv, p_value), tables.profile.ungapped_table
    reach = tables.near_reach if near else tables.whole_reach
    return merged(tables, ungapped_seeds(batch.codes, batch.edges, table, threshold, reach), 3 * tables.longest)


def gapped_filter(tables: FilterTables, batch: Batch, windows: Windows, p_value: float, *, near: bool) -> Windows:
    """The same round the good gapped alignments in `windows`."""
    if not len(windows):
        return windows
    threshold, table = _seed_threshold(tables, tables.profile.hmm.viterbi, p_value), tables.profile.gapped_table
    reach = tables.near_reach if near else tables.whole_reach
    return merged(tables, gapped_seeds(batch.codes, batch.edges, windows, table, threshold, reach))


def local_forward_filter(tables: FilterTables, batch: Batch, windows: Windows, p_value: float) -> Windows:
    """The windows whose multihit local Forward score has this P-value, were they as long as the longest hit."""
    if not len(windows):
        return windows
    prior = hit_prior(tables.longest)
    hit_odds, offsets, _ = forward(batch.codes, windows, tables.local_forward, prior, False, False, NO_TAPS)
    bits = window_bits(hit_odds, offsets, prior) + flank_bits(tables.longest)
    return windows[bits >= exponential_bits(tables.profile.hmm.forward, p_value)]
