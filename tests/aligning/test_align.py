"""`align`, against Infernal and on awkward sequences."""

import gzip
from dataclasses import replace

import numpy as np
import pytest
import toy_family
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord

from cmkit.aligning import job
from cmkit.alphabet import encode, reverse_complement
from cmkit.api.align import align
from cmkit.api.inputs import as_alignments, as_sequences
from cmkit.building.builder import build_model
from cmkit.building.settings import BuildSettings
from cmkit.errors import InputError
from cmkit.sequences import Sequence

SEQUENCES = [Sequence(name, encode(residues)) for name, residues in toy_family.SEQUENCES.items()]


@pytest.fixture(scope="module")
def seed(tmp_path_factory):
    path = tmp_path_factory.mktemp("toy") / "toy.sto"
    path.write_text(toy_family.SEED)
    return next(as_alignments(path))


@pytest.fixture(scope="module")
def model(seed):
    return build_model(seed, BuildSettings(calibrate=False))


def residues(row):
    return "".join(filter(str.isalpha, row)).upper()


@pytest.mark.parametrize("optimal_accuracy", [False, True])
@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize("family", ["RF00005", "RF00008"])
def test_fragments_score_as_in_infernal(family, local, optimal_accuracy, infernal, public_data, tmp_path):
    (tmp_path / "m.cm").write_bytes(gzip.decompress((public_data / f"models/{family}.cm.gz").read_bytes()))
    member = next(as_sequences(public_data / f"seeds/{family}.sto")).residues
    third = len(member) // 3
    parts = {"whole": member, "left": member[:-third], "right": member[third:], "middle": member[third:-8]}
    (tmp_path / "s.fa").write_text(toy_family.fasta(parts))
    options = ["--optacc" if optimal_accuracy else "--cyk", *["-g"] * (not local)]
    table = infernal("cmalign", "--nonbanded", "--noprob", "-o", "out.sto", *options, "m.cm", "s.fa").stdout
    expected = [float(row[6]) for row in toy_family.score_rows(table)]
    for banded in (False, True):
        result = align(
            tmp_path / "m.cm", tmp_path / "s.fa", local=local, optimal_accuracy=optimal_accuracy, banded=banded
        )
        assert [score.score_bits for score in result.scores] == pytest.approx(expected, abs=0.05)


def test_scores_say_which_part_of_the_model_a_fragment_holds(model):
    found = [(one.model_start, one.model_end, one.cut_5, one.cut_3) for one in align(model, SEQUENCES[:4]).scores]
    assert found == [(0, 35, False, False), (0, 20, False, True), (10, 35, True, False), (8, 22, True, True)]


def test_a_pseudoknot_of_the_model_reaches_the_alignment(model):
    structure = align(model, SEQUENCES[0]).alignment.column_notes["SS_cons"]
    assert structure == "((((,,<<_AA_>>,,<<<____>>>,)))):aa:"


def test_biopython_records_are_taken(model):
    record = SeqRecord(Seq(toy_family.SEQUENCES["whole"].replace("U", "T")), id="whole", description="")
    assert align(model, [record]).alignment == align(model, SEQUENCES[0]).alignment


def test_the_result_does_not_depend_on_threads_or_tasks(model, monkeypatch):
    alone = align(model, SEQUENCES, cpu=0)
    monkeypatch.setattr(job, "_TASK_RESIDUES", 1)
    assert align(model, SEQUENCES, cpu=3) == alone


@pytest.mark.parametrize("optimal_accuracy", [False, True])
def test_a_reversed_sequence_is_reported_or_turned_round(model, optimal_accuracy, caplog):
    backwards = Sequence("backwards", reverse_complement(SEQUENCES[0].codes), "as read")
    align(model, [*SEQUENCES, backwards], optimal_accuracy=optimal_accuracy)
    assert [message.split()[0] for message in caplog.messages if "--both-strands" in message] == ["backwards"]
    caplog.clear()
    result = align(model, [SEQUENCES[0], backwards], both_strands=True, optimal_accuracy=optimal_accuracy)
    assert [score.strand for score in result.scores] == [1, -1]
    assert result.alignment.rows[0] == result.alignment.rows[1]
    assert result.alignment.row_notes["DE"] == {1: "as read (reverse complement)"}
    assert not caplog.messages


@pytest.mark.parametrize("matrix_mb", [640, 0.001])
@pytest.mark.parametrize("options", [{}, {"local": False}, {"truncated": False}, {"optimal_accuracy": True}])
def test_no_sequence_stops_the_run_or_loses_a_residue(model, options, matrix_mb, caplog):
    junk = np.random.default_rng(0).integers(4, size=400, dtype=np.uint8)
    whole = SEQUENCES[0].codes
    odd = {"one": whole[:1], "unknown": encode("N" * 30), "junk": junk, "twice": np.tile(whole, 2)}
    odd["flanked"] = np.concatenate((junk, whole, junk))
    sequences = [Sequence(name, codes) for name, codes in odd.items()]
    result = align(model, sequences, matrix_mb=matrix_mb, **options)
    assert list(map(residues, result.alignment.rows)) == [sequence.residues for sequence in sequences]
    assert all(np.isfinite(score.score_bits) for score in result.scores)
    assert any(message.startswith("junk needs more") for message in caplog.messages) == (matrix_mb < 1)


def test_seed_rows_come_first_and_names_stay_distinct(model, seed):
    result = align(model, Sequence("a", SEQUENCES[0].codes), seed_alignment=seed)
    assert result.alignment.names == ["a", "b", "c", "d", "a.2"]
    assert result.alignment.rows[0] == result.alignment.rows[4]
    assert list(result.alignment.residue_notes["PP"]) == [4]


def test_another_alignment_than_the_seed_is_refused(model, seed):
    with pytest.raises(InputError, match="not the alignment that model toy was built from"):
        align(model, SEQUENCES, seed_alignment=replace(seed, rows=seed.rows[::-1]))
    with pytest.raises(InputError, match="no MAP"):
        align(replace(model, alignment_columns=None), SEQUENCES, seed_alignment=seed)


def test_flank_probabilities_replace_those_of_the_root(model):
    changed = job.with_flank_inserts(model, 0.1, 0.8).transitions
    assert [*changed[0, :2], *changed[1, :2], changed[2, 0]] == [0.1, 0.1, 0.8, 0.1, 0.8]
    assert changed[:3].sum(axis=1) == pytest.approx(1)
    assert changed[0, 2] == pytest.approx(0.75 * 0.8) and changed[2, 1] == pytest.approx(0.75 * 0.2)
    with pytest.raises(InputError, match="add up to 1"):
        job.with_flank_inserts(model, 0.3, 0.8)
