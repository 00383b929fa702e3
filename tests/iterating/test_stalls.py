import logging

import numpy as np
import pytest
from iterated import pairs_of_first_row, summary
from spaced_genes import copies_of, genome_of, random_letters

import cmkit
from cmkit import Sequence
from cmkit.alphabet import decode, encode, reverse_complement
from cmkit.api.iterate import Iterating
from cmkit.iterating import other_folds, state
from cmkit.iterating.draft import Draft
from cmkit.iterating.settings import IterateSettings


def test_hits_to_a_part_of_the_query_give_it_their_fold_but_are_not_trained_on(trusted, trnas, caplog):
    caplog.set_level(logging.INFO, "cmkit")
    query, genome = Sequence("chimera", random_letters(110, 99) + trnas[0]), genome_of(trnas[1:])
    (alone,), (advised,) = (cmkit.iterate(query, genome, rounds=most, cpu=0) for most in (1, 15))
    cloverleaf = {(left + 110, right + 110) for left, right in pairs_of_first_row(trusted)[0]}
    missed = [len(cloverleaf - pairs_of_first_row(found.alignment)[0]) for found in (alone, advised)]
    assert missed[0] > 5 and missed[1] <= 2
    assert len(advised.rounds) == 2 and advised.model.sequence_count == 1 and advised.rounds[-1].hits > 10
    assert summary(advised.hits) == summary(cmkit.search(advised.model, genome, cpu=0))
    assert "do not prove to be its family, so the result is that of round 2" in caplog.text
    assert "match only a part of the query, around 11" in caplog.text


def test_relatives_that_lack_the_predicted_pairs_still_start_a_family():
    rng, arm = np.random.default_rng(1), encode(random_letters(45, 96))
    wobbling = decode(reverse_complement(arm)).replace("CA", "UG").replace("AC", "GU")  # so it is no palindrome
    query = Sequence("hairpin", decode(arm) + "GAAA" + wobbling)
    codes = query.codes
    genome = genome_of([decode(np.where(rng.random(len(codes)) < 0.22, codes ^ 1, codes)) for _ in range(8)])
    (folded,) = cmkit.iterate(query, genome, rounds=1, cpu=0)
    (found,) = cmkit.iterate(query, genome, include_e_value=folded.hits[0].e_value / 20, cpu=0)
    first, second, *_ = found.rounds
    assert first.hits == 0 and second.new_hits == second.hits and found.rounds[-1].hits > 4


def test_relatives_that_have_the_querys_second_fold_start_a_family(monkeypatch):
    """The middle arm can pair with either outer one. The relatives keep only the shorter helix, by other pairs."""
    arm = encode(random_letters(16, 96))
    parts = reverse_complement(arm), encode("GAAA"), arm, encode("GAAA"), reverse_complement(arm[2:])
    codes = np.concatenate((*parts, encode(random_letters(12, 97))))
    helix = [(22 + step, 53 - step) for step in range(14)]
    left, right = np.transpose(helix)
    (remote,) = map(encode, copies_of(codes, 1, 0.25, 2))
    relatives = np.array(list(map(encode, copies_of(remote, 10, 0.05, 3))))
    relatives[:, right] = 3 - relatives[:, left]
    query, genome = Sequence("switch", decode(codes)), genome_of(list(map(decode, relatives)))
    (first,) = cmkit.iterate(query, genome, rounds=1, cpu=0)
    options = {"include_e_value": first.hits[0].e_value / 20, "cpu": 0}
    (found,) = cmkit.iterate(query, genome, **options)
    assert not pairs_of_first_row(first.alignment)[0] & set(helix)
    assert found.rounds[-1].hits >= 8 and pairs_of_first_row(found.alignment)[0] >= set(helix[1:-1])
    monkeypatch.setattr(other_folds, "LONGEST", 0)
    assert not cmkit.iterate(query, genome, **options)[0].rounds[-1].hits


def test_the_folds_that_are_tried_stand_for_the_common_ones_that_are_not_known():
    known, common, rare = (tuple((start + at, start + 20 - at) for at in range(6)) for start in (0, 30, 60))
    folds = [known] * 9 + [common[1:], common, common, common[:-1], rare]
    assert other_folds.varied(folds, known, 2) == [common, rare]
    assert other_folds.varied([(), ()], (), 5) == [()]


@pytest.mark.parametrize("letters", ["AC", "ACGUA", "N" * 12, "GGGGNRYAAACCCC"])
def test_any_query_has_another_fold(letters):
    (query,) = Iterating(Sequence("query", letters), IterateSettings()).queries
    assert other_folds.refolded_for(Draft.of(query), [encode("ACGUACGU")], 0).model().length == len(letters)


@pytest.mark.parametrize("rounds", [3, 15])
def test_relatives_that_all_look_partial_are_followed_to_their_family(trnas, rounds, monkeypatch, tmp_path):
    monkeypatch.setattr(state, "whole_hits", lambda draft, sites, cpu: [])
    query, genome = Sequence("query", trnas[0]), genome_of(trnas[1:25])
    (found,) = cmkit.iterate(query, genome, rounds=rounds, checkpoint=tmp_path, cpu=0)
    assert len(found.rounds) <= rounds and found.model.sequence_count > 15 and found.rounds[-1].hits >= 23
    assert cmkit.iterate(query, genome, rounds=rounds, checkpoint=tmp_path, cpu=0)[0].rounds == found.rounds


def test_too_few_hits_to_prove_a_family_leave_the_result_as_it_was(trnas, monkeypatch):
    monkeypatch.setattr(state, "whole_hits", lambda draft, sites, cpu: [])
    query, genome = Sequence("query", trnas[0]), genome_of(trnas[1:6])
    (two_rounds,), (found,) = (cmkit.iterate(query, genome, rounds=most, cpu=0) for most in (2, 15))
    assert found.model.sequence_count == 1 and summary(found.hits) == summary(two_rounds.hits)


@pytest.mark.parametrize("seed", [96, 97])
def test_copies_of_just_over_half_the_query_prove_no_family(seed, caplog):
    element = random_letters(70, seed)
    query = Sequence("chimera", random_letters(55, seed + 20) + element)
    (found,) = cmkit.iterate(query, genome_of(copies_of(encode(element), 30, 0.12, 1)), cpu=0)
    assert found.model.sequence_count == 1 and found.rounds[-1].hits == 30
    assert "match only a part of the query" in caplog.text
