"""The posteriors of the HMM that a model projects to, from which bands are cut."""

from typing import Any

import numpy as np

from cmkit.alphabet import Codes
from cmkit.dp import workspace
from cmkit.dp.tables import Ends, Tables
from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.cm.bands import BandRows, fill_backward, fill_posteriors, trim_bands


class HmmPosteriors:
    """Where in the sequence the HMM crosses each boundary between columns.

    They keep no reference to the working memory: if a matrix has taken it since, they are computed again.
    """

    def __init__(self, tables: Tables, codes: Codes, ends: Ends) -> None:
        self._hmm, self._codes, self._ends = tables.band_hmm(ends), codes, ends
        self._token, self._is_filled = object(), False
        boundaries = len(self._hmm.values)
        scales, falls = np.empty((2, boundaries), np.int64)
        self._by_boundary = scales, np.empty(boundaries), falls, np.empty((boundaries, 2), np.int64)
        self._start()
        #: The HMM's score, summed over its paths.
        self.score_bits = self._total_bits - tables.tilt_bits * len(codes)

    def bands(self, tau: float) -> Indices:
        """[boundaries, 2]: the first and last position of each, leaving out a probability of at most `tau`."""
        memory = workspace.held_by(self._token)
        work = self._start() if memory is None else self._rows_in(memory)
        if not self._is_filled:
            fill_posteriors(self._hmm, work, self._total_bits)
            self._is_filled = True
        bands = np.empty_like(work.spans)
        trim_bands(work, len(self._codes), tau / 2, self._ends.from_start, self._ends.to_end, bands)
        return bands

    @property
    def _width(self) -> int:
        return (len(self._codes) + 8) & -4

    def _rows_in(self, memory: Any) -> BandRows:
        rows: Floats = np.ndarray((len(self._hmm.values), 2, self._width), np.float64, memory)
        lines: Floats = np.ndarray((self._hmm.line_count, self._width), np.float64, memory, rows.nbytes)
        return BandRows(lines, rows, *self._by_boundary)

    def _start(self) -> BandRows:
        """Backward alone gives the score, which is often all that is wanted."""
        size = 8 * (2 * len(self._hmm.values) + self._hmm.line_count) * self._width
        work, self._is_filled = self._rows_in(workspace.take(size, self._token)), False
        self._total_bits: float = fill_backward(self._hmm, self._codes, *self._ends[:2], work)
        return work
