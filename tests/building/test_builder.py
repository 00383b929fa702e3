from dataclasses import replace

import cm_reference
import numpy as np
import pytest

from cmkit.aligning.seed import seed_of
from cmkit.alphabet import encode
from cmkit.api.build import build
from cmkit.building import rows as row_module
from cmkit.building.builder import build_model
from cmkit.building.columns import is_residue
from cmkit.building.family import prepare_family
from cmkit.building.rows import parse_rows
from cmkit.building.settings import BuildSettings
from cmkit.errors import InputError
from cmkit.formats.alignments.files import read_alignments, write_alignment
from cmkit.formats.models.files import read_models
from cmkit.kernels.codes import MP, D
from cmkit.sequences import Alignment
from cmkit.structure import parse_structure, to_dot_bracket
from cmkit.training.em import count_parse

QUICK = BuildSettings(calibrate=False)


def alignment_of(rows, structure=None, **notes):
    names = [f"s{row}" for row in range(len(rows))]
    return Alignment(names, rows, column_notes={"SS_cons": structure} if structure else {}, **notes)


def assert_same_model(ours, theirs):
    """A file holds three decimals of bits, and Infernal bisects in single precision."""
    assert (ours.consensus, ours.checksum, ours.cutoffs) == (theirs.consensus, theirs.checksum, theirs.cutoffs)
    assert np.array_equal(ours.tree.state_type, theirs.tree.state_type)
    assert np.array_equal(ours.alignment_columns, theirs.alignment_columns)
    assert ours.effective_sequences == pytest.approx(theirs.effective_sequences, abs=0.011)
    assert ours.transitions == pytest.approx(theirs.transitions, abs=1e-3)
    assert ours.emissions == pytest.approx(theirs.emissions, abs=1e-3)
    assert abs(ours.bands - theirs.bands).max() <= 1 and ours.window == theirs.window
    own, other = ours.filter_hmm, theirs.filter_hmm
    assert own.match[1:] == pytest.approx(other.match[1:], abs=1e-3)
    assert own.transitions[:-1] == pytest.approx(other.transitions[:-1], abs=1e-3)
    assert own.max_length == other.max_length
    # Each program fits these to 200 random sequences of its own.
    assert np.array([own.msv, own.viterbi, own.forward]) == pytest.approx(
        np.array([other.msv, other.viterbi, other.forward]), abs=1.0
    )


@pytest.mark.parametrize(
    ("flags", "changes"),
    [
        ("", {}),
        ("--noss", {"structure": "none"}),
        ("--eset 7", {"effective": 7}),
        ("--wnone --enone", {"weighting": "none", "effective": "all"}),
        ("--symfrac 0.1 --ere 1.0", {"symfrac": 0.1, "entropy_bits": 1.0}),
        ("--wblosum --wid 0.7 --p7ml", {"weighting": "cluster", "cluster_identity": 0.7, "projected_filter": True}),
        ("--iflank --emaxseq 2 --p7ere 0.9", {"learn_flanks": True, "most_effective": 2, "filter_entropy_bits": 0.9}),
    ],
)
def test_options_give_infernals_model(flags, changes, infernal, example_data, tmp_path):
    infernal("cmbuild", *flags.split(), "i.cm", example_data / "trna.sto")
    ours = build_model(next(read_alignments(example_data / "trna.sto")), replace(QUICK, **changes))
    assert_same_model(ours, next(read_models(tmp_path / "i.cm")))


def test_noh3pri_gives_infernals_transitions(infernal, example_data, tmp_path):
    """Infernal then takes its emission prior from release 1.0, which we do not have."""
    infernal("cmbuild", "--noss", "--noh3pri", "--enone", "i.cm", example_data / "trna.sto")
    settings = replace(QUICK, structure="none", prior="mixture-only", effective="all")
    ours = build_model(next(read_alignments(example_data / "trna.sto")), settings)
    assert ours.transitions[3:] == pytest.approx(next(read_models(tmp_path / "i.cm")).transitions[3:], abs=1e-3)


@pytest.mark.parametrize("family", ["RF00032", "RF02180", "RF03474", "RF00169"])
@pytest.mark.parametrize("hand", [False, True])
def test_rfam_seeds_give_infernals_model(family, hand, infernal, public_data, tmp_path):
    path = public_data / "seeds" / f"{family}.sto"
    infernal("cmbuild", "--hand" if hand else "--fast", "i.cm", path)
    assert_same_model(build(path, hand=hand, fragthresh=0, calibrate=False), next(read_models(tmp_path / "i.cm")))


@pytest.mark.parametrize("structure", ["<<..>.>..", ".<>.<.><>", "<<.><.>.>", "........."])
def test_counts_are_those_of_each_rows_legal_parse(structure, monkeypatch):
    monkeypatch.setattr(row_module, "_BLOCK_CELLS", 200)
    rng = np.random.default_rng(1)
    rows = ["".join(rng.choice(list("ACGUR----"), 29)) for _ in range(30)]
    alignment = alignment_of(rows, "..".join(["", *structure, ""]))
    alignment.column_notes["RF"] = "..x" * 9 + ".."
    settings = replace(QUICK, hand=True, fragthresh=0, prior="mixture-only")
    family, model = prepare_family(alignment, settings), build_model(alignment, settings)
    transitions, emissions = 0, 0
    for row, weight, parse in zip(
        family.codes, family.weights, parse_rows(model.tree, alignment, family.columns), strict=True
    ):
        assert np.isfinite(cm_reference.rescore(model, row[is_residue(row)], parse, local=False))
        used = count_parse(model, row[is_residue(row)], parse)
        transitions, emissions = transitions + weight * used[0], emissions + weight * used[1]
    counts, is_match = family.count(settings), model.tree.state_boundary < 0
    assert counts.transitions == pytest.approx(transitions)
    assert counts.emissions[is_match] == pytest.approx(emissions[is_match])


def test_a_fragment_deletes_nothing_and_its_half_pairs_count_as_pairs():
    alignment = alignment_of(["GGCAAAAGCC"] * 3 + ["GGCA------"] * 5, "<<<....>>>")
    settings = replace(QUICK, weighting="none")
    family = prepare_family(alignment, settings)
    counts, kinds = family.count(settings), family.tree.state_type
    assert family.tree.length == 10 and not counts.transitions[kinds == D].any()
    first_pair = counts.emissions[kinds == MP][0].reshape(4, 4)
    assert first_pair[2].sum() == pytest.approx(8) and first_pair[2, 1] > 7
    assert prepare_family(alignment, replace(settings, fragthresh=0)).tree.length == 4


@pytest.mark.parametrize(
    ("weighting", "expected"),
    [
        ("position", [7 / 8, 7 / 8, 10 / 8]),
        ("tree", [0.75, 0.75, 1.5]),
        ("cluster", [0.75, 0.75, 1.5]),
        ("given", [4, 1, 1]),
        ("none", [1, 1, 1]),
    ],
)
def test_weights_of_two_twins_and_a_stranger(weighting, expected):
    alignment = alignment_of(["AACC", "AACC", "AAGG"], "....", row_notes={"WT": {0: "4"}})
    assert prepare_family(alignment, replace(QUICK, weighting=weighting)).weights == pytest.approx(expected)


@pytest.mark.parametrize(
    ("flags", "changes"),
    [("--enone", {"effective": "all"}), ("--eset 2", {"effective": 2}), ("--ere 1.3", {"entropy_bits": 1.3})],
)
@pytest.mark.parametrize("scale", [0.1, 7])
def test_given_weights_keep_their_size_as_in_infernal(flags, changes, scale, infernal, example_data, tmp_path):
    seed = next(read_alignments(example_data / "trna.sto"))
    seed.row_notes = {"WT": {row: f"{scale * (1 + row % 3):g}" for row in range(len(seed.rows))}}
    # Infernal's choice of columns changes with the size of the weights, and ours does not.
    columns = prepare_family(seed, QUICK).columns
    seed.column_notes["RF"] = "".join(".x"[column in columns] for column in range(seed.width))
    with open(tmp_path / "w.sto", "w") as stream:
        write_alignment(seed, stream)
    infernal("cmbuild", "--wgiven", "--hand", *flags.split(), "i.cm", "w.sto")
    ours = build_model(seed, replace(QUICK, weighting="given", hand=True, **changes))
    assert_same_model(ours, next(read_models(tmp_path / "i.cm")))


@pytest.mark.parametrize("flanks", [[(30, 0)], [(0, 900)], [(20, 0), (0, 20)], [(15, 15)] * 3])
@pytest.mark.parametrize("structure", ["<<<<....>>>>", None])
def test_the_flanks_of_a_few_rows_change_nothing(flanks, structure):
    rows = ["GGCAGAAAUGCC", "GGCAUUCGUGCC", "GACAGCAAUGUC", "CGCAGAAAUGCG"] * 2 + ["GGCAG-------"]
    before, after = (max(side) for side in zip(*flanks, strict=True))
    own = zip(rows, flanks + [(0, 0)] * (len(rows) - len(flanks)), strict=True)
    flanked = [("A" * left).rjust(before, "-") + row + ("U" * right).ljust(after, "-") for row, (left, right) in own]
    plain = prepare_family(alignment_of(rows, structure), QUICK)
    family = prepare_family(alignment_of(flanked, structure and "." * before + structure + "." * after), QUICK)
    assert family.columns.tolist() == list(range(before, before + 12))
    assert family.weights == pytest.approx(plain.weights)
    assert np.array_equal(family.codes[:, family.columns], plain.codes)


def test_reads_that_tile_a_family_stay_fragments_without_a_structure():
    whole = "GGCAGAAAUGCCAUUAGCGGAUUACCGCAA"
    reads = [("-" * start + whole[start : start + 12]).ljust(30, "-") for start in range(0, 19, 2)]
    assert prepare_family(alignment_of([whole, *reads]), QUICK).tree.length == 30


def test_further_structure_lines_are_pseudoknots(caplog):
    alignment = alignment_of(["GGACUUCCAAGUCAG"] * 2, "<<....>>.......")
    further = {"1": "..<<......>>...", "2": ":::::::::(:::):", "3": "<.............>", "4": "........<......"}
    alignment.column_notes |= {f"SS_cons_{number}": text for number, text in further.items()}
    model = build_model(alignment, QUICK)
    assert model.pseudoknots == ((2, 11), (3, 10), (9, 13))
    assert parse_structure(seed_of(model, alignment, keep_structure=True).structure)[1] == model.pseudoknots
    assert "without 1 pairs of SS_cons_3" in caplog.text and "without SS_cons_4" in caplog.text


def test_pseudoknots_are_kept_by_consensus_position():
    model = build(alignment_of(["GG-ACCAACCAGGU"] * 2, "<<BAAA..>>baaa"), calibrate=False)
    assert to_dot_bracket(model.tree.partners, model.pseudoknots) == "((AAA..)).aaa"


def test_the_rows_own_structures_stand_in_for_a_missing_consensus(caplog):
    own = {0: "<<<...>>>", 1: "<<.....>>", 2: ".<<...>>."}
    with caplog.at_level("INFO", "cmkit"):
        model = build_model(alignment_of(["AAAAAAAAA"] * 3, residue_notes={"SS": own}), QUICK)
    assert to_dot_bracket(model.tree.partners) == "(((...)))" and "SS lines" in caplog.text


def test_a_model_is_never_pairs_alone():
    assert to_dot_bracket(build_model(alignment_of(["GGCC"], "<<>>"), QUICK).tree.partners) == "(..)"


@pytest.mark.parametrize(
    ("alignment", "changes", "message"),
    [
        (alignment_of(["A-", "A-"], ".."), {}, "two consensus columns"),
        (alignment_of(["ACGU"], "...."), {"hand": True}, "RF line"),
        (alignment_of(["ACGU"], "<..."), {}, "never closed"),
        (alignment_of(["ACGU"], "....", row_notes={"WT": {0: "-1"}}), {"weighting": "given"}, "weight of s0"),
        (alignment_of(["ACGU"], "...."), {"effective": "many"}, "effective"),
        (alignment_of(["ACGU"], "...."), {"structure": "guess"}, "Choose from"),
    ],
)
def test_faults_are_explained(alignment, changes, message):
    with pytest.raises(InputError, match=message):
        build(alignment, calibrate=False, **changes)


def test_one_sequence_is_its_own_best_match(tmp_path):
    (tmp_path / "pin.dbn").write_text(">pin\nGGGAGCUUCGGCUCCC\n((((((....)))))) (-9.30)\n")
    model = build(tmp_path / "pin.dbn", calibrate=False)
    assert (model.name, model.consensus.upper(), model.pair_count) == ("pin", "GGGAGCUUCGGCUCCC", 6)
    swapped, broken = (
        cm_reference.cyk(model, encode(text), False) for text in ("GGGUGCUUCGGCACCC", "GGGUGCUUCGGCCCCC")
    )
    assert swapped > broken
