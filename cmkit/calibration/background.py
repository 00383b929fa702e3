"""The random sequence that E-values refer to: Infernal's five-state model of the base composition of genomes.

Its figures are those of Infernal 1.1 (Nawrocki and Eddy), so that E-values mean the same in both programs.
"""

import numpy as np

from cmkit.alphabet import Codes
from cmkit.kernels.arrays import Floats, NDArray

#: A full simulation searches sequences of this length.
SEQUENCE_LENGTH = 10_000

_START = np.array([0.157377, 0.393443, 0.265574, 0.003279, 0.180328])
_SWITCH = np.array(
    [
        [0, 3.17942e-4, 1.85401e-4, 2.60395e-7, 1.27593e-5],
        [9.76334e-5, 0, 9.19136e-5, 7.94413e-8, 1.01685e-5],
        [1.32237e-7, 1.55643e-4, 0, 9.15080e-5, 5.21014e-5],
        [0.994253, 1.43678e-3, 1.43678e-3, 0, 1.43678e-3],
        [8.32139e-6, 2.16356e-5, 6.42411e-5, 1.66428e-7, 0],
    ]
)
_BASES = np.array(
    [
        [0.370907, 0.129214, 0.130511, 0.369368],
        [0.305195, 0.194581, 0.192344, 0.307880],
        [0.238485, 0.261263, 0.261810, 0.238442],
        [0.699281, 0.001439, 0.001439, 0.297842],
        [0.169064, 0.331719, 0.330454, 0.168763],
    ]
)
#: The states that last for more than a residue: their base frequencies, and their mean shares of a sequence.
_LASTING_BASES = _BASES[[0, 1, 2, 4]]
_SHARES = np.array([0.134, 0.419, 0.257, 0.19])


def genomic_sequence(rng: np.random.Generator) -> Codes:
    """One sequence of a full simulation."""
    states = np.empty(SEQUENCE_LENGTH, dtype=np.int64)
    state, filled = rng.choice(len(_START), p=_START / _START.sum()), 0
    while filled < len(states):
        leaving = _SWITCH[state].sum()
        states[filled:] = state
        filled += rng.geometric(leaving)
        state = rng.choice(len(_START), p=_SWITCH[state] / leaving)
    return draw_bases(_BASES, states, rng)


def stratified_sequence(length: int, rng: np.random.Generator) -> Codes:
    """A sequence in which each composition has exactly its share, so that even a short one is typical."""
    return draw_bases(_LASTING_BASES, np.searchsorted(np.cumsum(_SHARES[:-1]) * length, np.arange(length)), rng)


def draw_bases(compositions: Floats, chosen: NDArray[np.int64], rng: np.random.Generator) -> Codes:
    """A base from each chosen composition."""
    draws, codes = rng.random(len(chosen)), np.zeros(len(chosen), dtype=np.uint8)
    for bounds in np.cumsum(compositions, axis=1).T[:3]:
        codes += draws >= bounds[chosen]
    return codes
