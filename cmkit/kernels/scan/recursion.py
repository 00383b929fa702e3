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

from typing import Any

import numpy as np

from cmkit.kernels.codes import BEGL, BEGR, BIF, END, ROOT
from cmkit.kernels.runtime.byte_vector import prefetch
from cmkit.kernels.runtime.jit import helper, inline, lean_kernel
from cmkit.kernels.runtime.vector import FLUSH_DENORMALS, load, set_float_mode, splat, store
from cmkit.kernels.runtime.wide import WIDE
from cmkit.kernels.scan.bifurcation import bifurcate
from cmkit.kernels.scan.layout import (
    DECK,
    GREATEST,
    LANES,
    LEAST,
    MAIN,
    ROW,
    SILENT,
    TILE,
    TYPE,
    ScanChunk,
    ScanTables,
    Workspace,
    set_all,
)
from cmkit.kernels.scan.nodes import run_node, set_rows
from cmkit.kernels.scan.semirings import Semiring, better, times

#: The rows of a deck are too far apart for the processor to foresee them, so they are fetched this many early.
_AHEAD = 8


@helper
def _copy_rows(target: np.ndarray, to: int, to_step: int, source: np.ndarray, at: int, step: int, count: int) -> None:
    for row in range(count):
        later = min(row + _AHEAD, count - 1)
        for j in range(0, TILE, WIDE):
            prefetch(target, to + later * to_step + j)
            prefetch(source, at + later * step + j)
        for j in range(0, TILE, LANES):
            store(target, to + row * to_step + j, load(source, at + row * step + j))


@inline
def _enter(semiring: Semiring, work: Workspace, tile: int, origin: int, begin: float, lengths: Any) -> None:
    """Offer some rows of a plane to the root's deck."""
    for d in range(lengths[0], lengths[1] + 1):
        for j in range(0, TILE, LANES):
            to = (tile * work.root.shape[1] + d) * TILE + j
            score = times(semiring, splat(begin), load(work.planes, origin + d * ROW + j))
            store(work.root, to, better(semiring, load(work.root, to), score))


@inline
def _run_chain(
    semiring: Semiring, tables: ScanTables, chunk: ScanChunk, work: Workspace, top: int, bottom: int, tile: int
) -> None:
    """The nodes from a BIF or END up to a start node, on one tile."""
    nodes, planes, stride = tables.nodes, work.planes, work.decks.shape[1]
    plane, room, carry = planes.shape[1] * ROW, (2 * (bottom - top) + 1) * ROW, 0
    origins = (0, plane + room, 2 * plane + room, 3 * plane + room)
    for node in range(bottom, top - 1, -1):
        kind, least, greatest = nodes[node, TYPE], nodes[node, LEAST], min(nodes[node, GREATEST], chunk.reach[tile])
        row, may_begin = (nodes[node, DECK] + least) * stride + tile * TILE, tables.begins[node] > semiring.zero
        is_promising = True
        if node == bottom:
            set_rows(planes, origins[MAIN], least, greatest + 1, semiring.zero)
            if kind == END:
                set_rows(planes, 0, 0, 1, tables.one)
            else:
                _copy_rows(planes, least * ROW, ROW, work.decks, row, stride, greatest + 1 - least)
        elif kind != ROOT or may_begin:
            origins, is_promising = run_node(semiring, tables, chunk, work, node, tile, origins, carry)
            carry += 3 * max(nodes[node, GREATEST] + 1 - least, 0)
        if kind == BEGL or kind == BEGR:
            _copy_rows(work.decks, row, stride, planes, least * ROW, ROW, greatest + 1 - least)
        elif may_begin and (is_promising or kind == ROOT):
            first = SILENT if kind == BIF or kind == ROOT else MAIN
            _enter(semiring, work, tile, origins[first], tables.begins[node], (least, greatest))


@lean_kernel
def fill(semiring: Semiring, tables: ScanTables, chunk: ScanChunk, work: Workspace) -> None:
    """work.root[tile, d, column] = the best of `begins[v] * a_v(d, j)` over the nodes' first states v.

    It is filled for d up to the tile's reach, and holds for j from MARGIN + d to MARGIN before the chunk's end.
    """
    mode = set_float_mode(np.int32(FLUSH_DENORMALS))
    nodes, tiles, plane = tables.nodes, len(chunk.reach), work.root.shape[1] * TILE
    for tile in range(tiles):
        set_all(work.root, tile * plane, tile * plane + (chunk.reach[tile] + 1) * TILE, semiring.zero)
    bottom = len(nodes) - 1
    for node in range(len(nodes) - 1, -1, -1):
        kind = nodes[node, TYPE]
        if kind == BIF:
            bifurcate(semiring, nodes, node, chunk.reach, work)
        elif kind == BEGL or kind == BEGR or kind == ROOT:
            for tile in range(tiles):
                _run_chain(semiring, tables, chunk, work, node, bottom, tile)
            bottom = node - 1
    set_float_mode(mode)
