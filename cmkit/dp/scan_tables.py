"""A model laid out node by node for the scan kernel."""

import numpy as np

from cmkit.kernels.arrays import Floats, Indices, NDArray
from cmkit.kernels.codes import BEGL, BEGR, BIF, END, IL, IR, MATL, MATP, MATR, ML, MP, MR, ROOT, B
from cmkit.kernels.scan import layout
from cmkit.kernels.scan.semirings import NO_BITS, Odds, ReducedOdds, Semiring
from cmkit.model.cm import Parameters
from cmkit.model.scores import configure, pair_bits, single_bits, to_bits
from cmkit.model.tree import EMITS_LEFT, EMITS_RIGHT, Tree, among

#: For each state, the least and the greatest number of residues that its subtree may emit.
Bands = tuple[Indices, Indices]
#: Where odds could underflow, no match or start state falls below this many bits, which makes every score an upper
#: bound.
FLOOR_BITS = -100.0
#: Dividing by a smaller transition would use up too much of the range of float32.
_LEAST_DIVISOR = 2.0**-16


def lay_out_nodes(tree: Tree, window: int, bands: Bands | None) -> Indices:
    """`ScanTables.nodes`. A node's band covers those of its states; without bands, every length up to `window`."""
    nodes = np.zeros((tree.node_count, 6), dtype=np.int64)
    least, greatest = nodes[:, layout.LEAST], nodes[:, layout.GREATEST]
    nodes[:, layout.TYPE] = tree.node_type
    nodes[:, layout.PAIR] = np.cumsum(tree.node_type == MATP)
    if bands is None:
        greatest[:] = window
    else:
        used = ~tree.detached
        emitted = (EMITS_LEFT + EMITS_RIGHT)[tree.state_type]
        least[:] = window + 1
        np.minimum.at(least, tree.state_node[used], np.maximum(bands[0] - emitted, 0)[used])
        np.maximum.at(greatest, tree.state_node[used], np.minimum(bands[1], window)[used])
        greatest[:] = np.maximum(greatest, least - 1)
    ends = tree.node_type == END
    least[ends] = greatest[ends] = 0
    rights = (tree.node_type == BEGR).nonzero()[0]
    nodes[tree.node_parent[rights], layout.RIGHT] = rights

    # A deck takes the first free rows. Those of two branches are free once the chain above them is done.
    taken: list[tuple[int, int]] = []
    for node in among(tree.node_type, (BEGL, BEGR)).nonzero()[0][::-1].tolist():
        first, rows = 0, int(greatest[node] + 1 - least[node]) + 2 * layout.SPARE_ROWS
        for start, end in sorted(taken):
            first = first if first + rows <= start else max(first, end)
        nodes[node, layout.DECK] = first + layout.SPARE_ROWS - least[node]
        if tree.node_type[node + among(tree.node_type[node:], (BIF, END)).argmax()] == BIF:
            del taken[-2:]
        taken.append((first, first + rows))
    return nodes


def deck_rows(nodes: Indices) -> int:
    """The rows of `Workspace.decks`."""
    starts = nodes[among(nodes[:, layout.TYPE], (BEGL, BEGR))]
    return int((starts[:, layout.DECK] + starts[:, layout.GREATEST]).max(initial=0)) + layout.SPARE_ROWS + 2


def band_widths(nodes: Indices) -> Indices:
    """The number of lengths in each node's band."""
    return nodes[:, layout.GREATEST] + 1 - nodes[:, layout.LEAST]


def operations_per_residue(nodes: Indices, is_reduced: bool = False) -> int:
    """The multiplications and multiply-adds of a scan, counted for one lane. `is_reduced` is for `ReducedOdds`."""
    kinds, widths = nodes[:, layout.TYPE], band_widths(nodes)
    children = np.where(np.append(kinds[1:], BIF) == MATP, 4, 2)
    paired, single = (5 * children + 10, 2 * children + 3) if is_reduced else (6 * children + 17, 3 * children + 6)
    per_row = np.where(among(kinds, (MATP, ROOT)), paired, single)
    total = int((per_row * widths)[(kinds != BIF) & (nodes[:, layout.GREATEST] > 0)].sum())
    for node in (kinds == BIF).nonzero()[0]:
        left, right = nodes[node + 1], nodes[nodes[node, layout.RIGHT]]
        lengths = np.arange(nodes[node, layout.LEAST], nodes[node, layout.GREATEST] + 1)
        first = np.maximum(right[layout.LEAST], lengths - left[layout.GREATEST])
        last = np.minimum(right[layout.GREATEST], lengths - left[layout.LEAST])
        total += int(np.maximum(last + 1 - first, 0).sum())
    return total


def make_tables(
    model: Parameters, semiring: Semiring, *, local: bool, window: int, bands: Bands | None
) -> tuple[Semiring, layout.ScanTables]:
    """The tables for hits of up to `window` residues, and the form of the semiring that they are for."""
    tree, (transitions, begins, ends) = model.tree, configure(model, local)
    node, slot = tree.state_node, _slots(tree)

    moving = np.zeros((tree.node_count, 6, 6))
    state, nth = np.nonzero((np.arange(6) < tree.child_count[:, None]) & (tree.state_type != B)[:, None])
    moving[node[state], slot[state], slot[tree.first_child[state] + nth]] = transitions[state, nth]
    beginning = begins[tree.node_state]
    beginning[0] = not local

    singles = np.zeros((tree.node_count, 6, layout.CODE_ROOM))
    state = among(tree.state_type, (ML, MR, IL, IR)).nonzero()[0]
    singles[node[state], slot[state], : layout.CODES] = single_bits(model.emissions[state, :4], model.null)
    paired = (tree.node_type == MATP).nonzero()[0]
    pairs = np.zeros((1 + len(paired), layout.CODES, layout.CODES))
    pairs[1:] = pair_bits(model.emissions[tree.node_state[paired]], model.null)
    singles[paired, layout.MAIN, :16] = pairs[1:, :4, :4].reshape(-1, 16)

    loops = np.arange(window + layout.LANES, dtype=np.float64) * model.end_loop_bits
    # A local end is an alternative to any subtree, so it is the floor unless it can underflow itself.
    may_underflow = isinstance(semiring, Odds) and to_bits(ends.max()) + loops[window] < FLOOR_BITS

    def in_ring(bits: Floats) -> NDArray[np.float32]:
        return (np.exp2(bits) if isinstance(semiring, Odds) else np.maximum(bits, NO_BITS)).astype(np.float32)

    floor, one = in_ring(np.array([FLOOR_BITS if may_underflow else -np.inf, 0]))
    tables = layout.ScanTables(
        nodes=lay_out_nodes(tree, window, bands),
        transitions=in_ring(to_bits(moving)),
        singles=in_ring(singles),
        pairs=in_ring(pairs),
        begins=in_ring(to_bits(beginning)),
        ends=in_ring(to_bits(ends[tree.node_state])),
        end_loops=in_ring(loops),
        floor=floor,
        one=one,
    )
    reduced = _reduced(tables) if isinstance(semiring, Odds) else None
    return (ReducedOdds(), reduced) if reduced else (semiring, tables)


def _reduced(tables: layout.ScanTables) -> layout.ScanTables | None:
    """The same odds for `ReducedOdds`, if the model allows."""
    kinds, moving = tables.nodes[:, layout.TYPE], tables.transitions.astype(np.float64)
    lone, inserts, below = (
        slice(layout.LONE_L, layout.INSERT_L),
        slice(layout.INSERT_L, None),
        np.roll(kinds, -1)[:, None],
    )
    is_used = moving.any(axis=2)
    # A state's true odds are its scale times those that are stored.
    scales = np.where(is_used & among(below, (MATP, MATL, MATR)), moving[:, :, layout.MAIN], 1)
    to_lone = np.where(is_used[:, :1] & (below == MATP), moving[:, layout.SILENT, lone], 1)
    is_flat = abs(tables.singles[:, inserts, : layout.CODES] - 1).max() < 1e-6
    if min(scales.min(), to_lone.min()) < _LEAST_DIVISOR or not is_flat:
        return None
    silent = scales[:, layout.SILENT]
    for node in (kinds == BIF).nonzero()[0]:
        silent[node] = silent[node + 1] * silent[tables.nodes[node, layout.RIGHT]]
    to_lone /= silent[:, None]
    moving[:-1, :, layout.SILENT] *= silent[1:, None]
    moving[:, :, lone] /= to_lone[:, None]
    moving[:, :, inserts] *= scales[:, None, inserts]
    # A match state takes its scale back with what it emits. One that is never left stays impossible.
    emitting = np.where(is_used, scales, 0)
    emitting[1:, lone] *= to_lone[:-1]
    pairs, is_match = tables.pairs.copy(), among(kinds, (MATP, MATL, MATR))
    pairs[1:] *= emitting[kinds == MATP, layout.MAIN, None, None]
    changed = {
        "transitions": moving / scales[:, :, None],
        "singles": tables.singles * emitting[:, :, None],
        "pairs": pairs,
        "begins": tables.begins * np.where(is_match, 1, silent),
        "ends": tables.ends / np.where(is_match, scales[:, layout.MAIN], silent),
    }
    return tables._replace(**{name: odds.astype(np.float32) for name, odds in changed.items()})


def _slots(tree: Tree) -> Indices:
    """The place of each state among those of its node."""
    kind, in_pair = tree.state_type, among(tree.node_type[tree.state_node], (MATP, ROOT))
    slots = np.full(len(kind), layout.SILENT)
    slots[among(kind, (MP, ML, MR))], slots[among(kind, (IL, IR))] = layout.MAIN, layout.INSERT
    for own, slot in ((ML, layout.LONE_L), (MR, layout.LONE_R), (IR, layout.INSERT_R)):
        slots[in_pair & (kind == own)] = slot
    return slots
