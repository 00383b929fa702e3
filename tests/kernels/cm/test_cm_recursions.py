"""The banded Inside, CYK and Outside kernels against enumeration and the plain recursions."""

from dataclasses import replace
from functools import partial

import cm_reference as reference
import numpy as np
import pytest

from cmkit.aligning.aligner import Aligner
from cmkit.alphabet import SHARES
from cmkit.dp import workspace
from cmkit.dp.matrix import Matrix
from cmkit.dp.posteriors import HmmPosteriors
from cmkit.dp.tables import Ends, Tables
from cmkit.kernels.cm.inside import BIAS, BITS, START

SMALL = ["<>.<>", "<.>.", ".<><>", "<<>>.", "<<><>>", "..."]
LARGE = [".<<<...>>.<<.<...>>>.>.<<..>>..", "<<.<<..>>.<..>..<<...>>>>", "..<<<<.....>>.>>."]
CONFIGURATIONS = [(local, truncated) for local in (False, True) for truncated in (False, True)]
# CYK adds float32 scores of up to some tens of bits; Inside works in float64.
CYK_BITS, INSIDE_BITS = 2e-4, 1e-8


@pytest.fixture(autouse=True)
def poisoned_memory(monkeypatch):
    """Kernels must write a cell before they read it, so all working memory starts as NaN."""

    def poisoned(allocate, *arguments):
        memory = allocate(*arguments)
        memory[:] = 255
        return memory

    for name in ("scratch", "take"):
        monkeypatch.setattr(workspace, name, partial(poisoned, getattr(workspace, name)))


def random_codes(rng, length, degenerate=0.1):
    codes = np.where(rng.random(length) < degenerate, rng.integers(5, 16, length), rng.integers(4, size=length))
    return codes.astype(np.uint8)


def case(seed, structures, longest):
    rng = np.random.default_rng(seed)
    return reference.random_model(structures[seed % len(structures)], rng), random_codes(rng, rng.integers(longest) + 1)


@pytest.mark.parametrize("local, truncated", CONFIGURATIONS)
@pytest.mark.parametrize("seed", range(12))
def test_scores_posteriors_and_counts_agree_with_listing_every_parse(seed, local, truncated):
    model, codes = case(seed, SMALL, 3)
    aligner = Aligner(model, local=local, truncated=truncated, banded=False)
    parses = reference.all_parses(model, codes, local, truncated)
    if not parses:
        assert aligner.inside_bits(codes) == -np.inf
        return
    totals = [np.logaddexp2.reduce([-np.inf] + [p.score_bits for p in parses if p.mode == mode]) for mode in range(4)]
    assert aligner.inside_bits(codes) == pytest.approx(max(totals), abs=INSIDE_BITS)

    best = aligner.parse(codes)
    assert best.score_bits == pytest.approx(max(parse.score_bits for parse in parses), abs=CYK_BITS)
    posteriors = reference.residue_posteriors(model, codes, local, truncated, best.mode)
    places = reference.places(model, best)
    assert best.posteriors == pytest.approx([by_place[at] for by_place, at in zip(posteriors, places, strict=True)])

    accurate = aligner.parse(codes, optimal_accuracy=True)
    assert totals[accurate.mode] == pytest.approx(max(totals), abs=INSIDE_BITS)
    posteriors = reference.residue_posteriors(model, codes, local, truncated, accurate.mode)
    accuracies = [
        sum(by_place[at] for by_place, at in zip(posteriors, reference.places(model, parse), strict=True))
        for parse in parses
        if parse.mode == accurate.mode
    ]
    assert accurate.posteriors.sum() == pytest.approx(max(accuracies), abs=5e-3)  # ties are broken by score

    _, transitions, emissions = aligner.expected_counts(codes)
    expected_transitions, expected_emissions = reference.expected_counts(model, codes, local, truncated, accurate.mode)
    assert transitions == pytest.approx(expected_transitions, abs=1e-9)
    assert emissions == pytest.approx(expected_emissions, abs=1e-9)


@pytest.mark.parametrize("local, truncated", CONFIGURATIONS)
@pytest.mark.parametrize("seed", range(6))
def test_larger_models_agree_with_the_plain_recursions(seed, local, truncated):
    model, codes = case(seed, LARGE, 40)
    aligner = Aligner(model, local=local, truncated=truncated, banded=False)
    assert aligner.inside_bits(codes) == pytest.approx(
        reference.inside(model, codes, local, truncated), abs=INSIDE_BITS
    )
    parse = aligner.parse(codes)
    assert parse.score_bits == pytest.approx(reference.cyk(model, codes, local, truncated), abs=CYK_BITS)
    assert reference.rescore(model, codes, parse, local, truncated) == pytest.approx(parse.score_bits, abs=CYK_BITS)


@pytest.mark.parametrize("tau", [1e-7, 1e-2, 0.5, 1.9])
@pytest.mark.parametrize("local, truncated", CONFIGURATIONS)
@pytest.mark.parametrize("seed", range(6))
def test_within_any_bands_posteriors_sum_to_one_and_tracebacks_rescore(seed, local, truncated, tau):
    rng = np.random.default_rng(seed)
    model, codes = reference.random_model(LARGE[seed % 3], rng, zeros=0), random_codes(rng, 10 + 12 * seed)
    tables, ends = Tables(model, local, tilted=True), Ends(True, True, truncated, truncated)
    matrix = Matrix(tables, codes, ends, HmmPosteriors(tables, codes, ends).bands(tau))
    parse = matrix.cyk()
    assert reference.rescore(model, codes, parse, local, truncated) == pytest.approx(parse.score_bits, abs=CYK_BITS)

    posterior = matrix.posterior()
    assert posterior.score_bits <= Matrix(tables, codes, ends).inside_bits().max() + INSIDE_BITS
    assert posterior.score_bits == pytest.approx(matrix.inside_bits().max(), abs=INSIDE_BITS)
    gathered = posterior.gathered
    totals = np.cumsum(gathered.end_changes)[: len(codes)]
    for origin, (first, last) in zip(gathered.posterior_at, matrix.bands, strict=True):
        residues = np.arange(max(first - 8, 0), min(last + 8, len(codes)))
        totals[residues] += gathered.posteriors[:, origin + residues].sum(axis=0)
    assert totals == pytest.approx(1, abs=1e-8)
    assert np.isfinite(reference.rescore(model, codes, matrix.most_accurate(posterior), local, truncated))


@pytest.mark.parametrize(
    "cut, ends",
    [(False, Ends(False, False)), ("5'", Ends(True, False, True, False)), ("3'", Ends(False, True, False, True))],
)
@pytest.mark.parametrize("cyk", [False, True])
@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_best_subsequence_at_each_end_takes_null3_into_account(seed, local, cyk, cut, ends):
    model, codes = case(seed + 10, LARGE, 30)
    omega, length = 0.01, len(codes)
    expected = reference.root_scores(model, codes, local, cut, use_cyk=cyk, best_entry=True).max(axis=0)
    biases = np.zeros_like(expected)
    for i in range(length + 1):
        for j in range(length + 1):
            if j <= i or (ends.from_start and i) or (ends.to_end and j < length):
                expected[i, j] = -np.inf
                continue
            counts = SHARES[codes[i:j]].sum(axis=0)
            own_null = counts @ np.log2(np.maximum(counts, 1e-30) / (j - i) / model.null)
            biases[i, j] = np.log2(1 + omega * 2**own_null)
    best = Matrix(Tables(model, local), codes, ends).best_parses(cyk=cyk, floor_bits=-np.inf, omega=omega)
    assert best[:, BITS] == pytest.approx((expected - biases).max(axis=0), abs=CYK_BITS)
    found = np.flatnonzero(np.isfinite(best[:, BITS]))
    assert best[found, BIAS] == pytest.approx(biases[best[found, START].astype(int), found])


@pytest.mark.parametrize("ends", [Ends(False, False), Ends(True, False, True, False), Ends(True, True, True, True)])
@pytest.mark.parametrize("seed", range(4))
def test_short_odds_give_the_scores_of_long_ones(seed, ends, monkeypatch):
    model, codes = case(seed, LARGE, 200)
    matrix = Matrix(Tables(model, True), codes, ends)
    expected = matrix.best_parses(cyk=False, floor_bits=-90, omega=0.01)
    monkeypatch.setattr(Tables, "odds", None)
    found = Matrix(Tables(model, True), codes, ends).best_parses(cyk=False, floor_bits=-90, omega=0.01, is_modest=True)
    assert np.isfinite(expected[:, BITS]).any() and found[:, BITS] == pytest.approx(expected[:, BITS], abs=CYK_BITS)


@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize("bits_per_residue", [-4, 3, 4, 9])
def test_scores_beyond_the_range_of_short_odds_are_right(local, bits_per_residue):
    rng = np.random.default_rng(1)
    model = reference.random_model(LARGE[0], rng, zeros=0)
    model = replace(model, null=model.null * 2.0**-bits_per_residue)
    matrix = Matrix(Tables(model, local), random_codes(rng, 45, 0), Ends())
    expected = matrix.best_parses(cyk=False, floor_bits=-np.inf)[-1, BITS]
    found = matrix.best_parses(cyk=False, floor_bits=-np.inf, is_modest=True)[-1, BITS]
    assert found == pytest.approx(expected, abs=CYK_BITS) and (abs(expected) > 127 or local or bits_per_residue == 3)
