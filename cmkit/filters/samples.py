"""Samples of a model, and the score that each filter gives them."""

from typing import NamedTuple

import numpy as np

from cmkit.arrays import edges_of, side_by_side
from cmkit.filters import tuning
from cmkit.filters.batch import Batch
from cmkit.filters.envelopes import Placement, bias_bits
from cmkit.filters.profile import (
    exponential_surprise,
    flank_bits,
    gumbel_surprise,
    hit_prior,
    seed_offset_bits,
)
from cmkit.filters.sample_table import AS_A_WHOLE, GLOCAL, HMM_ONLY, MODEL, ROWS, STEM, UNGAPPED, WORD, plain_count
from cmkit.filters.stems import estimates
from cmkit.filters.tables import FilterTables
from cmkit.kernels.arrays import Floats, NDArray
from cmkit.kernels.cm.sampling import draw_samples
from cmkit.kernels.codes import MP
from cmkit.kernels.hmm.envelopes import window_null3_bits
from cmkit.kernels.hmm.forward import forward
from cmkit.kernels.hmm.gapped import gapped_peaks
from cmkit.kernels.hmm.lanes import UNITS_PER_BIT
from cmkit.kernels.hmm.words import seed_peaks
from cmkit.model.cm import Model
from cmkit.model.scores import null_emissions, pairing_bits


class Samples(NamedTuple):
    batch: Batch
    #: The score of the parse that made each, less the null3 correction.
    bits: Floats


def draw(model: Model, exponents: Floats, seed: int = 0) -> Samples:
    """One sample for each row of exponents, of sequence and of pairing. At 1 and 1, it is the model's own."""
    tree, count = model.tree, len(exponents)
    states = side_by_side(tree.state_type, tree.first_child, tree.child_count)
    null = null_emissions(tree.state_type == MP, model.null)
    transitions = np.array(model.transitions, order="C")
    bits = np.log2(np.maximum(transitions, 1e-30)), np.log2(np.maximum(model.emissions, 1e-30) / null)
    pairing = pairing_bits(model.emissions) * (tree.state_type == MP)[:, None]
    room = max(model.window, 2 * model.length) + 2
    codes, lengths, scores = np.zeros((count, room), np.uint8), np.empty(count, np.int64), np.empty(count)
    work = np.full((tree.state_count, 18), np.nan), np.empty(tree.node_count + room + 2, np.int64)
    generator = np.array([seed], dtype=np.uint64)
    draw_samples(
        states, transitions, *bits, pairing, np.array(model.null), exponents, generator, *work, codes, lengths, scores
    )
    lengths = np.maximum(lengths, 1)
    no_ends = np.zeros(count, dtype=np.bool_)
    batch = Batch(codes[np.arange(room) < lengths[:, None]], edges_of(lengths), no_ends, no_ends)
    return Samples(
        batch, scores - window_null3_bits(batch.codes, batch.chunks(), np.log2(model.null), model.null3_omega)
    )


def fitting_samples(model: Model) -> Samples:
    """Plain samples, and then a range from remote ones to near copies of the consensus. A long model gets fewer."""
    count = min(max(tuning.SAMPLE_CELLS // model.length**2 // 14 * 14, 14), tuning.SAMPLES)
    plain = plain_count(count)
    steps = np.geomspace(*tuning.SAMPLE_EXPONENTS, min(12, count - plain))
    sequence = steps[np.arange(count - plain) * len(steps) // (count - plain)]
    # Real relatives keep their pairs long after their sequence has drifted.
    others = side_by_side(sequence, np.maximum(sequence, tuning.PAIRING_EXPONENT))
    return draw(model, np.vstack([np.ones((plain, 2)), others]))


def _local_scores(tables: FilterTables, batch: Batch, residues: int) -> tuple[Floats, Floats, Floats]:
    """Of that many residues in the middle of each sample: HMM_ONLY, the rows of the three local filters, and WORD."""
    profile, codes, windows, longest = tables.profile, batch.codes, batch.chunks(), tables.longest
    middles, hmm, prior = (windows[:, 0] + windows[:, 1]) // 2, profile.hmm, hit_prior(longest)
    parts = batch.widened(side_by_side(middles, middles + 1, windows[:, 2]), residues // 2, residues // 2)
    offset, near = seed_offset_bits(profile.length, longest), tuning.WORD_NEAR_BITS * UNITS_PER_BIT
    ungapped, word = seed_peaks(codes, parts, profile.ungapped_table, profile.word_table, near)
    local = forward(codes, parts, tables.local_forward, prior).bits
    surprises = (
        gumbel_surprise(hmm.msv, ungapped / UNITS_PER_BIT + offset),
        gumbel_surprise(hmm.viterbi, gapped_peaks(codes, parts, profile.gapped_table) / UNITS_PER_BIT + offset),
        exponential_surprise(hmm.forward, local + flank_bits(longest)),
    )
    return local + flank_bits(longest), np.array(surprises), word


def filter_scores(tables: FilterTables, samples: Samples) -> NDArray[np.float16]:
    """[ROWS, samples]."""
    codes, windows, model = samples.batch.codes, samples.batch.chunks(), tables.model
    hmm, longest, scores = tables.profile.hmm, tables.longest, np.empty((ROWS, len(windows)))
    fragment, whole = tuning.SAMPLE_LOCAL_RESIDUES
    scores[HMM_ONLY], scores[UNGAPPED:GLOCAL], scores[WORD] = _local_scores(tables, samples.batch, fragment)
    is_long = model.length > fragment
    scores[AS_A_WHOLE] = _local_scores(tables, samples.batch, whole)[1] if is_long else scores[UNGAPPED:GLOCAL]
    bias = bias_bits(tables, codes, windows)
    glocal = forward(codes, windows, tables.profile.forward_table("glocal"), 2.0**-16).bits - bias
    scores[GLOCAL] = np.where(
        glocal > 0, exponential_surprise(hmm.glocal_forward, glocal + flank_bits(longest, hmm.length)), 0
    )
    bias = np.maximum(bias, window_null3_bits(codes, windows, np.log2(model.null), model.null3_omega))
    # Where the HMM alone is clear of any threshold, the stem filter is skipped.
    scores[STEM], unclear = glocal, glocal < tuning.MOST_ASKED_BITS + tuning.CLEAR_BITS
    # A long model's only unclear samples are far below any of its hits, and would take longer than all the rest.
    if unclear.any() and model.length <= tuning.LONG_COLUMNS:
        estimated = estimates(tables, codes, windows[unclear], Placement("near_glocal")) - bias[unclear]
        scores[STEM, unclear] = np.where(np.isfinite(estimated), estimated, glocal[unclear])
    # A sample's own parse is one of many, and the filter's estimate fails where the HMM does. Each sets a floor.
    scores[MODEL] = np.maximum(samples.bits + tuning.PARSE_SHORTFALL_BITS * model.length, scores[STEM] - 2)
    return scores.clip(-1e4, 6e4).astype(np.float16)
