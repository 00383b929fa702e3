"""The Markov chain against which a grammar's scores are taken."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cmkit import limits
from cmkit.alphabet import ANY, Codes, reverse_complement
from cmkit.chunks import Chunk
from cmkit.kernels.arrays import Floats, NDArray

ORDER_LIMIT = 8
#: A background is estimated from this many residues at most.
SAMPLE_RESIDUES = 2_000_000


def _words(codes: Codes, length: int) -> NDArray[np.int32]:
    """The number of the word that starts at each position, or 4**length if it holds an ambiguous residue."""
    count = max(len(codes) - length + 1, 0)
    words, ambiguous = np.zeros(count, dtype=np.int32), np.zeros(count, dtype=bool)
    for at in range(length):
        words = 4 * words + codes[at : at + count]
        ambiguous |= codes[at : at + count] > 3
    words[ambiguous] = 4**length
    return words


@dataclass(frozen=True, eq=False)
class Background:
    #: For each order from 0 up, by word: log2 P(last base | the others). One more entry is for ambiguous words.
    tables: tuple[Floats, ...]

    def window_bits(self, codes: Codes, width: int) -> Floats:
        """log2 of the probability of each window on its own: its first residues take the lower orders."""
        count, order = len(codes) - width + 1, min(len(self.tables), width) - 1
        totals = np.append(0.0, np.cumsum(self.tables[order][_words(codes, order + 1)]))
        bits = totals[width - order :] - totals[:count]
        for lower in range(order):
            bits += self.tables[lower][_words(codes, lower + 1)[:count]]
        return bits


UNIFORM = Background((np.full(5, -2.0),))
#: Beside a grammar of free energies, whose weights are already ratios to the open chain.
NO_BACKGROUND = Background((np.zeros(5),))


def estimate_background(pieces: Iterable[Chunk], order: int) -> Background:
    """Count both strands of the first SAMPLE_RESIDUES, with one more of each word."""
    limits.check(order, ORDER_LIMIT, "the order of the background")
    held, wanted = [], SAMPLE_RESIDUES
    for piece in pieces:
        held += [piece.codes[:wanted], np.array([ANY], dtype=np.uint8)]
        if (wanted := wanted - len(piece.codes)) <= 0:
            break
    forward = np.concatenate(held)
    strands = np.append(forward, reverse_complement(forward))
    tables = []
    for length in range(1, order + 2):
        counts = np.bincount(_words(strands, length), minlength=4**length + 1)[:-1].reshape(-1, 4) + 1
        tables.append(np.append(np.log2(counts / counts.sum(axis=1, keepdims=True)), -2.0))
    return Background(tuple(tables))
