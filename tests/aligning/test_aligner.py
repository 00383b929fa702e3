"""The aligner at the limits of its number range and of its memory."""

from dataclasses import replace

import cm_reference as reference
import numpy as np
import pytest

import cmkit
from cmkit.aligning.aligner import Aligner
from cmkit.alphabet import encode
from cmkit.model.parse import MATCH, placement
from cmkit.model.projection import occupancy, project
from cmkit.model.truncation import entry_probabilities


@pytest.fixture(scope="module")
def trna(example_data):
    return cmkit.build(example_data / "trna.sto", calibrate=False), next(
        cmkit.read_sequences(example_data / "trna.sto")
    )


@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize("truncated, cuts", [(True, (True, True)), ("5'", (True, False)), ("3'", (False, True))])
def test_entry_probabilities_agree_with_the_reference(local, truncated, cuts):
    model = reference.random_model(".<<.<..>..<<.>>.>.>..", np.random.default_rng(1))
    assert entry_probabilities(model, local, *cuts) == pytest.approx(
        reference.entry_probabilities(model, local, truncated)
    )


def test_the_projected_hmm_expects_as_many_residues_as_the_model():
    model = reference.random_model(".<<.<..>..<<.>>.>.>..", np.random.default_rng(2))
    visits = occupancy(model)
    assert visits == pytest.approx(reference.occupancy(model))
    arriving, residues = np.array([1.0, 0, 0]), -1.0
    for steps in project(model)[1]:
        arriving[1] = arriving @ steps[:, 1] / (1 - steps[1, 1])
        residues += arriving[0] + arriving[1]
        arriving = arriving @ steps * [1, 0, 1]
    assert residues == pytest.approx(visits @ np.array([0, 2, 1, 1, 1, 1, 0, 0, 0])[model.tree.state_type])


@pytest.mark.parametrize("local, truncated", [(False, False), (True, False), (False, True), (True, True)])
def test_scores_of_thousands_of_bits_are_in_range(trna, local, truncated):
    """A float64 ends at 1,024 bits."""
    model, gene = trna
    aligned = cmkit.align(model, [gene], match_only=True).alignment
    row, structure = aligned.rows[0] * 30, aligned.column_notes["SS_cons"] * 30
    alignment = cmkit.Alignment(["a"], [row], column_notes={"SS_cons": structure})
    large = cmkit.build(alignment, effective=50, calibrate=False)
    codes = encode(row.replace("-", ""))
    aligner = Aligner(large, local=local, truncated=truncated)
    parse = aligner.parse(codes)
    assert parse.score_bits > 3000
    assert 0 <= aligner.inside_bits(codes) - parse.score_bits + 0.01 < 5
    assert parse.posteriors.mean() > 0.99


@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize("flank", [1500, 40_000])
def test_a_gene_in_long_flanks_is_aligned_within_the_budget(trna, local, flank, caplog):
    model, gene = trna
    junk = np.random.default_rng(0).integers(4, size=(2, flank)).astype(np.uint8)
    codes = np.concatenate((junk[0], gene.codes, junk[1]))
    parse = Aligner(model, local=local, matrix_mb=5).parse(codes, name="chimera")
    matched = np.flatnonzero(placement(model.tree, parse)[0] == MATCH)
    assert matched[0] == pytest.approx(flank, abs=3) and len(matched) > 65
    assert "chimera needs more than 5 MB" in caplog.text


def test_inside_does_not_underflow_on_a_long_insertion(trna):
    model, gene = trna
    codes = np.concatenate((gene.codes, np.zeros(7000, dtype=np.uint8)))
    aligner = Aligner(model, local=False, truncated=False)
    best = aligner.parse(codes, posteriors=False).score_bits
    assert best < -1100
    assert 0 <= aligner.inside_bits(codes) - best + 0.1 < 50


@pytest.mark.parametrize("optimal_accuracy", [False, True])
@pytest.mark.parametrize("length", [0, 1])
def test_a_sequence_too_short_for_any_local_begin_still_gets_a_parse(length, optimal_accuracy):
    model = reference.random_model("<<>>", np.random.default_rng(0), zeros=0)
    parse = Aligner(model, truncated=False).parse(np.zeros(length, np.uint8), optimal_accuracy=optimal_accuracy)
    assert len(placement(model.tree, parse)[0]) == length and np.isfinite(parse.score_bits)


def test_a_sequence_of_probability_zero_is_named():
    model = reference.random_model("..", np.random.default_rng(0), zeros=0)
    only_a = replace(model, emissions=np.eye(1, 16).repeat(model.tree.state_count, axis=0))
    with pytest.raises(cmkit.InputError, match="odd a probability of 0"):
        Aligner(only_a, local=False, truncated=False).parse(np.ones(2, np.uint8), name="odd")


@pytest.mark.parametrize("local", [False, True])
def test_posteriors_that_exceed_the_budget_do_not_change_the_parse(trna, local, caplog):
    model, _ = trna
    codes = np.random.default_rng(3).integers(4, size=90).astype(np.uint8)
    free = Aligner(model, local=local, banded=False).parse(codes)
    tight = Aligner(model, local=local, banded=False, matrix_mb=10).parse(codes, name="junk")
    assert np.array_equal(free.steps, tight.steps)
    assert tight.posteriors.mean() >= free.posteriors.mean() - 1e-9  # only rival parses are left out
    assert "junk needs more than 10 MB: its posteriors" in caplog.text


@pytest.mark.parametrize("first, last", [(0, 30), (20, 73), (45, 73), (25, 60)])
def test_bands_keep_the_best_uncut_local_parse_of_a_fragment(trna, first, last):
    model, gene = trna
    banded, exact = (
        Aligner(model, truncated=False, banded=flag).parse(gene.codes[first:last]) for flag in (True, False)
    )
    assert banded.score_bits == pytest.approx(exact.score_bits, abs=1e-3)
