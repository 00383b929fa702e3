"""The structure filter: a coarse CYK of the whole target, for models whose sequence says too little for an HMM."""

import numpy as np

from cmkit.filters.batch import Batch
from cmkit.filters.cascade import Structure
from cmkit.filters.tables import FilterTables
from cmkit.filters.tuning import STRUCTURES
from cmkit.filters.windows import whole
from cmkit.kernels.arrays import Floats
from cmkit.kernels.codes import BEGR, BIF, END, IL, IR, MATL, MATP, MATR, ML, MR, D
from cmkit.kernels.hmm import coarse_cyk as cyk
from cmkit.kernels.hmm.coarse_cyk import CoarseModel
from cmkit.kernels.hmm.lanes import FLOOR
from cmkit.kernels.hmm.windows import Windows
from cmkit.model.cm import Model
from cmkit.model.lengths import length_bands
from cmkit.model.scores import configure
from cmkit.model.tree import Tree, among

#: The resolution of the scores, which saturate at 42 bits either side of 0.
UNITS_PER_BIT = 3
_NEVER = -1000.0


def coarse_model(model: Model, beta: float) -> CoarseModel:
    """With the lengths that are left when the main state of each node loses `beta` at either tail."""
    tree = model.tree
    kinds = tree.node_type
    least, greatest = (limits[tree.node_state] for limits in length_bands(model, beta))
    nodes = np.zeros((tree.node_count, cyk.COLUMNS), dtype=np.int64)
    nodes[:, cyk.TYPE] = kinds
    nodes[:, cyk.GREATEST] = np.where(kinds == END, 0, np.minimum(greatest, model.window))
    emitted = 2 * (kinds == MATP) + among(kinds, (MATL, MATR))
    nodes[:, cyk.LEAST] = np.clip(least - emitted, 0, nodes[:, cyk.GREATEST])
    rights = np.flatnonzero(kinds == BEGR)
    forks = tree.node_parent[rights]
    nodes[forks, cyk.RIGHT], nodes[rights, cyk.ROWS] = rights, 1
    nodes[forks + 1, cyk.ROWS] = 2 ** np.ceil(np.log2(nodes[rights, cyk.GREATEST] + 1))
    sizes = (nodes[:, cyk.GREATEST] + 1 - nodes[:, cyk.LEAST]) * (nodes[:, cyk.ROWS] + 2 * among(kinds, (MATP, MATR)))
    nodes[:, cyk.KEPT] = np.cumsum(sizes) - sizes
    longest = int(nodes[1:, cyk.GREATEST].max())
    end_bits = np.log2(max(configure(model, local=True).ends.max(), 1e-30)) + model.end_loop_bits * np.arange(
        longest + 1
    )
    local_ends = np.repeat(_to_units(end_bits)[:, None], 4, axis=1)
    return CoarseModel(nodes, _to_units(_node_bits(model)), local_ends, int(sizes.sum()), np.array([[longest + 8, 24]]))


def _to_units(bits: Floats) -> np.ndarray:
    return np.rint(np.clip(bits * UNITS_PER_BIT, FLOOR, 127)).astype(np.int8)


def _state_of(tree: Tree, kind: int) -> np.ndarray:
    """Each node's state of this type, or -1."""
    states, own = np.full(tree.node_count, -1), np.flatnonzero((tree.state_type == kind) & ~tree.detached)
    states[tree.state_node[own]] = own
    return states


def _node_bits(model: Model) -> Floats:
    """A match pays for going on to the next match, and every other way on pays the difference."""
    tree, kinds = model.tree, model.tree.node_type
    transition_bits = np.log2(np.maximum(model.transitions, 1e-9))

    def step(sources: np.ndarray, targets: np.ndarray) -> Floats:
        places = targets - tree.first_child[sources]
        exists = (sources >= 0) & (targets >= 0) & (places >= 0) & (places < tree.child_count[sources])
        return np.where(exists & ~among(kinds, (BIF, END)), transition_bits[sources, places.clip(0, 5)], _NEVER)

    main, delete, following = tree.node_state, _state_of(tree, D), np.roll(tree.node_state, -1)
    onward, closing, next_delete = step(main, following), step(delete, following), np.roll(delete, -1)
    columns = {
        cyk.DELETE_OPEN: step(main, next_delete) + np.roll(closing, -1) - onward,
        cyk.DELETE_EXTEND: step(delete, next_delete) + np.roll(closing, -1) - closing,
        cyk.BEGIN: np.log2(np.maximum(configure(model, local=True).begins[main], 2**_NEVER)),
    }
    for kind, opening, extending in ((IL, cyk.LEFT_OPEN, cyk.LEFT_EXTEND), (IR, cyk.RIGHT_OPEN, cyk.RIGHT_EXTEND)):
        insert = _state_of(tree, kind)
        columns[opening] = step(main, insert) + step(insert, following) - onward
        columns[extending] = step(insert, insert)
    # A parent pays for the step to this node's main state, so half a pair pays what its own step costs more.
    arriving = np.roll(onward, 1)
    halves = [
        np.roll(step(main, np.roll(half, -1)), 1) + step(half, following)
        for half in (_state_of(tree, ML), _state_of(tree, MR))
    ]
    columns[cyk.HALF] = np.maximum(*halves) - arriving
    bits = np.empty((tree.node_count, cyk.WIDTH))
    for place, column in columns.items():
        bits[:, place : place + 4] = column[:, None]
    probabilities = np.maximum(model.emissions[main], 1e-9)
    singles = np.log2(probabilities[:, :4] / model.null)
    bits[:, :16] = np.where((kinds == MATL)[:, None], singles.repeat(4, axis=1), np.tile(singles, 4))
    bits[kinds == MATP, :16] = np.log2(probabilities[kinds == MATP] / np.outer(model.null, model.null).ravel())
    bits[:, :16] += onward[:, None]
    return bits


def nanoseconds_per_residue(coarse: CoarseModel) -> float:
    """About what the filter costs, from the cycles of its inner loops for 32 lanes at 3 GHz."""
    nodes = coarse.nodes[1:]
    widths, kinds = coarse.nodes[:, cyk.GREATEST] + 1 - coarse.nodes[:, cyk.LEAST], nodes[:, cyk.TYPE]
    forks = np.flatnonzero(kinds == BIF) + 1
    splits = widths[forks + 1] @ widths[coarse.nodes[forks, cyk.RIGHT]]
    return float(widths[1:] @ np.where(kinds == MATP, 8, 4.5) + 1.5 * splits + 30 * len(nodes)) / 96


def structure_peaks(coarse: CoarseModel, batch: Batch, windows: Windows) -> Floats:
    """The best score of each window, in bits."""
    peaks = np.full(len(windows), FLOOR)
    cyk.cyk_seeds(batch.codes, batch.edges, windows, coarse, 127, peaks)
    return peaks / UNITS_PER_BIT


def structure_filter(tables: FilterTables, batch: Batch, structure: Structure) -> Windows:
    """The windows round the coarse hits of the whole batch. They may overlap."""
    coarse, windows = coarse_model(tables.model, STRUCTURES[structure.bands][0]), whole(tables, batch)
    threshold = round(min(max(structure.least_bits * UNITS_PER_BIT, 1), 127))
    return cyk.cyk_seeds(batch.codes, batch.edges, windows, coarse, threshold, np.zeros(len(windows), dtype=np.int64))
