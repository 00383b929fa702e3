"""How well an alignment and a structure agree with trusted ones."""

from pathlib import Path

import numpy as np

from cmkit.building.columns import code_matrix, is_residue
from cmkit.sequences import Alignment
from cmkit.structure import pairs_of, parse_structure


def is_fitted(seed: Path) -> bool:
    """Whether this Rfam family is among those that cmkit's settings are fitted to, and so no test of them."""
    return int(seed.stem.removeprefix("RF")) % 4 == 0


def pair_f(trusted: set, found: set) -> float:
    """The harmonic mean of recall and precision; 1 if both sets are empty."""
    return 2 * len(trusted & found) / (len(trusted) + len(found)) if trusted or found else 1.0


def alignment_accuracy(trusted: Alignment, found: Alignment) -> float:
    """The share of the residue pairs in one trusted column that also share a column in `found`."""
    own, other = (np.nonzero(is_residue(code_matrix(alignment)))[1] for alignment in (trusted, found))
    shared, all_pairs = (np.unique(keys, return_counts=True)[1] for keys in (own * found.width + other, own))
    return float(shared @ (shared - 1) / (all_pairs @ (all_pairs - 1)))


def residue_pairs(alignment: Alignment) -> set[tuple[int, int, int]]:
    """The nested pairs of SS_cons in each row that has both residues, as (row, residue, residue)."""
    present = is_residue(code_matrix(alignment))
    number = np.cumsum(present, axis=1).tolist()
    return {
        (row, number[row][left], number[row][right])
        for left, right in pairs_of(parse_structure(alignment.column_notes["SS_cons"])[0])
        for row in np.flatnonzero(present[:, left] & present[:, right]).tolist()
    }
