"""The nested set of pairs with the greatest total gain: Nussinov's recursion."""

from typing import Any

import numpy as np

from cmkit.kernels.arrays import Indices
from cmkit.kernels.runtime.jit import kernel
from cmkit.kernels.runtime.vector import load, maximum, splat, store


@kernel
def best_pairing(gains: Any) -> Indices:
    """The partner of each position, or -1. Pairing i with k > i gains gains[i, k].

    best[i, j] = max(best[i + 1, j], max over k < j of gains[i, k] + best[i + 1, k] + best[k + 1, j]) covers x[i : j].
    Only positive gains are tried. On a tie, i stays unpaired or takes the nearest partner.
    gains: float32 or float64 [n, n].
    """
    n, lanes = len(gains), 32 // gains.itemsize
    width = n + lanes
    best, partners = np.zeros((n + 1, width), gains.dtype), np.empty(n, np.int64)
    for i in range(n - 1, -1, -1):
        partners[i] = -1
        for j in range(i + 1, n + 1):
            best[i, j] = best[i + 1, j]
        for k in range(i + 1, n):
            if gains[i, k] > 0:
                closed = splat(gains[i, k] + best[i + 1, k])
                for j in range(k + 1, n + 1, lanes):
                    paired = closed + load(best, (k + 1) * width + j)
                    store(best, i * width + j, maximum(paired, load(best, i * width + j)))
    ends, depth = np.empty(n + 1, np.int64), 0
    ends[0] = n
    for i in range(n):
        j = ends[depth]
        if i == j:
            depth -= 1
        elif best[i, j] > best[i + 1, j]:
            for k in range(i + 1, j):
                if gains[i, k] > 0 and gains[i, k] + best[i + 1, k] + best[k + 1, j] == best[i, j]:
                    partners[i], partners[k] = k, i
                    depth += 1
                    ends[depth] = k
                    break
    return partners
