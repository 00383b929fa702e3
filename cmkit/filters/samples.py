"""Samples of a model, and the score that each filter gives them."""

from typing import NamedTuple

import numpy as np

from cmkit.filters.batch import Batch
from cmkit.filters.envelopes import Placement, bias_bits, run_forward
from cmkit.filters.profile import NO_TAPS, UNITS_PER_BIT, hit_prior
from cmkit.filters.stems import estimates
from cmkit.filters.tables import FilterTables
from cmkit.kernels.arrays import Floats
from cmkit.kernels.cm.sampling import draw_samples
from cmkit.kernels.codes import MP
from cmkit.kernels.hmm.envelopes import window_null3_bits
from cmkit.kernels.hmm.forward import forward, window_bits
from cmkit.kernels.hmm.seeds import gapped_peaks, ungapped_peaks
from cmkit.model.cm import Model

#: The rows of a table of scores: the covariance model's, and then each filter's.
MODEL, UNGAPPED, GAPPED, LOCAL, GLOCAL, STEM, ROWS = range(7)


class Samples(NamedTuple):
    batch: Batch
    #: The score of the parse that made each, less the null3 correction.
    bits: Floats


def draw(model: Model, exponents: Floats, seed: int = 0) -> Samples:
    """One sample for each exponent of the emissions' odds. At 1, it is a sample of the model as it stands."""
    tree, count = model.tree, len(exponents)
    states = np.column_stack((tree.state_type, tree.first_child, tree.child_count))
    null = np.where((tree.state_type == MP)[:, None], np.outer(model.null, model.null).ravel(), np.tile(model.null, 4))
    transitions = np.array(model.transitions, order="C")
    bits = np.log2(np.maximum(transitions, 1e-30)), np.log2(np.maximum(model.emissions, 1e-30) / null)
    room = max(model.window, 2 * model.length) + 2
    codes, lengths, scores = np.zeros((count, room), np.uint8), np.empty(count, np.int64), np.empty(count)
    work = np.full((tree.state_count, 17), np.nan), np.empty(tree.node_count + room + 2, np.int64)
    generator = np.array([seed], dtype=np.uint64)
    draw_samples(states, transitions, *bits, np.array(model.null), exponents, generator, *work, codes, lengths, scores)
    lengths = np.maximum(lengths, 1)
    no_ends = np.zeros(count, dtype=np.bool_)
    batch = Batch(codes[np.arange(room) < lengths[:, None]], np.append(0, np.cumsum(lengths)), no_ends, no_ends)
    return Samples(
        batch, scores - window_null3_bits(batch.codes, batch.chunks(), np.log2(model.null), model.null3_omega)
    )


def filter_scores(tables: FilterTables, samples: Samples) -> Floats:
    """[ROWS, samples]: the raw bits that each filter would compare with its threshold."""
    profile, codes, windows, model = tables.profile, samples.batch.codes, samples.batch.chunks(), tables.model
    scores = np.empty((ROWS, len(windows)))
    scores[MODEL] = samples.bits
    scores[UNGAPPED] = ungapped_peaks(codes, windows, profile.ungapped_table) / UNITS_PER_BIT
    scores[GAPPED] = gapped_peaks(codes, windows, profile.gapped_table) / UNITS_PER_BIT
    prior = hit_prior(tables.longest)
    scores[LOCAL] = window_bits(*forward(codes, windows, tables.local_forward, prior, False, False, NO_TAPS)[:2], prior)
    bias, prior = bias_bits(tables, codes, windows), 2.0**-16
    scores[GLOCAL] = window_bits(*run_forward(tables, codes, windows, Placement("glocal"), prior)[:2], prior) - bias
    bias = np.maximum(bias, window_null3_bits(codes, windows, np.log2(model.null), model.null3_omega))
    scores[STEM] = estimates(tables, codes, windows, Placement("near_glocal")) - bias
    return scores
