"""The ungapped filter of the models that no index can serve, a few hundred columns in each pass."""

from bisect import bisect_right
from collections.abc import Iterator

import numpy as np

from cmkit.filters import tuning
from cmkit.filters.batch import Batch
from cmkit.filters.cascade import Cascade
from cmkit.filters.digest import Digest
from cmkit.filters.seeds import by_model
from cmkit.kernels.arrays import Indices
from cmkit.kernels.hmm.panels import BLOCK_COLUMNS, NARROW_BLOCKS, panel_blocks, panel_seeds
from cmkit.kernels.hmm.ungapped import Seeds

#: The blocks that two pieces of a long model share.
_OVERLAP = 16


def _block_count(length: int) -> int:
    return -(-length // BLOCK_COLUMNS)


def _pieces(length: int) -> list[range]:
    """The blocks of a model of so many columns. They are the same for either size of panel, and so are the seeds."""
    count, most = _block_count(length), NARROW_BLOCKS
    return [range(at, min(at + most, count)) for at in range(0, max(count - _OVERLAP, 1), most - _OVERLAP)]


def _place(piece: range, used: int, size: int) -> int:
    """Where a piece starts after so many blocks: there, or in a new panel."""
    return used if used + len(piece) <= size else 0


def packed(lengths: dict[int, int]) -> Iterator[list[int]]:
    """The numbers of models of these lengths, in groups that leave little of their panels empty. Long ones go first."""
    size, waiting = panel_blocks(), sorted((_block_count(length), number) for number, length in lengths.items())
    while waiting:
        group, used = [waiting.pop()[1]], 0
        for piece in _pieces(lengths[group[0]]):
            used = _place(piece, used, size) + len(piece) + 1
        while place := bisect_right(waiting, (size + 1 - used,)):
            blocks, number = waiting.pop(place - 1)
            group.append(number)
            used += blocks + 1
        yield group


def _panels(lengths: list[int], size: int) -> Iterator[Indices]:
    """The `blocks` of each panel, for models in this order."""
    rows: list[tuple[int, int, int, int]] = []
    empty, step, pieces = (-1, -1, -1, -1), 0, 0
    for model, length in enumerate(lengths):
        for piece in _pieces(length):
            if rows and not _place(piece, len(rows), size):
                yield np.array((rows + [empty] * size)[:size])
                rows, pieces = [], 0
            rows += [*((model, BLOCK_COLUMNS * block, step + 2 * block, pieces) for block in piece), empty]
            pieces += 1
        step += 2 * piece.stop
    yield np.array((rows + [empty] * size)[:size])


def panel_filter(members: list[tuple[Digest, Cascade]], batch: Batch) -> list[Seeds]:
    """The seeds of each model. They do not depend on the other models."""
    tables = [digest.ungapped_table for digest, _ in members]
    steps = np.concatenate([part for own in tables for part in (own, np.zeros((len(own) % 2, 16), np.int8))])
    thresholds = np.array([max(cascade.seed_threshold - tuning.PANEL_ALLOWANCE, 1) for _, cascade in members])
    size = panel_blocks()
    panels = _panels([digest.length for digest, _ in members], size)
    found = [panel_seeds(batch.words(size), batch.edges, steps, blocks, thresholds) for blocks in panels]
    return by_model(np.concatenate(found), len(members))
