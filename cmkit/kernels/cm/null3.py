"""Infernal's null3 correction, which takes from a score what the residues' own composition explains."""

import numpy as np

from cmkit.kernels.arrays import Floats
from cmkit.kernels.runtime.jit import helper


@helper
def null3_bits(counts: tuple[float, float, float, float], null_bits: Floats, omega: float) -> float:
    """log2(1 + omega 2^S), where S is the score of these numbers of A, C, G and U under their own frequencies."""
    total, bits = counts[0] + counts[1] + counts[2] + counts[3], np.log2(omega)
    for base in range(4):
        if counts[base] > 1e-6:
            bits += counts[base] * (np.log2(counts[base] / total) - null_bits[base])
    return max(bits, 0.0) + np.log2(1.0 + np.exp2(-abs(bits)))
