"""Simple repeats in a query, such as a poly(A) tail. Every genome is full of them, so they show no kinship."""

import numpy as np

from cmkit.alphabet import Codes
from cmkit.building.columns import Mask

_LONGEST_UNIT = 10
#: A base scores 1 if it repeats the one a unit before, and otherwise this. A repeat reaches `_LEAST_SCORE`, which
#: random sequence does about once in ten million bases.
_MISMATCH, _LEAST_SCORE = -3, 14


def simple_repeats(codes: Codes) -> Mask:
    """Whether each residue lies in a tandem repeat of a short unit."""
    is_repeat = np.zeros(len(codes), dtype=np.bool_)
    for unit in range(1, min(_LONGEST_UNIT + 1, len(codes))):
        scores = np.where((codes[unit:] == codes[:-unit]) & (codes[unit:] < 4), 1, _MISMATCH)
        while True:
            sums = np.append(0, np.cumsum(scores))
            gains = sums - np.minimum.accumulate(sums)
            end = int(gains.argmax())
            if gains[end] < _LEAST_SCORE:
                break
            start = int(np.flatnonzero(gains[:end] == 0)[-1])
            is_repeat[start : end + unit] = True
            scores[start:end] = -len(codes)
    return is_repeat
