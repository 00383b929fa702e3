"""The sequence that the filters are given."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cmkit.alphabet import Codes
from cmkit.kernels.arrays import Indices
from cmkit.kernels.hmm.windows import CHUNK, END, START, Windows


@dataclass(frozen=True, eq=False)
class Batch:
    """Chunks laid end to end. Each is one strand, read 5' to 3', of a sequence or of a part of one."""

    codes: Codes
    #: Chunk c is codes[edges[c] : edges[c + 1]].
    edges: Indices
    #: For each chunk, whether its 5' and its 3' edge is an end of the sequence, where a hit may be truncated.
    has_start: NDArray[np.bool_]
    has_end: NDArray[np.bool_]

    def chunks(self) -> Windows:
        """Each chunk as a window."""
        return np.stack([self.edges[:-1], self.edges[1:], np.arange(len(self.edges) - 1)], axis=1)

    def widened(self, windows: Windows, before: int | Indices, after: int | Indices) -> Windows:
        """The windows with more residues at their ends, as far as their chunks have them."""
        chunks = windows[:, CHUNK]
        starts = np.maximum(windows[:, START] - before, self.edges[chunks])
        return np.stack([starts, np.minimum(windows[:, END] + after, self.edges[chunks + 1]), chunks], axis=1)
