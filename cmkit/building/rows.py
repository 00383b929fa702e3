"""The rows of an alignment as paths through a model, once its consensus columns are known."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cmkit.alphabet import GAP, MISSING, Codes
from cmkit.building.columns import Mask, code_matrix, is_residue
from cmkit.kernels.arrays import Indices
from cmkit.kernels.codes import BEGR, END, IL, IR, MATL, MATP, MATR, MODE_J, ROOT
from cmkit.lazy import cached_property
from cmkit.model.parse import Parse
from cmkit.model.tree import Tree
from cmkit.sequences import Alignment

#: Rows are placed in blocks of about this many cells, which bounds the memory that a deep alignment takes.
_BLOCK_CELLS = 1 << 20


@dataclass(frozen=True, eq=False)
class PlacedRows:
    #: The residues of all rows, one row after another.
    residues: Codes
    #: [rows, positions]: whether a consensus position holds a residue, and whether it is missing data.
    matched: Mask
    missing: Mask
    #: [rows, positions + 1]: the number of residues in each boundary.
    inserted: Indices

    @cached_property
    def gap_starts(self) -> Indices:
        """[rows, positions + 1]: the number of a row's residues that come before each boundary."""
        starts = np.zeros_like(self.inserted)
        np.cumsum(self.inserted[:, :-1] + self.matched, axis=1, out=starts[:, 1:])
        return starts

    @cached_property
    def letters(self) -> Codes:
        """[rows, positions]: the code at each consensus position."""
        lengths = self.gap_starts[:, -1] + self.inserted[:, -1]
        places = self.gap_starts[:, 1:] + (np.cumsum(lengths) - lengths - 1)[:, None]
        letters = np.where(self.missing, np.uint8(MISSING), np.uint8(GAP))
        letters[self.matched] = self.residues[places[self.matched]]
        return letters

    def repaired(self, flanks_too: bool) -> "PlacedRows":
        """Without a deletion next to an insertion: the position takes the nearest residue, by choice from its left."""
        matched, inserted = self.matched.copy(), self.inserted.copy()
        deleted, may_give = ~matched & ~self.missing, inserted > 0
        may_give[:, [0, -1]] &= flanks_too
        for position in np.flatnonzero((deleted & (may_give[:, :-1] | may_give[:, 1:])).any(axis=0)):
            for boundary in (position, position + 1):
                takes = (
                    deleted[:, position] & ~matched[:, position] & may_give[:, boundary] & (inserted[:, boundary] > 0)
                )
                matched[takes, position] = True
                inserted[takes, boundary] -= 1
        return replace(self, matched=matched, inserted=inserted)


def place_rows(codes: Codes, columns: Indices) -> Iterator[tuple[slice, PlacedRows]]:
    """The rows of a code matrix, a block at a time."""
    step = max(_BLOCK_CELLS // codes.shape[1], 1)
    for start in range(0, len(codes), step):
        block = codes[start : start + step]
        present = is_residue(block)
        before = np.pad(np.cumsum(present, axis=1), ((0, 0), (1, 0)))
        inserted: Indices = before[:, np.append(columns, block.shape[1])] - before[:, np.append(0, columns + 1)]
        missing = block[:, columns] == MISSING
        yield slice(start, start + step), PlacedRows(block[present], present[:, columns], missing, inserted)


def own_positions(tree: Tree, marks: Mask) -> tuple[Mask, Mask]:
    """From marks [rows, positions], those of each node's left and right position; false where it has none."""
    left = marks[:, np.minimum(tree.node_start, tree.length - 1)] & np.isin(tree.node_type, (MATP, MATL))
    return left, marks[:, tree.node_end - 1] & np.isin(tree.node_type, (MATP, MATR))


def split_states(tree: Tree, rows: PlacedRows) -> Indices:
    """[rows, nodes]: the state through which each row passes each node."""
    no_left, no_right = own_positions(tree, ~rows.matched)
    return tree.node_state + no_right + no_left * np.where(tree.node_type == MATP, 2, 1)


def insert_visits(tree: Tree, rows: PlacedRows, kind: int) -> tuple[Indices, Indices]:
    """Each node's IL or IR state (0 if it has none in use), and how often each row visits it [rows, nodes]."""
    used = np.flatnonzero((tree.state_type == kind) & ~tree.detached)
    states = np.zeros(tree.node_count, dtype=np.int64)
    states[tree.state_node[used]] = used
    return states, rows.inserted[:, tree.state_boundary[states]] * (states > 0)


def parse_rows(tree: Tree, alignment: Alignment, columns: Indices) -> list[Parse]:
    """The global parse that each row implies, flanks included. No model is at hand, so the scores are not numbers."""
    blocks = place_rows(code_matrix(alignment), np.asarray(columns))
    return [parse for _, rows in blocks for parse in _parses(tree, rows)]


def _parses(tree: Tree, rows: PlacedRows) -> Iterator[Parse]:
    splits = split_states(tree, rows)
    (left_states, left_visits), (right_states, right_visits) = (insert_visits(tree, rows, kind) for kind in (IL, IR))
    before, after = rows.gap_starts, rows.gap_starts + rows.inserted
    starts = np.where(np.isin(tree.node_type, (ROOT, BEGR)), before[:, tree.node_start], after[:, tree.node_start])
    ends = np.where(tree.node_type == ROOT, after[:, tree.node_end], before[:, tree.node_end])
    is_end = tree.node_type == END
    filled_from_left = np.isin(tree.node_start, tree.state_boundary[left_states])
    starts[:, is_end] = ends[:, is_end] = np.where(filled_from_left, starts, ends)[:, is_end]
    # Each node has three runs of steps: its split state, its IL and its IR. These are the first step of each.
    inner_starts, inner_ends = np.roll(starts, -1, axis=1), np.roll(ends, -1, axis=1) + right_visits
    states = np.stack(np.broadcast_arrays(splits, left_states, right_states), axis=2)
    starts = np.stack((starts, inner_starts - left_visits, inner_starts), axis=2)
    ends = np.stack((ends, inner_ends, inner_ends), axis=2)
    for row, visits in enumerate(np.stack((np.ones_like(splits), left_visits, right_visits), axis=2)):
        run = np.repeat(np.arange(visits.size), visits.ravel())
        repeat = np.arange(len(run)) - np.searchsorted(run, run)
        start, end = starts[row].flat[run] + repeat * (run % 3 == 1), ends[row].flat[run] - repeat * (run % 3 == 2)
        yield Parse(np.column_stack((states[row].flat[run], start, end, np.full(len(run), MODE_J))), math.nan)
