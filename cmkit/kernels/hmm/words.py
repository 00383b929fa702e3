"""An index of spaced words, which finds the ungapped seeds of many models in one pass (Ma, Tromp and Li 2002).

A word is the residues at OFFSETS from some place. A model lists it at a column if it scores at least the model's own
threshold there. Where the target has a listed word, the columns round it are scored, and then the whole diagonal.
"""

from typing import Any, NamedTuple

import numpy as np

from cmkit.kernels.arrays import Floats, Indices, NDArray
from cmkit.kernels.hmm.lanes import FLOOR, LANES, Bytes, doubled
from cmkit.kernels.hmm.ungapped import GROUP, MODEL, best_step, sweep
from cmkit.kernels.hmm.windows import END, START, Windows, put
from cmkit.kernels.runtime.byte_vector import block_sums, prefetch
from cmkit.kernels.runtime.jit import helper, inline, kernel
from cmkit.kernels.runtime.vector import lane, load, peek, poke, splat, store, where_greater

OFFSETS = (0, 1, 3, 4, 6, 8, 9, 11, 12, 13)
WEIGHT, SPAN = len(OFFSETS), OFFSETS[-1] + 1
#: The 64 columns round a word start this far before it. Each model's columns have MARGIN blank ones on either side.
_BEFORE, MARGIN = 25, 40
#: The places whose words are looked up together.
_TILE = 8192
#: The postings that one vector holds, and those that are scored in one go.
_AT_ONCE, _PENDING = 8, 2048
#: Postings are fetched this many words before they are needed.
_AHEAD = 32


class WordIndex(NamedTuple):
    #: Word w is listed at the columns postings[starts[w] : starts[w + 1]], counted along all models.
    starts: NDArray[np.int32]
    postings: NDArray[np.int32]
    #: int8[4, columns]: the score of each base.
    bases: Bytes
    #: int8[columns / 2, 16]: the ungapped tables; and for each step, its model.
    table: Bytes
    owners: NDArray[np.int32]
    #: int64[models, 3]: the first and the end of each model's steps, and what a diagonal must score.
    models: Indices


@inline
def _word_score(singles: Bytes, column: int, codes: NDArray[np.uint8], residue: int) -> int:
    score = 0
    for offset in OFFSETS:
        score += peek(singles, 4 * (column + offset) + (peek(codes, residue + offset) & 3))
    return score


@inline
def _block_scores(bases: Bytes, column: int, residues: Any) -> Any:
    """Of 32 residues against the columns from this one on, eight at a time. A degenerate residue scores 0."""
    width, zero = bases.shape[1], splat(np.int8(0))
    low = where_greater(residues, zero, load(bases, width + column), load(bases, column))
    high = where_greater(residues, splat(np.int8(2)), load(bases, 3 * width + column), load(bases, 2 * width + column))
    scores = where_greater(residues, splat(np.int8(1)), high, low)
    return block_sums(where_greater(residues, splat(np.int8(3)), zero, scores))


@inline
def _near_score(bases: Bytes, column: int, residues: Bytes, place: int) -> int:
    """The best score of a word's 16 columns with up to three blocks of 8 on each side."""
    left = _block_scores(bases, column - _BEFORE, load(residues, place - _BEFORE))
    right = _block_scores(bases, column - _BEFORE + LANES, load(residues, place - _BEFORE + LANES))
    before = max(lane(left, 2) + max(lane(left, 1) + max(lane(left, 0), 0), 0), 0)
    after = max(lane(right, 1) + max(lane(right, 2) + max(lane(right, 3), 0), 0), 0)
    return before + lane(left, 3) + lane(right, 0) + after


@helper
def _copy_with_margins(codes: NDArray[np.uint8], start: int, end: int, residues: Bytes) -> None:
    """Residues [start, end) to residues[MARGIN:], and MARGIN more on either side. Beyond `codes`, degenerate ones."""
    for place in range(end - start + 2 * MARGIN):
        poke(residues, place, 4)
    for residue in range(max(start - MARGIN, 0), min(end + MARGIN, len(codes))):
        poke(residues, residue - start + MARGIN, peek(codes, residue))


@kernel
def seed_peaks(codes: NDArray[np.uint8], windows: Windows, table: Bytes, singles: Bytes, near: int) -> Indices:
    """int64[2, windows]: the best score of any diagonal, and of any word on a good one with `near` round it.

    singles: int8[columns, 4], the score of each base. The windows hold only plain bases.
    """
    margin, peaks, longest = 2 * len(table) + GROUP, np.zeros((2, len(windows)), np.int64), 0
    bases = np.empty((4, len(singles) + 2 * MARGIN), np.int8)
    for base in range(4):
        for column in range(-MARGIN, len(singles) + MARGIN):
            bases[base, MARGIN + column] = singles[column, base] if 0 <= column < len(singles) else FLOOR
    for window in range(len(windows)):
        longest = max(longest, windows[window, END] - windows[window, START])
    # Here a lane is a window. bests[margin + d] is the score of its diagonal d.
    diagonals, residues = (longest + margin + GROUP) & -GROUP, np.empty(longest + 2 * MARGIN, np.int8)
    pairs, bests = np.empty((diagonals + margin, LANES), np.int8), np.empty((diagonals, LANES), np.int8)
    for taken in range(0, len(windows), LANES):
        group = windows[taken : taken + LANES]
        for at in range(pairs.size):
            poke(pairs, at, FLOOR)
        for strip in range(len(group)):
            for residue in range(group[strip, START], group[strip, END] - 1):
                pairs[margin + residue - group[strip, START], strip] = 4 * codes[residue] + codes[residue + 1]
        for row in range(diagonals):
            if row % GROUP < 2:
                four = sweep(table, pairs, row, splat(np.int8(FLOOR)))
                for one in range(4):
                    store(bests, (row + 2 * one) * LANES, four[one])
        for strip in range(len(group)):
            own, window = codes[group[strip, START] : group[strip, END]], taken + strip
            _copy_with_margins(own, 0, len(own), residues)
            for row in range(diagonals):
                peaks[0, window] = max(peaks[0, window], peek(bests, row * LANES + strip) - FLOOR)
            # A diagonal is good if any threshold that the best one passes would be likely to pass it too.
            good = min(max(3 * near // 2, 3 * peaks[0, window] // 4), peaks[0, window])
            for row in range(diagonals):
                diagonal = row - margin
                is_good = peek(bests, row * LANES + strip) - FLOOR >= good
                for column in range(
                    max(-diagonal, 0), min(len(singles), len(own) - diagonal) - SPAN + 1 if is_good else 0
                ):
                    score = _word_score(singles, column, own, diagonal + column)
                    if (
                        score > peaks[1, window]
                        and _near_score(bases, MARGIN + column, residues, MARGIN + diagonal + column) >= near
                    ):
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
    starts, postings = np.zeros(4**WEIGHT + 2, np.int32), np.zeros(count + _AT_ONCE, np.int32)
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
        poke(listed, 3 * place + 1, peek(starts, max(word, 0)))
        poke(listed, 3 * place + 2, peek(starts, word + 1))
    for place in range(places):
        first, end = peek(listed, 3 * place + 1), peek(listed, 3 * place + 2)
        poke(listed, 3 * count, place)
        poke(listed, 3 * count + 1, first)
        poke(listed, 3 * count + 2, end)
        count += end > first
    return count


@kernel
def indexed_seeds(codes: NDArray[np.uint8], edges: Indices, index: WordIndex, near: int) -> Indices:
    """int64[n, 4]: those ungapped seeds of each MODEL that have a word with `near` round it. Some come twice."""
    models, postings, bases = index.models, index.postings, index.bases
    residues, words = np.empty(_TILE + 2 * MARGIN, np.int8), np.empty(_TILE, np.int32)
    listed, found, count = np.empty((_TILE, 3), np.int32), np.empty((1024, 4), np.int64), 0
    places, columns = np.empty(_PENDING + _AT_ONCE, np.int32), np.empty(_PENDING + _AT_ONCE, np.int32)
    scores = np.empty(_PENDING + _AT_ONCE, np.int64)
    # The last diagonal of each model, and its chunk.
    last = np.zeros((len(models), 2), np.int64)
    for chunk in range(len(edges) - 1):
        own = codes[edges[chunk] : edges[chunk + 1]]
        for tile in range(0, len(own), _TILE):
            _copy_with_margins(own, tile, min(tile + _TILE, len(own)), residues)
            rows, row = _look_up(own[tile : tile + _TILE + SPAN - 1], index.starts, words, listed), 0
            while row < rows:
                # Each loop is kept free of branches that depend on the data, so that memory is read ahead.
                row, pending = _spread(listed, row, rows, postings, places, columns)
                for at in range(pending):
                    poke(scores, at, _near_score(bases, peek(columns, at), residues, MARGIN + peek(places, at)))
                for at in range(pending):
                    if peek(scores, at) < near:
                        continue
                    diagonal, model = tile + places[at] - columns[at], index.owners[columns[at] >> 1]
                    if last[model, 0] == diagonal and last[model, 1] == chunk + 1:
                        continue
                    last[model, 0], last[model, 1] = diagonal, chunk + 1
                    start, end = (
                        max((1 - diagonal) >> 1, models[model, 0]),
                        min((len(own) - diagonal) >> 1, models[model, 1]),
                    )
                    score, step = best_step(index.table, own, diagonal, start, end)
                    if score >= models[model, 2]:
                        if count == len(found):
                            found = doubled(found)
                        found[count, MODEL] = model
                        count = put(
                            found, count, edges[chunk] + diagonal + 2 * step, 2 * (step - models[model, 0]), chunk
                        )
    return found[:count]


@helper
def _spread(
    listed: NDArray[np.int32],
    row: int,
    rows: int,
    postings: NDArray[np.int32],
    places: NDArray[np.int32],
    columns: NDArray[np.int32],
) -> tuple[int, int]:
    """Write out the place and the column of postings from `row` on, while there is room. Returns the next row
    and their number.
    """
    pending = 0
    while row < rows and pending < _PENDING:
        first, end = peek(listed, 3 * row + 1), peek(listed, 3 * row + 2)
        prefetch(postings, peek(listed, 3 * min(row + _AHEAD, rows - 1) + 1))
        store(places, pending, splat(peek(listed, 3 * row)))
        store(columns, pending, load(postings, first))
        if end - first <= _AT_ONCE:
            pending, row = pending + end - first, row + 1
        else:
            poke(listed, 3 * row + 1, first + _AT_ONCE)
            pending += _AT_ONCE
    return row, pending
