"""Choosing bands that fit a memory budget."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from cmkit.alphabet import Codes
from cmkit.arrays import side_by_side
from cmkit.dp.matrix import Matrix
from cmkit.dp.posteriors import HmmPosteriors
from cmkit.dp.tables import ANY_PART, Ends, Tables
from cmkit.kernels.arrays import Floats
from cmkit.model.parse import MATCH, Parse, placement

#: Ever tighter bands. The last leaves little but the HMM's median path, since each boundary's posterior has a mass of
#: 2.
MILD_TAUS = (1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 0.1)
SEVERE_TAUS = (0.4, 1.0, 1.6, 1.96)


def taus_from(tau: float, steps: Iterable[float] = MILD_TAUS + SEVERE_TAUS) -> list[float]:
    """`tau`, and then the steps that give tighter bands."""
    return [tau, *(step for step in steps if step > tau)]


class Banded(NamedTuple):
    matrix: Matrix
    tau: float
    hmm_bits: float


def tighten(
    tables: Tables,
    codes: Codes,
    ends: Ends,
    taus: Iterable[float],
    fits: Callable[[Matrix], bool],
    begin_bits: Floats | None = None,
) -> Banded:
    """The matrix of the first `tau` that fits, or else of the last."""
    posteriors = HmmPosteriors(tables, codes, ends)
    for tau in taus:
        matrix = Matrix(tables, codes, ends, posteriors.bands(tau), begin_bits)
        if fits(matrix):
            break
    return Banded(matrix, tau, posteriors.score_bits)


def around(matrix: Matrix, parse: Parse, budget_bytes: float) -> Matrix:
    """As much of a matrix around one of its parses as leaves its posteriors within the budget."""
    kinds, places = placement(matrix.tables.model.tree, parse)
    order, boundaries = 2 * places + (kinds == MATCH), 2 * np.arange(len(matrix.bands))
    path = side_by_side(order.searchsorted(boundaries), order.searchsorted(boundaries, "right"))
    hull = side_by_side(np.minimum(matrix.bands, path)[:, 0], np.maximum(matrix.bands, path)[:, 1])
    for reach in 2 ** np.arange(9, -1, -1):
        bands = hull.clip(path[:, :1] - reach, path[:, 1:] + reach)
        narrower = Matrix(matrix.tables, matrix.codes, matrix.ends, bands)
        if narrower.bytes_for_posteriors() <= budget_bytes:
            break
    return narrower


def longest_banded(tables: Tables, budget_bytes: float) -> int:
    """The longest sequence to find bands for at once. Twice the model's length is allowed under any budget."""
    boundaries = tables.model.length + 1
    return max(int(min(budget_bytes, 1e18) / (18 * boundaries + 400)), 2 * boundaries + 100)


def likeliest_part(tables: Tables, codes: Codes, longest: int, tau: float = 0.2) -> tuple[int, int]:
    """The stretch [start, end) that the HMM of an untilted model matches best, whole or in part."""
    best_bits, part = -np.inf, (0, min(len(codes), longest))
    for offset in range(0, max(len(codes) - longest // 2, 1), longest // 2):
        posteriors = HmmPosteriors(tables, codes[offset : offset + longest], ANY_PART)
        if posteriors.score_bits > best_bits:
            bands = posteriors.bands(tau)
            best_bits, part = posteriors.score_bits, (offset + int(bands.min()), offset + int(bands.max()))
    return part
