import numpy as np
import pytest
from spaced_genes import copies_of, genome_of, random_letters

import cmkit
from cmkit import Sequence
from cmkit.alphabet import decode, encode
from cmkit.api.iterate import Iterating
from cmkit.iterating import state
from cmkit.iterating.draft import Draft, Member
from cmkit.iterating.settings import IterateSettings
from cmkit.iterating.strangers import proven, vetted
from cmkit.iterating.wholeness import passing
from cmkit.training.aligners import WHOLE


@pytest.mark.parametrize("local", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_hit_that_owes_its_score_to_one_end_is_not_trained_on(trnas, local, seed):
    query = Sequence("chimera", random_letters(90, 97 + seed) + trnas[seed])
    (found,) = cmkit.iterate(query, genome_of([trnas[seed]]), local=local, cpu=0)
    assert found.hits[0].included and found.model.sequence_count == 1
    assert local or found.hits[0].model_start == 0


def test_of_many_copies_of_an_element_none_is_whole_by_chance():
    rng, element = np.random.default_rng(1), encode(random_letters(36, 96))
    copies = [decode(np.where(rng.random(36) < 0.1, element ^ 2, element)) for _ in range(60)]
    query = Sequence("chimera", random_letters(60, 97) + decode(element))
    (found,) = cmkit.iterate(query, genome_of(copies), rounds=2, cpu=0)
    assert found.rounds[-1].hits > 40 and found.model.sequence_count == 1


@pytest.mark.parametrize("before, after, count", [(60, 0, 60), (60, 0, 6), (0, 60, 6), (35, 35, 30)])
@pytest.mark.parametrize("seed", range(3))
def test_copies_of_an_element_in_the_query_are_reported_with_a_warning(before, after, count, seed, caplog):
    rng, letters = np.random.default_rng(seed), random_letters(before + 40 + after, 96 + seed)
    element = encode(letters[before : before + 40])
    copies = [decode(np.where(rng.random(40) < 0.1, element ^ 2, element)) for _ in range(count)]
    (found,) = cmkit.iterate(Sequence("chimera", letters), genome_of(copies), cpu=0)
    assert found.rounds[-1].hits > count / 2 and found.model.sequence_count == 1
    assert "match only a part of the query" in caplog.text


def test_identical_copies_of_an_element_get_that_warning_too(caplog):
    query = Sequence("chimera", random_letters(100, 96))
    (found,) = cmkit.iterate(query, genome_of([query.residues[:40]] * 8), local=False, cpu=0)
    assert found.model.sequence_count == 1 and "match only a part of the query" in caplog.text


def test_a_whole_relative_is_trained_on_among_many_copies_of_an_element():
    rng, codes = np.random.default_rng(1), encode(random_letters(120, 96))
    relative, *copies = (decode(np.where(rng.random(120) < 0.1, codes ^ 2, codes)) for _ in range(21))
    targets = genome_of([relative, *(letters[:45] for letters in copies)])
    (found,) = cmkit.iterate(Sequence("query", decode(codes)), targets, cpu=0)
    assert found.rounds[-1].hits > 15 and found.model.sequence_count == 2


@pytest.mark.parametrize(
    "long, short, members, is_advised, whole",
    [
        ([9], [], 0, False, 1),
        ([9], [0] * 20, 0, False, 0),
        ([9], [0] * 20, 3, False, 1),
        ([21], [0] * 20, 0, False, 1),
        ([21], [0] * 20, 0, True, 0),
        ([6] * 20, [], 0, False, 20),
        ([6] * 20, [], 0, True, 0),
        ([9] * 20, [], 0, True, 20),
        ([], [], 0, False, 0),
    ],
)
def test_what_the_rest_of_a_40_bit_hit_must_be_worth(long, short, members, is_advised, whole):
    worths = np.array(long + short, dtype=float)
    assert passing(np.full(len(worths), 40.0), worths, len(long), members, is_advised).sum() == whole


def draft_of(letters, members):
    (query,) = Iterating(Sequence("query", letters), IterateSettings()).queries
    return Draft.of(query).trained_on(as_members(members), 0)


def as_members(members):
    return [Member(Sequence("member", own), WHOLE) for own in members]


@pytest.mark.parametrize("place, size", [(0, 35), (45, 35), (90, 35), (10, 57)])
def test_copies_that_share_only_a_part_with_the_query_leave_the_model(place, size, caplog):
    repeat, letters = random_letters(125, 96), random_letters(125, 97)
    query = letters[:place] + repeat[place : place + size] + letters[place + size :]
    draft, strangers = vetted(draft_of(query, copies_of(encode(repeat), 12, 0.12, 1)), 0)
    assert not draft.members and "12 hits leave the model" in caplog.text
    further = [*copies_of(encode(repeat), 1, 0.12, 2), *copies_of(encode(query), 1, 0.12, 2)]
    assert strangers.claims(list(map(encode, further)), 0).tolist() == [True, False]


def test_members_that_are_no_more_than_a_part_of_the_query_leave_the_model():
    query = random_letters(130, 96)
    draft, strangers = vetted(draft_of(query, copies_of(encode(query[:48]), 20, 0.12, 1)), 0)
    assert not draft.members and not strangers.claims([encode(query)], 0)


@pytest.mark.parametrize("flank", [0, 30])
def test_a_true_family_is_proven_or_left_alone(trnas, flank):
    draft, strangers = vetted(draft_of(random_letters(flank, 96) + trnas[0], trnas[1:21]), 0)
    assert strangers is None and len(draft.members) == 20
    assert flank or all(member.is_proven for member in draft.members)


@pytest.mark.parametrize("flank, is_proof", [(0, True), (50, False)])
def test_members_far_shorter_than_the_query_prove_no_detour(flank, is_proof):
    element = random_letters(90, 96)
    draft = draft_of(element + random_letters(flank, 97), copies_of(encode(element), 20, 0.1, 1))
    assert bool(proven(draft, 0)) == is_proof


@pytest.mark.parametrize("count, stay", [(10, 10), (60, 0)])
def test_a_crowd_that_has_joined_a_proven_family_leaves_it(trnas, count, stay):
    family, _ = vetted(draft_of(trnas[0], trnas[1:21]), 0)
    copies = as_members(copies_of(encode(random_letters(75, 96)), count, 0.12, 1))
    draft, _ = vetted(family.trained_on(family.members + copies, 0), 0)
    assert [own.sequence for own in draft.members] == [own.sequence for own in family.members + copies[:stay]]


def test_the_relatives_that_are_left_when_a_repeat_has_gone_are_not_doubted(trnas):
    repeat = random_letters(110, 96)
    members = trnas[1:4] + copies_of(encode(repeat), 30, 0.08, 1)
    draft, _ = vetted(draft_of(trnas[0] + repeat[-35:], members), 0)
    assert [own.is_doubted for own in draft.members] == [False] * 3


def test_a_crowd_of_one_subfamily_stays(trnas):
    family, _ = vetted(draft_of(trnas[0], trnas[1:21]), 0)
    copies = as_members(copies_of(encode(trnas[25]), 60, 0.12, 1))
    draft, strangers = vetted(family.trained_on(family.members + copies, 0), 0)
    assert strangers is None and len(draft.members) == 80


@pytest.mark.parametrize("seed", [96, 99])
def test_a_repeat_that_passes_for_whole_does_not_take_the_model_over(trnas, seed, monkeypatch, caplog, tmp_path):
    """As when its copies all match the rest of the query by chance."""
    monkeypatch.setattr(state, "whole_hits", lambda draft, sites, cpu: list(sites))
    repeat = random_letters(110, seed)
    query = Sequence("chimera", trnas[0] + repeat[-35:])
    genome = genome_of(trnas[1:13] + copies_of(encode(repeat), 80, 0.08, 1))
    (found,) = cmkit.iterate(query, genome, checkpoint=tmp_path, local=False, cpu=0)
    assert "hits leave the model" in caplog.text and found.model.sequence_count == 13
    assert sum(hit.included and hit.end < len(genome_of(trnas[1:13])) for hit in found.hits) >= 11
    assert cmkit.iterate(query, genome, checkpoint=tmp_path, local=False, cpu=0)[0].rounds == found.rounds


@pytest.mark.parametrize("rounds", [2, 15])
def test_a_few_copies_leave_the_model_before_the_run_ends(rounds, monkeypatch, caplog):
    monkeypatch.setattr(state, "whole_hits", lambda draft, sites, cpu: list(sites))
    repeat = random_letters(110, 96)
    query = Sequence("chimera", random_letters(70, 97) + repeat[-35:])
    (found,) = cmkit.iterate(
        query, genome_of(copies_of(encode(repeat), 20, 0.08, 1)), rounds=rounds, local=False, cpu=0
    )
    assert "hits leave the model" in caplog.text and found.model.sequence_count == 1 and len(found.rounds) <= rounds


@pytest.mark.parametrize("rest_seed, is_warned", [(97, False), (98, True)])
def test_members_that_stay_though_they_share_half_the_query_get_a_warning(rest_seed, is_warned, monkeypatch, caplog):
    """The half that the query may lack is the less conserved one, so it still has most of their score."""
    monkeypatch.setattr(state, "whole_hits", lambda draft, sites, cpu: list(sites))
    core, rest = random_letters(60, 96), random_letters(60, 97)
    genes = map(str.__add__, copies_of(encode(core), 24, 0.05, 1), copies_of(encode(rest), 24, 0.3, 2))
    (found,) = cmkit.iterate(Sequence("query", core + random_letters(60, rest_seed)), genome_of(genes), cpu=0)
    assert found.model.sequence_count > 20
    assert ("have only about half of the query in common" in caplog.text) == is_warned
