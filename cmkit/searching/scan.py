"""Searching without the HMM filters: `--max` and `--nohmm`."""

from functools import cached_property, partial

import numpy as np

from cmkit.alphabet import ANY
from cmkit.dp.scan import ExactScan
from cmkit.filters.settings import Batch, Match, Settings
from cmkit.kernels.arrays import Indices
from cmkit.kernels.scan.hits import SCORE
from cmkit.model.cm import Model
from cmkit.model.evalues import calibration_of, score_of_e_value, score_of_p_value
from cmkit.model.lengths import length_bands
from cmkit.searching.envelopes import EnvelopeScorer

_CYK_P_VALUE = 1e-4
#: The first pass of `--max` leaves out the lengths that a subtree exceeds with this probability.
_MAX_BETA = 1e-15
#: Whatever is reported, it passes on at least the scores that chance reaches once in this many windows.
_MAX_WINDOWS = 100


class Scanner:
    """Finds whole hits of up to the model's window. It is safe to share among threads.

    A first pass in length bands finds the places of hits, and a second scores all that lies around them.
    """

    def __init__(self, model: Model, settings: Settings) -> None:
        self._window, self._is_max = model.window, settings.preset == "max"
        self._scorer = EnvelopeScorer(model, settings)
        scan = partial(ExactScan, model, local=not settings.glocal, null3=settings.null3)
        if self._is_max:
            greatest = length_bands(model, _MAX_BETA)[1]
            self._first = scan(cyk=settings.cyk, bands=(np.zeros_like(greatest), greatest))
            self._final = scan(cyk=settings.cyk, bands=None)
            calibration = calibration_of(model, glocal=settings.glocal, cyk=settings.cyk)
            self._first_bits = score_of_e_value(calibration, 1, _MAX_WINDOWS * model.window)
        else:
            wide_least, least, greatest, wide_greatest = model.bands.T
            self._first = scan(cyk=True, bands=(least, greatest))
            self._final = scan(cyk=settings.cyk, bands=(wide_least, wide_greatest))
            calibration = calibration_of(model, glocal=settings.glocal, cyk=True)
            self._first_bits = score_of_p_value(calibration, settings.thresholds.get("F6", _CYK_P_VALUE))

    def search(self, batch: Batch, min_bits: float) -> list[Match]:
        """The matches of at least `min_bits`, best first. They do not overlap, and each lies within one piece."""
        first_bits = min(min_bits, self._first_bits) if self._is_max else self._first_bits
        starts, ends = self._first.surroundings(batch.codes, *self._outside_gaps(batch, min_bits), first_bits)
        return [
            self._scorer.describe(batch.codes, int(start), int(end), score_bits, bias_bits)
            for start, end, score_bits, bias_bits in self._final.hits(batch.codes, starts, ends, min_bits).tolist()
        ]

    def _outside_gaps(self, batch: Batch, min_bits: float) -> tuple[Indices, Indices]:
        """The pieces, without the middles of long runs of N if N alone makes no hit."""
        firsts, lasts = np.flatnonzero(np.diff(batch.codes == ANY, prepend=False, append=False)).reshape(-1, 2).T
        is_long = lasts - firsts > 3 * self._window
        if not is_long.any() or self._gap_bits >= min_bits:
            return batch.edges[:-1], batch.edges[1:]
        gap_edges = np.column_stack((firsts + self._window, lasts - self._window))[is_long].ravel()
        edges = np.union1d(batch.edges, gap_edges)
        is_kept = np.searchsorted(gap_edges, edges[:-1], side="right") % 2 == 0
        return edges[:-1][is_kept], edges[1:][is_kept]

    @cached_property
    def _gap_bits(self) -> float:
        """The best score of any run of N."""
        gap = np.full(self._window, ANY, dtype=np.uint8)
        return float(self._final.hits(gap, np.array([0]), np.array([len(gap)]), -50.0)[:, SCORE].max(initial=-50.0))
