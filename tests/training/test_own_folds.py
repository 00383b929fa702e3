import numpy as np
import pytest

import cmkit
from cmkit import Sequence
from cmkit.alphabet import decode, encode
from cmkit.training.consensus import Comparisons
from cmkit.training.lone_folds import lone_table, pairing_table
from cmkit.training.merging import Matches, expected_pairs, merge
from cmkit.training.own_folds import Homologs, own_pairings
from cmkit.training.placing import placed

HAIRPINS = "AAGGAGCGGAAACGCUCCAA", "AAGCAGGGGAAACCCUGCAA", "AACGUGCGGAAACGCACGAA"
STEM = {(2 + at, 17 - at) for at in range(6)}


def pairings_of(*texts, weights=None, cpu=0):
    sequences = list(map(encode, texts))
    matches = Comparisons(sequences, 0).matches(list(range(len(texts))))
    consensus = [pairing_table(codes[None], np.ones(1)) for codes in sequences]
    return own_pairings(Homologs(sequences, np.array(weights or [1.0] * len(texts)), matches, consensus), cpu)


def likely(pairing):
    return {(int(left), int(right)) for left, right, chance in zip(*pairing, strict=True) if chance > 0.3}


def test_each_sequence_has_the_helix_in_its_own_residues():
    *plain, shifted = pairings_of(*HAIRPINS, "AAAAA" + HAIRPINS[0])
    assert all(likely(own) == STEM for own in plain)
    assert likely(shifted) == {(left + 5, right + 5) for left, right in STEM}


def test_a_sequence_without_weight_gives_no_advice():
    one, other = (pairings_of(*HAIRPINS, odd, weights=[1, 1, 1, 0])[0] for odd in ("GGGGAAACCCCAAGGGAAACCC", "A" * 20))
    assert all(map(np.array_equal, one, other))


def test_a_remembered_fold_is_exact_and_safe_from_its_callers():
    codes = encode(HAIRPINS[0])
    lone_table(codes)[:] = 1
    assert np.array_equal(lone_table(codes), pairing_table(codes[None], np.ones(1)))
    assert not np.array_equal(lone_table(codes), lone_table(codes, "zuker"))


def test_threads_change_nothing():
    for one, other in zip(pairings_of(*HAIRPINS), pairings_of(*HAIRPINS, cpu=2), strict=True):
        assert all(map(np.array_equal, one, other))


def test_pairs_pull_two_sequences_into_the_same_columns():
    """By their matches alone, the last residues would be aligned without a gap."""
    columns = np.arange(7)
    posteriors = np.eye(7) * 0.6 + np.eye(7, k=-1) * 0.3
    pairings = [Matches(np.array([0]), np.array([right]), np.array([0.9])) for right in (6, 5)]
    plain, folded = (
        merge({0: columns}, {1: columns}, {(0, 1): Matches.of(posteriors)}, own) for own in (None, pairings)
    )
    assert expected_pairs(plain, pairings, 14).max() == pytest.approx(0.9)
    assert expected_pairs(folded, pairings, 14).max() == pytest.approx(1.8)


@pytest.mark.parametrize(
    "texts, pairs",
    [
        (HAIRPINS[:2], 6),
        ((*HAIRPINS, "AAGGAGCGNNNNCGCUCCAA"), 6),
        (("ACAACAACCAACAAACCAAC", "ACAACAAACAACAACCCAAC", "ACAACCAACAAACCAAC"), 0),
        (("ACG", "AG", "ACG"), 0),
    ],
)
def test_small_and_odd_families_keep_their_residues(texts, pairs):
    trained = cmkit.train([Sequence(f"s{at}", text) for at, text in enumerate(texts)], calibrate=False)
    assert trained.model.pair_count == pairs
    assert tuple("".join(filter(str.isalpha, row)).upper() for row in trained.alignment.rows) == texts


@pytest.mark.parametrize("sureness, chance, is_kept", [(0.4, 0.9, True), (0.4, 0.02, False), (0.95, 0.02, True)])
def test_only_a_doubtful_residue_that_does_not_pair_leaves_a_paired_column(sureness, chance, is_kept):
    codes, posteriors = np.array([encode("AGAAAACA")] * 2), np.diag([1, 1, 1, 1, 1, 1, sureness, 1])
    pairings = [Matches(np.array([1]), np.array([6]), np.array([own])) for own in (0.9, chance)]
    moved, columns = placed(codes, np.array([[1, 6]]), {(0, 1): Matches.of(posteriors)}, pairings)
    assert list(map(decode, moved)) == (["AGAAAACA"] * 2 if is_kept else ["AGAAAA-CA", "AGAAAAC-A"])
    assert decode(moved[0, columns]) == "AGAAAACA"
