"""Larger drafts from smaller ones, across stretches of varying length that gapless edges cannot cross."""

import numpy as np

from cmkit.alphabet import GAP, Codes
from cmkit.kernels.arrays import Indices
from cmkit.motif.draft import MOST_COLUMNS, Draft
from cmkit.scfg.folding import pair_probabilities
from cmkit.training.progressive import align_sequences

#: Aligning from nothing compares every site with every other, so it takes only this many.
_MOST_REALIGNED = 24
_FOLD_WEIGHT = 0.5
#: Two drafts are joined if this share of the sites of the one with fewer have the other's within so many residues.
_JOINED_SHARE, _LONGEST_LINKER = 0.5, 35
#: A helix of so many pairs is sought this far from a site and this far into it. Each residue of distance from the site
#: counts as a share of a pair.
_HELIX, _HELIX_REACH, _HELIX_OVERLAP, _DISTANCE_PAIRS = 6, 45, 6, 0.06


def with_surroundings(draft: Draft, before: int, after: int) -> Draft:
    """The sites and the residues round them, aligned from nothing by sequence and by how they fold."""
    rnas, spans = draft.rnas[:_MOST_REALIGNED], np.maximum(draft.spans[:_MOST_REALIGNED] + [-before, after], 0)
    windows = [rna.codes[start:end] for rna, (start, end) in zip(rnas, spans, strict=True)]
    present = align_sequences(windows, _FOLD_WEIGHT) != GAP
    return Draft(rnas, np.where(present, spans[:, :1] + present.cumsum(axis=1) - 1, -1))


def joined(first: Draft, second: Draft) -> Draft | None:
    """One draft of both, if the second's sites mostly follow closely on the first's."""
    theirs = {rna: row for row, rna in enumerate(second.rnas)}
    rnas, rows = [], []
    for rna, positions, (start, end) in zip(first.rnas, first.positions, first.spans, strict=True):
        if rna in theirs:
            following, (next_start, next_end) = second.positions[theirs[rna]], second.spans[theirs[rna]]
            if start < next_start <= end + _LONGEST_LINKER and end < next_end <= start + MOST_COLUMNS:
                rnas.append(rna)
                rows.append(np.append(positions, np.where(following >= end, following, -1)))
    if len(rows) < max(_JOINED_SHARE * min(len(first.rnas), len(second.rnas)), 2):
        return None
    return Draft(tuple(rnas), np.array(rows))


def with_hairpin(draft: Draft, before: bool) -> Draft:
    """Add the likeliest helix before or after each site, however little its sequence and its length are conserved."""
    rows = []
    for rna, positions, (start, end) in zip(draft.rnas, draft.positions, draft.spans, strict=True):
        overlap = min(_HELIX_OVERLAP, (end - start) // 3)
        if before:
            strands = _likeliest_helix(rna.codes, max(start - _HELIX_REACH, 0), start + overlap, start)
            rows.append(np.append(strands, np.where(positions > strands[-1], positions, -1)))
        else:
            strands = _likeliest_helix(rna.codes, end - overlap, end + _HELIX_REACH, end)
            rows.append(np.append(np.where((positions < strands[0]) | (strands[0] < 0), positions, -1), strands))
    return Draft(draft.rnas, np.array(rows))


def _likeliest_helix(codes: Codes, start: int, end: int, near: int) -> Indices:
    """The residues of the outermost pairs of a helix within [start, end), in order; -1 for each if there is no room."""
    size = len(codes[start:end]) - _HELIX + 1
    if size < 2 * _HELIX:
        return np.full(2 * _HELIX, -1)
    pairs = np.pad(pair_probabilities(codes[start:end]), 1)
    # By where the two strands start, the probability of each pair from the one beyond the outermost inwards.
    beyond, *helix = (pairs[step:, _HELIX + 1 - step :][:size, :size] for step in range(_HELIX + 1))
    left, right = start + np.arange(size)[:, None], start + np.arange(size)
    distance = np.minimum(abs(left - near), abs(right + _HELIX - near))
    merit = np.where(right > left + _HELIX, sum(helix) - 2 * beyond - _DISTANCE_PAIRS * distance, -np.inf)
    return start + np.add.outer(np.divmod(merit.argmax(), size), np.arange(_HELIX)).ravel()
