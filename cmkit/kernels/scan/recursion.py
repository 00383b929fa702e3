"""CYK and Inside for every subsequence of a chunk of sequence, in float32 vectors.

Cell (d, j) is the subsequence of d residues that ends before column j, and the lanes are adjacent j. Going from the
last node to the first, all states of a node are computed together, from the split states y of the node below:

    u_v(d, j) = end_v(d) + sum_y t_vy a_y(d, j)        (the node's own inserts are among the y)
    a_v(d, j) = e_v u_v(d - left - right, j - right)   (v emits `left` and `right` residues, each 0 or 1)
    a_B(d, j) = sum_k a_left(d - k, j - k) a_right(k, j)

The nodes between two bifurcations form a chain, which is run on one tile of columns at a time, each node overwriting
the planes of the one below; so it stays in the processor's cache. Only the two ends of a chain have whole decks.
Outside a node's band of lengths, its cells count as impossible. Cells that reach left of column 0 hold rubbish, which
no other cell depends on.
"""

from typing import Any, NamedTuple

import numpy as np

from cmkit.kernels.codes import BEGL, BEGR, BIF, END, MATP, MATR, ROOT
from cmkit.kernels.runtime.jit import helper, inline, lean_kernel
from cmkit.kernels.runtime.vector import (
    FLUSH_DENORMALS,
    greater_lanes,
    load,
    peek,
    poke,
    set_float_mode,
    splat,
    store,
    where_greater,
)
from cmkit.kernels.runtime.wide import WIDE, load_wide, splat_wide
from cmkit.kernels.scan.semirings import Semiring, better, gather, pick, times

LANES = 8
#: The columns of a tile.
TILE = 64
#: A bifurcation is computed this many rows at a time, so a deck has as many spare rows before and after its band.
BLOCK = 12
#: Blocks read a little beyond the cells that they need. This many columns at each end of a chunk absorb that.
MARGIN = 16
#: The residue codes, and the room for them in a table of emission scores.
CODES, CODE_ROOM = 18, 24

#: The columns of `ScanTables.nodes`. DECK is the row of `Workspace.decks` for d = 0, RIGHT a BIF's right branch, and
#: PAIR the place in `ScanTables.pairs`.
TYPE, LEAST, GREATEST, DECK, RIGHT, PAIR = range(6)
#: The states of a node. SILENT is D, S, B or E; MAIN is MP, ML or MR; LONE_L and LONE_R are the ML and MR of a MATP.
SILENT, MAIN, LONE_L, LONE_R, INSERT_L, INSERT_R = range(6)
#: The one insert state of a MATR node takes the place of a left one.
INSERT = INSERT_L
#: `Workspace.recent` keeps a few rows of u for each state. Each has room before it for the last tile's last column.
KEPT_ROWS, ROW_ROOM = 4, WIDE + TILE
_ROW_SET = 6 * ROW_ROOM


class ScanTables(NamedTuple):
    """A model in one semiring. Nodes are in preorder; states that a node lacks are impossible."""

    nodes: Any  # int64[nodes, 6]
    transitions: Any  # float32[nodes, 6 (from), 6 (to)]
    singles: Any  # float32[nodes, 6, CODE_ROOM], by state and code; for an MP, its 16 scores of two plain bases
    pairs: Any  # float32[1 + MATP nodes, CODES, CODES]
    begins: Any  # float32[nodes]: of starting a hit at the node's first state
    ends: Any  # float32[nodes, 2]: of SILENT's and MAIN's local end
    end_loops: Any  # float32[window + 1]: of d residues in a local end
    floor: Any  # float32: the least that `end_v(d)` can be
    one: Any  # float32: the score of a certainty


class ScanChunk(NamedTuple):
    """A run of whole tiles. Column j follows the residue codes[origin + j - 1]."""

    codes: Any  # int32[origin + columns], with origin > window
    origin: int
    reach: Any  # int64[tiles]: the greatest d that each tile needs
    is_plain: Any  # bool[tiles]: whether all residues within that reach are A, C, G or U
    least: Any  # float32: scores below this need not reach the root's deck


class Workspace(NamedTuple):
    """Arrays of float32 that `fill` overwrites."""

    root: Any  # [tiles, window + 1, TILE]: the result
    decks: Any  # [rows, at least columns + MARGIN]
    planes: Any  # [4, window + 1, TILE]: a_v of one node's split states
    recent: Any  # [KEPT_ROWS, 6, ROW_ROOM]
    emitted: Any  # [6, window + TILE + LANES]: e_v by column
    carried: Any  # [3 * rows of all the nodes of a chain]: u in the last column, for states that emit on the right


@helper
def _set(array: np.ndarray, start: int, stop: int, value: float) -> None:
    for at in range(start, stop, LANES):
        store(array, at, splat(value))


@helper
def _copy_rows(target: np.ndarray, to: int, to_step: int, source: np.ndarray, at: int, step: int, count: int) -> None:
    for row in range(count):
        for j in range(0, TILE, LANES):
            store(target, to + row * to_step + j, load(source, at + row * step + j))


@helper
def _look_up(
    emitted: np.ndarray,
    to: int,
    singles: np.ndarray,
    table: int,
    codes: np.ndarray,
    at: int,
    count: int,
    is_plain: bool,
) -> None:
    """The emission scores of `count` residues, and perhaps of a few more."""
    if is_plain:
        scores = load(singles, table)
        for j in range(0, count, LANES):
            store(emitted, to + j, pick(scores, load(codes, at + j)))
    else:
        for j in range(count):
            poke(emitted, to + j, peek(singles, table + peek(codes, at + j)))


@inline
def _look_up_pairs(
    emitted: np.ndarray,
    to: int,
    tables: ScanTables,
    node: int,
    pair: int,
    codes: np.ndarray,
    left: int,
    right: int,
    is_plain: bool,
) -> None:
    """The scores of one row of pairs."""
    if is_plain:
        table = (node * 6 + MAIN) * CODE_ROOM
        low, high = load(tables.singles, table), load(tables.singles, table + LANES)
        for j in range(0, TILE, LANES):
            both = load(codes, left + j) * splat(np.int32(4)) + load(codes, right + j)
            store(emitted, to + j, where_greater(both, splat(np.int32(7)), pick(high, both), pick(low, both)))
    else:
        for j in range(TILE):
            both = peek(codes, left + j) * CODES + peek(codes, right + j)
            poke(emitted, to + j, peek(tables.pairs, pair * CODES * CODES + both))


@inline
def _to(semiring: Semiring, total: Any, transitions: np.ndarray, at: int, scores: Any) -> Any:
    """`total` and one more transition. Registers cannot hold them all, so each is loaded where it is used."""
    return gather(semiring, total, splat_wide(peek(transitions, at)), scores)


@inline
def _onward(semiring: Semiring, total: Any, transitions: np.ndarray, at: int, below: Any, above_pair: bool) -> Any:
    """`total` and the transitions to the split states below, all but that to the silent one."""
    total = _to(semiring, total, transitions, at + MAIN, below[MAIN])
    if above_pair:
        total = _to(semiring, total, transitions, at + LONE_L, below[LONE_L])
        total = _to(semiring, total, transitions, at + LONE_R, below[LONE_R])
    return total


@inline
def _skipping(semiring: Semiring, transitions: np.ndarray, at: int, below: Any) -> Any:
    return times(semiring, splat_wide(peek(transitions, at + SILENT)), below[SILENT])


@inline
def _sum_transitions(
    semiring: Semiring,
    total: Any,
    transitions: np.ndarray,
    at: int,
    below: Any,
    inserts: Any,
    is_paired: bool,
    above_pair: bool,
) -> Any:
    """`_onward`, and the transitions to the node's own inserts."""
    total = _to(
        semiring, _onward(semiring, total, transitions, at, below, above_pair), transitions, at + INSERT_L, inserts[0]
    )
    return _to(semiring, total, transitions, at + INSERT_R, inserts[1]) if is_paired else total


@inline
def _emit(semiring: Semiring, work: Workspace, row: int, state: int, j: int, column: int) -> Any:
    """A state's recent u in column j of a row, with what it emits in `column`."""
    before = load_wide(work.recent, row + state * ROW_ROOM + j)
    return times(semiring, before, load_wide(work.emitted, state * work.emitted.shape[1] + column))


@inline
def _run_rows(
    semiring: Semiring,
    tables: ScanTables,
    chunk: ScanChunk,
    work: Workspace,
    node: int,
    tile: int,
    least: int,
    greatest: int,
    carry: int,
    is_paired: bool,
    above_pair: bool,
) -> None:
    """Replace the planes of the node below with this node's, and enter its main state in the root's deck."""
    planes, recent, carried, root, links = work.planes, work.recent, work.carried, work.root, tables.transitions
    plane, room, own_links = planes.shape[1] * TILE, work.emitted.shape[1], 36 * node
    begin, may_begin = peek(tables.begins, node), node > 0 and peek(tables.begins, node) > semiring.zero
    floor, silent_end, main_end = splat_wide(tables.floor), tables.ends[node, SILENT], tables.ends[node, MAIN]
    on_right = 1 if tables.nodes[node, TYPE] == MATR and not is_paired else 0
    first, is_plain, pair = chunk.origin + tile * TILE, chunk.is_plain[tile], tables.nodes[node, PAIR]
    peak = splat_wide(semiring.zero)
    for d in range(least, greatest + 1):
        now = (d & 3) * _ROW_SET + WIDE
        last, second_last = ((d - 1) & 3) * _ROW_SET + WIDE, ((d - 2) & 3) * _ROW_SET + WIDE
        loop = splat_wide(peek(tables.end_loops, d))
        silent_start = better(semiring, times(semiring, splat_wide(silent_end), loop), floor)
        main_start = better(semiring, times(semiring, splat_wide(main_end), loop), floor)
        cell, left = d * TILE, greatest - d
        if is_paired:
            _look_up_pairs(work.emitted, MAIN * room, tables, node, pair, chunk.codes, first - d, first - 1, is_plain)
        own = 0 if on_right else left
        for j in range(0, TILE, WIDE):
            a, b = load_wide(planes, cell + j), load_wide(planes, plane + cell + j)
            below = (a, b, a, b)
            if above_pair:
                below = (a, b, load_wide(planes, 2 * plane + cell + j), load_wide(planes, 3 * plane + cell + j))
            if is_paired:
                store(planes, LONE_L * plane + cell + j, _emit(semiring, work, last, LONE_L, j, left + j))
                store(planes, LONE_R * plane + cell + j, _emit(semiring, work, last, LONE_R, j - 1, j))
                score = _emit(semiring, work, second_last, MAIN, j - 1, j)
            else:
                score = _emit(semiring, work, last, MAIN, j - on_right, own + j)
            store(planes, MAIN * plane + cell + j, score)
            peak = better(semiring, peak, score)
            a = _emit(semiring, work, last, INSERT, j - on_right, own + j)
            inserts = (a, _emit(semiring, work, last, INSERT_R, j - 1, j) if is_paired else a)

            at = own_links + 6 * SILENT
            u = _to(semiring, silent_start, links, at + SILENT, below[SILENT])
            store(planes, cell + j, _sum_transitions(semiring, u, links, at, below, inserts, is_paired, above_pair))
            at = own_links + 6 * MAIN
            u = _to(semiring, main_start, links, at + SILENT, below[SILENT])
            u = _sum_transitions(semiring, u, links, at, below, inserts, is_paired, above_pair)
            store(recent, now + MAIN * ROW_ROOM + j, u)
            for state in range(LONE_L if is_paired else INSERT, INSERT + 1):
                at = own_links + 6 * state
                u = _skipping(semiring, links, at, below)
                u = _sum_transitions(semiring, u, links, at, below, inserts, is_paired, above_pair)
                store(recent, now + state * ROW_ROOM + j, u)
            if is_paired:
                at = own_links + 6 * INSERT_R
                u = _onward(semiring, _skipping(semiring, links, at, below), links, at, below, above_pair)
                store(recent, now + INSERT_R * ROW_ROOM + j, _to(semiring, u, links, at + INSERT_R, inserts[1]))
        if is_paired or on_right:
            _hand_on(recent, now + MAIN * ROW_ROOM, carried, carry + 3 * d)
            _hand_on(recent, now + (INSERT_R if is_paired else INSERT) * ROW_ROOM, carried, carry + 3 * d + 1)
        if is_paired:
            _hand_on(recent, now + LONE_R * ROW_ROOM, carried, carry + 3 * d + 2)
    if may_begin and greater_lanes(splat_wide(chunk.least), times(semiring, splat_wide(begin), peak)) != 2**WIDE - 1:
        _enter(semiring, root, tile * plane, planes, MAIN * plane, begin, least * TILE, (greatest + 1) * TILE)


@inline
def _enter(
    semiring: Semiring, root: np.ndarray, to: int, planes: np.ndarray, plane: int, begin: float, start: int, stop: int
) -> None:
    """Offer the cells [start, stop) of a plane to the root's deck."""
    for at in range(start, stop, LANES):
        score = times(semiring, splat(begin), load(planes, plane + at))
        store(root, to + at, better(semiring, load(root, to + at), score))


@inline
def _hand_on(recent: np.ndarray, row: int, carried: np.ndarray, at: int) -> None:
    """Put the last tile's last column before a row, and keep this tile's for the next."""
    poke(recent, row - 1, peek(carried, at))
    poke(carried, at, peek(recent, row + TILE - 1))


@inline
def _run_node(
    semiring: Semiring, tables: ScanTables, chunk: ScanChunk, work: Workspace, node: int, tile: int, carry: int
) -> None:
    """One node that is no BIF or END, on one tile. A start node is run as a MATL or MATP that can only delete."""
    nodes, plane = tables.nodes, work.planes.shape[1] * TILE
    least, greatest = nodes[node, LEAST], min(nodes[node, GREATEST], chunk.reach[tile])
    if least > greatest:
        return
    kind, above_pair = nodes[node, TYPE], nodes[node + 1, TYPE] == MATP
    is_paired = kind == MATP or kind == ROOT
    too_short, too_long = min(nodes[node + 1, LEAST], greatest + 1), max(nodes[node + 1, GREATEST] + 1, least)
    for state in range(4 if above_pair else 2):
        _set(work.planes, state * plane + least * TILE, state * plane + too_short * TILE, semiring.zero)
        _set(work.planes, state * plane + too_long * TILE, state * plane + (greatest + 1) * TILE, semiring.zero)
    first = chunk.origin + tile * TILE
    for state in range(MAIN, 6):
        if is_paired or state == MAIN or state == INSERT:
            for d in range(least - 2, least):
                at = (d & 3) * _ROW_SET + state * ROW_ROOM
                _set(work.recent, at, at + ROW_ROOM, semiring.zero)
            on_right = kind == MATR or state == LONE_R or state == INSERT_R
            at, count = (first - 1, TILE) if on_right else (first - greatest, TILE + greatest - least)
            if state != MAIN or not is_paired:
                to, table = state * work.emitted.shape[1], (node * 6 + state) * CODE_ROOM
                _look_up(work.emitted, to, tables.singles, table, chunk.codes, at, count, chunk.is_plain[tile])
    carry -= 3 * least
    if is_paired and above_pair:
        _run_rows(semiring, tables, chunk, work, node, tile, least, greatest, carry, True, True)
    elif is_paired:
        _run_rows(semiring, tables, chunk, work, node, tile, least, greatest, carry, True, False)
    elif above_pair:
        _run_rows(semiring, tables, chunk, work, node, tile, least, greatest, carry, False, True)
    else:
        _run_rows(semiring, tables, chunk, work, node, tile, least, greatest, carry, False, False)


@inline
def _gather_three(semiring: Semiring, totals: Any, lefts: Any, right: Any) -> Any:
    return (
        gather(semiring, totals[0], lefts[0], right),
        gather(semiring, totals[1], lefts[1], right),
        gather(semiring, totals[2], lefts[2], right),
    )


@inline
def _store_three(decks: np.ndarray, at: int, stride: int, totals: Any) -> None:
    store(decks, at, totals[0])
    store(decks, at + stride, totals[1])
    store(decks, at + 2 * stride, totals[2])


@inline
def _multiply_block(semiring: Semiring, decks: np.ndarray, at: int, at_left: int, at_right: int, splits: int) -> None:
    """One vector in each of BLOCK rows of a bifurcation.

    By start and end, a bifurcation is a product of two matrices. Three starts by four ends, three apart, give twelve
    different lengths, which stay in registers: seven loads feed twelve multiply-adds.
    """
    zero, stride = splat(semiring.zero), decks.shape[1]
    step, stop = 3 * stride + 3, at_right + splits * stride
    first = second = third = fourth = (zero, zero, zero)
    while at_right < stop:  # LLVM would unroll a counted loop, and run out of registers
        lefts = (load(decks, at_left), load(decks, at_left + stride), load(decks, at_left + 2 * stride))
        first = _gather_three(semiring, first, lefts, load(decks, at_right))
        second = _gather_three(semiring, second, lefts, load(decks, at_right + step))
        third = _gather_three(semiring, third, lefts, load(decks, at_right + 2 * step))
        fourth = _gather_three(semiring, fourth, lefts, load(decks, at_right + 3 * step))
        at_left -= stride + 1
        at_right += stride
    _store_three(decks, at, stride, first)
    _store_three(decks, at + step, stride, second)
    _store_three(decks, at + 2 * step, stride, third)
    _store_three(decks, at + 3 * step, stride, fourth)


@inline
def _bifurcate(semiring: Semiring, nodes: np.ndarray, node: int, reach: np.ndarray, decks: np.ndarray) -> None:
    """Fill a BIF's deck from those of its branches."""
    left, right, stride = node + 1, nodes[node, RIGHT], decks.shape[1]
    for branch in (left, right):
        before = (nodes[branch, DECK] + nodes[branch, LEAST]) * stride
        after = (nodes[branch, DECK] + nodes[branch, GREATEST] + 1) * stride
        _set(decks, before - BLOCK * stride, before, semiring.zero)
        _set(decks, after, after + BLOCK * stride, semiring.zero)
    for tile in range(len(reach)):
        for d in range(nodes[node, LEAST], min(nodes[node, GREATEST], reach[tile]) + 1, BLOCK):
            k_least = max(nodes[right, LEAST] - 9, d - nodes[left, GREATEST])
            k_greatest = min(nodes[right, GREATEST], d + 2 - nodes[left, LEAST])
            at_left = (nodes[left, DECK] + d - k_least) * stride - k_least
            at_right, at = (nodes[right, DECK] + k_least) * stride, (nodes[node, DECK] + d) * stride
            for j in range(tile * TILE, (tile + 1) * TILE, LANES):
                _multiply_block(semiring, decks, at + j, at_left + j, at_right + j, k_greatest + 1 - k_least)


@inline
def _run_chain(
    semiring: Semiring, tables: ScanTables, chunk: ScanChunk, work: Workspace, top: int, bottom: int, tile: int
) -> None:
    """The nodes from a BIF or END up to a start node, on one tile."""
    nodes, planes, stride = tables.nodes, work.planes, work.decks.shape[1]
    plane, carry = planes.shape[1] * TILE, 0
    for node in range(bottom, top - 1, -1):
        kind, least, greatest = nodes[node, TYPE], nodes[node, LEAST], min(nodes[node, GREATEST], chunk.reach[tile])
        start, stop, row = least * TILE, (greatest + 1) * TILE, (nodes[node, DECK] + least) * stride + tile * TILE
        if node == bottom:
            _set(planes, plane + start, plane + stop, semiring.zero)
            if kind == END:
                _set(planes, 0, TILE, tables.one)
            else:
                _copy_rows(planes, start, TILE, work.decks, row, stride, greatest + 1 - least)
        elif kind != ROOT or tables.begins[node] > semiring.zero:
            _run_node(semiring, tables, chunk, work, node, tile, carry)
            carry += 3 * max(nodes[node, GREATEST] + 1 - least, 0)
        if kind == BEGL or kind == BEGR:
            _copy_rows(work.decks, row, stride, planes, start, TILE, greatest + 1 - least)
        elif (kind == BIF or kind == ROOT) and tables.begins[node] > semiring.zero:
            _enter(semiring, work.root, tile * plane, planes, 0, tables.begins[node], start, stop)


@lean_kernel
def fill(semiring: Semiring, tables: ScanTables, chunk: ScanChunk, work: Workspace) -> None:
    """work.root[tile, d, column] = the best of `begins[v] * a_v(d, j)` over the nodes' first states v.

    It is filled for d up to the tile's reach, and holds for j from MARGIN + d to MARGIN before the chunk's end.
    """
    mode = set_float_mode(np.int32(FLUSH_DENORMALS))
    nodes, tiles, plane = tables.nodes, len(chunk.reach), work.planes.shape[1] * TILE
    for tile in range(tiles):
        _set(work.root, tile * plane, tile * plane + (chunk.reach[tile] + 1) * TILE, semiring.zero)
    bottom = len(nodes) - 1
    for node in range(len(nodes) - 1, -1, -1):
        kind = nodes[node, TYPE]
        if kind == BIF:
            _bifurcate(semiring, nodes, node, chunk.reach, work.decks)
        elif kind == BEGL or kind == BEGR or kind == ROOT:
            for tile in range(tiles):
                _run_chain(semiring, tables, chunk, work, node, bottom, tile)
            bottom = node - 1
    set_float_mode(mode)
