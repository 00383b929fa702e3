"""Secondary structures of single RNAs. Without a grammar, each function uses the trained Zuker-style one."""

from functools import cache

import numpy as np

from cmkit.alphabet import CANONICAL_PAIRS, LETTERS, Codes
from cmkit.kernels.arrays import Floats
from cmkit.kernels.folding.nussinov import best_pairing
from cmkit.scfg.builtin import builtin_grammar
from cmkit.scfg.chart import Chart, check_length
from cmkit.scfg.compiling import Compiled, compile_grammar
from cmkit.scfg.defaults import FOLDING_GRAMMAR, GAMMA
from cmkit.structure import Partners

#: The least number of residues in a hairpin loop, for base-pair maximisation.
SHORTEST_LOOP = 3


@cache
def _default() -> Compiled:
    return compile_grammar(builtin_grammar(FOLDING_GRAMMAR))


def pair_probabilities(codes: Codes, compiled: Compiled | None = None) -> Floats:
    """float64[L, L], symmetric: the probability that two positions pair."""
    return Chart(compiled or _default(), codes, outside=True).pair_probabilities()


def fold(codes: Codes, compiled: Compiled | None = None, gamma: float = GAMMA) -> Partners:
    """The structure of maximum expected accuracy, as each position's partner or -1."""
    return most_accurate(pair_probabilities(codes, compiled), gamma)


def most_accurate(probabilities: Floats, gamma: float = GAMMA) -> Partners:
    """The structure with the most residues expected to be right, where a paired one counts `gamma` times."""
    unpaired = np.maximum(1 - probabilities.sum(axis=1), 0)
    return best_pairing(2 * gamma * probabilities - unpaired[:, None] - unpaired)


def sample_structures(
    codes: Codes, count: int, rng: np.random.Generator, compiled: Compiled | None = None
) -> list[Partners]:
    """Structures drawn independently, each by its probability given the sequence."""
    chart = Chart(compiled or _default(), codes)
    return [chart.partners(chart.trace(seed)) for seed in rng.integers(2**63, size=count).tolist()]


def most_pairs(codes: Codes) -> Partners:
    """A structure with as many AU, GC and GU pairs as possible, by Nussinov's algorithm."""
    check_length(len(codes))
    allowed = np.array([[left + right in CANONICAL_PAIRS for right in LETTERS] for left in LETTERS])
    return best_pairing(np.triu(allowed[codes][:, codes], SHORTEST_LOOP + 1).astype(np.float32, order="C"))
