"""Choosing, from any number of sequences, a few that differ from one another."""

from collections.abc import Sequence

import numpy as np

from cmkit.alphabet import Codes

_WORD, _BUCKETS = 7, 2039
#: Two sequences that share this much of their words are about 99% identical, and one stands for both.
_SAME = 0.93
#: Of more sequences than three times this, only the first, the last and an even sample of the others are compared.
_COMPARED = 1500


def diverse(sequences: Sequence[Codes], most: int, beside: Sequence[Codes] = ()) -> list[int]:
    """The numbers, in order, of at most `most` sequences: each in turn the least like those before and `beside`.

    They should be ranked by score, since the unusual ones then lie at the two ends.
    """
    numbers = np.arange(len(sequences))
    if len(numbers) > 3 * _COMPARED:
        middle = np.linspace(_COMPARED, len(numbers) - _COMPARED - 1, _COMPARED).astype(np.int64)
        numbers = np.concatenate((numbers[:_COMPARED], middle, numbers[-_COMPARED:]))
    words = _words([sequences[number] for number in numbers.tolist()])
    likeness = (words @ _words(beside).T).max(axis=1, initial=0)
    chosen: list[int] = []
    while len(chosen) < most and likeness.min(initial=1) < _SAME:
        chosen.append(int(likeness.argmin()))
        likeness = np.maximum(likeness, words @ words[chosen[-1]])
        likeness[chosen[-1]] = 1
    return sorted(numbers[chosen].tolist())


def _words(sequences: Sequence[Codes]) -> np.ndarray:
    """[sequences, buckets]: each one's words, hashed with a sign so that collisions cancel, as a unit vector."""
    counts = np.zeros((len(sequences), _BUCKETS), dtype=np.float32)
    for row, codes in zip(counts, sequences, strict=True):
        rounds, buckets = np.divmod(np.convolve(codes & 3, 4 ** np.arange(_WORD), "valid"), _BUCKETS)
        row[:] = np.bincount(buckets, 1 - 2 * (rounds % 2), _BUCKETS)
    return counts / np.maximum(np.linalg.norm(counts, axis=1, keepdims=True), 1)
