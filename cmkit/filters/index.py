"""The ungapped filter of many models in one pass, through an index of their words."""

import numpy as np

from cmkit.filters import tuning
from cmkit.filters.batch import Batch
from cmkit.filters.cascade import Cascade
from cmkit.filters.digest import Digest
from cmkit.filters.seeds import by_model
from cmkit.kernels.hmm.lanes import FLOOR, UNITS_PER_BIT
from cmkit.kernels.hmm.ungapped import Seeds
from cmkit.kernels.hmm.words import MARGIN, WEIGHT, WordIndex, indexed_seeds, list_postings


def build_index(members: list[tuple[Digest, Cascade]]) -> WordIndex:
    ends = np.cumsum([len(digest.ungapped_table) + MARGIN // 2 for digest, _ in members])
    table = np.zeros((ends[-1] + MARGIN // 2, 16), dtype=np.int8)
    singles, owners = np.full((2 * len(table), 4), FLOOR, dtype=np.int8), np.zeros(len(table), dtype=np.int32)
    models, spans = [], []
    for number, ((digest, cascade), end) in enumerate(zip(members, ends.tolist(), strict=True)):
        first = end - len(digest.ungapped_table)
        table[first:end], owners[first:end] = digest.ungapped_table, number
        singles[2 * first : 2 * first + digest.length] = digest.word_table
        models.append((first, end, cascade.seed_threshold))
        spans.append((2 * first, 2 * first + digest.length, cascade.word_threshold))
    room = int(1.01 * 4**WEIGHT * sum(cascade.word_rate for _, cascade in members)) + 1
    starts, postings = list_postings(singles, np.array(spans), room)
    # Both are read at random, and numpy's own arrays get huge pages.
    both = np.concatenate((starts, postings))
    return WordIndex(both[: len(starts)], both[len(starts) :], singles.T.copy(), table, owners, np.array(models))


def indexed_filter(index: WordIndex, batch: Batch) -> list[Seeds]:
    """The seeds of each model."""
    found = indexed_seeds(batch.codes, batch.edges, index, tuning.WORD_NEAR_BITS * UNITS_PER_BIT)
    return by_model(found, len(index.models))
