"""Whether a motif scores RNAs that had no part in finding it above what chance would give them."""

import math

import numpy as np

from cmkit.kernels.arrays import Floats
from cmkit.model.cm import Parameters
from cmkit.motif.polish import best_sites
from cmkit.motif.rnas import Chain, Rna, shuffle_locally

#: Shuffles in all, and the fewest of each RNA.
_SHUFFLES, _FEWEST_SHUFFLES = 200, 10
_STEPS_PER_BIT, _MOST_BITS = 2, 40


def exchange_p_value(scores: Floats) -> float:
    """From scores [RNAs, 1 + shuffles], the real one first: the chance of so high a sum if any could be the real one.

    The sum is of what each score exceeds the mean of its row by, so that an RNA without the motif costs little.
    """
    excess = np.clip(scores - scores.mean(axis=1, keepdims=True), 0, _MOST_BITS)
    steps = np.rint(_STEPS_PER_BIT * excess).astype(np.int64)
    sums = np.ones(1)
    for row in steps:
        sums = np.convolve(sums, np.bincount(row) / len(row))
    return min(float(sums[steps[:, 0].sum() :].sum()), 1.0)


def rank_sum_p_value(scores: Floats, controls: Floats) -> float:
    """Mann and Whitney's one-sided test, by the normal curve, which overstates small P-values."""
    wins = (np.sign(scores[:, None] - controls).sum() - 1) / 2
    spread = math.sqrt(len(scores) * len(controls) * (len(scores) + len(controls) + 1) / 12)
    return math.erfc(wins / spread / math.sqrt(2)) / 2


class Jury:
    """Held-out RNAs, their dinucleotide shuffles, and any RNAs that the user gave as background."""

    def __init__(self, held_out: list[Rna], background: list[Rna], chain: Chain, rng: np.random.Generator) -> None:
        self._held_out, self._background = held_out, background
        count = max(_SHUFFLES // len(held_out), _FEWEST_SHUFFLES)
        self._rows = [[rna, *(chain.rna(shuffle_locally(rna.codes, rng)) for _ in range(count))] for rna in held_out]

    def p_value(self, model: Parameters) -> float:
        """Against a background, a motif must stand out from both it and the shuffles."""
        scores = np.array([best_sites(model, row)[0] for row in self._rows])
        p_value = exchange_p_value(scores)
        if not self._background:
            return p_value
        # A longer RNA has more places at which to score well.
        own = scores[:, 0] - np.log2([len(rna) for rna in self._held_out])
        others = best_sites(model, self._background)[0] - np.log2([len(rna) for rna in self._background])
        return max(p_value, rank_sum_p_value(own, others))
