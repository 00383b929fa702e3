"""The structure filter against its recurrence in plain Python, and against the model's own CYK."""

from functools import cache

import numpy as np
import planted
import pytest

from cmkit.alphabet import encode
from cmkit.dp.matrix import Matrix
from cmkit.dp.tables import Ends, Tables
from cmkit.filters.batch import Batch
from cmkit.filters.structure import UNITS_PER_BIT, coarse_model, structure_peaks
from cmkit.kernels.codes import BIF, END, MATL, MATP, MATR
from cmkit.kernels.hmm import coarse_cyk as cyk

NEVER = -1000


def batch_of(rows):
    flags = np.ones(len(rows), dtype=bool)
    return Batch(encode("".join(rows)), np.cumsum([0, *map(len, rows)]), flags, flags)


def plain_best(coarse, codes):
    nodes, scores = coarse.nodes.tolist(), coarse.scores.tolist()

    def state(function):
        return cache(
            lambda n, d, j: (
                min(function(n, d, j), 127) if j > 0 and nodes[n][cyk.LEAST] <= d <= nodes[n][cyk.GREATEST] else NEVER
            )
        )

    @state
    def waiting(n, d, j):
        return max(match(n + 1, d, j), scores[n][cyk.RIGHT_EXTEND] + waiting(n, d - 1, j - 1))

    @state
    def right(n, d, j):
        opened = scores[n][cyk.RIGHT_OPEN] + waiting(n, d - 1, j - 1) if nodes[n][0] in (MATP, MATR) else NEVER
        return max(match(n + 1, d, j), opened)

    @state
    def left(n, d, j):
        return max(right(n, d - 1, j), scores[n][cyk.LEFT_EXTEND] + left(n, d - 1, j))

    @state
    def inner(n, d, j):
        opened = scores[n][cyk.LEFT_OPEN] + left(n, d, j) if nodes[n][0] != MATR else NEVER
        return max(
            right(n, d, j), opened, scores[n][cyk.DELETE_OPEN] + delete(n + 1, d, j), int(coarse.local_ends[d, 0])
        )

    @state
    def delete(n, d, j):
        if nodes[n][0] not in (MATP, MATL, MATR):
            return NEVER
        return max(match(n + 1, d, j), scores[n][cyk.DELETE_EXTEND] + delete(n + 1, d, j))

    @state
    def match(n, d, j):
        kind = nodes[n][0]
        if kind == END:
            return 0
        if kind == BIF:
            return max(match(n + 1, d - k, j - k) + match(nodes[n][cyk.RIGHT], k, j) for k in range(d + 1))
        if kind not in (MATP, MATL, MATR):
            return inner(n, d, j)
        emission = scores[n][4 * codes[j - d] + codes[j - 1]] if 0 < d <= j else 0
        if kind == MATP:
            half = scores[n][cyk.HALF] + max(inner(n, d - 1, j), inner(n, d - 1, j - 1))
            return max(emission + inner(n, d - 2, j - 1), half)
        return emission + inner(n, d - 1, j - (kind == MATR))

    entries = [n for n in range(len(nodes) - 1, 0, -1) if nodes[n][0] in (MATP, MATL, MATR, BIF)]
    lengths = range(len(coarse.local_ends))
    return max(
        scores[n][cyk.BEGIN] + match(n, d, j) for j in range(1, len(codes) + 1) for n in entries for d in lengths
    )


def remote_rows(count):
    rng = np.random.default_rng(3)
    rows = [planted.member("arm", rng, 0.65) for _ in range(count)]
    return [f"ACGUA{row[: 3 * n]}{planted.random_rna(n % 3, rng)}{row[3 * n + n % 2 :]}C" for n, row in enumerate(rows)]


def test_the_kernel_follows_its_recurrence():
    coarse, batch = coarse_model(planted.model("arm"), 0.01), batch_of(rows := remote_rows(4))
    expected = [plain_best(coarse, encode(row).tolist()) / UNITS_PER_BIT for row in rows]
    assert max(expected) > 15 and structure_peaks(coarse, batch, batch.chunks()).tolist() == pytest.approx(expected)


def test_scores_are_near_those_of_cyk_and_do_not_depend_on_other_windows():
    model, batch = planted.model("arm"), batch_of(rows := remote_rows(10) * 8)
    peaks = structure_peaks(coarse_model(model, 1e-4), batch, batch.chunks()).reshape(8, 10)
    matrices = (Matrix(Tables(model, local=True), encode(row), Ends(False, False)) for row in rows[:10])
    exact = [matrix.best_parses(cyk=True, floor_bits=-50)[:, 0].max() for matrix in matrices]
    assert (peaks == peaks[0]).all() and peaks[0] == pytest.approx(exact, abs=3)
