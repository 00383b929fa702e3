"""Inside, CYK, Outside and traceback for any grammar, once it is compiled to a circuit.

A circuit is a list of nodes, each the sum (for CYK, the maximum) of its terms. A term is a weight times three
adjacent children, of which the right one has a fixed length; node ONE, the empty string, stands for a child that is
not there. A term that emits has only a middle child, with one residue before it or one on each side:

    node[d][i] = sum over terms and k of  weight * left[k][i] * middle[d - k - r][i + k] * right[r][i + d - r]
               + sum over terms of        weight * table[x[i], x[i + d - 1]] * middle[d - emits][i + 1]

Cell [d][i] covers x[i : i + d]. The split k runs only over lengths that both children can have, so a term is quadratic
unless both are unbounded. The cells of one node and one d are a row, which is filled four cells at a time. Each row has
its own power of two, against underflow, and knows the interval outside which it is zero.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from cmkit.kernels.runtime.jit import helper, inline, lean_kernel
from cmkit.kernels.runtime.vector import (
    FLUSH_DENORMALS,
    fma,
    lane_sum,
    load,
    maximum,
    peek,
    poke,
    set_float_mode,
    splat,
    store,
)

ONE = 0
#: Columns of `nodes`. A node AT_START or AT_END is used only where the sequence starts or ends.
SHORTEST, LONGEST, FIRST_TERM, END_TERM, DEFINED_BY, AT_START, AT_END, HOLDS_PAIRS = range(8)
#: Columns of `terms`. EMITS is 0, 1 or 2 residues, and PAIRED says that two are a base pair.
LEFT, MIDDLE, RIGHT, EMITS, TABLE, PAIRED = range(6)
#: Columns of `rows`: cell i is values[OFFSET + i] * 2**EXPONENT for LOW <= i < HIGH, and zero elsewhere.
OFFSET, LOW, HIGH, EXPONENT = range(4)
#: A table is indexed by CODES * first residue + last residue. Its entry FORBIDDEN is zero.
CODES = 18
FORBIDDEN = CODES * CODES
_RANGE = 2.0**64


class Circuit(NamedTuple):
    nodes: Any  # int64[nodes, 8]
    terms: Any  # int64[terms, 6]
    weights: Any  # float64[terms]
    empty: Any  # float64[nodes]: each node's value for d = 0
    tables: Any  # float64[tables, FORBIDDEN + 1]
    #: int64[]: the order in which rows of one length are filled. A row that is not filled yet counts as zero. That is
    #: how a cycle is cut: its nodes come once before the nodes that hold its closure, and once more after them.
    schedule: Any


class Cells(NamedTuple):
    codes: Any  # uint8[n]
    partners: Any  # int64[n], the structure that every parse must have; or int64[0]
    rows: Any  # int64[nodes, greatest d + 1, 4]
    values: Any  # float64[]: a row of scratch, the inside rows, and for Outside as much again
    contexts: Any  # int64[2, n + 8], scratch: for each i, the table index of unpaired and of paired residues


@inline
def _places(nodes: Any, node: int, n: int, d: int, whole: bool) -> tuple[int, int]:
    """The interval of i for which a row is needed."""
    first = n - d if whole and nodes[node, AT_END] else 0
    return first, 1 if whole and nodes[node, AT_START] else n - d + 1


@lean_kernel
def lay_out(nodes: Any, rows: Any, n: int, whole: bool) -> int:
    """Set the offsets in `rows`, which holds zeros, and return the number of values that they need.

    Rows are padded so that three cells beyond either end may be touched. Unless `whole`, every window is wanted.
    """
    size = (n + 15) & ~3
    for d in range(rows.shape[1]):
        for node in range(len(nodes)):
            first, end = _places(nodes, node, n, d, whole)
            if nodes[node, SHORTEST] <= d <= nodes[node, LONGEST] and first < end:
                rows[node, d, OFFSET] = size + 4 - (first & ~3)
                size += ((end + 3) & ~3) - (first & ~3) + 8
    return size


@inline
def _context(cells: Cells, paired: int, i: int, d: int) -> Any:
    j = i + d - 1
    if len(cells.partners):
        if paired and cells.partners[i] != j:
            return FORBIDDEN
        if not paired and max(cells.partners[i], cells.partners[j]) >= 0:
            return FORBIDDEN
    return CODES * np.int64(peek(cells.codes, i)) + np.int64(peek(cells.codes, j))


@helper
def _set_contexts(cells: Cells, d: int) -> None:
    count = len(cells.codes) - d + 1
    for paired in range(2):
        base = paired * cells.contexts.shape[1]
        for i in range(count):
            poke(cells.contexts, base + i, _context(cells, paired, i, d))
        for i in range(count, count + 4):
            poke(cells.contexts, base + i, FORBIDDEN)


@inline
def _splits(circuit: Circuit, term: int, d: int) -> tuple[int, int, int]:
    """The length that a term's left and middle child share, and the interval of the left one's."""
    nodes, left, middle = circuit.nodes, circuit.terms[term, LEFT], circuit.terms[term, MIDDLE]
    shared = d - circuit.terms[term, EMITS] - nodes[circuit.terms[term, RIGHT], SHORTEST]
    least = max(nodes[left, SHORTEST], shared - nodes[middle, LONGEST])
    return shared, least, min(nodes[left, LONGEST], shared - nodes[middle, SHORTEST]) + 1


@inline
def _child(rows: Any, node: int, d: int, shift: int, low: int, high: int) -> tuple[int, ...]:
    """Seen from a parent `shift` cells before it: a row's offset and exponent, and what is left of [low, high)."""
    at = 4 * (node * rows.shape[1] + d)
    low, high = max(low, peek(rows, at + LOW) - shift), min(high, peek(rows, at + HIGH) - shift)
    return peek(rows, at + OFFSET) + shift, peek(rows, at + EXPONENT), low, high


@inline
def _children(terms: Any, rows: Any, term: int, d: int, shared: int, k: int, low: int, high: int) -> tuple[int, ...]:
    """The offsets of three children, the sum of their exponents, and the part of [low, high) where none is zero."""
    at, exponent, low, high = _child(rows, terms[term, MIDDLE], shared - k, k + min(terms[term, EMITS], 1), low, high)
    left, left_exponent, low, high = _child(rows, terms[term, LEFT], k, 0, low, high)
    tail = d - shared - terms[term, EMITS]
    right, right_exponent, low, high = _child(rows, terms[term, RIGHT], tail, d - tail, low, high)
    return left, at, right, exponent + left_exponent + right_exponent, low, high


@inline
def _scaled(value: float, exponent: int) -> float:
    return value if exponent == 0 else math.ldexp(value, max(min(exponent, 4096), -4096))


@inline
def _look_up(circuit: Circuit, cells: Cells, term: int, low: int, high: int) -> None:
    """Put a term's emissions in the scratch row, which has offset 0."""
    table = circuit.terms[term, TABLE] * (FORBIDDEN + 1)
    base = circuit.terms[term, PAIRED] * cells.contexts.shape[1]
    for i in range(low & ~3, (high + 3) & ~3):
        poke(cells.values, i, peek(circuit.tables, table + peek(cells.contexts, base + i)))


@inline
def _add_product(
    values: Any, target: int, factor: float, first: int, second: int, third: int, has_third: bool, low: int, high: int
) -> None:
    """target += factor * first * second * third, on the rows at these offsets."""
    scale = splat(factor)
    if has_third:
        for i in range(low & ~3, high, 4):
            product = load(values, first + i) * load(values, second + i) * load(values, third + i)
            store(values, target + i, fma(product, scale, load(values, target + i)))
    else:
        for i in range(low & ~3, high, 4):
            product = load(values, first + i) * load(values, second + i)
            store(values, target + i, fma(product, scale, load(values, target + i)))


@inline
def _set_cells(values: Any, start: int, end: int, value: float) -> None:
    for i in range(start, end):
        poke(values, i, value)


@helper
def _multiply(values: Any, offset: int, low: int, high: int, factor: float) -> None:
    for i in range(low & ~3, high, 4):
        store(values, offset + i, load(values, offset + i) * splat(factor))


@helper
def _publish(cells: Cells, node: int, d: int, low: int, high: int, exponent: int) -> None:
    """Record where a row is not zero, and bring its greatest cell near 1 if it has strayed far."""
    values, offset = cells.values, cells.rows[node, d, OFFSET]
    while low < high and peek(values, offset + low) == 0:
        low += 1
    while low < high and peek(values, offset + high - 1) == 0:
        high -= 1
    if low < high:
        tops = splat(0.0)
        for i in range(low & ~3, high, 4):
            tops = maximum(tops, load(values, offset + i))
        top = lane_sum(tops)
        if not 1 / _RANGE < top < _RANGE:
            shift = int(math.log2(top))
            _multiply(values, offset, low, high, _scaled(1.0, -shift))
            exponent += shift
    cells.rows[node, d, LOW], cells.rows[node, d, HIGH], cells.rows[node, d, EXPONENT] = low, high, exponent


@helper
def _fill_row(circuit: Circuit, cells: Cells, node: int, d: int, first: int, end: int, best: bool) -> None:
    values, terms, target = cells.values, circuit.terms, cells.rows[node, d, OFFSET]
    _set_cells(values, target + (first & ~3) - 4, target + ((end + 3) & ~3) + 4, 0.0)
    if d == 0:
        _set_cells(values, target + first, target + end, circuit.empty[node])
        _publish(cells, node, d, first, end, 0)
        return
    row_low, row_high, row_exponent = end, first, 0
    for term in range(circuit.nodes[node, FIRST_TERM], circuit.nodes[node, END_TERM]):
        shared, least, beyond = _splits(circuit, term, d)
        for k in range(least, beyond):
            left, middle, right, exponent, low, high = _children(terms, cells.rows, term, d, shared, k, first, end)
            if low >= high:
                continue
            if row_low >= row_high:
                row_exponent = exponent
            elif exponent > row_exponent:
                _multiply(values, target, row_low, row_high, _scaled(1.0, row_exponent - exponent))
                row_exponent = exponent
            row_low, row_high = min(row_low, low), max(row_high, high)
            factor = _scaled(circuit.weights[term], exponent - row_exponent)
            if terms[term, EMITS]:
                _look_up(circuit, cells, term, low, high)
                left = 0
            if best:
                for i in range(low & ~3, high, 4):
                    product = load(values, left + i) * load(values, middle + i) * load(values, right + i)
                    store(values, target + i, maximum(product * splat(factor), load(values, target + i)))
            else:
                _add_product(values, target, factor, left, middle, right, terms[term, RIGHT] != ONE, low, high)
    _set_cells(values, target + (first & ~3), target + first, 0.0)
    _set_cells(values, target + end, target + end + 4, 0.0)
    _publish(cells, node, d, row_low, row_high, row_exponent)


@lean_kernel
def fill(circuit: Circuit, cells: Cells, whole: bool, best: bool) -> None:
    """Fill the rows that `lay_out` placed: with sums over parses (Inside), or if `best` with maxima (CYK)."""
    mode = set_float_mode(np.int32(FLUSH_DENORMALS))
    n = len(cells.codes)
    for d in range(cells.rows.shape[1]):
        if d > 0:
            _set_contexts(cells, d)
        for node in circuit.schedule:
            first, end = _places(circuit.nodes, node, n, d, whole)
            if circuit.nodes[node, SHORTEST] <= d <= circuit.nodes[node, LONGEST] and first < end:
                _fill_row(circuit, cells, node, d, first, end, best)
    set_float_mode(mode)


@helper
def _count_term(values: Any, outside: int, left: int, middle: int, right: int, low: int, high: int) -> float:
    total = splat(0.0)
    for i in range(low & ~3, high, 4):
        product = load(values, left + i) * load(values, middle + i) * load(values, right + i)
        total = fma(product, load(values, outside + i), total)
    return lane_sum(total)


@helper
def _spread_row(
    circuit: Circuit, cells: Cells, node: int, d: int, pairs: Any, term_counts: Any, table_counts: Any
) -> None:
    """Pass a finished outside row on to the children of its terms."""
    values, terms, rows, half = cells.values, circuit.terms, cells.rows, len(cells.values) // 2
    inside, first, end = rows[node, d, OFFSET], rows[node, d, LOW], rows[node, d, HIGH]
    outside, counting = inside + half, len(term_counts) > 0
    # A cell that derives nothing may have any outside value, infinity included.
    for i in range(first & ~3, (end + 3) & ~3):
        poke(values, outside + i, peek(values, outside + i) if peek(values, inside + i) > 0 else 0.0)
    while first < end and peek(values, outside + first) == 0:
        first += 1
    while first < end and peek(values, outside + end - 1) == 0:
        end -= 1
    if first == end:
        return
    for term in range(circuit.nodes[node, FIRST_TERM], circuit.nodes[node, END_TERM]):
        shared, least, beyond = _splits(circuit, term, d)
        for k in range(least, beyond):
            left, middle, right, exponent, low, high = _children(terms, rows, term, d, shared, k, first, end)
            if low >= high:
                continue
            factor = _scaled(circuit.weights[term], exponent - rows[node, d, EXPONENT])
            if terms[term, EMITS]:
                _look_up(circuit, cells, term, low, high)
                left = 0
                if counting or terms[term, PAIRED]:
                    for i in range(low, high):
                        share = factor * peek(values, i) * peek(values, middle + i) * peek(values, outside + i)
                        if counting:
                            table_counts[terms[term, TABLE], cells.contexts[terms[term, PAIRED], i]] += share
                        elif share > 0:
                            pairs[i, i + d - 1] += share
            if counting:
                term_counts[term] += factor * _count_term(values, outside, left, middle, right, low, high)
            for side in range(3):
                child = terms[term, side]
                if child != ONE and (counting or circuit.nodes[child, HOLDS_PAIRS]):
                    own = left if side == LEFT else middle if side == MIDDLE else right
                    second, third = middle if side == LEFT else left, middle if side == RIGHT else right
                    has_third = terms[term, RIGHT] != ONE
                    _add_product(values, own + half, factor, outside, second, third, has_third, low, high)


@lean_kernel
def fill_outside(circuit: Circuit, cells: Cells, start: int, pairs: Any, term_counts: Any, table_counts: Any) -> None:
    """After Inside on a whole sequence that `start` derives, fill the second half of `values`.

    An outside cell times its inside cell, both without their exponents, is the expected number of uses of that cell.
    If `term_counts` is not empty, each term's expected uses are added to it, and each table entry's to `table_counts`
    (shaped as the tables). Otherwise pairs[i, j], for i < j, gains the probability of that base pair, and nodes that
    hold no pairs are left out.
    """
    mode = set_float_mode(np.int32(FLUSH_DENORMALS))
    n, half = len(cells.codes), len(cells.values) // 2
    _set_cells(cells.values, half, 2 * half, 0.0)
    corner = cells.rows[start, n, OFFSET]
    cells.values[half + corner] = 1 / cells.values[corner]
    for d in range(n, -1, -1):
        if d > 0:
            _set_contexts(cells, d)
        for node in range(len(circuit.nodes) - 1, 0, -1):
            if cells.rows[node, d, LOW] < cells.rows[node, d, HIGH]:
                _spread_row(circuit, cells, node, d, pairs, term_counts, table_counts)
    set_float_mode(mode)


@inline
def _uniform(state: Any) -> tuple[Any, float]:
    """The next state of Steele, Lea and Flood's SplitMix64, and a number in [0, 1)."""
    state += np.uint64(0x9E3779B97F4A7C15)
    mixed = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state, ((mixed ^ (mixed >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@helper
def _choose(circuit: Circuit, cells: Cells, node: int, i: int, d: int, quantile: float) -> tuple[int, int]:
    """The term and split at a quantile of a cell's sum; for a negative quantile, the greatest."""
    values, rows, terms = cells.values, cells.rows, circuit.terms
    remaining = quantile * values[rows[node, d, OFFSET] + i]
    chosen, chosen_split, greatest = -1, 0, 0.0
    for term in range(circuit.nodes[node, FIRST_TERM], circuit.nodes[node, END_TERM]):
        shared, least, beyond = _splits(circuit, term, d)
        for k in range(least, beyond):
            left, middle, right, exponent, low, high = _children(terms, rows, term, d, shared, k, i, i + 1)
            if low >= high:
                continue
            value = circuit.weights[term] * values[left + i] * values[middle + i] * values[right + i]
            if terms[term, EMITS]:
                value *= circuit.tables[terms[term, TABLE], _context(cells, terms[term, PAIRED], i, d)]
            value = _scaled(value, exponent - rows[node, d, EXPONENT])
            if value > greatest:
                chosen, chosen_split = term, k
                if quantile < 0:
                    greatest = value
                elif value > remaining:
                    return chosen, chosen_split
                remaining -= value
    return chosen, chosen_split


@lean_kernel
def trace(circuit: Circuit, cells: Cells, start: int, best: bool, seed: int, steps: Any) -> int:
    """Trace a parse of the whole sequence: the best from a CYK chart, or one drawn from an Inside chart.

    Writes (term, i, d) in preorder to steps: int64[capacity, 3], and returns their number, or -1 if they do not fit.
    The cells that wait their turn are stacked at the far end of `steps`.
    """
    count, top, state = 0, len(steps) - 1, np.uint64(seed)
    steps[top, 0], steps[top, 1], steps[top, 2] = start, 0, len(cells.codes)
    while top < len(steps):
        if top - count < 4:
            return -1
        node, i, d = circuit.nodes[steps[top, 0], DEFINED_BY], steps[top, 1], steps[top, 2]
        top += 1
        state, quantile = _uniform(state)
        term, k = _choose(circuit, cells, node, i, d, -1.0 if best else quantile)
        steps[count, 0], steps[count, 1], steps[count, 2] = term, i, d
        count += 1
        shared = _splits(circuit, term, d)[0]
        tail = d - shared - circuit.terms[term, EMITS]
        inner = i + k + min(circuit.terms[term, EMITS], 1)
        for side, at, length in ((RIGHT, i + d - tail, tail), (MIDDLE, inner, shared - k), (LEFT, i, k)):
            if circuit.terms[term, side] != ONE:
                top -= 1
                steps[top, 0], steps[top, 1], steps[top, 2] = circuit.terms[term, side], at, length
    return count
