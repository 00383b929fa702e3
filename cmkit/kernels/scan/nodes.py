"""One node that is no BIF or END, on one tile: its planes replace those of the node below.

A state writes what it emits over the cell that it has just read, and its plane's origin moves instead of the cells. So
cell (d, j) of a plane is at `origin + d * ROW + j`. An origin is the start of a vector, or one column before that.
"""

from typing import Any

import numpy as np

from cmkit.kernels.codes import MATL, MATP, MATR, ROOT
from cmkit.kernels.runtime.jit import helper, inline
from cmkit.kernels.runtime.vector import load, peek, poke, splat, store
from cmkit.kernels.runtime.wide import WIDE, halves, is_unsplit, joined, load_wide, splat_wide
from cmkit.kernels.scan.layout import (
    BY_END,
    CODE_ROOM,
    CODES,
    ENDING,
    GREATEST,
    INSERT,
    INSERT_L,
    INSERT_R,
    LANES,
    LEAST,
    LEFT_INSERTS,
    LINKS,
    LONE_L,
    LONE_R,
    MAIN,
    PAIR,
    PAIR_SCORES,
    RIGHT_INSERTS,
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
def _look_up(target: np.ndarray, to: int, singles: np.ndarray, table: int, codes: np.ndarray, is_plain: bool) -> None:
    """The scores of these residues but the last WIDE, and perhaps of some of those."""
    if is_plain:
        for j in range(0, len(codes) - WIDE, WIDE):
            store(target, to + j, pick(singles, table, load_wide(codes, j)))
    else:
        for j in range(len(codes) - WIDE):
            poke(target, to + j, peek(singles, table + peek(codes, j)))


@inline
def _emit_left(semiring: Semiring, work: Workspace, state: int, start: int, u: Any) -> Any:
    if state >= INSERT and is_reduced(semiring):
        return u[state]
    return times(semiring, u[state], load_wide(work.by_start, state * work.by_start.shape[1] + start))


@inline
def _emit_right(semiring: Semiring, work: Workspace, state: int, j: int, u: Any) -> Any:
    if state >= INSERT and is_reduced(semiring):
        return u[state]
    return times(semiring, u[state], load_wide(work.near, BY_END + state * TILE + j))


@inline
def _links(work: Workspace, to: int) -> Any:
    """The transitions to a state, by the state that they leave."""
    near, at = work.near, LINKS + to
    return (
        peek(near, at),
        peek(near, at + 6),
        peek(near, at + 12),
        peek(near, at + 18),
        peek(near, at + 24),
        peek(near, at + 30),
    )


@inline
def _held(links: Any, work: Workspace, to: int) -> Any:
    """Transitions that were loaded before a loop, if there are registers for them. A load is quicker than a spill."""
    return links if is_unsplit() else _links(work, to)


@inline
def _start(semiring: Semiring, ending: float, links: Any, main: Any) -> Any:
    """Each state's transition to the match state below, and MAIN's local end."""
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
    return (totals[SILENT], plus(semiring, totals[MAIN], splat_wide(ending))) + totals[2:]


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
def _add_lone(semiring: Semiring, totals: Any, links: Any, scores: Any) -> Any:
    added = _add(semiring, totals, links, scores)
    return (plus(semiring, totals[SILENT], scores),) + added[1:] if is_reduced(semiring) else added


@inline
def _onward(
    semiring: Semiring, work: Workspace, origins: Any, cell: int, ending: float, links: Any, above_pair: bool
) -> Any:
    """Each state's u in a vector of cells, but for the transitions to inserts. links: to SILENT and to LONE_L."""
    planes = work.planes
    totals = _start(semiring, ending, _links(work, MAIN), load_wide(planes, origins[MAIN] + cell))
    totals = _add(semiring, totals, links[0], load_wide(planes, origins[SILENT] + cell))
    if above_pair:
        totals = _add_lone(semiring, totals, _held(links[1], work, LONE_L), load_wide(planes, origins[LONE_L] + cell))
        totals = _add_lone(semiring, totals, _links(work, LONE_R), load_wide(planes, origins[LONE_R] + cell))
    return totals


@inline
def raised(semiring: Semiring, peak: Any, scores: Any) -> Any:
    """The greatest scores so far. Where a wide vector takes two registers, its halves are kept equal to spare one."""
    if is_unsplit():
        return better(semiring, peak, scores)
    low, high = halves(scores)
    half = better(semiring, halves(peak)[0], better(semiring, low, high))
    return joined(half, half)


@inline
def _aligned(origin: int, is_early: bool) -> int:
    """The start of the vector at or just after an origin. Above a pair, one that emits on the right `is_early`."""
    return origin + 1 if is_early else (origin + 1) & -WIDE


@inline
def _run_left(semiring: Semiring, work: Workspace, origins: Any, lengths: Any, above_pair: bool, has_main: bool) -> Any:
    """A node that emits only on the left, down one vector of columns at a time. Returns MAIN's greatest scores."""
    (least, greatest), planes, peak = lengths, work.planes, splat_wide(semiring.zero)
    links, to_insert = (_links(work, SILENT), _links(work, LONE_L)), _links(work, INSERT)
    mains = _aligned(origins[MAIN], above_pair)
    for j in range(work.root.shape[2] - WIDE, -1, -WIDE):  # LLVM would unroll a constant TILE
        insert, d = splat_wide(semiring.zero), least
        while d <= greatest:
            cell, start = d * ROW + j, greatest - d + j
            u = _onward(semiring, work, origins, cell, peek(work.by_length, d), links, above_pair)
            u = _add(semiring, u, to_insert, insert)
            if has_main:
                main = _emit_left(semiring, work, MAIN, start, u)
                store(planes, origins[SILENT] + cell, u[SILENT])
                store(planes, mains + cell, main)
                peak = raised(semiring, peak, main)
            else:
                store(planes, origins[SILENT] + cell, plus(semiring, u[SILENT], splat_wide(peek(work.by_length, d))))
            insert, d = _emit_left(semiring, work, INSERT, start, u), d + 1
    return peak


@inline
def _run_right(semiring: Semiring, work: Workspace, origins: Any, lengths: Any, carry: int, above_pair: bool) -> Any:
    """The same for a MATR node, a row at a time."""
    (least, greatest), planes, peak = lengths, work.planes, splat_wide(semiring.zero)
    links, to_insert = (_links(work, SILENT), _links(work, LONE_L)), _links(work, INSERT)
    mains = _aligned(origins[MAIN], above_pair)
    for d in range(least, greatest + 1):
        for j in range(TILE - WIDE, -1, -WIDE):
            u = _onward(semiring, work, origins, d * ROW + j, peek(work.by_length, d), links, above_pair)
            u = _add(semiring, u, to_insert, load_wide(work.near, RIGHT_INSERTS + j - 1))
            main = _emit_right(semiring, work, MAIN, j, u)
            store(work.near, RIGHT_INSERTS + j, _emit_right(semiring, work, INSERT, j, u))
            store(planes, origins[SILENT] + d * ROW + j, u[SILENT])
            store(planes, mains + d * ROW + j, main)
            peak = raised(semiring, peak, main)
        peak = raised(semiring, peak, splat_wide(peek(work.carried, carry + 3 * d)))
        _hand_on(planes, mains + d * ROW, work.carried, carry + 3 * d)
        _hand_on(work.near, RIGHT_INSERTS, work.carried, carry + 3 * d + 1)
    return peak


@inline
def _run_pair(
    semiring: Semiring,
    chunk: ScanChunk,
    work: Workspace,
    pairs: np.ndarray,
    tile: int,
    origins: Any,
    lengths: Any,
    carry: int,
    above_pair: bool,
) -> Any:
    """The same for a MATP node. In a tile that is not plain, its greatest scores lack those of its `pairs`."""
    (least, greatest), planes, near, peak = lengths, work.planes, work.near, splat_wide(semiring.zero)
    first, is_plain = chunk.origin + tile * TILE, chunk.is_plain[tile]
    to_lone, to_left, to_right = _links(work, LONE_L), _links(work, INSERT_L), _links(work, INSERT_R)
    mains, rights = _aligned(origins[MAIN], above_pair), _aligned(origins[LONE_R], above_pair)
    for d in range(least, greatest + 1):
        near[ENDING] = peek(work.by_length, d)
        j = work.root.shape[2] - WIDE
        while j >= 0:
            cell, start = d * ROW + j, greatest - d + j
            u = _onward(semiring, work, origins, cell, peek(near, ENDING), (_links(work, SILENT), to_lone), above_pair)
            u = _add(semiring, u, _held(to_right, work, INSERT_R), load_wide(near, RIGHT_INSERTS + j - 1))
            store(near, RIGHT_INSERTS + j, _emit_right(semiring, work, INSERT_R, j, u))
            u = _add(semiring, u, _held(to_left, work, INSERT_L), load_wide(near, LEFT_INSERTS + j))
            store(near, LEFT_INSERTS + j, _emit_left(semiring, work, INSERT_L, start, u))
            store(planes, origins[SILENT] + cell, u[SILENT])
            store(planes, origins[LONE_L] + cell, _emit_left(semiring, work, LONE_L, start, u))
            store(planes, rights + cell, _emit_right(semiring, work, LONE_R, j, u))
            both = load_wide(chunk.keys, first + j - d - 1) + load_wide(chunk.codes, first + j)
            main = times(semiring, u[MAIN], pick(near, PAIR_SCORES, both))
            store(planes, mains + cell, main)
            peak, j = raised(semiring, peak, main), j - WIDE
        if not is_plain:
            _score_pairs(semiring, pairs, chunk.codes, work, first, mains + d * ROW, d)
        peak = raised(semiring, peak, splat_wide(peek(work.carried, carry + 3 * d)))
        _hand_on(planes, mains + d * ROW, work.carried, carry + 3 * d)
        _hand_on(near, RIGHT_INSERTS, work.carried, carry + 3 * d + 1)
        _hand_on(planes, rights + d * ROW, work.carried, carry + 3 * d + 2)
    return peak


@inline
def _score_pairs(
    semiring: Semiring, pairs: np.ndarray, codes: np.ndarray, work: Workspace, first: int, at: int, d: int
) -> None:
    """Multiply a row of u by the scores of any pairs of codes."""
    for j in range(work.root.shape[2]):
        poke(work.near, BY_END + j, peek(pairs, peek(codes, first + j - d - 1) * CODES + peek(codes, first + j)))
    for j in range(0, TILE, LANES):
        store(work.planes, at + j, times(semiring, load(work.planes, at + j), load(work.near, BY_END + j)))


@inline
def _hand_on(array: np.ndarray, row: int, carried: np.ndarray, at: int) -> None:
    """Put the last tile's last column before a row, and keep this tile's for the next."""
    poke(array, row - 1, peek(carried, at))
    poke(carried, at, peek(array, row + TILE - 1))


@inline
def _prepare(
    semiring: Semiring, tables: ScanTables, chunk: ScanChunk, work: Workspace, node: int, tile: int, lengths: Any
) -> None:
    """Fill `near`, `by_start` and `by_length`."""
    (least, greatest), kind, first = lengths, tables.nodes[node, TYPE], chunk.origin + tile * TILE
    is_paired, is_plain, near, singles = kind == MATP or kind == ROOT, chunk.is_plain[tile], work.near, tables.singles
    for state in range(MAIN + is_paired, INSERT if is_reduced(semiring) else 6):
        table = (node * 6 + state) * CODE_ROOM
        if not (is_paired or state == MAIN or state == INSERT):
            continue
        if kind == MATR or state == LONE_R or state == INSERT_R:
            _look_up(near, BY_END + state * TILE, singles, table, chunk.codes[first : first + TILE + WIDE], is_plain)
        else:
            codes = chunk.codes[first - greatest - 1 : first + TILE - least - 1 + WIDE]
            _look_up(work.by_start, state * work.by_start.shape[1], singles, table, codes, is_plain)
    store(near, PAIR_SCORES, load_wide(singles, (node * 6 + MAIN) * CODE_ROOM) if is_plain else splat_wide(tables.one))
    for link in range(36):
        poke(near, LINKS + link, peek(tables.transitions, 36 * node + link))
    for d in range(least, greatest + 1, LANES):
        scores = times(semiring, splat(tables.ends[node]), load(tables.end_loops, d))
        store(work.by_length, d, better(semiring, scores, splat(tables.floor)))
    set_all(near, 0, BY_END, semiring.zero)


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
) -> tuple[Any, Any]:
    """The new origins, and MAIN's greatest scores.

    The start of a branch is run as a MATL, and the root as a MATP, that can only delete. Each has a local end.
    """
    nodes, planes, zero = tables.nodes, work.planes, semiring.zero
    least, greatest = lengths = nodes[node, LEAST], min(nodes[node, GREATEST], chunk.reach[tile])
    kind, above_pair = nodes[node, TYPE], nodes[node + 1, TYPE] == MATP
    too_short, too_long = min(nodes[node + 1, LEAST], greatest + 1), max(nodes[node + 1, GREATEST] + 1, least)
    for state in range(4 if above_pair else 2):
        set_rows(planes, origins[state], least, too_short, zero)
        set_rows(planes, origins[state], too_long, greatest + 1, zero)
    _prepare(semiring, tables, chunk, work, node, tile, lengths)
    silent, main, lone_l, lone_r = (
        origins[SILENT],
        _aligned(origins[MAIN], False),
        origins[LONE_L],
        _aligned(origins[LONE_R], False),
    )
    carry, is_paired = carry - 3 * least, kind == MATP or kind == ROOT
    if is_paired:
        pairs = tables.pairs[nodes[node, PAIR]]
        if above_pair:
            peak = _run_pair(semiring, chunk, work, pairs, tile, origins, lengths, carry, True)
        else:
            peak = _run_pair(semiring, chunk, work, pairs, tile, origins, lengths, carry, False)
        lone_l, lone_r = lone_l - ROW, lone_r - ROW - 1
        set_rows(planes, lone_l, least, least + 1, zero)
        set_rows(planes, lone_r, least, least + 1, zero)
    elif kind == MATR and above_pair:
        peak = _run_right(semiring, work, origins, lengths, carry, True)
    elif kind == MATR:
        peak = _run_right(semiring, work, origins, lengths, carry, False)
    elif kind == MATL and above_pair:
        peak = _run_left(semiring, work, origins, lengths, True, True)
    elif kind == MATL:
        peak = _run_left(semiring, work, origins, lengths, False, True)
    elif above_pair:
        peak = _run_left(semiring, work, origins, lengths, True, False)
    else:
        peak = _run_left(semiring, work, origins, lengths, False, False)
    for d in range(least, greatest + 1 if kind == ROOT else 0):
        ending = splat_wide(peek(work.by_length, d))
        for at in range(silent + d * ROW, silent + d * ROW + TILE, WIDE):
            store(planes, at, plus(semiring, load_wide(planes, at), ending))
    main -= (1 + is_paired) * ROW + (is_paired or kind == MATR)
    set_rows(planes, main, least, least + 1 + is_paired, zero)
    return (silent, main, lone_l, lone_r), peak
