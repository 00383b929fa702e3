from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from cmkit.aligning.aligner import Aligner
from cmkit.alphabet import GAP, decode, encode, reverse_complement
from cmkit.api.build import build
from cmkit.api.inputs import as_sequences
from cmkit.api.outputs import write_alignments
from cmkit.api.train import train
from cmkit.building.estimation import estimate
from cmkit.building.family import prepare_family
from cmkit.building.priors import named_prior
from cmkit.building.settings import BuildSettings
from cmkit.cli.program import program
from cmkit.errors import InputError
from cmkit.formats.alignments.files import read_alignments
from cmkit.formats.models.files import read_models
from cmkit.formats.sequences.fasta import write_fasta
from cmkit.kernels.codes import ML, MP, MR
from cmkit.sequences import Sequence
from cmkit.training.aligners import GlobalAligner
from cmkit.training.consensus import Comparisons
from cmkit.training.em import expect
from cmkit.training.progressive import align_sequences
from cmkit.training.trainer import refine_alignment

QUICK = {"calibrate": False, "cpu": 0}


@pytest.fixture(scope="module")
def trusted(example_data):
    return next(read_alignments(example_data / "trna.sto"))


@pytest.fixture(scope="module")
def trnas(trusted):
    return list(as_sequences(trusted))[:20]


def random_sequences(count, seed):
    rng = np.random.default_rng(seed)
    return [Sequence(f"random{at}", rng.integers(4, size=70 + at, dtype=np.uint8)) for at in range(count)]


@pytest.mark.parametrize("viterbi", [False, True])
@pytest.mark.parametrize("prior_name", ["none", "laplace"])
def test_an_exact_step_never_lowers_its_objective(prior_name, viterbi, trusted, trnas):
    """The objective is the weighted score plus each pseudocount times the logarithm of its probability."""
    family, prior = prepare_family(trusted, BuildSettings()), named_prior(prior_name)
    tree, weights = family.tree, np.linspace(0.5, 2, 4)
    model, objectives = estimate(tree, family.count(BuildSettings()), prior, effective=0.01), []
    for _ in range(5):
        aligner = Aligner(model, local=False, truncated=False, banded=False)
        bits, counts = expect([aligner] * 4, [own.codes for own in trnas[:4]], weights, viterbi=viterbi)
        used = np.append(model.transitions, model.emissions[np.isin(tree.state_type, (MP, ML, MR))])
        objectives.append(weights @ bits + prior.pair.alphas[0, 0] * np.log2(used[used > 0]).sum())
        model = estimate(tree, counts, prior)
    assert np.diff(objectives).min() > -1e-3 and objectives[-1] > objectives[0] + 5  # CYK is in single precision


def test_a_progressive_alignment_finds_a_deletion_and_a_missing_end():
    rows = ["ACGUUGCAUCAGGAUCCGUAAGC", "ACGUUGCAUC---AUCCGUAAGC", "----UGCAUCAGGAUCCGUAAGC"]
    sequences = [codes[codes != GAP] for codes in map(encode, rows)]
    assert [decode(row) for row in align_sequences(sequences)] == rows


def test_the_cloverleaf_is_learnt_from_unaligned_sequences_and_strangers_are_named(trnas, caplog):
    backwards = Sequence("backwards", reverse_complement(trnas[0].codes))
    part = Sequence("part", trnas[1].codes[-32:])
    sequences = [*trnas, backwards, part, *random_sequences(1, 1)]
    trained = train(sequences, starts=1, **QUICK)
    assert trained.misfits == ("backwards", "random0") and "its reverse complement does" in caplog.text
    structure = trained.model.filter_hmm.structure
    assert structure.count("(") == 7 and structure.count("_>") == 3 and 20 <= trained.model.pair_count <= 24
    assert [own.residues for own in as_sequences(trained.alignment)] == [own.residues for own in sequences]
    assert trained.alignment.rows[-2].startswith("~" * 35)
    assert trained.alignment.row_notes["WT"][len(trnas)] == "0.00"


def test_the_same_seed_gives_the_same_model_on_any_number_of_threads(trnas):
    short = [Sequence(f"s{at}", own.codes[at % 3 : 55]) for at, own in enumerate(trnas * 2)]
    one, two = (train(short, starts=1, seed=4, viterbi=True, calibrate=False, cpu=cpu) for cpu in (0, 2))
    assert np.array_equal(one.model.emissions, two.model.emissions) and one.iterations == two.iterations


@pytest.mark.parametrize("copies", [1, 4])
def test_one_sequence_or_its_copies_give_its_own_fold(copies):
    trained = train([Sequence(f"s{at}", encode("AAGGCGCUUCGGCGCCAA")) for at in range(copies)], **QUICK)
    assert trained.model.consensus.upper() == "AAGGCGCUUCGGCGCCAA" and not trained.misfits
    assert trained.alignment.column_notes["SS_cons"] == "::<<<<<____>>>>>::"


def test_unrelated_sequences_are_called_so(caplog):
    train(random_sequences(8, 2), starts=1, **QUICK)
    assert "do not look like one family" in caplog.text


def test_a_fixed_structure_stays_with_its_pseudoknot_from_an_alignment_or_a_model(trusted, trnas):
    marks = list(trusted.column_notes["SS_cons"])
    marks[7], marks[-1] = "A", "a"
    knotted = replace(trusted, column_notes={"SS_cons": "".join(marks)})
    first = build(knotted, calibrate=False)
    for trained in (train(knotted, fix_structure=True, **QUICK), train(trnas, init=first, fix_structure=True, **QUICK)):
        assert np.array_equal(trained.model.tree.partners, first.tree.partners)
        assert trained.model.pseudoknots == first.pseudoknots != () and trained.model.name == "tRNA"
        assert {step.stage for step in trained.iterations} == {"EM"}
    with pytest.raises(InputError, match="not aligned"):
        train(trnas, fix_structure=True)


def test_infernal_takes_the_model_with_the_alignment_that_it_names(trnas, cmkit_cli, infernal, tmp_path):
    with open(tmp_path / "few.fa", "w") as stream:
        write_fasta(trnas[:8], stream)
    done = cmkit_cli("cmtrain", "--ml", "--starts", "1", "--cpu", "0", "-O", "few.sto", "m.cm", "few.fa")
    assert not done.stdout and "iteration 1 (start 1): " in done.stderr
    model = next(read_models(tmp_path / "m.cm"))
    assert (model.name, model.effective_sequences, len(model.calibrations)) == ("few", 8, 4)
    infernal("cmalign", "--cpu", "0", "--mapali", "few.sto", "m.cm", "few.fa")


@pytest.mark.parametrize("refine", [False, True])
def test_rows_marked_as_fragments_stay_in_place(refine, trusted):
    width, kept = trusted.width, [(0, 42), (0, 76), (66, 93), (10, 16)]
    parts = [
        ("~" * start + row[start:end]).ljust(width, "~")
        for row, (start, end) in zip(trusted.rows[8:], kept, strict=False)
    ]
    given = replace(trusted, names=trusted.names[:12], rows=trusted.rows[:8] + parts)
    found = refine_alignment(given, BuildSettings(cpu=0))[0].alignment if refine else train(given, **QUICK).alignment
    is_consensus = np.array([mark != "." for mark in found.column_notes["RF"]])
    for before, after in zip(parts, found.rows[8:], strict=True):
        assert (after[0] == "~", after[-1] == "~") == (before[0] == "~", before[-1] == "~")
        positions = [
            np.array([*row])[columns] != "~"
            for row, columns in ((before, prepare_family(trusted, BuildSettings()).columns), (after, is_consensus))
        ]
        assert np.abs(np.subtract(*(np.flatnonzero(own)[[0, -1]] for own in positions))).max() <= 2


@pytest.mark.parametrize(("flag", "prior"), [("--map", "laplace"), ("--ml", "none")])
def test_a_prior_means_the_same_to_the_command_and_the_function(flag, prior, trusted, tmp_path):
    write_alignments(replace(trusted, names=trusted.names[:4], rows=trusted.rows[:4]), tmp_path / "few.sto")
    words = "cmtrain", flag, "--fix-structure", "--nocalibrate", str(tmp_path / "m.cm"), str(tmp_path / "few.sto")
    assert CliRunner().invoke(program, words).exit_code == 0
    written, own = (
        next(read_models(tmp_path / "m.cm")),
        train(tmp_path / "few.sto", prior=prior, fix_structure=True, **QUICK).model,
    )
    assert own.effective_sequences == pytest.approx(4) == written.effective_sequences
    assert own.emissions == pytest.approx(written.emissions, abs=1e-3)  # the file has three decimals of bits


def test_match_posteriors_add_up_to_the_expected_emissions(trusted, trnas):
    model = build(trusted, calibrate=False)
    aligner, codes, tree = GlobalAligner(model), trnas[3].codes[np.arange(len(trnas[3])) != 30], model.tree
    emitted = aligner.expected_counts(codes)[2].sum(axis=1)
    expected, nodes = np.zeros(model.length), tree.state_node
    for kinds, positions in (((MP, ML), tree.node_start), ((MP, MR), tree.node_end - 1)):
        own = np.isin(tree.state_type, kinds)
        np.add.at(expected, positions[nodes[own]], emitted[own])
    assert aligner.match_posteriors(codes).sum(axis=0) == pytest.approx(expected, abs=1e-4)


def test_two_rnas_that_share_only_a_structure_are_aligned_by_it():
    one, other = encode("AAAAAAAAGGGCGCAUUCGUGCGCCCAA"), encode("AACUGCUGGGAAACCAGCAGAAAAAAAA")
    rows = [decode(row) for row in Comparisons([one, other], 0).align([0, 1])]
    assert rows[0].index("GGGCGCAUUCGUGCGCCC") == rows[1].index("CUGCUGGGAAACCAGCAG")
