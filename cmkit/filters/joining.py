"""Room round envelopes, and the joining of those that may be parts of one hit."""

from collections.abc import Iterator

import numpy as np

from cmkit.arrays import side_by_side
from cmkit.filters import tuning
from cmkit.filters.batch import Batch
from cmkit.filters.envelopes import Envelopes
from cmkit.filters.tables import FilterTables
from cmkit.kernels.arrays import NDArray
from cmkit.kernels.hmm.windows import CHUNK, END, START, Windows


def completed(
    tables: FilterTables, batch: Batch, found: Envelopes, kept: NDArray[np.bool_], windows: Windows
) -> Windows:
    """The kept envelopes, with room for what they may lack, and any runs of envelopes that may be one hit.

    The HMM leaves out ends and breaks at insertions that the covariance model, with its pairs and local ends,
    may take in; and a hit of unusual length may run out of its window. No envelope grows into its neighbours,
    whose hits would draw the bands away from its own.
    """
    order = np.argsort(found.windows[:, START], kind="stable")
    envelopes, bits, kept = found.windows[order], found.bits[order], kept[order]
    rows, own = envelopes.tolist(), envelopes[kept]
    starts, ends = own[:, START], own[:, END]
    lacking = np.maximum(tables.profile.length - (ends - starts), 0)
    room = np.minimum(5 * lacking // 4, ends - starts) + 3 * tuning.SLACK
    around = windows[np.searchsorted(windows[:, START], starts, side="right") - 1]
    before, after = (
        np.where(margin < tuning.NEAR_EDGE, np.maximum(room, tables.longest // 2), room)
        for margin in (starts - around[:, START], around[:, END] - ends)
    )
    grown = batch.widened(own, before, after)
    grown[1:, START] = np.maximum(grown[1:, START], np.minimum(ends[:-1], starts[1:]))
    grown[:-1, END] = np.minimum(grown[:-1, END], np.maximum(starts[1:], ends[:-1]))
    runs: set[tuple[int, int, int]] = set()
    for number in kept.nonzero()[0].tolist():
        runs.update(_run(tables, rows, number, bits[number] < tuning.WEAK_BITS))
    joined = batch.widened(np.array(sorted(runs), dtype=np.int64).reshape(-1, 3), 3 * tuning.SLACK, 3 * tuning.SLACK)
    return np.array(sorted({tuple(row) for row in (*grown.tolist(), *joined.tolist())}))


def _run(tables: FilterTables, rows: list[list[int]], number: int, is_weak: bool) -> Iterator[tuple[int, int, int]]:
    """An envelope with those of its neighbours that are near enough, and short enough, to be parts of its hit."""
    start, end, chunk = rows[number]
    # Two strong envelopes that each fill the model are copies, but weak ones may be mostly insertions.
    spare = 1.5 * (tables.longest if is_weak else tables.profile.length) - (end - start)
    for neighbours in (range(number - 1, -1, -1), range(number + 1, len(rows))):
        for first, last, other_chunk in map(rows.__getitem__, neighbours):
            added = max(min(last, start) - first, 0) + max(last - max(first, end), 0)
            span = max(end, last) - min(start, first)
            if other_chunk != chunk or added > spare or span > 1.5 * tables.longest:
                break
            start, end, spare = min(start, first), max(end, last), spare - added
    if [start, end, chunk] != rows[number]:
        yield start, end, chunk


def with_room(parts: Windows, batch: Batch, length: int, insertion: int) -> Windows:
    """Regions in which to seek the hits that these are parts of, given the lengths of the model and an insertion.

    Each part gets room as far as its neighbours, whose scores would draw the bands away. Neighbours that one such hit
    could span also share a region.
    """
    parts = parts[parts[:, START].argsort(kind="stable")]
    starts, ends = parts[:, START], parts[:, END]
    room = np.maximum(length - (ends - starts), 0) + insertion
    alone = batch.widened(parts, room, room)
    alone[1:, START] = np.maximum(alone[1:, START], np.minimum(ends[:-1], starts[1:]))
    alone[:-1, END] = np.minimum(alone[:-1, END], np.maximum(starts[1:], ends[:-1]))
    pairs = side_by_side(starts[:-1], np.maximum(ends[:-1], ends[1:]), parts[1:, CHUNK])
    is_near = (parts[:-1, CHUNK] == parts[1:, CHUNK]) & (pairs[:, END] - pairs[:, START] <= 3 * length // 2 + insertion)
    slack = tuning.DRAFT_SLACK_RESIDUES
    return np.concatenate([alone, batch.widened(pairs[is_near], slack, slack)])
