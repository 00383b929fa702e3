"""Viterbi scores in float32, to which a filter HMM's statistics are fitted."""

from typing import Any

import numpy as np

from cmkit.kernels.arrays import NDArray
from cmkit.kernels.codes import DD, DM, II, IM, MD, MI, MM
from cmkit.kernels.runtime.byte_vector import lookup
from cmkit.kernels.runtime.jit import inline, kernel
from cmkit.kernels.runtime.vector import lane, load, maximum, splat, store

_LANES = 8
_ENTRY = 7


@inline
def _move(score: Any, table: NDArray[np.float32], column: int, move: int) -> Any:
    return score + splat(table[column, 4 + move])


@kernel
def best_path_bits(sequences: NDArray[np.uint8], table: NDArray[np.float32], prior_bits: float) -> NDArray[np.float64]:
    """The score of the best set of local alignments of each sequence, with `prior_bits` for all but the first.

    sequences: [n, L] of plain bases, as lanes. table: [columns, 12] in bits: four match scores, the transitions to
    the next column, and the entry. An alignment ends freely after any match.
    """
    bits, residues = np.empty(len(sequences)), np.empty(_LANES, np.uint32)
    cells = np.empty(2 * _LANES * len(table), np.float32)
    never, zero = splat(np.float32(-np.inf)), splat(np.float32(0))
    for first in range(0, len(sequences), _LANES):
        for at in range(0, len(cells), _LANES):
            store(cells, at, never)
        best = never
        for residue in range(sequences.shape[1]):
            for own in range(_LANES):
                residues[own] = 0x03020100 + 0x04040404 * sequences[min(first + own, len(sequences) - 1), residue]
            outside = maximum(best + splat(np.float32(prior_bits)), zero)
            diagonal = delete = never
            for k in range(len(table)):
                match = maximum(diagonal, _move(outside, table, k, _ENTRY))
                match = match + lookup(table, k * table.shape[1], load(residues, 0))
                diagonal, insert = load(cells, 2 * _LANES * k), load(cells, 2 * _LANES * k + _LANES)
                closing = maximum(_move(insert, table, k, IM), _move(delete, table, k, DM))
                store(cells, 2 * _LANES * k, maximum(_move(match, table, k, MM), closing))
                store(cells, 2 * _LANES * k + _LANES, maximum(_move(match, table, k, MI), _move(insert, table, k, II)))
                delete = maximum(_move(match, table, k, MD), _move(delete, table, k, DD))
                best = maximum(best, match)
        for own in range(min(_LANES, len(sequences) - first)):
            bits[first + own] = lane(best, own)
    return bits
