"""The ungapped filter, which scans a whole batch for seeds."""

import time
from functools import cache
from itertools import pairwise

import numpy as np

from cmkit.filters.batch import Batch
from cmkit.filters.digest import Digest
from cmkit.kernels.arrays import Indices
from cmkit.kernels.hmm.lanes import LANES, Bytes
from cmkit.kernels.hmm.ungapped import (
    COLUMN,
    GROUP,
    MODEL,
    RESIDUE,
    Seeds,
    fill_peaks,
    good_diagonals,
    good_diagonals_wide,
    seeds_on,
)
from cmkit.kernels.hmm.windows import CHUNK
from cmkit.kernels.runtime import levels

#: In a simple repeat every diagonal is a seed. Of those that end within this many diagonals and columns, one will do.
_SAME_SEED = 4
_DIAGONALS_AT_ONCE = 1 << 16
_NO_SEEDS = np.empty((0, 3), dtype=np.int64)
#: A smaller batch is not worth finding out which vectors are faster.
_LEAST_WIDE_RESIDUES = 1 << 18


def ungapped_filter(digest: Digest, batch: Batch, threshold: int) -> Seeds:
    """The batch's good ungapped alignments."""
    lanes = fastest_lanes() if len(batch.codes) >= _LEAST_WIDE_RESIDUES else LANES
    seeds = ungapped_seeds(batch, digest.ungapped_table, threshold, lanes)
    if len(seeds) < 2:
        return seeds
    chunks, columns, span = seeds[:, CHUNK], seeds[:, COLUMN], _SAME_SEED * (digest.length // _SAME_SEED + 1)
    # Each chunk counts its diagonals from its own start.
    diagonals = seeds[:, RESIDUE] - columns - batch.edges[chunks] % _SAME_SEED + span * (2 * chunks + 2)
    cells = diagonals // _SAME_SEED * span + columns // _SAME_SEED
    order = (_SAME_SEED**2 * cells + diagonals % _SAME_SEED * _SAME_SEED + columns % _SAME_SEED).argsort()
    cells, is_first = cells[order], np.ones(len(order), dtype=np.bool_)
    is_first[1:] = cells[1:] > cells[:-1]
    return seeds.take(order[is_first], axis=0)


def by_model(found: Indices, count: int) -> list[Seeds]:
    """The seeds of each of so many models, from those that have a column for their MODEL."""
    found = found.take(found[:, MODEL].astype(np.min_scalar_type(count)).argsort(kind="stable"), axis=0)
    edges = found[:, MODEL].searchsorted(np.arange(count + 1)).tolist()
    return [found[start:end, :MODEL].copy() for start, end in pairwise(edges)]


def may_have_seeds(members: list[tuple[Digest, int]], batch: Batch) -> list[bool]:
    """For each model and its threshold. In a small batch, one call for them all is much quicker than one for each."""
    sizes = np.array([len(digest.ungapped_table) for digest, _ in members])
    tables, peaks = np.concatenate([digest.ungapped_table for digest, _ in members]), np.empty_like(sizes)
    fill_peaks(tables, sizes.cumsum(), *batch.strips(2 * int(sizes.max()) + GROUP, LANES), peaks)
    return [peak >= threshold for peak, (_, threshold) in zip(peaks.tolist(), members, strict=True)]


def ungapped_seeds(batch: Batch, table: Bytes, threshold: int, lanes: int) -> Seeds:
    """The end of the best segment of each diagonal of each chunk, if it reaches the threshold. They are in no order."""
    pairs, margin = batch.strips(2 * len(table) + GROUP, lanes)
    scan = good_diagonals if lanes == LANES else good_diagonals_wide
    good, parts, row = np.empty(min(_DIAGONALS_AT_ONCE, pairs.size), dtype=np.int64), [], 0
    while row < len(pairs) - margin:
        row, count = scan(table, pairs, margin, row, threshold, good)
        parts += [seeds_on(batch.codes, batch.edges, table, threshold, good[:count])] if count else []
    return np.concatenate(parts) if parts else _NO_SEEDS


@cache
def fastest_lanes() -> int:
    """32 or 64, which give the same seeds. Not every processor that has 512-bit vectors is faster with them."""
    if not levels.has_wide_registers():
        return LANES
    flags = np.zeros(1, dtype=np.bool_)
    batch = Batch(np.zeros(1 << 16, dtype=np.uint8), np.array([0, 1 << 16]), flags, flags)

    def seconds(lanes: int) -> float:
        start = time.perf_counter()
        ungapped_seeds(batch, np.zeros((60, 16), dtype=np.int8), 1, lanes)
        return time.perf_counter() - start

    return min((LANES, 2 * LANES), key=lambda lanes: min(seconds(lanes) for _ in range(5)))
