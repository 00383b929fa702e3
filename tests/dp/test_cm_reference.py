"""The chain of trust: enumeration checks the plain recursions, and Infernal checks what they compute."""

from dataclasses import replace

import cm_reference as reference
import numpy as np
import pytest
import toy_family

from cmkit.alphabet import encode
from cmkit.formats.models.files import read_models

STRUCTURES = ["<.>", ".<>.", "<><>", "..", "<<>>", "<>.<>"]
CUTS = [False, True, "5'", "3'"]


def draw(seed, longest=3):
    rng = np.random.default_rng(seed)
    model = reference.random_model(STRUCTURES[seed % len(STRUCTURES)], rng)
    codes = rng.choice(encode("ACGUACGUACGURN"), size=min(seed % 5, longest))
    return model, codes


def total_bits(parses):
    return np.logaddexp2.reduce([parse.score_bits for parse in parses], initial=-np.inf)


@pytest.mark.parametrize("truncated", CUTS)
@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_recursions_agree_with_listing_every_parse(seed, local, truncated):
    model, codes = draw(seed)
    parses = reference.all_parses(model, codes, local, truncated)
    by_mode = [[parse for parse in parses if parse.mode == mode] for mode in range(4)]
    best = max((parse.score_bits for parse in parses), default=-np.inf)
    assert reference.cyk(model, codes, local, truncated) == pytest.approx(best)
    assert reference.root_scores(model, codes, local, truncated)[:, 0, -1] == pytest.approx(
        [total_bits(own) for own in by_mode]
    )
    assert len({parse.steps.tobytes() for parse in parses}) == len(parses)
    for parse in parses[:: len(parses) // 5 + 1]:
        assert reference.rescore(model, codes, parse, local, truncated) == pytest.approx(parse.score_bits)


@pytest.mark.parametrize("seed", [2, 3, 8])
def test_a_search_takes_the_best_entry_for_each_subsequence(seed):
    model, codes = draw(seed)
    scores = reference.root_scores(model, codes, True, best_entry=True)[0]
    for i, j in zip(*np.triu_indices(len(codes) + 1), strict=True):
        parses = reference.all_parses(model, codes[i:j], True)
        entries = range(model.tree.state_count)
        best = max(total_bits(parse for parse in parses if parse.steps[1, 0] == entry) for entry in entries)
        assert scores[i, j] == pytest.approx(best)


def test_rescoring_refuses_a_parse_that_lacks_a_step():
    model, codes = draw(2)
    parse = reference.all_parses(model, codes, False)[0]
    for step in range(len(parse.steps)):
        with pytest.raises(AssertionError):
            reference.rescore(model, codes, replace(parse, steps=np.delete(parse.steps, step, axis=0)), False)


@pytest.mark.parametrize("seed", [2, 3, 7])
def test_posteriors_sum_to_one_and_counts_are_the_gradient_of_inside(seed):
    model, codes = draw(seed)
    for residue in reference.residue_posteriors(model, codes, True, True):
        assert sum(residue.values()) == pytest.approx(1)
    rng, step = np.random.default_rng(seed), 1e-6
    counts = dict(zip(["transitions", "emissions"], reference.expected_counts(model, codes, True), strict=True))
    for name, count in counts.items():
        direction = rng.random(count.shape)
        moved = replace(model, **{name: getattr(model, name) * 2 ** (step * direction)})
        slope = (reference.inside(moved, codes, True) - reference.inside(model, codes, True)) / step
        assert slope == pytest.approx((count * direction).sum(), abs=1e-4)


@pytest.mark.parametrize("truncated", [False, True])
@pytest.mark.parametrize("local", [False, True])
def test_recursions_agree_with_infernal(local, truncated, infernal, tmp_path):
    toy_family.write_files(tmp_path, infernal)
    (model,) = read_models(tmp_path / "toy.cm")
    options = ["--nonbanded", "-o", "out.sto", *["-g"] * (not local), *["--notrunc"] * (not truncated)]
    for algorithm, score in (("--cyk", reference.cyk), ("--optacc", reference.inside)):
        rows = toy_family.score_rows(infernal("cmalign", algorithm, *options, "toy.cm", "toy.fa").stdout)
        for row in rows[1:4] + rows[-1:] if truncated else rows[4:]:
            bits = score(model, encode(toy_family.SEQUENCES[row[1]]), local, truncated)
            assert bits == pytest.approx(float(row[6]), abs=0.015)  # Infernal prints two decimals of a float32
