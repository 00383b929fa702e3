"""An alignment as a matrix of residue codes, and the choice of its consensus columns."""

import math

import numpy as np

from cmkit.alphabet import GAP, INVALID, LETTERS, MISSING, Codes, encode
from cmkit.errors import InputError
from cmkit.kernels.arrays import Floats, Indices, NDArray
from cmkit.sequences import Alignment

Mask = NDArray[np.bool_]

WHOLE = slice(None)
#: A row agrees with some columns if it spans this share of what the two cover together.
_AGREEMENT = 0.75
#: Up to this many times their width, no row that agrees with them spans under half of the alignment.
_WIDEST = 2 * _AGREEMENT


def fault_in(alignment: Alignment, cause: str, remedy: str) -> InputError:
    return InputError(cause, remedy, alignment.path, alignment.line)


def code_matrix(alignment: Alignment) -> Codes:
    """[rows, columns]."""
    if not alignment.width:
        raise fault_in(alignment, "the alignment is empty.", "Give at least one sequence.")
    for name, text in zip(alignment.names, alignment.rows, strict=True):
        if len(text) != alignment.width:
            cause = f"{name} has {len(text)} columns, where {alignment.names[0]} has {alignment.width}."
            raise fault_in(alignment, cause, "Align the sequences, or learn their alignment with cmtrain.")
    codes = encode("".join(alignment.rows)).reshape(len(alignment.rows), -1)
    if codes.max() == INVALID:
        row, column = divmod(int(codes.argmax()), alignment.width)
        cause = f"{alignment.names[row]} has {alignment.rows[row][column]!r} in column {column + 1}."
        raise fault_in(alignment, cause, "Use only nucleotide letters and gaps.")
    return codes


def is_residue(codes: Codes) -> Mask:
    return (codes != GAP) & (codes != MISSING)


def spanned(present: Mask) -> Mask:
    """In each row, everything from its first true cell to its last."""
    return np.logical_or.accumulate(present, axis=1) & np.logical_or.accumulate(present[:, ::-1], axis=1)[:, ::-1]


def family_extent(codes: Codes, annotated: list[int]) -> slice:
    """The columns of the RNA itself: all, unless a few rows have flanks that make the others look like fragments.

    That is so if most rows agree on where they start and end, and what lies outside is a large part of the width.
    Columns that are `annotated` as the family's are never flanks.
    """
    inside = spanned(is_residue(codes))
    shared = np.flatnonzero(2 * inside.sum(axis=0) > len(codes))
    if not len(shared):
        return WHOLE
    start, end = min([int(shared[0]), *annotated]), max([int(shared[-1]), *annotated]) + 1
    covered = inside[:, start:end].sum(axis=1)
    agree = covered >= _AGREEMENT * (end - start + inside.sum(axis=1) - covered)
    return slice(start, end) if 2 * agree.sum() > len(codes) and codes.shape[1] > _WIDEST * (end - start) else WHOLE


def mark_fragments(codes: Codes, share: float, extent: slice = WHOLE) -> Codes:
    """Turn into missing data the terminal gaps of the rows that span less than this share of the extent."""
    inside = spanned(is_residue(codes))
    is_fragment = inside[:, extent].sum(axis=1) < math.ceil(share * inside[:, extent].shape[1])
    return np.where(is_fragment[:, None] & ~inside, np.uint8(MISSING), codes)


def code_counts(codes: Codes, weights: Floats) -> Floats:
    """[columns, codes]: the weight of the rows that have each code in each column."""
    counts = np.zeros((codes.shape[1], len(LETTERS)))
    for code in np.flatnonzero(np.bincount(codes.ravel())):
        counts[:, code] = np.einsum("r,rc->c", weights, codes == code)
    return counts


def filled_columns(codes: Codes, weights: Floats, symfrac: float) -> Indices:
    """The columns in which residues have at least this share of the weight of residues and gaps."""
    counts = code_counts(codes, weights)
    gaps = counts[:, GAP]
    residues = np.delete(counts, [GAP, MISSING], axis=1).sum(axis=1)
    # The margin keeps a tie a tie, whatever the order of the sum.
    return np.flatnonzero((residues > 0) & (residues >= (symfrac - 1e-9) * (residues + gaps)))


def column_note(alignment: Alignment, tag: str) -> str | None:
    """A `#=GC` line, checked for length."""
    note = alignment.column_notes.get(tag)
    if note is not None and len(note) != alignment.width:
        cause = f"{tag} has {len(note)} columns, where the alignment has {alignment.width}."
        raise fault_in(alignment, cause, "Give it one character for each column.")
    return note


def marked_columns(alignment: Alignment) -> Indices:
    """The columns that the RF line marks as consensus."""
    reference = column_note(alignment, "RF")
    if reference is None:
        raise fault_in(alignment, "--hand needs a #=GC RF line, and there is none.", "Add one, or leave out --hand.")
    return np.flatnonzero([mark not in ".-_~" for mark in reference])
