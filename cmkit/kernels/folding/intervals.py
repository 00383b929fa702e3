"""Sums of products over the intervals of a line, and their derivatives, for a recursion that is given as data.

tables[t, d, i] belongs to the interval from i to i + d inclusive. For each d in turn, each term
(target, source, shrink, shift, other) adds, with its factor,

    tables[target, d, i] += factor * tables[source, d - shrink, i + shift] * tables[other, d, i]

leaving out the last part if `other` is NONE. A term whose `shrink` is SPLIT adds instead

    tables[target, d, i] += factor * sum_k tables[source, k, i] * tables[other, d - k - 1, i + k + 1]
"""

import math

import numpy as np

from cmkit.kernels.arrays import Floats, NDArray
from cmkit.kernels.runtime.jit import helper, lean_kernel
from cmkit.kernels.runtime.vector import peek, poke

NONE = SPLIT = -1


@helper
def _add(sums: Floats, target: int, factor: float, first: Floats, a: int, second: Floats, b: int, count: int) -> None:
    if b < 0:
        for i in range(count):
            poke(sums, target + i, peek(sums, target + i) + factor * peek(first, a + i))
    else:
        for i in range(count):
            poke(sums, target + i, peek(sums, target + i) + factor * peek(first, a + i) * peek(second, b + i))


@lean_kernel
def sweep(terms: NDArray[np.int64], factors: Floats, tables: Floats, slopes: Floats, backwards: bool) -> None:
    """Run the recursion on `tables`; or, `backwards`, carry the derivatives in `slopes` back to all they depend on."""
    _, spans, n = tables.shape
    for step in range(spans * len(terms)):
        d, term = divmod(spans * len(terms) - 1 - step if backwards else step, len(terms))
        source, shrink, shift, other = terms[term, 1], terms[term, 2], terms[term, 3], terms[term, 4]
        target = (terms[term, 0] * spans + d) * n
        for k in range(d if shrink == SPLIT else int(shrink <= d)):
            if shrink == SPLIT:
                a, b = (source * spans + k) * n, (other * spans + d - k - 1) * n + k + 1
            else:
                a, b = (source * spans + d - shrink) * n + shift, -1 if other == NONE else (other * spans + d) * n
            if not backwards:
                _add(tables, target, factors[term], tables, a, tables, b, n - d)
                continue
            _add(slopes, a, factors[term], slopes, target, tables, b, n - d)
            if b >= 0:
                _add(slopes, b, factors[term], slopes, target, tables, a, n - d)


@lean_kernel
def chain(pieces: Floats, log_scale: float, logs: Floats, slopes: Floats) -> float:
    """The logarithm of the summed weight of all sets of disjoint intervals, and in `slopes` its derivatives.

    pieces[d, i] is an interval's weight times exp(log_scale) for each of its positions. logs: [2, n + 1], for working.
    """
    spans, n = pieces.shape
    logs[0, 0] = logs[1, n] = 0.0
    for size in range(1, n + 1):
        before, after, start = 1.0, 1.0, n - size
        for d in range(min(spans, size)):
            if pieces[d, size - d - 1] > 0.0:
                before += pieces[d, size - d - 1] * math.exp(logs[0, size - d - 1] - logs[0, size - 1] - log_scale)
            if pieces[d, start] > 0.0:
                after += pieces[d, start] * math.exp(logs[1, start + d + 1] - logs[1, start + 1] - log_scale)
        logs[0, size] = logs[0, size - 1] + log_scale + math.log(before)
        logs[1, start] = logs[1, start + 1] + log_scale + math.log(after)
    for d in range(spans):
        for i in range(n - d):
            if pieces[d, i] > 0.0:
                slopes[d, i] = math.exp(logs[0, i] + logs[1, i + d + 1] - logs[0, n])
    return logs[0, n] - n * log_scale
