"""Samples of a global covariance model, with the score of the parse that made each."""

import numpy as np

from cmkit.kernels.arrays import Floats, Indices, NDArray
from cmkit.kernels.codes import IR, MP, MR, B, D, E, S
from cmkit.kernels.runtime.jit import helper, lean_kernel

#: The columns of `states`. A bifurcation has its left and right child in FIRST and COUNT.
TYPE, FIRST, COUNT = range(3)


@helper
def _draw(weights: Floats, count: int, generator: NDArray[np.uint64]) -> int:
    """One of the first `count` choices, by Steele, Lea and Flood's SplitMix64, which is the same on any machine."""
    generator[0] += np.uint64(0x9E3779B97F4A7C15)
    word = generator[0]
    word = (word ^ word >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ word >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    total = 0.0
    for choice in range(count):
        total += weights[choice]
    left = total * np.float64((word ^ word >> np.uint64(31)) >> np.uint64(11)) * 2.0**-53
    for choice in range(count - 1):
        left -= weights[choice]
        if left < 0:
            return choice
    return count - 1


@lean_kernel
def draw_samples(
    states: Indices,
    transitions: Floats,
    transition_bits: Floats,
    emission_bits: Floats,
    pairing_bits: Floats,
    null: Floats,
    exponents: Floats,
    generator: NDArray[np.uint64],
    tilted: Floats,
    pending: Indices,
    codes: NDArray[np.uint8],
    lengths: Indices,
    bits: Floats,
) -> None:
    """Write sample n to codes[n, : lengths[n]], and its score to bits[n]. One that outgrows its row is drawn again.

    Each residue or pair is drawn in proportion to its null probability times its odds raised to exponents[n, 0]: below
    1 gives remote members, above 1 typical ones. The part of a pair's bits that its two bases do not have alone,
    `pairing_bits`, has exponents[n, 1] instead. The score is that of the model as it is. After 16 draws, one is cut.

    states: int64[M, 3]; transitions: [M, 6]; emission_bits: [M, 16]; generator: uint64[1]. Work space: `tilted`,
    float64[M, 18] of NaN, and `pending`, longer than the bifurcations plus a row of `codes`.
    """
    room = codes.shape[1]
    for sample in range(len(exponents)):
        exponent, pairing = exponents[sample, 0], exponents[sample, 1] - exponents[sample, 0]
        for _ in range(16):
            # States still to visit, and as negative numbers the residues still to be emitted on the right.
            pending[0], depth, length, emitted, score = 0, 1, 0, 0, 0.0
            while depth and emitted + 2 <= room:
                depth -= 1
                v = pending[depth]
                if v < 0:
                    codes[sample, length] = -1 - v
                    length += 1
                    continue
                kind = states[v, TYPE]
                if kind == B:
                    pending[depth], pending[depth + 1] = states[v, COUNT], states[v, FIRST]
                    depth += 2
                if kind == B or kind == E:
                    continue
                if kind != D and kind != S:
                    count = 16 if kind == MP else 4
                    if tilted[v, 16] != exponent or tilted[v, 17] != pairing:
                        tilted[v, 16], tilted[v, 17] = exponent, pairing
                        for one in range(count):
                            chance = null[one & 3] * (null[one >> 2] if kind == MP else 1.0)
                            tilted[v, one] = chance * np.exp2(
                                exponent * emission_bits[v, one] + pairing * pairing_bits[v, one]
                            )
                    drawn = _draw(tilted[v], count, generator)
                    score += emission_bits[v, drawn]
                    if kind == MP or kind == MR or kind == IR:
                        pending[depth] = -1 - (drawn & 3)
                        depth, emitted = depth + 1, emitted + 1
                    if kind != MR and kind != IR:
                        codes[sample, length] = drawn >> 2 if kind == MP else drawn
                        length, emitted = length + 1, emitted + 1
                child = _draw(transitions[v], states[v, COUNT], generator)
                score += transition_bits[v, child]
                pending[depth] = states[v, FIRST] + child
                depth += 1
            lengths[sample], bits[sample] = length, score if depth == 0 else -np.inf
            if depth == 0:
                break
