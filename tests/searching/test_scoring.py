"""The covariance model's stages, given envelopes."""

import numpy as np
import pytest

import cmkit
from cmkit.dp.matrix import Matrix
from cmkit.dp.tables import Ends, Tables
from cmkit.filters.digest import Digest
from cmkit.kernels.cm.inside import BITS
from cmkit.searching import scoring
from cmkit.searching.matches import PASS_3, PASS_5, PASS_ANYWHERE, PASS_BOTH, PASS_WHOLE
from cmkit.searching.query import Query
from cmkit.searching.settings import SearchSettings


@pytest.fixture(scope="module")
def model(example_data):
    return cmkit.build(example_data / "trna.sto")


@pytest.fixture(scope="module")
def genes(example_data):
    return [gene.codes for gene in cmkit.read_sequences(example_data / "trna.sto")]


def junk(length, seed=0):
    return np.random.default_rng(seed).integers(4, size=length).astype(np.uint8)


def score(model, codes, pass_number=PASS_WHOLE, min_bits=15, **settings):
    regions = scoring.regions(
        Query(Digest(model), SearchSettings(**settings)), codes, np.array([[0, len(codes), 0]]), pass_number
    )
    return [one.match() for region in regions for one in scoring.scored(region, min_bits) if one.score_bits >= min_bits]


@pytest.mark.parametrize("glocal", [False, True])
@pytest.mark.parametrize("cyk", [False, True])
def test_a_gene_gets_the_score_that_it_has_without_bands(model, genes, glocal, cyk):
    codes = np.concatenate((junk(30), genes[0], junk(25, 1)))
    (match,) = score(model, codes, local=not glocal, cyk=cyk)
    matrix = Matrix(Tables(model, not glocal), codes, Ends(False, False))
    exact = matrix.best_parses(cyk=cyk, floor_bits=0, omega=model.null3_omega)[:, BITS].max()
    assert match.score_bits == pytest.approx(exact, abs=0.01)
    assert (match.start, match.end, match.model_start, match.model_end) == (30, 30 + len(genes[0]), 0, model.length)
    assert len(match.parse.posteriors) == len(genes[0]) and match.parse.posteriors.mean() > 0.9


def test_random_sequence_has_no_match(model):
    assert score(model, junk(150)) == []


def test_two_genes_in_one_envelope_are_both_found(model, genes):
    matches = score(model, np.concatenate((genes[0], junk(10), genes[0])))
    assert sorted(match.start for match in matches) == [0, len(genes[0]) + 10]


def test_an_intron_does_not_split_a_gene(model, genes):
    codes = np.concatenate((genes[0][:37], junk(60), genes[0][37:]))
    assert [(match.start, match.end) for match in score(model, codes)] == [(0, len(codes))]


@pytest.mark.parametrize(
    "pass_number, first, last, cuts",
    [(PASS_5, 18, 73, (True, False)), (PASS_3, 0, 55, (False, True)), (PASS_BOTH, 8, 66, (True, True))],
)
@pytest.mark.parametrize("alignments", [False, True])
def test_a_cut_gene_is_placed_in_the_model(model, genes, pass_number, first, last, cuts, alignments):
    (match,) = score(model, genes[0][first:last], pass_number, min_bits=10, alignments=alignments)
    assert (match.start, match.end, match.truncated_5, match.truncated_3) == (0, last - first, *cuts)
    assert match.model_start == pytest.approx(first, abs=2) and match.model_end == pytest.approx(last, abs=2)


def test_a_gene_that_is_cut_inside_the_sequence_is_found(model, genes):
    codes = np.concatenate((junk(20), genes[0][18:], junk(20, 1)))
    best = max(score(model, codes, PASS_ANYWHERE, min_bits=10), key=lambda match: match.score_bits)
    assert (
        best.truncated_5
        and best.start == pytest.approx(20, abs=6)
        and best.end == pytest.approx(len(codes) - 20, abs=1)
    )


def test_an_envelope_over_the_budget_is_scored_and_named(model, genes, caplog):
    codes = np.concatenate((junk(30), genes[0], junk(30, 1)))
    (match,) = score(model, codes, matrix_mb=0.001)
    assert match.score_bits == pytest.approx(score(model, codes)[0].score_bits, abs=2)
    assert "tighter bands" in caplog.text
