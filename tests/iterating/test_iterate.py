import logging
import os
import pickle
from dataclasses import replace

import numpy as np
import pytest
from iterated import pairs_of_first_row, summary
from spaced_genes import genome_of, random_letters

import cmkit
from cmkit import Alignment, InputError, Sequence
from cmkit.alphabet import decode, encode
from cmkit.api.inputs import as_sequences
from cmkit.api.iterate import Iterating
from cmkit.iterating import pool
from cmkit.iterating.cautions import warn_of_losses
from cmkit.iterating.draft import Draft, Member
from cmkit.iterating.repeats import simple_repeats
from cmkit.iterating.rounds import Rounds
from cmkit.iterating.settings import IterateSettings
from cmkit.iterating.sites import Places, one_for_each_place
from cmkit.iterating.state import Round, State
from cmkit.iterating.thinning import diverse
from cmkit.training.aligners import WHOLE

#: As if in a large database, so that the first round includes only near relatives.
LARGE = {"search_space_mb": 1e4, "cpu": 0}


def test_one_trna_finds_the_others_and_their_cloverleaf(trusted, trnas):
    genome = genome_of(trnas[1:])
    (found,) = cmkit.iterate(Sequence("query", trnas[0]), genome, **LARGE)
    first, *_, last = found.rounds
    assert first.hits < 25 and 34 <= last.hits <= 36 and last.is_full
    assert summary(found.hits) == summary(cmkit.search(found.model, genome, **LARGE))
    alignment = found.alignment
    assert alignment.names[0] == found.model.name == "query" and len(alignment.rows) > last.hits
    is_query, is_consensus = (
        np.array([*map(str.isalpha, own)]) for own in (alignment.rows[0], alignment.column_notes["RF"])
    )
    assert np.array_equal(np.flatnonzero(is_query)[[0, -1]], np.flatnonzero(is_consensus)[[0, -1]])
    assert len(pairs_of_first_row(alignment)[0] ^ pairs_of_first_row(trusted)[0]) <= 2


def test_hits_on_trial_lead_a_stalled_query_to_its_family(trnas):
    query, genome, huge = Sequence("query", trnas[0]), genome_of(trnas[1:]), {"search_space_mb": 1e9, "cpu": 0}
    (found,) = cmkit.iterate(query, genome, **huge)
    (stalled,) = cmkit.iterate(query, genome, include_score_bits=found.hits[0].inclusion_bits, **huge)
    assert found.rounds[-1].hits >= 25 and stalled.rounds[-1].hits <= found.rounds[-1].hits - 5


def test_a_hit_on_trial_cannot_include_itself(trnas, caplog):
    caplog.set_level(logging.INFO, "cmkit")
    query, rng = Sequence("query", trnas[0]), np.random.default_rng(1)
    genome = genome_of([decode(np.where(rng.random(len(query)) < 0.35, query.codes ^ 2, query.codes))])
    (first,) = cmkit.iterate(query, genome, rounds=1, **LARGE)
    space = {"search_space_mb": 1e4 * 1.0 / first.hits[0].e_value, "cpu": 0}  # so that its E-value is 1
    (found,) = cmkit.iterate(query, genome, **space)
    assert "0 of 1 hits on trial pass" in caplog.text
    assert [own.hits for own in found.rounds] == [0] and found.model.sequence_count == 1
    assert found.hits[0].e_value == pytest.approx(1)


@pytest.mark.parametrize("itself", [0, 1])
@pytest.mark.parametrize("e_value, hits", [(0.05, 0), (0.002, 6)])
def test_copies_that_chance_could_give_do_not_start_a_family(trnas, e_value, hits, itself):
    query, rng = Sequence("query", trnas[0]), np.random.default_rng(1)
    remote = np.where(rng.random(len(query)) < 0.35, query.codes ^ 2, query.codes)
    copies = [decode(np.where(rng.random(len(query)) < 0.06, remote ^ 2, remote)) for _ in range(6)]
    genome = genome_of(copies + [query.residues] * itself)
    (first,) = cmkit.iterate(query, genome, rounds=1, structure="none", cpu=0)
    best = next(hit for hit in first.hits if hit.end < len(genome_of(copies)))
    (found,) = cmkit.iterate(query, genome, include_e_value=0.01 * best.e_value / e_value, structure="none", cpu=0)
    assert found.rounds[-1].hits == hits + itself and (found.model.sequence_count > 1) == bool(hits)


@pytest.mark.parametrize("missed", [0, 6])
def test_a_full_pass_takes_a_sharper_model_only_to_keep_its_members(trnas, missed):
    members = [Sequence(str(at), residues) for at, residues in enumerate(trnas[1:21])]
    (query,) = Iterating(Sequence("query", trnas[0]), IterateSettings()).queries
    draft = Draft.of(query).trained_on([Member(own, WHOLE) for own in members], 0)
    usual, options = pool.calibrate(draft.model()), {"strand": 1, "truncated": False, "cpu": 0}
    bits = sorted(hit.score_bits for hit in cmkit.search(usual, members, score_bits=20, **options))[missed] - 0.01
    settings = IterateSettings(score_bits=bits, include_score_bits=bits, cpu=0)
    model = pool.Pooling(settings, 10**6).for_full_pass(draft, usual)
    assert (model is usual) == (not missed)
    assert len(cmkit.search(model, members, score_bits=bits, **options)) >= len(members) - missed // 2


@pytest.mark.parametrize(
    "hits, drifted_rounds, warning",
    [
        ((6, 50, 41), 0, "round 2 included 50 hits, and the last only 41"),
        ((6, 50, 48), 0, ""),
        ((3, 2), 0, ""),
        ((0,), 0, ""),
        ((6, 900, 50, 48), 2, ""),
        ((6, 900, 50, 41), 2, "round 3 included 50 hits, and the last only 41"),
    ],
)
def test_a_last_round_that_has_lost_hits_says_so(trnas, hits, drifted_rounds, warning, caplog):
    *earlier, last = (Round(count, 0, 70, 20, is_full=True) for count in hits)
    (query,) = Iterating(Sequence("query", trnas[0]), IterateSettings()).queries
    rounds = *earlier, Round(99, 0, 70, 20, is_full=False), last
    warn_of_losses(State(Draft.of(query), rounds, drifted_rounds=drifted_rounds))
    assert warning in caplog.text and bool(caplog.text) == bool(warning)


def test_middle_rounds_search_the_pool_alone(trnas):
    (found,) = cmkit.iterate(Sequence("query", trnas[0]), genome_of(trnas[1:]), include_e_value=1e-14, cpu=0)
    first, *middle, last = found.rounds
    assert first.is_full and last.is_full and not all(own.is_full for own in middle) and last.hits > first.hits


def test_a_hit_on_the_other_strand_of_an_rnas_end_is_the_same_place(trnas):
    (found,) = cmkit.iterate(Sequence("query", trnas[0]), genome_of(trnas[:1]), rounds=1, cpu=0)
    rna = replace(found.hits[0], start=100, end=250)
    terminator, neighbour = (replace(rna, start=at, end=at + 150, strand=-1, score_bits=20) for at in (210, 245))
    assert one_for_each_place([rna, terminator, neighbour]) == [rna, neighbour]
    assert Places().with_([rna]).outside([terminator, neighbour]) == [neighbour]


def test_a_given_structure_stays_unless_it_is_to_be_inferred(trnas):
    marks = "((((..AA..))))..aa".ljust(len(trnas[0]), ".")
    query, genome = Alignment(["query"], [trnas[0]], column_notes={"SS_cons": marks}), genome_of(trnas[1:12])
    (kept,), (inferred,) = (cmkit.iterate(query, genome, rounds=2, structure=how, cpu=0) for how in ("given", "infer"))
    assert len(kept.rounds) == 2 and pairs_of_first_row(kept.alignment) == pairs_of_first_row(query)
    assert inferred.model.pair_count >= 18


def test_an_alignment_and_a_model_are_queries_too(trusted, trnas):
    some = replace(trusted, names=trusted.names[:5], rows=trusted.rows[:5])
    model = pool.calibrate(cmkit.build(some, name="model", calibrate=False))
    of_alignment, of_model = cmkit.iterate([some, model], genome_of(trnas[5:15]), rounds=2, cpu=0)
    assert of_alignment.alignment.names[:5] == some.names and of_model.alignment.names[0] == "model"
    for found in (of_alignment, of_model):
        assert found.rounds[-1].hits == 10 and found.model.pair_count == model.pair_count
        assert not [name for name in found.alignment.names if name.startswith("sample")]


def test_a_query_without_relatives_ends_in_one_round_with_a_model_that_finds_it(trnas):
    query = Sequence("alone", random_letters(90, 99))
    (nothing,) = cmkit.iterate(query, genome_of(trnas), cpu=0)
    assert [own.hits for own in nothing.rounds] == [0] and nothing.alignment.names == ["alone"]
    assert cmkit.search(nothing.model, query)[0].included
    (itself,) = cmkit.iterate(query, genome_of([query.residues]), cpu=0)
    assert [own.hits for own in itself.rounds] == [1]


def test_a_tail_or_a_repeat_finds_no_others(caplog):
    query = Sequence("tailed", random_letters(40, 98) + "CAG" * 20 + random_letters(40, 99) + "A" * 40)
    genome = genome_of(["CAG" * 30, "A" * 80] * 3)
    assert not cmkit.iterate(query, genome, cpu=0)[0].rounds[-1].hits and "simple repeats at" in caplog.text
    assert cmkit.iterate(query, genome, mask_repeats=False, rounds=1, cpu=0)[0].rounds[-1].hits


def test_a_query_that_its_family_has_left_behind_is_named(trusted, trnas, caplog):
    stranger = "".join(
        new if own.isalpha() else own for own, new in zip(trusted.rows[0], random_letters(999, 7), strict=False)
    )
    query = replace(trusted, names=trusted.names[:20], rows=[stranger, *trusted.rows[1:20]])
    cmkit.iterate(query, genome_of(trnas[20:23]), rounds=2, cpu=0)
    assert "no longer fits its own family" in caplog.text


def test_a_killed_run_goes_on_to_the_same_result(trnas, tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "cmkit")
    query, genome, after = Sequence("query", trnas[0]), genome_of(trnas[1:14]), Rounds.after
    (whole,) = cmkit.iterate(query, genome, **LARGE)

    def killed_in_round_two(self, state):
        if state.rounds:
            raise KeyboardInterrupt
        return after(self, state)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Rounds, "after", killed_in_round_two)
        cmkit.iterate(query, genome, checkpoint=tmp_path, **LARGE)
    for done in (1, len(whole.rounds)):
        (resumed,) = cmkit.iterate(query, genome, checkpoint=tmp_path, **LARGE | {"cpu": 2})
        assert f"round {done} is taken from" in caplog.text
        assert (resumed.rounds, resumed.alignment) == (whole.rounds, whole.alignment)
        assert summary(resumed.hits) == summary(whole.hits)

    (saved,) = tmp_path.iterdir()
    for content in (saved.read_bytes()[:1000], pickle.dumps(os.getcwd)):
        saved.write_bytes(content)
        with pytest.raises(InputError, match="damaged"):
            cmkit.iterate(query, genome, checkpoint=tmp_path, **LARGE)
    cmkit.iterate(query, genome_of([query.residues]), checkpoint=tmp_path, **LARGE)
    assert len(list(tmp_path.iterdir())) == 2


def test_the_command_takes_a_pipe_and_writes_a3m(trnas, cmkit_cli, tmp_path):
    (tmp_path / "query.fa").write_text(f">mine a tRNA\n{trnas[0].replace('U', 'T').lower()}\n")
    targets = "".join(f">gene\n{random_letters(30, at)}{gene}ACGUAC\n" for at, gene in enumerate(trnas[1:9]))
    outputs = "--a3m", "-", "-A", "out.sto", "--cmout", "out.cm", "--tblout", "out.tbl"
    done = cmkit_cli("cmiterate", "-N", "2", "--cpu", "0", *outputs, "query.fa", "-", input=targets)
    lines = done.stdout.splitlines()
    assert lines[:2] == [">mine a tRNA", trnas[0]] and "mine, round 2 (all targets): " in done.stderr
    assert {sum(not letter.islower() for letter in row) for row in lines[1::2]} == {len(trnas[0])}
    aligned = next(cmkit.read_alignments(tmp_path / "out.sto"))
    assert [row.upper().replace("-", "") for row in lines[1::2]] == [own.residues for own in as_sequences(aligned)]
    assert len(aligned.rows) > 8 and next(cmkit.read_models(tmp_path / "out.cm")).name == "mine"


def test_a_file_holds_several_queries_and_its_warnings_come_once(trnas, tmp_path, caplog):
    (tmp_path / "queries").write_text(f">a\n{trnas[0]}\n{'(((...)))'.ljust(len(trnas[0]), '.')}\n>b\n{trnas[1]}\n")
    (tmp_path / "targets").write_text(f">same\n{genome_of(trnas[2:5]).residues}\n>same\nACGU\n")
    one, other = cmkit.iterate(tmp_path / "queries", tmp_path / "targets", rounds=1, cpu=0)
    assert (one.model.name, one.model.pair_count, other.model.name) == ("a", 3, "b")
    assert caplog.text.count("is used again") == 1


def test_thinning_keeps_the_few_that_differ_among_many_alike():
    rng, common = np.random.default_rng(1), encode(random_letters(120, 1))
    sequences = [common] * 20_000
    for at in (700, 19_990):
        sequences[at] = np.where(rng.random(120) < 0.2, rng.integers(4, size=120, dtype=np.uint8), common)
    assert diverse(sequences, 50) == [0, 700, 19_990] and diverse(sequences, 50, [common]) == [700, 19_990]
    assert len(diverse([encode(random_letters(80, seed)) for seed in range(30)], 10)) == 10


def test_a_repeat_is_masked_to_its_ends_and_through_a_mutation():
    letters = "GUCAUGCCUG" + "A" * 15 + "C" + "A" * 9 + "GCUUAGCGGU" + "UC" * 9 + "GAUG"
    assert "".join(".x"[own] for own in simple_repeats(encode(letters)).tolist()) == (
        "." * 10 + "x" * 25 + "." * 10 + "x" * 18 + "." * 4
    )
    assert not simple_repeats(encode(random_letters(5000, 1))).any()
