"""The index of words against listing every word, and against the scan that it stands in for."""

from itertools import product

import numpy as np
import planted
import pytest

from cmkit.alphabet import encode
from cmkit.filters.cascade import Cascade
from cmkit.filters.digest import Digest
from cmkit.filters.index import build_index
from cmkit.filters.tuning import Limits
from cmkit.kernels.hmm.words import OFFSETS, SPAN, WEIGHT, indexed_seeds, list_postings, seed_peaks, word_rates

NEAR = 60


def plain_words(singles, codes, least):
    """Each (diagonal, score) of a word that has `NEAR` round it."""
    for residue, column in product(range(len(codes) - SPAN + 1), range(len(singles) - SPAN + 1)):
        bases = codes[np.add(residue, OFFSETS)]
        if bases.max() < 4 and (score := singles[np.add(column, OFFSETS), bases].sum()) >= least:
            own = [
                0
                if not 0 <= residue + at < len(codes) or codes[residue + at] > 3
                else int(singles[column + at, codes[residue + at]])
                if 0 <= column + at < len(singles)
                else -128
                for at in range(-25, 39)
            ]
            if max(sum(own[start:end]) for start in (0, 8, 16, 24) for end in (40, 48, 56, 64)) >= NEAR:
                yield residue - column, score


def plain_peak(table, codes, diagonal):
    score = best = 0
    for step, at in enumerate(range(diagonal, diagonal + 2 * len(table), 2)):
        if 0 <= at < len(codes) - 1 and max(codes[at : at + 2]) < 4:
            score = max(score + int(table[step, 4 * codes[at] + codes[at + 1]]), 0)
            best = max(best, score)
    return best


def test_a_column_lists_the_words_that_reach_its_threshold():
    singles = np.random.default_rng(0).integers(-12, 8, (SPAN + 2, 4)).astype(np.int8)
    digits = np.arange(4**WEIGHT)[:, None] >> 2 * np.arange(WEIGHT) & 3
    scores = np.array([singles[np.add(column, OFFSETS), digits].sum(axis=1) for column in range(3)])
    starts, postings = list_postings(singles, np.array([[0, len(singles), 20]]), 1)
    words, columns = np.nonzero(scores.T >= 20)
    assert len(words) > 100 and np.diff(starts).tolist() == np.bincount(words, minlength=4**WEIGHT).tolist()
    assert postings[: len(words)].tolist() == columns.tolist()
    assert word_rates(singles)[20] == pytest.approx(len(words) / 4**WEIGHT)


def test_an_index_finds_the_diagonals_that_have_a_word_and_pass_the_ungapped_filter():
    rng = np.random.default_rng(1)
    digests, cascade = (
        [Digest(planted.model(name)) for name in planted.FAMILIES],
        Cascade(Limits(0.01), seed_threshold=60, word_threshold=45),
    )
    rows = [planted.member(name, rng, 0.4)[rng.integers(20) :] for name in planted.FAMILIES for _ in range(3)]
    rows = [encode(row) for row in [*rows, "", "ACG", rows[0][:20] + "NNR" + rows[0][23:]]]
    edges = np.cumsum([0, *map(len, rows)])
    found = indexed_seeds(np.concatenate(rows), edges, build_index([(one, cascade) for one in digests]), NEAR)
    expected = {
        (number, chunk, diagonal)
        for (number, digest), (chunk, row) in product(enumerate(digests), enumerate(rows))
        for diagonal, _ in plain_words(digest.word_table, row, 45)
        if plain_peak(digest.ungapped_table, row, diagonal) >= 60
    }
    assert len(expected) > 6
    assert {(number, chunk, residue - edges[chunk] - column) for residue, column, chunk, number in found} == expected


def test_a_samples_peaks_are_its_best_diagonal_and_a_word_that_an_index_would_find():
    digest, row = Digest(planted.model("clover")), encode(planted.member("clover", np.random.default_rng(2), 0.3))
    peaks = seed_peaks(row, np.array([[0, len(row), 0]]), digest.ungapped_table, digest.word_table, NEAR)
    assert peaks[0, 0] == min(plain_peak(digest.ungapped_table, row, 0), 255)
    assert peaks[1, 0] == max(score for diagonal, score in plain_words(digest.word_table, row, 1) if diagonal == 0)
