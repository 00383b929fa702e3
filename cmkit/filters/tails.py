"""Where a filter HMM's scores of random sequences lie. The method is HMMER 3's (Eddy 2008)."""

import math
from typing import Any

import numpy as np

from cmkit.filters.profile import score_random
from cmkit.kernels.arrays import Floats
from cmkit.model.cm import FilterHMM, Tail

_SAMPLES = 200


def fit_tails(
    hmm: FilterHMM, slope: float, glocal_samples: int = _SAMPLES, glocal_length_factor: float | None = None
) -> dict[str, Any]:
    """The four distributions, by their names in `FilterHMM`. All have the same slope."""
    rng = np.random.default_rng(181)

    def scores(kind: Any, length: int, count: int = _SAMPLES) -> Floats:
        return np.asarray(score_random(hmm, rng.integers(4, size=(count, length), dtype=np.uint8), kind), dtype=float)

    factor = glocal_length_factor
    glocal_length = max(int(factor * hmm.length), 1) if factor else max(100, 2 * hmm.length)
    locations = {
        "msv": _gumbel_location(scores("msv", 200), slope),
        "viterbi": _gumbel_location(scores("viterbi", 200), slope),
        "forward": _tail_location(scores("forward", 100), slope, 0.055),
        "glocal_forward": _tail_location(scores("glocal", glocal_length, glocal_samples), slope, 0.065),
    }
    return {name: Tail(location, slope) for name, location in locations.items()}


def _gumbel_location(scores: Floats, slope: float) -> float:
    """The maximum-likelihood location, at a known slope."""
    return float(scores.min() - math.log(np.exp(-slope * (scores - scores.min())).mean()) / slope)


def _gumbel_slope(scores: Floats) -> float:
    """The maximum-likelihood slope, at which 1 / slope = the mean less the mean weighted by exp(-slope * score)."""
    excess = scores - scores.min()
    low, high = 1e-3, 1e3
    for _ in range(30):
        slope = math.sqrt(low * high)
        weights = np.exp(-slope * excess)
        low, high = (slope, high) if 1 / slope > excess.mean() - excess @ weights / weights.sum() else (low, slope)
    return slope


def _tail_location(scores: Floats, slope: float, mass: float) -> float:
    """The location of an exponential that meets the fitted Gumbel distribution where `mass` of it lies above."""
    own_slope = _gumbel_slope(scores)
    return _gumbel_location(scores, own_slope) - math.log(-math.log1p(-mass)) / own_slope + math.log(mass) / slope
