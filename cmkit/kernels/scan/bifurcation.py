"""A bifurcation's cells, from the decks of its branches.

By start and end, it is the product of two matrices. So for each vector of ends, the right branch is sheared into rows
of one start, which single cells of the left branch multiply.
"""

from typing import Any

import numpy as np

from cmkit.kernels.runtime.byte_vector import prefetch
from cmkit.kernels.runtime.jit import inline
from cmkit.kernels.runtime.vector import load_every, peek, store
from cmkit.kernels.runtime.wide import WIDE, load_wide, splat_wide
from cmkit.kernels.scan.layout import DECK, GREATEST, LANES, LEAST, RIGHT, ROW, TILE, Workspace
from cmkit.kernels.scan.semirings import Semiring, gather

#: The starts whose sums stay in registers.
_STARTS = 6


@inline
def _shear(
    target: np.ndarray, to: int, to_step: int, source: np.ndarray, at: int, step: int, lag: int, rows: int
) -> None:
    """Copy rows of WIDE cells, with each lane from `lag` rows after the one before it."""
    apart = lag * step + 1
    for row in range(rows):
        for lane in range(0, WIDE, LANES):
            store(target, to + row * to_step + lane, load_every(source, at + row * step + lane * apart, apart))


@inline
def _gather_three(semiring: Semiring, totals: Any, decks: np.ndarray, at: int, right: Any) -> Any:
    return (
        gather(semiring, totals[0], splat_wide(peek(decks, at)), right),
        gather(semiring, totals[1], splat_wide(peek(decks, at + decks.shape[1])), right),
        gather(semiring, totals[2], splat_wide(peek(decks, at + 2 * decks.shape[1])), right),
    )


@inline
def _store_three(array: np.ndarray, at: int, totals: Any) -> None:
    store(array, at, totals[0])
    store(array, at + WIDE, totals[1])
    store(array, at + 2 * WIDE, totals[2])


@inline
def _multiply(semiring: Semiring, work: Workspace, to: int, at_left: int, at_right: int, splits: int) -> None:
    zero, stride, stop = splat_wide(semiring.zero), work.decks.shape[1], at_right + splits * WIDE
    first = second = (zero, zero, zero)
    while at_right < stop:  # LLVM would unroll a counted loop, and run out of registers
        right = load_wide(work.sheared, at_right)
        first = _gather_three(semiring, first, work.decks, at_left, right)
        second = _gather_three(semiring, second, work.decks, at_left + 3 * stride, right)
        at_left -= stride + 1
        at_right += WIDE
    _store_three(work.sheared, to, first)
    _store_three(work.sheared, to + 3 * WIDE, second)


@inline
def _prefetch_rows(decks: np.ndarray, nodes: np.ndarray, node: int, d: int, j: int) -> None:
    """Rows are too far apart for the processor to foresee them."""
    for row in range(max(d, nodes[node, LEAST]), min(d + _STARTS, nodes[node, GREATEST] + 1)):
        prefetch(decks, (nodes[node, DECK] + row) * decks.shape[1] + j)


@inline
def bifurcate(semiring: Semiring, nodes: np.ndarray, node: int, tile: int, greatest: int, work: Workspace) -> None:
    """Set the first plane, whose origin is 0, to a BIF's cells in one tile."""
    decks, sheared = work.decks, work.sheared
    left, right, stride, least = node + 1, nodes[node, RIGHT], decks.shape[1], nodes[node, LEAST]
    # Sheared rows are named by the length in their first lane, which starts below 0.
    rights, sums = WIDE * WIDE, (sheared.shape[1] + WIDE) * WIDE
    first, last = nodes[right, LEAST] + 1 - WIDE, min(nodes[right, GREATEST], greatest)
    for j in range(tile * TILE, (tile + 1) * TILE, WIDE):
        at = (nodes[right, DECK] + first) * stride + j
        _shear(sheared, rights + first * WIDE, WIDE, decks, at, stride, 1, last + 1 - first)
        for d in range(least + 1 - WIDE, greatest + 1, _STARTS):
            k_least, k_greatest = max(first, d - nodes[left, GREATEST]), min(last, d + _STARTS - 1 - nodes[left, LEAST])
            for own in (left, right):
                _prefetch_rows(decks, nodes, own, d, j + WIDE)
            at_left = (nodes[left, DECK] + d - k_least) * stride + j - k_least
            _multiply(semiring, work, sums + d * WIDE, at_left, rights + k_least * WIDE, k_greatest + 1 - k_least)
        _shear(work.planes, least * ROW + j % TILE, ROW, sheared, sums + least * WIDE, WIDE, -1, greatest + 1 - least)
