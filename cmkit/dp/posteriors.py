"""The posteriors of the HMM that a model projects to, from which bands are cut."""

import numpy as np

from cmkit.alphabet import Codes
from cmkit.dp import workspace
from cmkit.dp.tables import Ends, Tables
from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.cm.bands import fill_backward, fill_posteriors, trim_bands


class HmmPosteriors:
    """Where in the sequence the HMM crosses each boundary between columns.

    They keep no reference to the working memory: if a matrix has taken it since, they are computed again.
    """

    def __init__(self, tables: Tables, codes: Codes, ends: Ends) -> None:
        self._hmm, self._codes, self._ends = tables.band_hmm(ends), codes, ends
        self._shape = len(self._hmm.values), 2, (len(codes) + 8) & -4
        self._token, self._scales = object(), np.empty(self._shape[0], np.int64)
        self._is_filled = False
        self._start()
        #: The HMM's score, summed over its paths.
        self.score_bits = self._total_bits - tables.tilt_bits * len(codes)

    def bands(self, tau: float) -> Indices:
        """[boundaries, 2]: the first and last position of each, leaving out a probability of at most `tau`."""
        if workspace.held_by(self._token) is None:
            self._start()
        if not self._is_filled:
            fill_posteriors(self._hmm, self._lines(), self._rows(), self._scales, self._total_bits)
            self._is_filled = True
        bands = np.empty((self._shape[0], 2), dtype=np.int64)
        trim_bands(self._rows(), len(self._codes), tau / 2, self._ends.from_start, self._ends.to_end, bands)
        return bands

    def _rows(self) -> Floats:
        return np.ndarray(self._shape, np.float64, workspace.held_by(self._token))

    def _lines(self) -> Floats:
        boundaries, _, width = self._shape
        shape = self._hmm.line_count, width
        return np.ndarray(shape, np.float64, workspace.held_by(self._token), 16 * boundaries * width)

    def _start(self) -> None:
        """Backward alone gives the score, which is often all that is wanted."""
        boundaries, _, width = self._shape
        workspace.take(8 * (2 * boundaries + self._hmm.line_count) * width, self._token)
        self._is_filled = False
        self._total_bits: float = fill_backward(
            self._hmm, self._codes, *self._ends[:2], self._lines(), self._rows(), self._scales
        )
