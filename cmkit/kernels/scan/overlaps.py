"""The greedy choice among intervals that overlap."""

import numpy as np

from cmkit.kernels.runtime.jit import brief, lean_kernel


@brief
@lean_kernel
def choose_apart(ranked: np.ndarray, is_covered: np.ndarray, is_chosen: np.ndarray) -> None:
    """Go down the intervals int64[n, 2], choosing each that shares no position with one already chosen.

    is_covered: bool[positions] and is_chosen: bool[n] must start as False.
    """
    for row in range(len(ranked)):
        start, end = ranked[row, 0], ranked[row, 1]
        at = end if not is_covered[start] else start + 1
        while at > start and not is_covered[at - 1]:
            at -= 1
        if at == start:
            is_chosen[row] = True
            for at in range(start, end):
                is_covered[at] = True
