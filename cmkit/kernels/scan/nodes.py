"""One node that is no BIF or END, on one tile: its planes replace those of the node below.

A state writes what it emits over the cell that it has just read, and its plane's origin moves instead of the cells. So
cell (d, j) of a plane is at `origin + d * ROW + j`. An origin is the start of a vector, or one column before that.
"""

from typing import Any

import numpy as np

from cmkit.kernels.codes import MATP, MATR, ROOT
from cmkit.kernels.runtime.jit import helper, inline
from cmkit.kernels.runtime.vector import greater_lanes, load, peek, poke, splat, store
from cmkit.kernels.runtime.wide import WIDE, halves, load_wide, splat_wide
from cmkit.kernels.scan.layout import (
    CODE_ROOM,
    CODES,
    GREATEST,
    INSERT,
    INSERT_L,
    INSERT_R,
    LANES,
    LEAST,
    LONE_L,
    LONE_R,
    MAIN,
    PAIR,
    ROW,
    SILENT,
    TILE,
    TYPE,
    ScanChunk,
    ScanTables,
    Workspace,
    set_all,
)
from cmkit.kernels.scan.semirings import Semiring, better, gather, is_reduced, pick, plus, times


@helper
def set_rows(planes: np.ndarray, origin: int, start: int, stop: int, value: float) -> None:
    for d in range(start, stop):
        set_all(planes, origin + d * ROW, origin + d * ROW + TILE, value)


@helper
def _look_up(work: Workspace, tables: ScanTables, node: int, state: int, codes: np.ndarray, is_plain: bool) -> None:
    """Set a state's row of `by_place` to the scores of these residues, and perhaps of a few more."""
    to, table = state * work.by_place.shape[1], (node * 6 + state) * CODE_ROOM
    if is_plain:
        for j in range(0, len(codes) - WIDE, WIDE):
            store(work.by_place, to + j, pick(tables.singles, table, load_wide(codes, j)))
    else:
        for j in range(len(codes) - WIDE):
            poke(work.by_place, to + j, peek(tables.singles, table + peek(codes, j)))


@inline
def _emit(semiring: Semiring, work: Workspace, state: int, place: int, scores: Any) -> Any:
    if state >= INSERT and is_reduced(semiring):
        return scores
    return times(semiring, scores, load_wide(work.by_place, state * work.by_place.shape[1] + place))


@inline
def _links(tables: ScanTables, node: int, to: int) -> Any:
    """The transitions to a state, by the state that they leave."""
    links, at = tables.transitions, 36 * node + to
    return (
        peek(links, at),
        peek(links, at + 6),
        peek(links, at + 12),
        peek(links, at + 18),
        peek(links, at + 24),
        peek(links, at + 30),
    )


@inline
def _start(semiring: Semiring, work: Workspace, d: int, links: Any, main: Any) -> Any:
    """Each state's transition to the match state below, and its local end."""
    totals = main, main, main, main, main, main
    if not is_reduced(semiring):
        totals = (
            times(semiring, splat_wide(links[0]), main),
            times(semiring, splat_wide(links[1]), main),
            times(semiring, splat_wide(links[2]), main),
            times(semiring, splat_wide(links[3]), main),
            times(semiring, splat_wide(links[4]), main),
            times(semiring, splat_wide(links[5]), main),
        )
    silent_end, main_end = peek(work.by_length, d), peek(work.by_length, work.by_length.shape[1] + d)
    ended = plus(semiring, totals[SILENT], splat_wide(silent_end)), plus(semiring, totals[MAIN], splat_wide(main_end))
    return ended + totals[2:]


@inline
def _add(semiring: Semiring, totals: Any, links: Any, scores: Any) -> Any:
    """One more transition of every state. The sums do not wait for each other, and LLVM drops those that are unused."""
    return (
        gather(semiring, totals[0], splat_wide(links[0]), scores),
        gather(semiring, totals[1], splat_wide(links[1]), scores),
        gather(semiring, totals[2], splat_wide(links[2]), scores),
        gather(semiring, totals[3], splat_wide(links[3]), scores),
        gather(semiring, totals[4], splat_wide(links[4]), scores),
        gather(semiring, totals[5], splat_wide(links[5]), scores),
    )


@inline
def _onward(
    semiring: Semiring,
    tables: ScanTables,
    work: Workspace,
    node: int,
    origins: Any,
    d: int,
    j: int,
    to_silent: Any,
    above_pair: bool,
) -> Any:
    """Each state's u in a vector of cells, but for the transitions to inserts."""
    planes, cell = work.planes, d * ROW + j
    totals = _start(semiring, work, d, _links(tables, node, MAIN), load_wide(planes, origins[MAIN] + cell))
    totals = _add(semiring, totals, to_silent, load_wide(planes, origins[SILENT] + cell))
    if above_pair:
        totals = _add(semiring, totals, _links(tables, node, LONE_L), load_wide(planes, origins[LONE_L] + cell))
        totals = _add(semiring, totals, _links(tables, node, LONE_R), load_wide(planes, origins[LONE_R] + cell))
    return totals


@inline
def _raised(semiring: Semiring, peak: Any, scores: Any) -> Any:
    """The greatest scores so far are kept in a narrow vector, to spare a register."""
    low, high = halves(scores)
    return better(semiring, peak, better(semiring, low, high))


@inline
def _run_left(
    semiring: Semiring, tables: ScanTables, work: Workspace, node: int, origins: Any, lengths: Any, above_pair: bool
) -> Any:
    """A node that emits only on the left, down one vector of columns at a time. Returns MAIN's greatest scores."""
    (least, greatest), planes, peak = lengths, work.planes, splat(semiring.zero)
    to_silent, to_insert = _links(tables, node, SILENT), _links(tables, node, INSERT)
    for j in range(work.root.shape[2] - WIDE, -1, -WIDE):  # LLVM would unroll a constant TILE
        insert = splat_wide(semiring.zero)
        for d in range(least, greatest + 1):
            cell, left = d * ROW + j, greatest - d + j
            u = _onward(semiring, tables, work, node, origins, d, j, to_silent, above_pair)
            u = _add(semiring, u, to_insert, insert)
            main, insert = _emit(semiring, work, MAIN, left, u[MAIN]), _emit(semiring, work, INSERT, left, u[INSERT])
            store(planes, origins[SILENT] + cell, u[SILENT])
            store(planes, _aligned(origins[MAIN]) + cell, main)
            peak = _raised(semiring, peak, main)
    return peak


@inline
def _run_right(
    semiring: Semiring,
    tables: ScanTables,
    work: Workspace,
    node: int,
    origins: Any,
    lengths: Any,
    carry: int,
    above_pair: bool,
) -> Any:
    """The same for a MATR node, a row at a time."""
    (least, greatest), planes, peak = lengths, work.planes, splat(semiring.zero)
    to_silent, to_insert = _links(tables, node, SILENT), _links(tables, node, INSERT)
    for d in range(least, greatest + 1):
        for j in range(TILE - WIDE, -1, -WIDE):
            u = _onward(semiring, tables, work, node, origins, d, j, to_silent, above_pair)
            u = _add(semiring, u, to_insert, load_wide(work.inserts, WIDE + j - 1))
            main = _emit(semiring, work, MAIN, j, u[MAIN])
            store(work.inserts, WIDE + j, _emit(semiring, work, INSERT, j, u[INSERT]))
            store(planes, origins[SILENT] + d * ROW + j, u[SILENT])
            store(planes, _aligned(origins[MAIN]) + d * ROW + j, main)
            peak = _raised(semiring, peak, main)
        peak = better(semiring, peak, splat(peek(work.carried, carry + 3 * d)))
        _hand_on(planes, _aligned(origins[MAIN]) + d * ROW, work.carried, carry + 3 * d)
        _hand_on(work.inserts, WIDE, work.carried, carry + 3 * d + 1)
    return peak


@inline
def _run_pair(
    semiring: Semiring,
    tables: ScanTables,
    chunk: ScanChunk,
    work: Workspace,
    node: int,
    tile: int,
    origins: Any,
    lengths: Any,
    carry: int,
    above_pair: bool,
) -> Any:
    """The same for a MATP node. In a tile that is not plain, its greatest scores lack those of the pairs."""
    (least, greatest), planes, inserts, peak = lengths, work.planes, work.inserts, splat(semiring.zero)
    first, is_plain = chunk.origin + tile * TILE, chunk.is_plain[tile]
    table = (node * 6 + (MAIN if is_plain else SILENT)) * CODE_ROOM
    for d in range(least, greatest + 1):
        for j in range(TILE - WIDE, -1, -WIDE):
            cell, left = d * ROW + j, greatest - d + j
            u = _onward(semiring, tables, work, node, origins, d, j, _links(tables, node, SILENT), above_pair)
            u = _add(semiring, u, _links(tables, node, INSERT_R), load_wide(inserts, ROW + WIDE + j - 1))
            store(inserts, ROW + WIDE + j, _emit(semiring, work, INSERT_R, j, u[INSERT_R]))
            u = _add(semiring, u, _links(tables, node, INSERT_L), load_wide(inserts, WIDE + j))
            store(inserts, WIDE + j, _emit(semiring, work, INSERT_L, left, u[INSERT_L]))
            store(planes, origins[SILENT] + cell, u[SILENT])
            store(planes, origins[LONE_L] + cell, _emit(semiring, work, LONE_L, left, u[LONE_L]))
            store(planes, _aligned(origins[LONE_R]) + cell, _emit(semiring, work, LONE_R, j, u[LONE_R]))
            both = load_wide(chunk.keys, first + j - d - 1) + load_wide(chunk.codes, first + j)
            main = times(semiring, u[MAIN], pick(tables.singles, table, both))
            store(planes, _aligned(origins[MAIN]) + cell, main)
            peak = _raised(semiring, peak, main)
        if not is_plain:
            _score_pairs(semiring, tables, chunk.codes, work, node, first, _aligned(origins[MAIN]) + d * ROW, d)
        peak = better(semiring, peak, splat(peek(work.carried, carry + 3 * d)))
        _hand_on(planes, _aligned(origins[MAIN]) + d * ROW, work.carried, carry + 3 * d)
        _hand_on(inserts, ROW + WIDE, work.carried, carry + 3 * d + 1)
        _hand_on(planes, _aligned(origins[LONE_R]) + d * ROW, work.carried, carry + 3 * d + 2)
    return peak


@helper
def _score_pairs(
    semiring: Semiring, tables: ScanTables, codes: np.ndarray, work: Workspace, node: int, first: int, at: int, d: int
) -> None:
    """Multiply a row of u by the scores of any pairs of codes."""
    table = tables.nodes[node, PAIR] * CODES * CODES
    for j in range(TILE):
        poke(
            work.by_place,
            j,
            peek(tables.pairs, table + peek(codes, first + j - d - 1) * CODES + peek(codes, first + j)),
        )
    for j in range(0, TILE, LANES):
        store(work.planes, at + j, times(semiring, load(work.planes, at + j), load(work.by_place, j)))


@inline
def _aligned(origin: int) -> int:
    return (origin + 1) & -WIDE


@inline
def _hand_on(array: np.ndarray, row: int, carried: np.ndarray, at: int) -> None:
    """Put the last tile's last column before a row, and keep this tile's for the next."""
    poke(array, row - 1, peek(carried, at))
    poke(carried, at, peek(array, row + TILE - 1))


@inline
def _prepare(
    semiring: Semiring, tables: ScanTables, chunk: ScanChunk, work: Workspace, node: int, tile: int, lengths: Any
) -> None:
    """Fill `by_place` and `by_length`, and empty the inserts."""
    (least, greatest), kind, first = lengths, tables.nodes[node, TYPE], chunk.origin + tile * TILE
    is_paired = kind == MATP or kind == ROOT
    for state in range(MAIN + is_paired, INSERT if is_reduced(semiring) else 6):
        if is_paired or state == MAIN or state == INSERT:
            on_right = kind == MATR or state == LONE_R or state == INSERT_R
            start, stop = (first, first + TILE) if on_right else (first - greatest - 1, first + TILE - least - 1)
            _look_up(work, tables, node, state, chunk.codes[start : stop + WIDE], chunk.is_plain[tile])
    for state in (SILENT, MAIN):
        for d in range(least, greatest + 1, LANES):
            ending = times(semiring, splat(tables.ends[node, state]), load(tables.end_loops, d))
            store(work.by_length, state * work.by_length.shape[1] + d, better(semiring, ending, splat(tables.floor)))
    set_all(work.inserts, 0, 2 * ROW, semiring.zero)


@inline
def run_node(
    semiring: Semiring,
    tables: ScanTables,
    chunk: ScanChunk,
    work: Workspace,
    node: int,
    tile: int,
    origins: Any,
    carry: int,
) -> tuple[Any, bool]:
    """The new origins, and whether a hit that begins at MAIN may reach `chunk.least`.

    A start node is run as a MATL or MATP that can only delete.
    """
    nodes, planes, zero = tables.nodes, work.planes, semiring.zero
    least, greatest = lengths = nodes[node, LEAST], min(nodes[node, GREATEST], chunk.reach[tile])
    if least > greatest:
        return origins, False
    kind, above_pair = nodes[node, TYPE], nodes[node + 1, TYPE] == MATP
    too_short, too_long = min(nodes[node + 1, LEAST], greatest + 1), max(nodes[node + 1, GREATEST] + 1, least)
    for state in range(4 if above_pair else 2):
        set_rows(planes, origins[state], least, too_short, zero)
        set_rows(planes, origins[state], too_long, greatest + 1, zero)
    _prepare(semiring, tables, chunk, work, node, tile, lengths)
    silent, main, lone_l, lone_r = origins[SILENT], _aligned(origins[MAIN]), origins[LONE_L], _aligned(origins[LONE_R])
    carry, is_paired = carry - 3 * least, kind == MATP or kind == ROOT
    if is_paired:
        if above_pair:
            peak = _run_pair(semiring, tables, chunk, work, node, tile, origins, lengths, carry, True)
        else:
            peak = _run_pair(semiring, tables, chunk, work, node, tile, origins, lengths, carry, False)
        lone_l, lone_r = lone_l - ROW, lone_r - ROW - 1
        set_rows(planes, lone_l, least, least + 1, zero)
        set_rows(planes, lone_r, least, least + 1, zero)
    elif kind == MATR and above_pair:
        peak = _run_right(semiring, tables, work, node, origins, lengths, carry, True)
    elif kind == MATR:
        peak = _run_right(semiring, tables, work, node, origins, lengths, carry, False)
    elif above_pair:
        peak = _run_left(semiring, tables, work, node, origins, lengths, True)
    else:
        peak = _run_left(semiring, tables, work, node, origins, lengths, False)
    main -= (1 + is_paired) * ROW + (is_paired or kind == MATR)
    set_rows(planes, main, least, least + 1 + is_paired, zero)
    best = times(semiring, splat(tables.begins[node]), peak)
    is_low = greater_lanes(splat(chunk.least), best) == 2**LANES - 1 and (chunk.is_plain[tile] or not is_paired)
    return (silent, main, lone_l, lone_r), not is_low
