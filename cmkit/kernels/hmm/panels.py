"""The ungapped filter of several models at once, four columns to a step, with their blocks of columns as lanes.

A panel has BLOCKS blocks. Its table has a row for each word of four residues, with that word's score in every block, so
a residue of the target costs three vector additions. Block b is in lane b // 3 of vector b % 3 (Farrar 2007). Each
model's scores are scaled so that its threshold is _LEVEL, and an empty block between two models starts afresh.

A lane counts down from _FRESH, and so turns negative at that level. Signs can be gathered by a bitwise or, of which
AVX-512 does two in one instruction.
"""

from typing import Any

import numpy as np

from cmkit.kernels.arrays import Codes, Indices, NDArray
from cmkit.kernels.hmm.lanes import LANES, Bytes, doubled
from cmkit.kernels.hmm.ungapped import MODEL
from cmkit.kernels.hmm.windows import line_start, put
from cmkit.kernels.runtime.byte_vector import lowest_lane, moved_up
from cmkit.kernels.runtime.jit import helper, inline, kernel, lean_kernel
from cmkit.kernels.runtime.vector import add_saturating, greater_lanes, load, peek, poke, splat, store

Words = NDArray[np.uint16]

BLOCK_COLUMNS, BLOCKS = 4, 3 * LANES
#: The columns of `blocks`: the model, or -1 if the block is empty; its first column in that model; and the row of its
#: first two columns among the ungapped tables.
OWNER, FIRST_COLUMN, STEP = range(3)
#: The row of any word with a degenerate residue, which scores 0.
_BLANK = 4**BLOCK_COLUMNS
_LEVEL, _FRESH = 128, 127
#: In a simple repeat every diagonal is a seed. Of those within this many diagonals and columns, one will do.
_SAME_DIAGONALS, _SAME_COLUMNS = 4, 64
#: How many such groups of diagonals are remembered for each model.
_REMEMBERED = 128


@lean_kernel
def lay_out_words(codes: Codes, edges: Indices, words: Words) -> None:
    """Set where in a panel's table the row of each residue's word starts. No word reaches beyond its chunk."""
    for at in range(len(codes) - 3):
        one, two, three, four = peek(codes, at), peek(codes, at + 1), peek(codes, at + 2), peek(codes, at + 3)
        word = np.uint16(64 * one + 16 * two + 4 * three + four)
        poke(words, at, np.uint16(BLOCKS * word if np.uint8(one | two | three | four) < 4 else BLOCKS * _BLANK))
    for chunk in range(len(edges) - 1):
        for at in range(max(edges[chunk + 1] - 3, edges[chunk]), edges[chunk + 1]):
            words[at] = BLOCKS * _BLANK


@helper
def _fill_table(steps: Bytes, blocks: Indices, thresholds: Indices, table: Bytes) -> None:
    for block in range(BLOCKS):
        place, model, step = block % 3 * LANES + block // 3, blocks[block, OWNER], blocks[block, STEP]
        if model < 0:
            for word in range(_BLANK + 1):
                poke(table, word * BLOCKS + place, _FRESH)
            continue
        scale = _LEVEL / thresholds[model]
        for word in range(_BLANK):
            score = peek(steps, 16 * step + (word >> 4)) + peek(steps, 16 * step + 16 + (word & 15))
            poke(table, word * BLOCKS + place, np.int8(min(max(np.rint(-scale * score), -_LEVEL), _FRESH)))
        poke(table, _BLANK * BLOCKS + place, 0)


@inline
def _step(table: Bytes, row: int, scores: Any) -> Any:
    return (
        add_saturating(moved_up(scores[2], splat(np.int8(_FRESH))), load(table, row)),
        add_saturating(scores[0], load(table, row + LANES)),
        add_saturating(scores[1], load(table, row + 2 * LANES)),
    )


@inline
def _load(scores: Bytes, phase: int) -> Any:
    return load(scores, phase * BLOCKS), load(scores, phase * BLOCKS + LANES), load(scores, phase * BLOCKS + 2 * LANES)


@inline
def _store(scores: Bytes, phase: int, own: Any) -> None:
    for third in range(3):
        store(scores, phase * BLOCKS + third * LANES, own[third])


@inline
def _signs(own: Any) -> Any:
    return own[0] | own[1] | own[2]


@inline
def _reached(scores: Any) -> int:
    """The mask of the lanes at the level."""
    return greater_lanes(splat(np.int8(0)), scores)


@inline
def _advance(table: Bytes, words: Words, at: int, end: int, scores: Bytes) -> int:
    """Take words four at a time until a score reaches the level, and return the place of the next.

    scores: [4, BLOCKS], of the segments that end with each of the last four words.
    """
    one, two, three, four = _load(scores, 0), _load(scores, 1), _load(scores, 2), _load(scores, 3)
    while at < end:
        one, two = _step(table, peek(words, at), one), _step(table, peek(words, at + 1), two)
        three, four = _step(table, peek(words, at + 2), three), _step(table, peek(words, at + 3), four)
        at += 4
        if _reached(_signs(one) | _signs(two) | _signs(three) | _signs(four)):
            break
    _store(scores, 0, one)
    _store(scores, 1, two)
    _store(scores, 2, three)
    _store(scores, 3, four)
    return at


@kernel
def panel_seeds(words: Words, edges: Indices, steps: Bytes, blocks: Indices, thresholds: Indices) -> Indices:
    """int64[n, 4]: the first residue and column of each block at which a segment reaches its MODEL's threshold.

    That segment then starts afresh. blocks: int64[BLOCKS, 3]. steps: the ungapped tables, each of whole blocks.
    """
    room = np.empty((_BLANK + 5) * BLOCKS + 64, np.int8)
    scores, table = room[line_start(room) :], room[line_start(room) + 4 * BLOCKS :]
    _fill_table(steps, blocks, thresholds, table)
    found, count, seen = np.empty((16 * BLOCKS, 4), np.int64), 0, np.zeros((len(thresholds), _REMEMBERED), np.int64)
    for chunk in range(len(edges) - 1):
        for at in range(0, 4 * BLOCKS, LANES):
            store(scores, at, splat(np.int8(_FRESH)))
        at, end = edges[chunk], edges[chunk + 1] - 3
        while at < end:
            at = _advance(table, words, at, end, scores)
            if count + 4 * BLOCKS > len(found):
                found = doubled(found)
            for vector in range(4 * 3):
                reached = _reached(load(scores, vector * LANES))
                while reached:
                    lane, reached = lowest_lane(reached), reached & (reached - 1)
                    poke(scores, vector * LANES + lane, _FRESH)
                    block, residue = 3 * lane + vector % 3, at - 4 + vector // 3
                    model, column = blocks[block, OWNER], blocks[block, FIRST_COLUMN]
                    diagonal = (residue - edges[chunk] - column) // _SAME_DIAGONALS
                    key = ((chunk + 1) << 40) + (diagonal << 12) + column // _SAME_COLUMNS
                    if seen[model, diagonal % _REMEMBERED] != key:
                        seen[model, diagonal % _REMEMBERED], found[count, MODEL] = key, model
                        count = put(found, count, residue, column, chunk)
    return found[:count]
