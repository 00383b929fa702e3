import numpy as np
import pytest

from cmkit.alphabet import encode
from cmkit.building.family import prepare_family
from cmkit.building.settings import BuildSettings
from cmkit.formats.alignments.files import read_alignments
from cmkit.structure import pairs_of
from cmkit.training.refolding import best_pairs, filled_pairs, refold


def refolded(*rows, weights=None):
    codes = np.array([encode(row) for row in rows])
    return refold(codes, np.array(weights or [1.0] * len(rows)), np.arange(codes.shape[1]))


def test_the_cloverleaf_is_found(example_data):
    family = prepare_family(next(read_alignments(example_data / "trna.sto")), BuildSettings())
    assert set(refold(family.codes, family.weights, family.columns)) == set(pairs_of(family.tree.partners))


@pytest.mark.parametrize("odd", ["-" * 20, "N" * 20, "~" * 12 + "CGCUCCAA", "-" * 19 + "A"])
def test_a_row_that_cannot_fold_does_no_harm(odd):
    rows = "AAGGAGCGGAAACGCUCCAA", "AAGCAGGGGAAACCCUGCAA", "AACGUGCGGAAACGCACGAA"
    assert refolded(*rows, odd) == tuple((2 + at, 17 - at) for at in range(6))


def test_a_row_without_weight_has_no_say():
    assert refolded("A" * 20, "AAGGAGCGGAAACGCUCCAA", weights=[1.0, 0.0]) == ()


def test_two_columns_have_no_pairs():
    assert refolded("GC", "AU") == ()


def test_a_lone_sequence_is_folded():
    assert refolded("AAGGAGCGGAAACGCUCCAA") == tuple((2 + at, 17 - at) for at in range(6))


@pytest.mark.parametrize("others, is_taken", [(0.95, False), (0.4, True)])
def test_a_doubtful_pair_is_taken_only_beside_doubtful_ones(others, is_taken):
    table = np.zeros((30, 30))
    table[range(6), range(29, 23, -1)], table[10, 18] = others, 0.3
    pairs = best_pairs(table, np.ones((30, 30)))
    assert ((10, 18) in pairs) == is_taken and len(pairs) == 6 + is_taken


def test_of_two_rival_pairs_the_one_that_more_rows_have_wins():
    table, filled = np.zeros((12, 12)), filled_pairs(np.array([encode("A" * 12), encode("A" * 11 + "-")]))
    table[0, 10], table[0, 11] = 0.45, 0.5
    assert best_pairs(table * filled, filled) == ((0, 10),)
