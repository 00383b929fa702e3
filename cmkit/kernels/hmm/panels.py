"""The ungapped filter of several models at once, four columns to a step, with their blocks of columns as lanes.

A panel is three narrow vectors of blocks, or two wide ones. Its table has a row for each word of four residues, with
that word's score in every block, so a residue of the target costs one addition for each vector. Of n vectors, block b
is in lane b // n of vector b % n (Farrar 2007). Each model's scores are scaled so that its threshold is _LEVEL, and an
empty block between two models starts afresh.

A lane counts down from _FRESH, and so turns negative at that level. Signs can be gathered by a bitwise or, of which
AVX-512 does two in one instruction.
"""

from typing import Any

import numpy as np

from cmkit.kernels.arrays import Codes, Indices, NDArray
from cmkit.kernels.hmm.lanes import LANES, Bytes, doubled
from cmkit.kernels.hmm.ungapped import MODEL
from cmkit.kernels.hmm.windows import line_start, put
from cmkit.kernels.runtime import levels
from cmkit.kernels.runtime.byte_vector import lowest_lane, moved_up
from cmkit.kernels.runtime.jit import helper, inline, kernel, lean_kernel
from cmkit.kernels.runtime.vector import add_saturating, greater_lanes, peek, poke, splat, store
from cmkit.kernels.runtime.wide import lanes_of, load_like, splat_like, splat_wide

Words = NDArray[np.uint16]

BLOCK_COLUMNS = 4
#: The blocks of a panel. Either table about fills the first cache. Split in two, the wide vectors would not fit in
#: the registers.
NARROW_BLOCKS, WIDE_BLOCKS = 3 * LANES, 4 * LANES
#: The columns of `blocks`: the model, or -1 if the block is empty; its first column in that model; the row of its
#: first two columns among the ungapped tables; and the number, within the panel, of its run of blocks.
OWNER, FIRST_COLUMN, STEP, PIECE = range(4)
#: The row of any word with a degenerate residue, which scores 0.
_BLANK = 4**BLOCK_COLUMNS
_LEVEL, _FRESH = 128, 127
#: In a simple repeat every diagonal is a seed. Of those within this many diagonals and columns, one will do.
_SAME_DIAGONALS, _SAME_COLUMNS = 4, 64
#: How many such groups of diagonals are remembered for each piece.
_REMEMBERED = 128


def panel_blocks() -> int:
    """The size of a panel on this processor. Both give the same seeds."""
    return WIDE_BLOCKS if levels.has_wide_registers() else NARROW_BLOCKS


@lean_kernel
def lay_out_words(codes: Codes, edges: Indices, size: int, words: Words) -> None:
    """Set where each residue's word starts in the table of a panel of `size` blocks. None reaches beyond its chunk."""
    for at in range(len(codes) - 3):
        one, two, three, four = peek(codes, at), peek(codes, at + 1), peek(codes, at + 2), peek(codes, at + 3)
        word = np.uint16(64 * one + 16 * two + 4 * three + four)
        poke(words, at, np.uint16(size * (word if np.uint8(one | two | three | four) < 4 else _BLANK)))
    for chunk in range(len(edges) - 1):
        for at in range(max(edges[chunk + 1] - 3, edges[chunk]), edges[chunk + 1]):
            words[at] = size * _BLANK


@helper
def _fill_table(steps: Bytes, blocks: Indices, thresholds: Indices, lanes: int, table: Bytes) -> None:
    size, vectors = len(blocks), len(blocks) // lanes
    for block in range(size):
        place, model, step = block % vectors * lanes + block // vectors, blocks[block, OWNER], blocks[block, STEP]
        if model < 0:
            for word in range(_BLANK + 1):
                poke(table, word * size + place, _FRESH)
            continue
        scale = _LEVEL / thresholds[model]
        for word in range(_BLANK):
            score = peek(steps, 16 * step + (word >> 4)) + peek(steps, 16 * step + 16 + (word & 15))
            poke(table, word * size + place, np.int8(min(max(np.rint(-scale * score), -_LEVEL), _FRESH)))
        poke(table, _BLANK * size + place, 0)
    for first in range(0, (_BLANK + 1) * size, size):  # the first block adds to 0, and not to _FRESH
        poke(table, first, np.int8(min(peek(table, first) + _FRESH, _FRESH)))


@inline
def _vector_count(like: Any) -> int:
    return (NARROW_BLOCKS if lanes_of(like) == LANES else WIDE_BLOCKS) // lanes_of(like)


@inline
def _step(table: Bytes, row: int, scores: Any) -> Any:
    """Scores are always three vectors. Where a panel has two, the third is the second."""
    like = scores[0]
    first = add_saturating(moved_up(scores[2]), load_like(table, row, like))
    second = add_saturating(scores[0], load_like(table, row + lanes_of(like), like))
    if _vector_count(like) == 2:
        return first, second, second
    return first, second, add_saturating(scores[1], load_like(table, row + 2 * lanes_of(like), like))


@inline
def _load(scores: Bytes, phase: int, like: Any) -> Any:
    lanes, count = lanes_of(like), _vector_count(like)
    return (
        load_like(scores, phase * count * lanes, like),
        load_like(scores, (phase * count + 1) * lanes, like),
        load_like(scores, (phase * count + count - 1) * lanes, like),
    )


@inline
def _store(scores: Bytes, phase: int, own: Any) -> None:
    for vector in range(_vector_count(own[0])):
        store(scores, (phase * _vector_count(own[0]) + vector) * lanes_of(own[0]), own[vector])


@inline
def _signs(own: Any) -> Any:
    return own[0] | own[1] | own[2]


@inline
def _reached(scores: Any) -> int:
    """The mask of the lanes at the level."""
    return greater_lanes(splat_like(np.int8(0), scores), scores)


@inline
def _advance(table: Bytes, words: Words, at: int, end: int, scores: Bytes, fresh: Any) -> int:
    """Take words four at a time until a score reaches the level, and return the place of the next.

    scores: [4, blocks], of the segments that end with each of the last four words.
    """
    one, two = _load(scores, 0, fresh), _load(scores, 1, fresh)
    three, four = _load(scores, 2, fresh), _load(scores, 3, fresh)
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
def _seeds(words: Words, edges: Indices, steps: Bytes, blocks: Indices, thresholds: Indices, fresh: Any) -> Indices:
    """`panel_seeds`, given _FRESH in every lane."""
    size, lanes, vectors = len(blocks), lanes_of(fresh), _vector_count(fresh)
    room = np.empty((_BLANK + 5) * size + 64, np.int8)
    scores, table = room[line_start(room) :], room[line_start(room) + 4 * size :]
    _fill_table(steps, blocks, thresholds, lanes, table)
    found, count, seen = np.empty((64 * size, 4), np.int64), 0, np.zeros((size // 2, _REMEMBERED), np.int64)
    for chunk in range(len(edges) - 1):
        for vector in range(4 * vectors):
            store(scores, vector * lanes, fresh)
        at, end = edges[chunk], edges[chunk + 1] - 3
        while at < end:
            at = _advance(table, words, at, end, scores, fresh)
            if count + 4 * size > len(found):
                found = doubled(found)
            for vector in range(4 * vectors):
                reached = _reached(load_like(scores, vector * lanes, fresh))
                while reached:
                    lane, reached = lowest_lane(reached), reached & (reached - 1)
                    poke(scores, vector * lanes + lane, _FRESH)
                    block, residue = vectors * lane + vector % vectors, at - 4 + vector // vectors
                    piece, column = blocks[block, PIECE], blocks[block, FIRST_COLUMN]
                    diagonal = (residue - edges[chunk] - column) // _SAME_DIAGONALS
                    key = ((chunk + 1) << 40) + (diagonal << 12) + column // _SAME_COLUMNS
                    if seen[piece, diagonal % _REMEMBERED] != key:
                        seen[piece, diagonal % _REMEMBERED], found[count, MODEL] = key, blocks[block, OWNER]
                        count = put(found, count, residue, column, chunk)
    return found[:count]


@kernel
def panel_narrow(words: Words, edges: Indices, steps: Bytes, blocks: Indices, thresholds: Indices) -> Indices:
    return _seeds(words, edges, steps, blocks, thresholds, splat(np.int8(_FRESH)))


@kernel
def panel_wide(words: Words, edges: Indices, steps: Bytes, blocks: Indices, thresholds: Indices) -> Indices:
    return _seeds(words, edges, steps, blocks, thresholds, splat_wide(np.int8(_FRESH)))


def panel_seeds(words: Words, edges: Indices, steps: Bytes, blocks: Indices, thresholds: Indices) -> Indices:
    """int64[n, 4]: the first residue and column of each block at which a segment reaches its MODEL's threshold.

    That segment then starts afresh. blocks: int64[NARROW_BLOCKS or WIDE_BLOCKS, 4]. steps: the ungapped tables, each of
    whole blocks.
    """
    return (panel_wide if len(blocks) == WIDE_BLOCKS else panel_narrow)(words, edges, steps, blocks, thresholds)
