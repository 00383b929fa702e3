"""CYK and Inside for every subsequence of a chunk of sequence, in float32 vectors.

Cell (d, j) is the subsequence of d residues that ends before column j, and the lanes are adjacent j. Going from the
last node to the first, all states of a node are computed together, from the split states y of the node below:

    u_v(d, j) = end_v(d) + sum_y t_vy a_y(d, j)        (the node's own inserts are among the y)
    a_v(d, j) = e_v u_v(d - left - right, j - right)   (v emits `left` and `right` residues, each 0 or 1)
    a_B(d, j) = sum_k a_left(d - k, j - k) a_right(k, j)

The nodes between two bifurcations form a chain, which is run on one tile of columns at a time, each node overwriting
the planes of the one below; so it stays in the processor's cache. Only the top of a chain has a whole deck.
Outside a node's band of lengths, its cells count as impossible. Cells that reach left of column 0 hold rubbish, which
no other cell depends on.
"""

from typing import Any

import numpy as np

from cmkit.kernels.codes import BEGL, BEGR, BIF, END, MATP, ROOT
from cmkit.kernels.runtime.byte_vector import prefetch
from cmkit.kernels.runtime.jit import helper, inline, lean_kernel
from cmkit.kernels.runtime.vector import FLUSH_DENORMALS, greater_lanes, set_float_mode, store
from cmkit.kernels.runtime.wide import WIDE, load_wide, splat_wide
from cmkit.kernels.scan.bifurcation import bifurcate
from cmkit.kernels.scan.layout import (
    DECK,
    GREATEST,
    LEAST,
    MAIN,
    ROW,
    SILENT,
    SPARE_ROWS,
    TILE,
    TYPE,
    ScanChunk,
    ScanTables,
    Workspace,
    set_all,
)
from cmkit.kernels.scan.nodes import raised, run_node, set_rows
from cmkit.kernels.scan.semirings import Semiring, better, times

#: The rows of a deck are too far apart for the processor to foresee them, so they are fetched this many early.
_AHEAD = 8


@helper
def _fill_deck(decks: np.ndarray, to: int, planes: np.ndarray, at: int, rows: int) -> None:
    for row in range(rows):
        for j in range(0, TILE, WIDE):
            prefetch(decks, to + min(row + _AHEAD, rows - 1) * decks.shape[1] + j)
            store(decks, to + row * decks.shape[1] + j, load_wide(planes, at + row * ROW + j))


@inline
def _peak(semiring: Semiring, planes: np.ndarray, lengths: Any) -> Any:
    """The greatest scores of the first plane."""
    peak = splat_wide(semiring.zero)
    for d in range(lengths[0], lengths[1] + 1):
        for j in range(0, TILE, WIDE):
            peak = raised(semiring, peak, load_wide(planes, d * ROW + j))
    return peak


@inline
def _enter(semiring: Semiring, work: Workspace, tile: int, origin: int, begin: float, lengths: Any) -> None:
    """Offer some rows of a plane to the root's deck."""
    rows = work.root.shape[1]
    if not work.is_entered[tile]:
        work.is_entered[tile] = 1
        set_all(work.root, tile * rows * TILE, (tile + 1) * rows * TILE, semiring.zero)
    for d in range(lengths[0], lengths[1] + 1):
        for j in range(0, TILE, WIDE):
            to = (tile * rows + d) * TILE + j
            score = times(semiring, splat_wide(begin), load_wide(work.planes, origin + d * ROW + j))
            store(work.root, to, better(semiring, load_wide(work.root, to), score))


@inline
def _run_chain(
    semiring: Semiring, tables: ScanTables, chunk: ScanChunk, work: Workspace, top: int, bottom: int, tile: int
) -> None:
    """The nodes from a BIF or END up to a start node, on one tile."""
    nodes, planes, peak = tables.nodes, work.planes, splat_wide(semiring.zero)
    plane, room, carry = planes.shape[1] * ROW, (2 * (bottom - top) + 1) * ROW, 0
    origins = (0, plane + room, 2 * plane + room, 3 * plane + room)
    for node in range(bottom, top - 1, -1):
        least, greatest = lengths = nodes[node, LEAST], min(nodes[node, GREATEST], chunk.reach[tile])
        kind, begin = nodes[node, TYPE], tables.begins[node]
        if node == bottom:
            set_rows(planes, origins[MAIN], least, greatest + 1, semiring.zero)
            if kind == END:
                set_rows(planes, 0, 0, 1, tables.one)
            else:
                bifurcate(semiring, nodes, node, tile, greatest, work)
        elif kind != ROOT or begin > semiring.zero:
            origins, peak = run_node(semiring, tables, chunk, work, node, tile, origins, carry)
            carry += 3 * max(nodes[node, GREATEST] + 1 - least, 0)
        if kind == BEGL or kind == BEGR:
            to = (nodes[node, DECK] + least) * work.decks.shape[1] + tile * TILE
            _fill_deck(work.decks, to, planes, least * ROW, greatest + 1 - least)
        elif begin > semiring.zero:
            is_silent = kind == BIF or kind == ROOT
            best = times(semiring, splat_wide(begin), _peak(semiring, planes, lengths) if is_silent else peak)
            is_low = greater_lanes(splat_wide(chunk.least), best) == 2**WIDE - 1
            if not is_low or (kind == MATP and not chunk.is_plain[tile]):
                _enter(semiring, work, tile, origins[SILENT if is_silent else MAIN], begin, lengths)


@lean_kernel
def fill(semiring: Semiring, tables: ScanTables, chunk: ScanChunk, work: Workspace) -> None:
    """work.root[tile, d, column] = the best of `begins[v] * a_v(d, j)` over the nodes' first states v.

    It is filled for the tiles that `work.is_entered` marks, and holds for j from MARGIN + d to MARGIN before the
    chunk's end. In the others, no score reaches `chunk.least`.
    """
    mode = set_float_mode(np.int32(FLUSH_DENORMALS))
    nodes, bottom, stride = tables.nodes, len(tables.nodes) - 1, work.decks.shape[1]
    for tile in range(len(chunk.reach)):
        work.is_entered[tile] = 0
    for node in range(len(nodes) - 1, -1, -1):
        kind = nodes[node, TYPE]
        if kind == BEGL or kind == BEGR:
            before = (nodes[node, DECK] + nodes[node, LEAST]) * stride
            after = (nodes[node, DECK] + nodes[node, GREATEST] + 1) * stride
            set_all(work.decks, before - SPARE_ROWS * stride, before, semiring.zero)
            set_all(work.decks, after, after + SPARE_ROWS * stride, semiring.zero)
        if kind == BEGL or kind == BEGR or kind == ROOT:
            for tile in range(len(chunk.reach)):
                _run_chain(semiring, tables, chunk, work, node, bottom, tile)
            bottom = node - 1
    set_float_mode(mode)
