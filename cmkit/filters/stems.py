"""The stem filter, which adds to the HMM's score an estimate of what the model's base pairs are worth."""

import math

import numpy as np

from cmkit.alphabet import Codes
from cmkit.filters import tuning
from cmkit.filters.envelopes import Envelopes, Placement, bias_bits, run_forward
from cmkit.filters.tables import FilterTables
from cmkit.kernels.arrays import Floats
from cmkit.kernels.hmm.envelopes import window_null3_bits
from cmkit.kernels.hmm.stems import stem_bits
from cmkit.kernels.hmm.windows import END, START, Windows
from cmkit.model.cm import Calibration
from cmkit.model.evalues import score_of_e_value

#: Envelopes are taken in groups that have about this many posteriors of arms, which bounds the memory.
_GROUP_POSTERIORS = 1 << 20


def least_estimate(calibrations: dict[str, Calibration], limits: tuning.Limits, min_bits: float) -> float:
    """The estimated score that the filter asks for, if no hit below `min_bits` is wanted."""
    if not calibrations or math.isinf(limits.stem_bits):
        return limits.stem_bits
    noise_bits = score_of_e_value(calibrations["LI"], limits.chance_hits, 1e6)
    return max(limits.stem_bits, noise_bits, min(tuning.WANTED_SHARE * min_bits, tuning.MOST_ASKED_BITS))


def stem_filter(
    tables: FilterTables, codes: Codes, found: Envelopes, placement: Placement, least_bits: float, *, null3: bool
) -> Floats:
    """What the covariance model is likely to give each envelope: infinity if the HMM alone is clear of `least_bits`."""
    model, bias = tables.model, bias_bits(tables, codes, found.windows)
    if null3:
        bias = np.maximum(bias, window_null3_bits(codes, found.windows, np.log2(model.null), model.null3_omega))
    bits, unclear = np.full(len(bias), np.inf), found.bits - bias < least_bits + tuning.CLEAR_BITS
    if unclear.any():
        bits[unclear] = estimates(tables, codes, found.windows[unclear], placement) - bias[unclear]
    return np.where(np.isnan(bits), np.inf, bits)


def estimates(tables: FilterTables, codes: Codes, windows: Windows, placement: Placement) -> Floats:
    """The HMM's score of one hit in each window plus that of its stems. Above some 100 bits it is not finite."""
    sizes = np.cumsum(windows[:, END] - windows[:, START]) * len(tables.stems[0])
    if sizes[-1] < _GROUP_POSTERIORS:
        return _estimates(tables, codes, windows, placement)
    groups = sizes // _GROUP_POSTERIORS
    parts = (windows[groups == group] for group in np.bincount(groups).nonzero()[0])
    return np.concatenate([_estimates(tables, codes, part, placement) for part in parts])


def _estimates(tables: FilterTables, codes: Codes, windows: Windows, placement: Placement) -> Floats:
    anchors, *stems = tables.stems
    _, ending, offsets, before = run_forward(tables, codes, windows, placement, 0.0, taps=anchors - 1)
    turned = tables.profile.length - 2 - anchors
    _, beginning, _, after = run_forward(tables, codes, windows, placement, 0.0, backwards=True, taps=turned)
    hit_odds = (beginning if placement.at_end else ending).astype(np.float64)
    is_tied = placement.at_start and placement.at_end
    totals = np.maximum(hit_odds[offsets[1:] - 1] if is_tied else np.add.reduceat(hit_odds, offsets[:-1]), 1e-30)
    floors = tuning.LEAST_ARM_CHANCE, tuning.LEAST_STEM_RATIO
    with np.errstate(invalid="ignore"):
        return np.log2(totals) + stem_bits(codes, windows, offsets, before, after, totals, *stems, *floors)
