"""Each sequence of an alignment, placed again once the consensus pairs are chosen.

A row that fills both columns of a pair claims that pair for its own residues. Where their matches are in doubt, they
go there only if they are likely to pair, and are otherwise moved or inserted.
"""

import numpy as np

from cmkit.alphabet import GAP, Codes
from cmkit.building.columns import is_residue
from cmkit.kernels.arrays import Indices
from cmkit.training.merging import AllMatches, Matches, best_path, common_pairs, expected_matches

#: A pair that is claimed is worth this many sure matches, times the excess of its probability over the second figure.
_PAIR_WORTH, _EVEN_PROBABILITY = 4.0, 0.3
#: What any match gains, so that residues without evidence do not each take a column of their own.
_LEAST_GAIN = 1e-4


def placed(codes: Codes, pairs: Indices, matches: AllMatches, pairings: list[Matches]) -> tuple[Codes, Indices]:
    """The new codes [rows, columns], and where each old column is in them. pairs: [pairs, 2] columns."""
    width, consensus = codes.shape[1], Matches(pairs[:, 0], pairs[:, 1], np.ones(len(pairs)))
    group = {row: np.flatnonzero(held) for row, held in enumerate(is_residue(codes))}
    keys = []
    for row, places in group.items():
        residues, others = np.arange(len(places)), {other: own for other, own in group.items() if other != row}
        gains = expected_matches({row: residues}, others, matches, width) / len(others)
        arcs, chances = common_pairs(pairings[row], consensus, gains)
        gains[:, pairs.ravel()] -= _PAIR_WORTH * _EVEN_PROBABILITY / 2
        matched = best_path(gains + _LEAST_GAIN, arcs, _PAIR_WORTH * chances)
        # A residue's place is the last column matched, and how many residues have been inserted since.
        inserted = residues - np.maximum.accumulate(np.where(matched >= 0, residues, -1))
        keys.append(np.maximum.accumulate(matched) * (width + 1) + inserted)
    old = np.arange(width) * (width + 1)
    columns = np.union1d(old, np.concatenate(keys))
    moved = np.full((len(codes), len(columns)), GAP, dtype=np.uint8)
    for row, places in group.items():
        moved[row, columns.searchsorted(keys[row])] = codes[row, places]
    return moved, columns.searchsorted(old)
