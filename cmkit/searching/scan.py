"""Scoring without HMM bands: `--max`, `--nohmm`, and the windows that no glocal filter has made into envelopes."""

from functools import partial

import numpy as np

from cmkit.alphabet import ANY, Codes
from cmkit.dp.scan import ExactScan, merged
from cmkit.filters import tuning
from cmkit.kernels.arrays import Indices
from cmkit.kernels.hmm.windows import END, START, Windows
from cmkit.kernels.scan.hits import SCORE
from cmkit.lazy import cached_property
from cmkit.model.cm import Model
from cmkit.model.evalues import calibration_of, score_of_p_value
from cmkit.searching.settings import SearchSettings


class Scans:
    """Finds whole hits of up to the model's window. Safe to share among threads.

    `--max` scores every subsequence without bands. Otherwise CYK in length bands finds the places of hits, and the
    final pass scores, in wider bands, all that lies around them.
    """

    def __init__(self, model: Model, settings: SearchSettings) -> None:
        self._window, self._first = model.window, None
        scan = partial(ExactScan, model, local=settings.local, null3=settings.null3)
        wide_least, least, greatest, wide_greatest = model.bands.T
        self._final = scan(cyk=settings.cyk, bands=None if settings.preset == "max" else (wide_least, wide_greatest))
        if settings.preset != "max":
            self._first = scan(cyk=True, bands=(least, greatest))
            calibration = calibration_of(model, glocal=not settings.local, cyk=True)
            self._first_bits = score_of_p_value(calibration, settings.p_values.get("F6", tuning.SCAN_CYK_P_VALUE))

    def hits(self, codes: Codes, windows: Windows, min_bits: float) -> list[tuple[int, int, float, float]]:
        """The start, end, score and bias of hits of `min_bits`, best first. Windows that overlap count as one."""
        windows = windows[windows[:, END] > windows[:, START]]
        starts, ends = self._outside_gaps(codes, *merged(windows[:, START], windows[:, END]), min_bits)
        if self._first:
            starts, ends = self._first.surroundings(codes, starts, ends, self._first_bits)
        hits = self._final.hits(codes, starts, ends, min_bits).tolist()
        return [(int(start), int(end), score_bits, bias_bits) for start, end, score_bits, bias_bits in hits]

    def _outside_gaps(self, codes: Codes, starts: Indices, ends: Indices, min_bits: float) -> tuple[Indices, Indices]:
        """The regions, without the middles of long runs of N if N alone makes no hit."""
        is_unknown = np.concatenate(([False], codes == ANY, [False]))
        firsts, lasts = (is_unknown[1:] != is_unknown[:-1]).nonzero()[0].reshape(-1, 2).T
        is_long = lasts - firsts > 3 * self._window
        if not is_long.any() or self._gap_bits >= min_bits:
            return starts, ends
        gap_edges = np.column_stack((firsts + self._window, lasts - self._window))[is_long].ravel()
        edges = np.unique(np.concatenate([starts, ends, gap_edges]), return_index=True)[0]
        is_inside = starts.searchsorted(edges[:-1], "right") > ends.searchsorted(edges[:-1], "right")
        is_kept = is_inside & (gap_edges.searchsorted(edges[:-1], "right") % 2 == 0)
        return edges[:-1][is_kept], edges[1:][is_kept]

    @cached_property
    def _gap_bits(self) -> float:
        """The best score of any run of N."""
        gap = np.full(self._window, ANY, dtype=np.uint8)
        return float(self._final.hits(gap, np.array([0]), np.array([len(gap)]), -50.0)[:, SCORE].max(initial=-50.0))
