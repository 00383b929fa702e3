"""Nested structures over scored pairs of columns: the probability of each pair among all."""

import math
from dataclasses import dataclass

import numpy as np

from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.folding.intervals import NONE, SPLIT, chain, sweep

#: Tables by interval. A pair is STACKED on the next or CLOSING a LOOP, and the outermost of a helix is also OPENING,
#: which makes a BRANCH. FIRST is a branch and what is unpaired after it; ONE, MANY and ANY count the branches inside.
STACKED, CLOSING, OPENING, LOOP, PAIR, BRANCH, FIRST, ONE, MANY, ANY = range(10)
#: Interior loops with up to this many columns on each side have weights of their own.
SMALL_LOOP = 4
#: In a long alignment, the span of a pair is limited so that a table has no more cells than this.
_MOST_CELLS = 2_400_000


def longest_span(columns: int) -> int:
    return min(columns, max(_MOST_CELLS // columns, 100))


@dataclass(frozen=True)
class LoopScores:
    """Natural logarithms of the weights of loops."""

    #: By the number of columns in the loop; the last serves for all longer ones, less `unpaired` for each column more.
    hairpin: Floats
    #: By the number of columns on the left and on the right.
    interior: Floats
    #: Other loops with one branch, and loops with several; each unpaired column in them adds `unpaired`.
    wide: float
    branching: float
    unpaired: float


@dataclass(frozen=True)
class Ensemble:
    """All structures, weighted. `slopes` holds the derivative of `log_weight` by each cell of `tables`."""

    log_weight: float
    tables: Floats
    slopes: Floats

    def probabilities(self, table: int, left: Indices, right: Indices) -> Floats:
        """How likely these intervals are to be used as this table's."""
        return np.nan_to_num(self.tables[table, right - left, left] * self.slopes[table, right - left, left])


def _recursion(loops: LoopScores, log_scale: float) -> tuple[Indices, Floats]:
    wide, unpaired = math.exp(loops.wide), math.exp(loops.unpaired + log_scale)
    terms = [((LOOP, ONE, 2, 1, NONE), wide), ((LOOP, MANY, 2, 1, NONE), math.exp(loops.branching))]
    for left, right in np.ndindex(loops.interior.shape):
        # The first term has counted every loop with one branch as a wide one, a stack too; this puts that right.
        size = left + right
        own = math.exp(loops.interior[left, right] + size * log_scale) if size else 0.0
        terms.append(((LOOP, BRANCH, size + 2, left + 1, NONE), own - wide * unpaired**size))
    terms += [
        ((PAIR, PAIR, 2, 1, STACKED), 1.0),
        ((PAIR, LOOP, 0, 0, CLOSING), 1.0),
        ((BRANCH, PAIR, 0, 0, OPENING), 1.0),
        ((FIRST, BRANCH, 0, 0, NONE), 1.0),
        ((FIRST, FIRST, 1, 0, NONE), unpaired),
        ((ONE, FIRST, 0, 0, NONE), 1.0),
        ((ONE, ONE, 1, 1, NONE), unpaired),
        ((MANY, ANY, SPLIT, 0, FIRST), 1.0),
        ((ANY, ONE, 0, 0, NONE), 1.0),
        ((ANY, MANY, 0, 0, NONE), 1.0),
    ]
    return np.array([term for term, _ in terms]), np.array([factor for _, factor in terms])


def fold(columns: int, left: Indices, right: Indices, scores: Floats, loops: LoopScores) -> Ensemble:
    """McCaskill's sums over the structures made of the given pairs, none longer than `longest_span`.

    scores: [3, pairs], the natural logarithm of each pair's weight as STACKED, CLOSING and OPENING.
    """
    spans = longest_span(columns)
    sizes = np.maximum(np.arange(spans) - 1, 0)
    listed = np.minimum(sizes, len(loops.hairpin) - 1)
    hairpins = loops.hairpin[listed] + loops.unpaired * (sizes - listed)
    # Each column is scaled down until no sum overflows.
    log_scale = 0.0
    while True:
        tables = np.zeros((ANY + 1, spans, columns))
        tables[:LOOP, right - left, left] = np.exp(scores + np.array([[2], [2], [0]]) * log_scale)
        tables[LOOP, right - left, left] = np.exp(hairpins + sizes * log_scale)[right - left]
        recursion = _recursion(loops, log_scale)
        sweep(*recursion, tables, tables, False)
        if tables[ANY].max() < 1e250:
            break
        log_scale -= 400 / spans
    slopes = np.zeros(tables.shape)
    log_weight = chain(tables[BRANCH], log_scale, np.empty((2, columns + 1)), slopes[BRANCH])
    sweep(*recursion, tables, slopes, True)
    return Ensemble(log_weight, tables, slopes)
