"""An index of spaced words, which finds the ungapped seeds of many models in one pass (Ma, Tromp and Li 2002).

A word is the residues at OFFSETS from some place. A model lists it at a column if it scores at least the model's own
threshold there. Where the target has a listed word, the steps round it are scored, and then the whole diagonal.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.hmm.lanes import FLOOR, LANES, Bytes, doubled
from cmkit.kernels.hmm.ungapped import GROUP, TILE, best_step, code_pairs, sweep
from cmkit.kernels.hmm.windows import END, START, Windows, put
from cmkit.kernels.runtime.jit import helper, inline, kernel
from cmkit.kernels.runtime.vector import peek, poke, store

OFFSETS = (0, 1, 3, 4, 6, 8, 9, 11, 12, 13)
WEIGHT, SPAN = len(OFFSETS), OFFSETS[-1] + 1
#: The steps that are scored before a word's first, and from it on. Each model's table has as many blank ones round it.
BEFORE, AFTER = 10, 18
#: A fourth column of the seeds that an index finds.
MODEL = 3


class WordIndex(NamedTuple):
    #: Word w is listed at the columns postings[starts[w] : starts[w + 1]], counted along `table`.
    starts: NDArray[np.int32]
    postings: NDArray[np.int32]
    #: int8[steps, 16]: the ungapped tables of all models; and for each step, its model.
    table: Bytes
    owners: NDArray[np.int32]
    #: int64[models, 4]: the first and the end of each model's steps, and what the steps round a word and the whole
    #: diagonal must score.
    models: Indices


@inline
def _word_score(singles: Bytes, column: int, codes: NDArray[np.uint8], residue: int) -> int:
    score = 0
    for offset in OFFSETS:
        score += peek(singles, 4 * (column + offset) + (peek(codes, residue + offset) & 3))
    return score


@inline
def _near_score(table: Bytes, pairs: Bytes, first: int, start: int, end: int) -> int:
    """`best_step` without the step."""
    score = best = 0
    for step in range(start, end):
        pair = peek(pairs, first + 2 * step)
        score = max(score + peek(table, 16 * step + (pair & 15)), 0)
        best = max(best, score)
    return best


@kernel
def seed_peaks(codes: NDArray[np.uint8], windows: Windows, table: Bytes, singles: Bytes, near: int) -> Indices:
    """int64[2, windows]: the best score of any diagonal, and of any word whose steps score `near`, or else that best.

    singles: int8[columns, 4], the score of each base. The windows hold only plain bases.
    """
    columns, peaks = 2 * len(table), np.zeros((2, len(windows)), np.int64)
    for window in range(len(windows)):
        residues = codes[windows[window, START] : windows[window, END]]
        diagonals = len(residues) + columns
        pairs, bests = np.empty(diagonals + columns + GROUP, np.int8), np.empty(diagonals + GROUP, np.int8)
        code_pairs(residues, -columns, pairs)
        for group in range(0, diagonals, GROUP):
            one, two, three, four = sweep(table, pairs, group)
            store(bests, group, one)
            store(bests, group + LANES, two)
            store(bests, group + 2 * LANES, three)
            store(bests, group + 3 * LANES, four)
        for place in range(diagonals):
            peaks[0, window] = max(peaks[0, window], peek(bests, place) - FLOOR)
        least = min(near, peaks[0, window])
        for place in range(diagonals):
            diagonal = place - columns
            last = min(len(singles), len(residues) - diagonal) - SPAN if bests[place] - FLOOR >= least else -1
            for column in range(max(-diagonal, 0), last + 1):
                score = _word_score(singles, column, residues, diagonal + column)
                if score > peaks[1, window]:
                    start = max(column // 2 - BEFORE, (1 - diagonal) // 2, 0)
                    end = min(column // 2 + AFTER, (len(residues) - diagonal) // 2, len(table))
                    if _near_score(table, pairs, place, start, end) >= least:
                        peaks[1, window] = score
    return peaks


@helper
def _list_words(
    singles: Bytes, column: int, threshold: int, stack: Indices, words: NDArray[np.int32], count: int
) -> int:
    """Add the words of one column to words[count:], as far as there is room, and return their new number.

    stack: int64[4 * WEIGHT + 1, 3]. Its last WEIGHT + 1 rows hold the most that each rest of a word can score.
    """
    ceilings = stack[3 * WEIGHT :]
    ceilings[WEIGHT, 0] = 0
    for place in range(WEIGHT - 1, -1, -1):
        own = singles[column + OFFSETS[place]]
        ceilings[place, 0] = ceilings[place + 1, 0] + max(max(own[0], own[1]), max(own[2], own[3]))
    depth = put(stack, 0, 0, 0, 0)
    while depth:
        depth -= 1
        place, word, score = stack[depth, 0], stack[depth, 1], stack[depth, 2]
        for base in range(4):
            total = score + singles[column + OFFSETS[place], base]
            if total + ceilings[place + 1, 0] >= threshold:
                if place + 1 < WEIGHT:
                    depth = put(stack, depth, place + 1, word | base << 2 * place, total)
                else:
                    if count < len(words):
                        words[count] = word | base << 2 * place
                    count += 1
    return count


@kernel
def word_rates(singles: Bytes) -> Floats:
    """float64[256]: for each threshold, how many words of the model a place in random sequence has."""
    rates, chances, longer = np.zeros(257), np.empty(513), np.empty(513)
    for column in range(len(singles) - SPAN + 1):
        # chances[x]: that a word's score so far is x below the best, up to `reached`.
        chances[0], best, reached = 1.0, 0, 1
        for offset in OFFSETS:
            own = singles[column + offset]
            top = max(max(own[0], own[1]), max(own[2], own[3]))
            best += top
            limit = min(reached + top - min(min(own[0], own[1]), min(own[2], own[3])), 100)
            for loss in range(limit):
                poke(longer, loss, 0.0)
            for base in range(4):
                for loss in range(min(reached, limit - top + own[base])):
                    at = loss + top - own[base]
                    poke(longer, at, peek(longer, at) + 0.25 * peek(chances, loss))
            chances, longer, reached = longer, chances, limit
        for loss in range(min(reached, best + 1)):
            rates[min(best - loss, 255)] += chances[loss]
    for threshold in range(255, -1, -1):
        rates[threshold] += rates[threshold + 1]
    return rates[:256]


@kernel
def list_postings(singles: Bytes, spans: Indices, room: int) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """The `starts` and `postings` of an index. spans: int64[models, 3], the columns [start, end) and the threshold.

    `room` is a guess of the number of postings.
    """
    stack, ends = np.empty((4 * WEIGHT + 1, 3), np.int64), np.zeros(len(singles), np.int64)
    while True:
        words, count = np.empty(room, np.int32), 0
        for model in range(len(spans)):
            for column in range(spans[model, 0], spans[model, 1] - SPAN + 1):
                count = ends[column] = _list_words(singles, column, spans[model, 2], stack, words, count)
        if count <= room:
            break
        room = count
    starts, postings = np.zeros(4**WEIGHT + 2, np.int32), np.empty(count, np.int32)
    for at in range(count):
        starts[words[at] + 2] += 1
    for word in range(2, len(starts)):
        starts[word] += starts[word - 1]
    column = 0
    for at in range(count):
        while ends[column] <= at:
            column += 1
        postings[starts[words[at] + 1]] = column
        starts[words[at] + 1] += 1
    return starts[:-1], postings


@helper
def _look_up(
    codes: NDArray[np.uint8], starts: NDArray[np.int32], words: NDArray[np.int32], listed: NDArray[np.int32]
) -> int:
    """Set a row of listed [n, 3] to the place and the postings of each word that has any, and return their number."""
    places, count = len(codes) - SPAN + 1, 0
    for place in range(places):
        word = mixed = np.int32(0)
        for digit in range(WEIGHT):
            code = np.int32(peek(codes, place + OFFSETS[digit]))
            word, mixed = np.int32(word | code << 2 * digit), np.int32(mixed | code)
        poke(words, place, word if mixed < 4 else np.int32(-1))
    # No branch waits for memory, so many words are fetched at once.
    for place in range(places):
        word = peek(words, place)
        first, end = peek(starts, max(word, 0)), peek(starts, word + 1)
        poke(listed, 3 * count, place)
        poke(listed, 3 * count + 1, first)
        poke(listed, 3 * count + 2, end)
        count += end > first
    return count


@kernel
def indexed_seeds(codes: NDArray[np.uint8], edges: Indices, index: WordIndex) -> Indices:
    """int64[n, 4]: those of the `ungapped_seeds` of each MODEL that lie on the diagonal of a word, some twice."""
    models, table, margin = index.models, index.table, 2 * AFTER
    for model in range(len(models)):
        margin = max(margin, 2 * (models[model, 1] - models[model, 0]) + 2)
    pairs, words, listed = np.empty(TILE + 2 * margin, np.int8), np.empty(TILE, np.int32), np.empty((TILE, 3), np.int32)
    firsts, last = np.empty(TILE, np.int32), np.empty(len(models), np.int64)
    found, count, chunk = np.empty((1024, 4), np.int64), 0, 0
    for model in range(len(models)):
        last[model] = -(1 << 60)
    for tile in range(0, len(codes), TILE):
        coded = tile - margin
        code_pairs(codes, coded, pairs)
        rows = _look_up(codes[tile : tile + TILE + SPAN - 1], index.starts, words, listed)
        for row in range(rows):  # brings the postings into the cache
            poke(firsts, row, peek(index.postings, peek(listed, 3 * row + 1)))
        for row in range(rows):
            residue = tile + peek(listed, 3 * row)
            while edges[chunk + 1] <= residue:
                chunk += 1
            first_residue, end_residue = edges[chunk], edges[chunk + 1]
            if residue + SPAN > end_residue:
                continue
            for posting in range(peek(listed, 3 * row + 1), peek(listed, 3 * row + 2)):
                column = peek(index.postings, posting)
                diagonal, model = residue - column, peek(index.owners, column >> 1)
                start, end = (first_residue - diagonal + 1) >> 1, (end_residue - diagonal) >> 1
                near = max((column >> 1) - BEFORE, start), min((column >> 1) + AFTER, end)
                if _near_score(table, pairs, diagonal - coded, near[0], near[1]) < peek(models, 4 * model + 2):
                    continue
                if last[model] != diagonal * len(edges) + chunk:
                    last[model] = diagonal * len(edges) + chunk
                    start, end = max(start, models[model, 0]), min(end, models[model, 1])
                    score, step = best_step(table, pairs, diagonal - coded, start, end)
                    if score >= models[model, 3]:
                        if count == len(found):
                            found = doubled(found)
                        found[count, MODEL] = model
                        count = put(found, count, diagonal + 2 * step, 2 * (step - models[model, 0]), chunk)
    return found[:count]
