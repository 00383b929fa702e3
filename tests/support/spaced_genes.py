"""Genes between random spacers."""

import numpy as np

from cmkit import Sequence
from cmkit.alphabet import decode, encode, reverse_complement


def random_letters(length, seed):
    return decode(np.random.default_rng(seed).integers(4, size=length, dtype=np.uint8))


def copies_of(codes, count, changed, seed):
    rng, shape = np.random.default_rng(seed), (count, len(codes))
    return list(map(decode, codes ^ rng.integers(1, 4, shape, dtype=np.uint8) * (rng.random(shape) < changed)))


def genome_of(genes):
    """Every other gene is on the bottom strand."""
    genes = [decode(reverse_complement(encode(gene))) if at % 2 else gene for at, gene in enumerate(genes)]
    return Sequence("genome", "".join(random_letters(150, at) + gene for at, gene in enumerate(genes)) + "ACGU" * 3)
