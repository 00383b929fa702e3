"""Which of a model's overlapping hits are kept."""

import numpy as np

from cmkit.kernels.arrays import ArrayLike, Indices
from cmkit.kernels.scan.overlaps import choose_apart


def best_apart(starts: ArrayLike, ends: ArrayLike, scores: ArrayLike) -> Indices:
    """The numbers of the hits that are left when each, best first, removes those that it overlaps.

    Of equals, the one that starts first wins, then the shorter, then the one that is listed first.
    """
    order = np.lexsort(np.array([ends, starts, np.negative(scores)]))
    if len(order) < 2:
        return order
    spans, is_chosen = np.array([starts, ends], dtype=np.int64).T[order], np.zeros(len(order), dtype=np.bool_)
    # Only the order of the positions matters, so their ranks will do.
    ranked = np.ascontiguousarray(np.sort(spans, axis=None).searchsorted(spans))
    choose_apart(ranked, np.zeros(spans.size, dtype=np.bool_), is_chosen)
    return order[is_chosen]
