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
from cmkit.kernels.hmm.panels import BLOCK_COLUMNS, BLOCKS, panel_seeds
from cmkit.kernels.hmm.ungapped import Seeds

#: The blocks that two pieces of a long model share.
_OVERLAP = 16


def _block_count(length: int) -> int:
    return -(-length // BLOCK_COLUMNS)


def _pieces(length: int) -> list[range]:
    """The blocks of a model of so many columns. Each piece but the last fills a panel."""
    count = _block_count(length)
    return [range(at, min(at + BLOCKS, count)) for at in range(0, max(count - _OVERLAP, 1), BLOCKS - _OVERLAP)]


def packed(lengths: dict[int, int]) -> Iterator[list[int]]:
    """The numbers of models of these lengths, in groups that leave little of their panels empty. Long ones go first."""
    waiting = sorted((_block_count(length), number) for number, length in lengths.items())
    while waiting:
        group = [waiting.pop()[1]]
        room = BLOCKS - len(_pieces(lengths[group[0]])[-1])
        while place := bisect_right(waiting, (room,)):
            blocks, number = waiting.pop(place - 1)
            group.append(number)
            room -= blocks + 1
        yield group


def _panels(lengths: list[int]) -> Iterator[Indices]:
    """The `blocks` of each panel, for models in this order."""
    blocks, used, step = np.full((BLOCKS, 3), -1), 0, 0
    for model, length in enumerate(lengths):
        for piece in _pieces(length):
            if used + len(piece) > BLOCKS:
                yield blocks
                blocks, used = np.full((BLOCKS, 3), -1), 0
            blocks[used : used + len(piece)] = np.array(piece)[:, None] * [0, BLOCK_COLUMNS, 2] + [model, 0, step]
            used += len(piece) + 1
        step += 2 * piece.stop
    yield blocks


def panel_filter(members: list[tuple[Digest, Cascade]], batch: Batch) -> list[Seeds]:
    """The seeds of each model. They do not depend on the other models."""
    tables = [digest.ungapped_table for digest, _ in members]
    steps = np.concatenate([part for own in tables for part in (own, np.zeros((len(own) % 2, 16), np.int8))])
    thresholds = np.array([max(cascade.seed_threshold - tuning.PANEL_ALLOWANCE, 1) for _, cascade in members])
    panels = _panels([digest.length for digest, _ in members])
    found = [panel_seeds(batch.words(), batch.edges, steps, blocks, thresholds) for blocks in panels]
    return by_model(np.concatenate(found), len(members))
