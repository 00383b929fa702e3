"""The hash by which a model file identifies an alignment."""

import numpy as np

from cmkit.kernels.arrays import NDArray
from cmkit.kernels.runtime.jit import lean_kernel


@lean_kernel
def hash_codes(codes: NDArray[np.uint8]) -> int:
    """Jenkins's one-at-a-time hash, in 32 bits."""
    value = 0
    for code in codes:
        value = 1025 * (value + int(code)) & 0xFFFFFFFF
        value ^= value >> 6
    value = 9 * value & 0xFFFFFFFF
    return 32769 * (value ^ value >> 11) & 0xFFFFFFFF
