"""The filters of one model, each as a function of a batch's windows."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from cmkit.alphabet import Codes
from cmkit.filters.profile import (
    NO_TAPS,
    UNITS_PER_BIT,
    Profile,
    Shape,
    exponential_bits,
    flank_bits,
    gumbel_bits,
    hit_prior,
)
from cmkit.filters.settings import Batch
from cmkit.filters.stems import Stems, stems_of
from cmkit.filters.tuning import Limits
from cmkit.kernels.arrays import Floats, Indices, Singles
from cmkit.kernels.hmm.envelopes import composition_bits, envelopes, skew_bits
from cmkit.kernels.hmm.forward import forward, window_bits
from cmkit.kernels.hmm.seeds import LANES, gapped_seeds, ungapped_seeds
from cmkit.kernels.hmm.stems import stem_bits
from cmkit.kernels.hmm.windows import END, START, Windows, merge
from cmkit.model.cm import Model, Tail
from cmkit.model.evalues import calibration_of, score_of_e_value
from cmkit.model.scores import single_bits

#: No window of a Forward filter is longer than this many of the longest hit.
_WINDOW_HITS = 8
#: A local filter looks this far from the seed of the filter before it, and this far beyond the model's own ends.
_NEAR_BEFORE, _NEAR_AFTER, _NEAR_SLACK = 120, 90, 16
#: Envelopes go through the stem filter in groups that have about this many probabilities of arms' places.
_GROUP_PLACES = 1 << 20
#: The estimate for a hit is all but always above this share of its score. No more is asked than float32 can show.
_WANTED_SHARE, _MOST_ASKED_BITS = 0.45, 30.0


class Hold(NamedTuple):
    """The kind of hit that a window may hold, and whether it must include the window's first or last residue."""

    shape: Shape
    at_start: bool = False
    at_end: bool = False


def longest_hit(model: Model) -> int:
    """What the filters allow for."""
    return max(model.window, model.length * 5 // 4, 2)


class Filters:
    """Safe to share among threads. Scores are raw: see `filter_scores`."""

    def __init__(self, model: Model) -> None:
        self.model, self.profile = model, Profile(model.filter_hmm)
        self.longest = longest_hit(model)

    @cached_property
    def _whole_reach(self) -> Indices:
        return self.profile.reach(self.longest)

    @cached_property
    def _near_reach(self) -> Indices:
        columns = np.arange(self.profile.length) + _NEAR_SLACK
        return np.stack([np.minimum(columns, _NEAR_BEFORE), np.minimum(columns[::-1], _NEAR_AFTER)], axis=1)

    @cached_property
    def _window_table(self) -> Singles:
        return self.profile.make_forward_table(self.profile.local_ends, loop=self.longest / (self.longest + 3))

    @cached_property
    def _stems(self) -> Stems:
        return stems_of(self.model, self.profile)

    @cached_property
    def _composition_odds(self) -> Floats:
        return np.exp2(single_bits(np.maximum(self.profile.hmm.composition, 1e-6)[None], np.full(4, 0.25))[0])

    def merged(self, windows: Windows, step: int = 0) -> Windows:
        """Joined where they overlap, by ascending start, and cut so that each hit is whole in one of the parts."""
        longest = step + self.longest if step else _WINDOW_HITS * self.longest
        return merge(windows, np.argsort(windows[:, START]), longest, self.longest)

    def _seed_threshold(self, tail: Tail, p_value: float) -> int:
        bits = gumbel_bits(tail, p_value) - flank_bits(self.longest) - self.profile.uniform_entry_bits
        return round(min(max(bits * UNITS_PER_BIT, 1), 250))

    def ungapped(self, batch: Batch, p_value: float, near: bool) -> Windows:
        """The windows round the batch's good ungapped alignments: for a whole hit, or only for its `near` part."""
        threshold, table = self._seed_threshold(self.profile.hmm.msv, p_value), self.profile.ungapped_table
        reach = self._near_reach if near else self._whole_reach
        return self.merged(ungapped_seeds(batch.codes, batch.edges, table, threshold, reach), 3 * self.longest)

    def whole(self, batch: Batch) -> Windows:
        """The whole batch, as enough windows to keep all lanes at work. A few long pieces give one for each lane."""
        edges = batch.edges
        pieces = np.stack([edges[:-1], edges[1:], np.arange(len(edges) - 1)], axis=1)
        parts = LANES - len(pieces) if len(pieces) <= LANES // 4 else 4 * LANES
        return self.merged(pieces, max(len(batch.codes) // parts + 1, 3 * self.longest))

    def gapped(self, batch: Batch, windows: Windows, p_value: float, near: bool) -> Windows:
        """The same round the good gapped alignments in `windows`."""
        threshold, table = self._seed_threshold(self.profile.hmm.viterbi, p_value), self.profile.gapped_table
        reach = self._near_reach if near else self._whole_reach
        return self.merged(gapped_seeds(batch.codes, batch.edges, windows, table, threshold, reach))

    def least_bits(self, shape: Shape, p_value: float) -> float:
        """The Forward score that a hit of this shape needs."""
        hmm = self.profile.hmm
        tail = hmm.forward if shape == "local" else hmm.glocal_forward
        # A long model's glocal scores of random sequence lie far below 0, but its fragments then pass by escaping.
        return max(exponential_bits(tail, p_value) - flank_bits(self.longest, hmm.length), 0.0)

    def least_cut_bits(self, p_value: float) -> float:
        """The same for a hit that is tied to an end, and so has one place to lie in instead of a window's worth."""
        return exponential_bits(self.profile.hmm.forward, p_value) - 1

    def least_estimate(self, limits: Limits, min_bits: float) -> float:
        """The estimated score that the stem filter asks for, if no hit below `min_bits` is wanted."""
        if not self.model.calibrations or math.isinf(limits.stem_bits):
            return limits.stem_bits
        calibration = calibration_of(self.model, glocal=False, cyk=False)
        noise_bits = score_of_e_value(calibration, limits.chance_hits, 1e6)
        return max(limits.stem_bits, noise_bits, min(_WANTED_SHARE * min_bits, _MOST_ASKED_BITS))

    def gains(
        self, codes: Codes, windows: Windows, hold: Hold, prior: float, backwards: bool = False, taps: Indices = NO_TAPS
    ) -> tuple[Singles, Indices, Singles]:
        """The results of `forward`."""
        table = self.profile.forward_table(hold.shape, backwards)
        return forward(codes, windows, table, prior, hold.at_end if backwards else hold.at_start, backwards, taps)

    def local(self, codes: Codes, windows: Windows, p_value: float) -> Windows:
        """The windows whose multihit local Forward score has this P-value, were they as long as the longest hit."""
        prior = hit_prior(self.longest)
        gains, offsets, _ = forward(codes, windows, self._window_table, prior, False, False, NO_TAPS)
        bits = window_bits(gains, offsets, prior) + flank_bits(self.longest)
        return windows[bits >= exponential_bits(self.profile.hmm.forward, p_value)]

    def decode(self, codes: Codes, windows: Windows, shape: Shape, least_bits: float) -> tuple[Windows, Floats]:
        """The envelopes that score at least `least_bits`, and their scores."""
        # With this prior, a hit that just passes is as likely as none.
        prior = 2.0 ** -min(max(least_bits, 0), 24)
        gains, offsets, _ = self.gains(codes, windows, Hold(shape), prior)
        kept = window_bits(gains, offsets, prior) >= least_bits
        if not kept.any():
            return windows[:0], np.empty(0)
        windows, gains = windows[kept], gains[np.repeat(kept, np.diff(offsets))]
        backward, offsets, _ = self.gains(codes, windows, Hold(shape), prior, backwards=True)
        found, bits = envelopes(windows, gains, backward, offsets, prior)
        return found[bits >= least_bits], bits[bits >= least_bits]

    def bias_bits(self, codes: Codes, windows: Windows) -> Floats:
        """How much of each window's score is explained by stretches of the model's own composition."""
        bits = composition_bits(codes, windows, self._composition_odds, float(self.longest), self.profile.length / 8)
        return np.maximum(bits, 0)

    def null3_bits(self, codes: Codes, windows: Windows) -> Floats:
        """About what the covariance model would take off the score of a hit that fills each window."""
        return np.logaddexp2(0, skew_bits(codes, windows) + math.log2(max(self.model.null3_omega, 1e-300)))

    def estimates(self, codes: Codes, windows: Windows, hold: Hold) -> Floats:
        """The HMM's score of one hit in each window plus that of its stems. Above some 100 bits it is not finite."""
        places = np.cumsum(windows[:, END] - windows[:, START]) * len(self._stems.anchors)
        groups = np.split(windows, np.flatnonzero(np.diff(places // _GROUP_PLACES)) + 1)
        return np.concatenate([self._estimates(codes, group, hold) for group in groups])

    def _estimates(self, codes: Codes, windows: Windows, hold: Hold) -> Floats:
        anchors, *stems = self._stems
        ending, offsets, before = self.gains(codes, windows, hold, 0.0, False, anchors - 1)
        beginning, _, after = self.gains(codes, windows, hold, 0.0, True, self.profile.length - 2 - anchors)
        gains = (beginning if hold.at_end else ending).astype(np.float64)
        totals = gains[offsets[1:] - 1] if hold.at_start and hold.at_end else np.add.reduceat(gains, offsets[:-1])
        totals = np.maximum(totals, 1e-30)
        with np.errstate(invalid="ignore"):
            return np.log2(totals) + stem_bits(codes, windows, offsets, before, after, totals, *stems)
