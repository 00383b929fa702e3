import numpy as np
import pytest

from cmkit.alphabet import encode
from cmkit.building import folding
from cmkit.building.columns import code_matrix
from cmkit.building.covariation import infer_structure, mutual_information, mutual_information_structure
from cmkit.building.family import prepare_family
from cmkit.building.settings import BuildSettings
from cmkit.formats.alignments.files import read_alignments
from cmkit.structure import pairs_of


def matrix(*rows):
    return np.array([encode(row) for row in rows]), np.ones(len(rows))


def test_mutual_information_leaves_out_rows_with_a_gap():
    bits = mutual_information(*matrix("AGUA", "CGGA", "GGCC", "UGAC", "A---"))
    assert bits == pytest.approx(np.array([[0, 0, 2, 1], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0]]))


def test_only_the_default_sees_a_conserved_helix():
    rows = matrix(*["AAGGCGCUUCGGCGCCAA"] * 4)
    assert mutual_information_structure(*rows) == ()
    assert infer_structure(*rows) == tuple((2 + at, 15 - at) for at in range(5))


def test_covariation_outweighs_a_helix_that_only_one_row_has():
    stems = ["GCAUC", "CGUAG", "AUGCC", "UACGG", "GGAUA", "CUGAC"]
    rows = [f"A{stem}AAAA{stem[::-1].translate(str.maketrans('ACGU', 'UGCA'))}AAAAGAUGCA" for stem in stems]
    assert infer_structure(*matrix(*rows)) == tuple((1 + at, 14 - at) for at in range(5))


def test_the_cloverleaf_is_found(example_data):
    family = prepare_family(next(read_alignments(example_data / "trna.sto")), BuildSettings())
    found = infer_structure(family.codes[:, family.columns], family.weights)
    assert len(set(found) ^ set(pairs_of(family.tree.partners))) <= 2


def test_a_long_alignment_loses_only_its_far_pairs(example_data, monkeypatch):
    codes = np.tile(code_matrix(next(read_alignments(example_data / "trna.sto")))[:, :28], 8)
    monkeypatch.setattr(folding, "_MOST_CELLS", 1)
    spans = [right - left for left, right in infer_structure(codes, np.ones(len(codes)))]
    assert len(spans) >= 20 and max(spans) < 100
