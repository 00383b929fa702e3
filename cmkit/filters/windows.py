"""The local filters, which narrow a batch down to windows. They follow HMMER 3's (Eddy 2011)."""

import numpy as np

from cmkit.filters import tuning
from cmkit.filters.batch import Batch
from cmkit.filters.profile import exponential_bits, flank_bits, hit_prior, seed_threshold
from cmkit.filters.tables import FilterTables
from cmkit.kernels.hmm.forward import forward
from cmkit.kernels.hmm.gapped import banded_peaks, gapped_seeds
from cmkit.kernels.hmm.lanes import LANES, SCORE
from cmkit.kernels.hmm.ungapped import COLUMN, RESIDUE, Seeds
from cmkit.kernels.hmm.windows import CHUNK, START, Windows, merge

_GROUP_COLUMNS = 128


def merged(tables: FilterTables, windows: Windows, step: int = 0) -> Windows:
    """Joined where they overlap, by ascending start, and cut so that each hit is whole in one of the parts."""
    longest = step + tables.longest if step else tuning.WINDOW_HITS * tables.longest
    return merge(windows, windows[:, START].argsort(), longest, tables.longest)


def whole(tables: FilterTables, batch: Batch) -> Windows:
    """The whole batch, as enough windows to keep all lanes at work. A few long chunks give one for each lane."""
    chunks, lanes = batch.chunks(), 2 * LANES
    parts = lanes - len(chunks) if len(chunks) <= lanes // 4 else 2 * lanes
    return merged(tables, chunks, max(len(batch.codes) // parts + 1, 3 * tables.longest))


def _gapped_threshold(tables: FilterTables, p_value: float) -> int:
    return seed_threshold(tables.profile.hmm.viterbi, p_value, tables.profile.length, tables.longest)


def extended(tables: FilterTables, batch: Batch, seeds: Seeds, p_value: float) -> Seeds:
    """The seeds near whose diagonal a gapped alignment has this P-value. That is cheaper to tell than for a window."""
    columns, threshold = tables.profile.length, _gapped_threshold(tables, max(p_value, tuning.BANDED_P_VALUE))

    def kept(own: Seeds, first: int, end: int) -> Seeds:
        peaks = banded_peaks(batch.codes, batch.edges, own, tables.profile.gapped_table, first, end, tuning.BAND)
        return own.compress(peaks >= threshold, axis=0)

    if columns <= 2 * _GROUP_COLUMNS or not len(seeds):
        return kept(seeds, 0, columns)
    # Seeds share their lanes' columns, so those of a long model go in groups.
    groups, parts = seeds[:, COLUMN] // _GROUP_COLUMNS, []
    for group in np.bincount(groups).nonzero()[0].tolist():
        start = group * _GROUP_COLUMNS
        end = min(max(start + _GROUP_COLUMNS + tuning.NEAR_AFTER, 2 * _GROUP_COLUMNS), columns)
        parts.append(kept(seeds[groups == group], max(start - tuning.NEAR_BEFORE, 0), end))
    return np.concatenate(parts)


def around(tables: FilterTables, batch: Batch, seeds: Seeds, *, near: bool) -> Windows:
    """The windows round seeds: for a whole hit, or only for its `near` part."""
    before, after = (tables.near_reach if near else tables.whole_reach).take(seeds[:, COLUMN], axis=0).T
    points = seeds.take((RESIDUE, RESIDUE, CHUNK), axis=1)
    return merged(tables, batch.widened(points, before, after), 3 * tables.longest)


def gapped_filter(tables: FilterTables, batch: Batch, windows: Windows, p_value: float, *, near: bool) -> Windows:
    """The same round the good gapped alignments in `windows`, each with its SCORE. They are yet to be merged."""
    if not len(windows):
        return np.empty((0, SCORE + 1), dtype=np.int64)
    threshold, reach = _gapped_threshold(tables, p_value), tables.near_reach if near else tables.whole_reach
    return gapped_seeds(batch.codes, batch.edges, windows, tables.profile.gapped_table, threshold, reach)


def best_gapped(tables: FilterTables, scored: Windows, p_value: float) -> Windows:
    """Of what the gapped filter found, the windows that reach a stricter P-value."""
    return merged(tables, scored[scored[:, SCORE] >= _gapped_threshold(tables, p_value)])


def local_forward_filter(tables: FilterTables, batch: Batch, windows: Windows, p_value: float) -> Windows:
    """The windows whose multihit local Forward score has this P-value, were they as long as the longest hit."""
    if not len(windows):
        return windows
    bits = forward(batch.codes, windows, tables.local_forward, hit_prior(tables.longest)).bits
    least_bits = exponential_bits(tables.profile.hmm.forward, p_value) - flank_bits(tables.longest)
    return windows.compress(bits >= least_bits, axis=0)
