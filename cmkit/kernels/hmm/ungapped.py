"""The ungapped filter: the best segment of each diagonal in 8 bits, with adjacent diagonals as lanes.

Columns are scored two at a time: table[s, 4 a + b] is the score of residues a, b in columns 2 s, 2 s + 1, which are
step s. A pair with a degenerate residue scores 0.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cmkit.kernels.arrays import Indices
from cmkit.kernels.hmm.lanes import FLOOR, LANES, Bytes, doubled
from cmkit.kernels.hmm.windows import CHUNK, put
from cmkit.kernels.runtime.byte_vector import lookup, lowest_lane
from cmkit.kernels.runtime.jit import helper, inline, kernel
from cmkit.kernels.runtime.vector import add_saturating, greater_lanes, load, maximum, peek, poke, splat

#: int64[n, 3]: the RESIDUE and the COLUMN at which a good segment ends, and its CHUNK.
Seeds = NDArray[np.int64]
RESIDUE, COLUMN = range(2)
#: The diagonals that are held in registers, and those whose dinucleotides are coded together.
GROUP, TILE = 4 * LANES, 8192
_DEGENERATE = -128
#: In a simple repeat every diagonal is a seed. One this near to the last adds nothing.
_SAME_SEED = 4


@helper
def code_pairs(codes: NDArray[np.uint8], first: int, pairs: Bytes) -> None:
    """pairs[p] = the dinucleotide that starts at residue first + p, which may lie outside the batch."""
    for place in range(len(pairs)):
        poke(pairs, place, _DEGENERATE)
    for place in range(max(-first, 0), min(len(pairs), len(codes) - 1 - first)):
        left, right = peek(codes, first + place), peek(codes, first + place + 1)
        poke(pairs, place, np.int8(4 * left + right) if np.uint8(left | right) < 4 else np.int8(_DEGENERATE))


@inline
def _extend(score: Any, best: Any, table: Bytes, step: int, pairs: Bytes, place: int) -> tuple[Any, Any]:
    score = add_saturating(score, lookup(table, 16 * step, load(pairs, place)))
    return score, maximum(best, score)


@inline
def sweep(table: Bytes, pairs: Bytes, first: int) -> tuple[Any, Any, Any, Any]:
    """The best score of each diagonal of a group."""
    one = two = three = four = best_one = best_two = best_three = best_four = splat(np.int8(FLOOR))
    for step in range(len(table)):
        place = first + 2 * step
        one, best_one = _extend(one, best_one, table, step, pairs, place)
        two, best_two = _extend(two, best_two, table, step, pairs, place + LANES)
        three, best_three = _extend(three, best_three, table, step, pairs, place + 2 * LANES)
        four, best_four = _extend(four, best_four, table, step, pairs, place + 3 * LANES)
    return best_one, best_two, best_three, best_four


@helper
def best_step(table: Bytes, pairs: Bytes, first: int, start: int, end: int) -> tuple[int, int]:
    """The best score within steps [start, end) of one diagonal, counted from 0, and the last step that has it."""
    score = best = 0
    for step in range(start, end):
        pair = peek(pairs, first + 2 * step)
        score = max(score + peek(table, 16 * step + (pair & 15)) * (pair >= 0), 0)
        best = max(best, score << 32 | step)
    return best >> 32, best & 0xFFFFFFFF


@kernel
def ungapped_seeds(codes: NDArray[np.uint8], edges: Indices, table: Bytes, threshold: int) -> Seeds:
    """The end of the best segment of each diagonal of each chunk, if it scores at least `threshold`."""
    columns, limit = 2 * len(table), splat(np.int8(FLOOR + threshold - 1))
    pairs, found = np.empty(min(TILE, len(codes) + columns + GROUP) + columns, np.int8), np.empty((16, 3), np.int64)
    count = first_chunk = 0
    for tile in range(-columns, len(codes), TILE):
        code_pairs(codes, tile, pairs)
        for group in range(0, min(TILE, len(codes) - tile), GROUP):
            one, two, three, four = sweep(table, pairs, group)
            masks = (
                greater_lanes(one, limit) | greater_lanes(two, limit) << LANES,
                greater_lanes(three, limit) | greater_lanes(four, limit) << LANES,
            )
            for half in range(2 if masks[0] | masks[1] else 0):
                seeded = masks[half]
                while seeded:
                    place = group + 2 * LANES * half + lowest_lane(seeded)
                    seeded &= seeded - 1
                    # The sweep ran across the edges of chunks, so each chunk's share is scored again on its own.
                    diagonal = tile + place
                    while first_chunk + 1 < len(edges) and edges[first_chunk + 1] <= diagonal:
                        first_chunk += 1
                    chunk = first_chunk
                    while chunk + 1 < len(edges) and edges[chunk] < diagonal + columns:
                        start = max((edges[chunk] - diagonal + 1) // 2, 0)
                        end = min((edges[chunk + 1] - diagonal) // 2, len(table))
                        score, step = best_step(table, pairs, place, start, end)
                        if score >= threshold and not _is_repeated(found, count, diagonal, 2 * step, chunk):
                            if count == len(found):
                                found = doubled(found)
                            count = put(found, count, diagonal + 2 * step, 2 * step, chunk)
                        chunk += 1
    return found[:count]


@inline
def _is_repeated(found: Seeds, count: int, diagonal: int, column: int, chunk: int) -> bool:
    if count == 0 or found[count - 1, CHUNK] != chunk or abs(found[count - 1, COLUMN] - column) > _SAME_SEED:
        return False
    return diagonal - (found[count - 1, RESIDUE] - found[count - 1, COLUMN]) <= _SAME_SEED
