"""The sequence that the filters are given."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from cmkit.alphabet import Codes
from cmkit.arrays import side_by_side
from cmkit.kernels.arrays import Indices, NDArray, aligned_empty
from cmkit.kernels.hmm.lanes import Bytes
from cmkit.kernels.hmm.ungapped import GROUP, lay_out_pairs
from cmkit.kernels.hmm.windows import CHUNK, END, START, Windows


class Batch:
    """Chunks laid end to end. Each is one strand, read 5' to 3', of a sequence or of a part of one."""

    def __init__(self, codes: Codes, edges: Indices, has_start: NDArray[np.bool_], has_end: NDArray[np.bool_]) -> None:
        #: Chunk c is codes[edges[c] : edges[c + 1]].
        self.codes, self.edges = codes, edges
        #: For each chunk, whether its 5' and its 3' edge is an end of the sequence, where a hit may be truncated.
        self.has_start, self.has_end = has_start, has_end
        self._layouts: dict[tuple[Any, ...], Any] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Batch, (self.codes, self.edges, self.has_start, self.has_end)

    def strips(self, least_margin: int, lanes: int) -> tuple[Bytes, int]:
        """The `pairs` of the ungapped kernel, and their margin. Few layouts serve all models."""
        margin = 1 << max(least_margin - 1, 255, min(len(self.codes) >> 8, 4095)).bit_length()
        return self._once(Batch._pairs, margin, lanes), margin

    def words(self, blocks: int) -> NDArray[np.uint16]:
        """What panels of so many blocks read."""
        return self._once(Batch._words, blocks)

    def _once(self, lay_out: Callable[..., Any], *sizes: int) -> Any:
        with self._lock:
            if (lay_out, sizes) not in self._layouts:
                self._layouts[lay_out, sizes] = lay_out(self, *sizes)
        return self._layouts[lay_out, sizes]

    def _pairs(self, margin: int, lanes: int) -> Bytes:
        length = GROUP * -(-(len(self.codes) + margin) // (GROUP * lanes))
        pairs = aligned_empty((length + margin, lanes), np.int8)
        lay_out_pairs(self.codes, margin, pairs)
        return pairs

    def _words(self, blocks: int) -> NDArray[np.uint16]:
        from cmkit.kernels.hmm.panels import lay_out_words

        words = np.empty(len(self.codes), np.uint16)
        lay_out_words(self.codes, self.edges, blocks, words)
        return words

    def chunks(self) -> Windows:
        """Each chunk as a window."""
        return side_by_side(self.edges[:-1], self.edges[1:], np.arange(len(self.edges) - 1))

    def widened(self, windows: Windows, before: int | Indices, after: int | Indices) -> Windows:
        """The windows with more residues at their ends, as far as their chunks have them."""
        chunks, wider = windows[:, CHUNK], windows[:, : CHUNK + 1].copy()
        np.maximum(windows[:, START] - before, self.edges[chunks], out=wider[:, START])
        np.minimum(windows[:, END] + after, self.edges[1:][chunks], out=wider[:, END])
        return wider
