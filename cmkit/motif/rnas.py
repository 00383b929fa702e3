"""The RNAs under study: what chance makes of their residues, and their likely structures."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cmkit.alphabet import Codes
from cmkit.kernels.arrays import Floats
from cmkit.motif.forest import Fold
from cmkit.scfg.folding import sample_structures
from cmkit.structure import to_dot_bracket

#: Any stretch of WINDOW - STRIDE residues lies whole in some window.
WINDOW, STRIDE, SAMPLES = 120, 50, 6
#: The weight, in dinucleotides for each first base, that an RNA's own frequencies give to those of the whole set.
_POOLED_WEIGHT = 25.0
_SHUFFLED_BLOCK = 60
#: Relatives have this share of their words of this length in common, as at 80% identity, and more of them than a
#: conserved motif alone would give.
_RELATIVE_SHARE, _WORD, _MOTIF_WORDS = 0.07, 12, 20


@dataclass(frozen=True, eq=False)
class Rna:
    codes: Codes
    #: [length + 1]: the running score of the background chain against uniform residues.
    background_bits: Floats
    #: Structures that came with the sequence, if any.
    given: tuple[Fold, ...] = ()

    def __len__(self) -> int:
        return len(self.codes)


class Chain(NamedTuple):
    """A first-order Markov background: the chance [5, 4] of each base after each base, or after an unknown one."""

    pooled: Floats

    def rna(self, codes: Codes, given: tuple[Fold, ...] = ()) -> Rna:
        """An RNA whose background is its own dinucleotides, drawn towards those of the set."""
        chances = _dinucleotides(codes) + _POOLED_WEIGHT * self.pooled
        bits = np.pad(np.log2(4 * chances / chances.sum(axis=1, keepdims=True)), ((0, 0), (0, 1)))
        bases = np.append(4, np.minimum(codes, 4))
        return Rna(codes, np.append(0, bits[bases[:-1], bases[1:]].cumsum()), given)


def _dinucleotides(codes: Codes) -> Floats:
    bases = np.append(4, np.minimum(codes, 4))
    return np.bincount(5 * bases[:-1] + bases[1:], minlength=25).reshape(5, 5)[:, :4].astype(float)


def fit_chain(sequences: list[Codes]) -> Chain:
    counts = sum(map(_dinucleotides, sequences), np.full((5, 4), 10.0))
    counts[4] = counts.sum(axis=0)
    return Chain(counts / counts.sum(axis=1, keepdims=True))


def shuffle(codes: Codes, rng: np.random.Generator) -> Codes:
    """A uniform draw from the sequences with the same dinucleotides and ends (Altschul and Erickson, 1985)."""
    letters = codes.tolist()
    exits = defaultdict(list)
    for at in rng.permutation(len(letters) - 1).tolist():
        exits[letters[at]].append(letters[at + 1])
    # A walk uses up every step if the last exits form a tree towards the final letter. Wilson's method draws one.
    in_tree, last_exit = {letters[-1]}, {}
    for first in sorted(exits):
        letter = first
        while letter not in in_tree:
            last_exit[letter] = int(rng.integers(len(exits[letter])))
            letter = exits[letter][last_exit[letter]]
        letter = first
        while letter not in in_tree:
            in_tree.add(letter)
            own = exits[letter]
            own[0], own[last_exit[letter]] = own[last_exit[letter]], own[0]
            letter, own[1:] = own[0], rng.permutation(own[1:]).tolist()
    for at in range(1, len(letters)):
        letters[at] = exits[letters[at - 1]].pop()
    return np.array(letters, dtype=np.uint8)


def shuffle_locally(codes: Codes, rng: np.random.Generator) -> Codes:
    """A shuffle within blocks, which keeps the patches of unusual composition that real RNAs have."""
    shuffled = codes.copy()
    edges = np.linspace(0, len(codes) - 1, -(-len(codes) // _SHUFFLED_BLOCK) + 1).astype(int)
    for first, last in pairwise(edges):
        shuffled[first : last + 1] = shuffle(codes[first : last + 1], rng)
    return shuffled


def fold_in_windows(codes: Codes, samples: int, rng: np.random.Generator) -> list[Fold]:
    spare = max(len(codes) - WINDOW, 0)
    starts = np.linspace(0, spare, -(-spare // STRIDE) + 1).astype(int).tolist()
    return [
        Fold(start, to_dot_bracket(partners))
        for start in starts
        for partners in sample_structures(codes[start : start + WINDOW], samples, rng)
    ]


def without_relatives(sequences: list[Codes]) -> list[int]:
    """The numbers of the sequences that have no longer or earlier relative among those kept."""
    holders: dict[int, list[int]] = {}
    kept = []
    for number in sorted(range(len(sequences)), key=lambda number: -len(sequences[number])):
        words = _words(sequences[number])
        shared = np.bincount([other for word in words for other in holders.get(word, ())], minlength=1).max()
        if shared <= max(_RELATIVE_SHARE * len(words), min(_MOTIF_WORDS, 0.8 * len(words))):
            kept.append(number)
            for word in words:
                holders.setdefault(word, []).append(number)
    return sorted(kept)


def _words(codes: Codes) -> list[int]:
    if len(codes) < _WORD:
        return []
    windows = np.lib.stride_tricks.sliding_window_view(codes, _WORD)
    return np.unique(windows[(windows < 4).all(axis=1)] @ 4 ** np.arange(_WORD)).tolist()
