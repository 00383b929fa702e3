"""The parts of motif discovery, each on input small enough to work out by hand."""

from collections import Counter
from itertools import pairwise, permutations, product

import numpy as np
import pytest

from cmkit.alphabet import decode, encode
from cmkit.kernels.families.motif_trees import FORK, LEAF, LEFT, PAIR, RIGHT
from cmkit.motif.candidates import Candidates
from cmkit.motif.draft import Draft
from cmkit.motif.features import binomial_tail, rank_features
from cmkit.motif.forest import Fold, grow_forest
from cmkit.motif.growth import joined, with_hairpin
from cmkit.motif.rnas import WINDOW, fit_chain, fold_in_windows, shuffle, shuffle_locally, without_relatives
from cmkit.motif.significance import exchange_p_value, rank_sum_p_value
from cmkit.motif.tree_model import fit_background, model_of_subtree


def forest_of(*structures):
    return grow_forest(np.zeros(len(structures[0]), np.uint8), [Fold(0, text) for text in structures])


def rnas_of(*letters):
    sequences = list(map(encode, letters))
    return tuple(map(fit_chain(sequences).rna, sequences))


def test_a_structure_has_one_derivation():
    forest = forest_of("(.(.).()..)")
    model = model_of_subtree(forest, len(forest.nodes) - 1, fit_background([forest]))
    assert model.nodes[:, 0].tolist() == [PAIR, LEFT, RIGHT, RIGHT, FORK, PAIR, LEFT, LEAF, LEFT, PAIR, LEAF]
    assert sorted(model.columns[model.columns >= 0]) == list(range(11))


def test_trees_share_subtrees_and_list_every_run_of_stems():
    forest = forest_of("(.).(..)()", "(.)(....).")
    assert {text: forest.support[node] for node, text in forest.texts.items()} == {
        "(.)": 1,
        **dict.fromkeys(["(..)", "()", "(.).(..)", "(..)()", "(.).(..)()", "(....)", "(.)(....)"], 0.5),
    }


def test_deep_structures_need_no_recursion():
    assert max(map(len, forest_of("(" * 5000 + "...." + ")" * 5000).texts.values())) == 100


def test_features_tolerate_small_differences_and_must_be_rare_and_maximal():
    hairpin, bulged = "((((((....))))))", "(((..(((((....))))))))"
    forests = [forest_of(f"{hairpin}..{text}") for text in [bulged] * 4 + ["(((...(((((.....))))))))"] * 2]
    controls = [forest_of(f"{hairpin}..((((((((((((.........))))))))))))") for _ in range(6)]
    assert rank_features(forests, controls)[0].text.startswith(hairpin + "..(((..")

    forests = [forest_of(f"{hairpin}{'.' * 60}{text}") for text in [bulged] * 4 + ["(((...(((((.....))))))))"] * 2]
    features = rank_features(forests, controls)
    assert [(feature.text, len(feature.places)) for feature in features] == [
        ("(((...(((((.....))))))))", 6),
        (bulged, 6),
    ]


def test_tree_model_finds_the_sites_and_leaves_out_rnas_without_one():
    flank, site = "A" * 10, "GCGGAGCAGUGCUCCGC"
    rnas = rnas_of(*(flank[:at] + site + flank[at:] for at in range(6)), "UUUUUUACACACACAAAAAA", "ACACACAC")
    texts = ["." * at + "((((((.....))))))" + "." * (10 - at) for at in range(6)] + ["((((((........))))))", "." * 8]
    candidates = Candidates(
        list(rnas), [grow_forest(rna.codes, [Fold(0, text)]) for rna, text in zip(rnas, texts, strict=True)]
    )
    draft = candidates.draft(candidates.features([forest_of("(((...)))" * 2)] * 8, 1)[0])
    assert draft.positions.tolist() == [list(range(at, at + 17)) for at in range(6)]


def test_binomial_tail():
    assert binomial_tail(2, 3, 0.1) == pytest.approx(3 * 0.01 * 0.9 + 0.001)


def test_shuffles_are_uniform_over_the_sequences_with_the_same_dinucleotides():
    letters, rng = "ACAGCAAG", np.random.default_rng(0)
    possible = {
        "".join(order) for order in permutations(letters) if Counter(pairwise(order)) == Counter(pairwise(letters))
    }
    drawn = Counter(decode(shuffle(encode(letters), rng)) for _ in range(200 * len(possible)))
    assert set(drawn) == possible
    assert max(abs(count - 200) for count in drawn.values()) < 50  # 3.5 standard deviations


def test_local_shuffles_keep_dinucleotides_and_patches():
    rng = np.random.default_rng(0)
    codes = np.concatenate([rng.choice([0, 3], 200), rng.choice([1, 2], 200)]).astype(np.uint8)
    shuffled = decode(shuffle_locally(codes, rng))
    assert shuffled != decode(codes) and Counter(pairwise(shuffled)) == Counter(pairwise(decode(codes)))
    assert set(shuffled[:140]) == set("AU") and set(shuffled[260:]) == set("CG")


def test_windows_reach_both_ends():
    rng = np.random.default_rng(0)
    folds = fold_in_windows(rng.integers(4, size=WINDOW + 60, dtype=np.uint8), 2, rng)
    assert [(fold.start, len(fold.text)) for fold in folds] == [(start, WINDOW) for start in (0, 0, 30, 30, 60, 60)]


def test_relatives_are_told_from_rnas_that_share_only_a_motif():
    first, second = np.random.default_rng(0).integers(4, size=(2, 100), dtype=np.uint8)
    second[40:65] = first[10:35]
    relative = first[:90].copy()
    relative[::30] ^= 1
    assert without_relatives([relative, first, second]) == [1, 2]


def test_exchange_test_agrees_with_listing_every_choice():
    scores = np.array([[9.0, 1, 2, 0], [3, 6, -2, 1], [0, 0, 4, 0]])
    excess = np.maximum(scores - scores.mean(axis=1, keepdims=True), 0)
    sums = [sum(choice) for choice in product(*excess)]
    assert exchange_p_value(scores) == pytest.approx(np.mean(np.array(sums) >= sums[0]))
    assert exchange_p_value(np.zeros((3, 5))) == pytest.approx(1)


def test_rank_sum_test_is_one_sided():
    assert 1 / 53130 < rank_sum_p_value(np.arange(5.0) + 20, np.arange(20.0)) < 1e-3
    assert rank_sum_p_value(np.arange(5.0), np.arange(20.0) + 5) > 0.99


def test_insertions_get_columns_and_keep_their_order():
    draft = Draft(rnas_of("ACGUA", "AGA", "CA"), np.array([[0, -1, 4], [0, -1, 2], [-1, 0, 1]]))
    spread, columns = draft.with_inserts()
    assert list(map(decode, spread.letters)) == ["A-CGUA", "A-G--A", "-C---A"]
    assert columns.tolist() == [0, 1, 5]


def test_drafts_are_joined_only_in_their_order():
    rnas = rnas_of("ACGU" * 5, "ACGU" * 5)
    first, second = Draft(rnas, np.array([[0, 1, 2], [2, 3, 4]])), Draft(rnas, np.array([[2, 3], [9, 10]]))
    assert joined(first, second).positions.tolist() == [[0, 1, 2, -1, 3], [2, 3, 4, 9, 10]]
    assert joined(second, first) is None


@pytest.mark.parametrize("before", [True, False])
def test_the_hairpin_beside_a_site_is_added_from_its_base(before):
    hairpin, word = "GCGGCACGCGAAAGCGUGCCGC", "A" * 12
    rnas = rnas_of(word + hairpin + word)
    start = 35 if before else 0
    grown = with_hairpin(Draft(rnas, start + np.arange(11)[None]), before).positions[0].tolist()
    assert (grown[:12] if before else grown[11:]) == [*range(12, 18), *range(28, 34)]
