"""The arrays of the scan. Cell (d, j) is the subsequence of d residues that ends before column j."""

from typing import Any, NamedTuple

import numpy as np

from cmkit.kernels.runtime.jit import helper
from cmkit.kernels.runtime.vector import splat, store
from cmkit.kernels.runtime.wide import WIDE

LANES = 8
#: The columns of a tile, and a row of a plane, which has room for one column of the tile before.
TILE = 64
ROW = TILE + WIDE
#: A deck has this many spare rows before and after its band.
SPARE_ROWS = WIDE
#: A bifurcation reads a little beyond the cells that it needs. This many columns at each end of a chunk absorb that.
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
#: The parts of `Workspace.near`, which lie at fixed places so that one register finds them all: a row of a_v of each
#: insert state; e_v by state, of those that emit on the right; the scores of plain pairs; the transitions; and
#: end_v(d).
LEFT_INSERTS, RIGHT_INSERTS, BY_END = WIDE, ROW + WIDE, 2 * ROW
PAIR_SCORES = BY_END + 6 * TILE
LINKS = PAIR_SCORES + WIDE
ENDING = LINKS + 40
NEAR_SIZE = ENDING + LANES


class ScanTables(NamedTuple):
    """A model in one semiring. Nodes are in preorder; states that a node lacks are impossible."""

    nodes: Any  # int64[nodes, 6]
    transitions: Any  # float32[nodes, 6 (from), 6 (to)]
    singles: Any  # float32[nodes, 6, CODE_ROOM], by state and code; for an MP, its 16 scores of two plain bases
    pairs: Any  # float32[1 + MATP nodes, CODES, CODES]
    begins: Any  # float32[nodes]: of starting a hit at the node's first state
    ends: Any  # float32[nodes]: of its local end
    end_loops: Any  # float32[window + LANES]: of d residues in a local end
    floor: Any  # float32: the least that `end_v(d)` can be
    one: Any  # float32: the score of a certainty


class ScanChunk(NamedTuple):
    """A run of whole tiles. Column j follows the residue codes[origin + j - 1]."""

    codes: Any  # int32[origin + columns + WIDE], with origin > window
    keys: Any  # int32, as long: the `pair_keys` of the codes
    origin: int
    reach: Any  # int64[tiles]: the greatest d that each tile needs
    is_plain: Any  # bool[tiles]: whether all residues within that reach, and one on either side, are A, C, G or U
    least: Any  # float32: scores below this need not reach the root's deck


class Workspace(NamedTuple):
    """Arrays of float32 that `fill` overwrites."""

    root: Any  # [tiles, window + 1, TILE]: the result
    is_entered: Any  # [tiles]: other than 0 where `root` is filled
    decks: Any  # [rows, at least columns + MARGIN]
    planes: Any  # [4, window + 2 + twice the nodes of a chain, ROW]: a_v of one node's split states
    near: Any  # [NEAR_SIZE]: what each row of that node needs
    by_start: Any  # [6, window + TILE + 2 * WIDE]: e_v of the states that emit on the left
    by_length: Any  # [window + LANES]: end_v(d)
    carried: Any  # [3 * rows of all the nodes of a chain]: what states that emit on the right hand to the next tile
    sheared: Any  # [2, window + 2 * WIDE, WIDE]: a bifurcation's right branch and its result, by start


@helper
def set_all(array: np.ndarray, start: int, stop: int, value: float) -> None:
    for at in range(start, stop, LANES):
        store(array, at, splat(value))
