"""Hits that filters are prone to lose: remote, interrupted, or with little but their structure. All are seeded."""

import logging
from dataclasses import replace
from functools import cache

import numpy as np
import planted
import pytest

import cmkit
from cmkit.api.searcher import Search
from cmkit.dp.matrix import Matrix
from cmkit.dp.tables import Ends, Tables
from cmkit.filters import tuning
from cmkit.filters.digest import Digest
from cmkit.searching import pipeline
from cmkit.searching.planning import Plan, fitted_cascade
from cmkit.searching.settings import SearchSettings

LARGE = {"search_space_mb": 1000, "strand": 1, "alignments": False, "truncated": False, "cpu": 1}


@cache
def hairpins():
    """A family of two helices with no conserved sequence to speak of."""
    rng, structure = np.random.default_rng(0), "<<<<<<<<<<<<.....>>>>>>>>>>>>...<<<<<<<<<<....>>>>>>>>>>"
    rows = []
    for _ in range(40):
        one, other, loops = (planted.random_rna(length, rng) for length in (12, 10, 12))
        rows.append(
            f"{one}{loops[:5]}{planted.reverse_complement(one)}{loops[5:8]}{other}{loops[8:]}{planted.reverse_complement(other)}"
        )
    seed = cmkit.Alignment([f"s{n}" for n in range(40)], rows, {"ID": "hairpins"}, {"SS_cons": structure})
    return replace(cmkit.build(seed, calibrate=False), calibrations=planted.CALIBRATIONS)


def in_flanks(genes, rng):
    return planted.sequences(
        **{f"s{n}": planted.random_rna(60, rng) + gene + planted.random_rna(60, rng) for n, gene in enumerate(genes)}
    )


def best_scores(model, targets, **options):
    hits = Search(model, SearchSettings(**LARGE | options)).by_model(targets)[0].hits
    return {hit.target.name: hit.score_bits for hit in reversed(hits)}


def samples_of(model, count):
    rows = cmkit.emit(model, count=count, seed=1).rows
    return in_flanks([row.upper().replace("-", "").replace(".", "") for row in rows], np.random.default_rng(1))


@pytest.mark.parametrize(("options", "least"), [({}, 0.98), ({"preset": "rfam"}, 0.8)])
def test_remote_members_with_all_their_pairs_are_found_above_a_cutoff(options, least):
    model, rng = planted.model("clover"), np.random.default_rng(2)
    targets = in_flanks([planted.member("clover", rng, rng.uniform(0.3, 0.6)) for _ in range(120)], rng)
    exact, found = (best_scores(model, targets, score_bits=45, **own) for own in ({"preset": "nohmm"}, options))
    assert 30 < len(exact) < 110 and len(found) >= least * len(exact)
    assert found == pytest.approx({name: exact[name] for name in found}, abs=0.2)


def test_a_member_with_a_long_insertion_gets_the_score_that_it_has_without_bands():
    model, rng = planted.model("clover"), np.random.default_rng(3)
    genes = [planted.member("clover", rng) for _ in range(40)]
    places = rng.integers(1, 68, len(genes))
    targets = in_flanks(
        [
            gene[:at] + planted.random_rna(rng.integers(20, 200), rng) + gene[at:]
            for gene, at in zip(genes, places, strict=True)
        ],
        rng,
    )
    exact = best_scores(replace(model, window=300), targets, score_bits=30, preset="max")
    found = best_scores(model, targets, score_bits=30)
    assert len(exact) > 35 and found.keys() == exact.keys()
    assert sum(found[name] < bits - 1 for name, bits in exact.items()) <= 2


def test_a_hit_that_its_envelope_cuts_short_gets_its_whole_score(monkeypatch):
    model, rng = planted.model("clover"), np.random.default_rng(4)
    targets = in_flanks([planted.member("clover", rng) for _ in range(10)], rng)
    exact = best_scores(model, targets, score_bits=30, preset="nohmm")
    monkeypatch.setattr(
        pipeline, "completed", lambda _, batch, found, kept, __: batch.widened(found.windows[kept], 0, -4)
    )
    assert len(exact) == 10 and best_scores(model, targets, score_bits=30) == pytest.approx(exact, abs=0.1)


def test_a_model_of_little_but_structure_keeps_its_hits_and_states_its_share():
    model, targets = hairpins(), samples_of(hairpins(), 200)
    exact = best_scores(model, targets, score_bits=25, preset="nohmm")
    for options, least in (({"preset": "rfam"}, 0.0), ({}, 0.9), ({"sensitivity": 0.99}, 0.98)):
        search = Search(model, SearchSettings(**LARGE | options, score_bits=25))
        (result,) = search.by_model(targets)
        share = len({hit.target.name for hit in result.hits} & exact.keys()) / len(exact)
        assert share >= least and result.shares[0] == pytest.approx(share, abs=0.1)
        assert least or share < 0.7


def test_models_for_which_the_default_keeps_too_little_are_named_once(caplog, monkeypatch):
    monkeypatch.setattr(tuning, "PRICE", 1.0)
    models, target = [hairpins(), planted.model("clover")], planted.sequences(x="ACGU" * 10)
    for options, count in (({}, 1), ({"sensitivity": 0.5}, 0), ({"preset": "rfam"}, 0)):
        caplog.clear()
        with caplog.at_level(logging.WARNING):
            list(cmkit.scan(models, target, **LARGE | options))
        assert [("hairpins (" in line, "clover" in line, "--sensitivity" in line) for line in caplog.messages] == [
            (True, False, True)
        ] * count


def test_a_high_threshold_tightens_the_filters_and_a_full_share_removes_them():
    def cascade(**options):
        return fitted_cascade(Digest(planted.model("clover")), SearchSettings(**options), 20)

    low, high, lax = cascade(), cascade(score_bits=80), cascade(score_bits=80, sensitivity=0.5)
    assert (
        lax.limits.ungapped <= high.limits.ungapped < low.limits.ungapped / 10
        and high.limits.gapped < low.limits.gapped / 10
    )
    assert cascade(sensitivity=1).exhaustive and not cascade(score_bits=60, p_values={"F1": 0.3}).word_threshold


def test_without_any_filter_the_scores_are_those_of_nohmm():
    model, targets = hairpins(), samples_of(hairpins(), 30)
    unfiltered = best_scores(model, targets, score_bits=12, p_values=dict.fromkeys(("F1", "F2", "F3", "F4"), 1.0))
    assert len(unfiltered) > 25 and unfiltered == best_scores(model, targets, score_bits=12, preset="nohmm")


def test_max_finds_a_hit_that_rests_on_a_long_local_end():
    model, rng = replace(planted.model("arm"), window=400), np.random.default_rng(5)
    gene = planted.member("arm", rng, 0)
    target = planted.sequences(x=gene[:4] + planted.random_rna(300, rng) + gene[13:])
    (hit, *_) = cmkit.search(model, target, preset="max", score_bits=5, strand=1)
    exact = Matrix(Tables(model, True), target[0].codes, Ends(False, False)).best_parses(
        cyk=False, floor_bits=0, omega=model.null3_omega
    )
    assert hit.score_bits == pytest.approx(exact[:, 0].max(), abs=0.02)


def test_an_inner_part_of_a_long_rna_gets_the_score_that_it_has_without_bands(public_data):
    """Infernal's bands leave out parses of such a hit, so its score is no guide."""
    model, rng = next(cmkit.read_models(public_data / "models/RF00177.cm.gz")), np.random.default_rng(7)
    gene = next(cmkit.read_sequences(public_data / "seeds/RF00177.sto")).residues
    (target,) = in_flanks([gene[500:850]], rng)
    (hit, *_) = cmkit.search(model, target, preset="rfam", score_bits=100, **LARGE)
    exact = Matrix(Tables(model, True), target.codes, Ends(False, False)).best_parses(
        cyk=False, floor_bits=100, omega=model.null3_omega
    )
    assert hit.score_bits == pytest.approx(exact[:, 0].max(), abs=0.1)


def test_a_hit_beside_a_better_one_is_not_lost_to_their_overlap():
    model, rng = planted.model("clover"), np.random.default_rng(6)
    genes = [planted.member("clover", rng, 0.05) for _ in range(2)]
    targets = planted.sequences(**{f"s{cut}": genes[0] + genes[1][cut:] for cut in range(4, 20, 3)})
    assert len(cmkit.search(model, targets, score_bits=25, **LARGE)) == 2 * len(targets)


@pytest.mark.parametrize("seeding, cutoff", [("index", 70.0), ("panels", 30.0)])
def test_shared_passes_find_what_the_scan_does_and_pressing_changes_nothing(seeding, cutoff, tmp_path, monkeypatch):
    models = [
        replace(planted.model(name), name=f"{name}{n}", cutoffs={"GA": cutoff})
        for name in ("clover", "arm")
        for n in range(2)
    ]
    targets = planted.sequences(x=planted.genome(["clover"] * 8, 7)[0])
    cmkit.write_models(models, path := tmp_path / "m.cm")

    def facts():
        hits = cmkit.search(path, targets, cutoff="GA", preset="rfam", search_space_mb=100)
        return [(hit.model.name, hit.start, hit.end, hit.strand, hit.score_bits) for hit in hits]

    scanned = facts()
    monkeypatch.setattr(tuning, "LEAST_SHARING_MODELS", 2)
    monkeypatch.setattr(tuning, "LEAST_SHARING_RESIDUES", 0)
    plan = Plan(list(map(Digest, models)), SearchSettings(cutoff="GA", preset="rfam"), 20)
    assert any(0 in numbers and way == seeding for numbers, way in plan.groups(10_000))
    assert len(scanned) >= 16 and facts() == scanned
    cmkit.press_models(path)
    assert facts() == scanned


def test_a_short_query_loads_only_the_models_that_it_seeds(tmp_path):
    cmkit.write_models([planted.model("plain"), planted.model("clover")], path := tmp_path / "m.cm")
    cmkit.press_models(path)
    search = Search(path, SearchSettings(preset="rfam", cutoff="GA", hmm_only=False))
    (result,) = search.by_target(planted.sequences(x=planted.member("clover", np.random.default_rng(1))))
    assert [hit.model.name for hit in result.hits] == ["clover"]
    assert ["model" in vars(digest) for digest in search.digests] == [False, True]


def test_a_short_query_gives_the_same_without_the_common_look_for_seeds(monkeypatch):
    models, rng = [planted.model(name) for name in planted.FAMILIES], np.random.default_rng(5)
    targets = planted.sequences(**{name: planted.member(name, rng, 0.3) for name in planted.FAMILIES})

    def facts():
        results = Search(models, SearchSettings(preset="rfam", score_bits=5)).by_model(targets)
        return [(result.stages, [(hit.start, hit.end, hit.score_bits) for hit in result.hits]) for result in results]

    together = facts()
    monkeypatch.setattr(tuning, "SHORT_QUERY_RESIDUES", 0)
    assert any(hits for _, hits in together) and facts() == together


def test_damage_anywhere_in_a_pressed_file_changes_no_hit(tmp_path):
    cmkit.write_models([planted.model("plain"), planted.model("clover")], path := tmp_path / "m.cm")
    targets = planted.sequences(x=planted.member("clover", np.random.default_rng(1)))

    def facts():
        return [(hit.model.name, hit.start, hit.score_bits, hit.e_value) for hit in cmkit.search(path, targets)]

    expected = facts()
    cmkit.press_models(path)
    good = (pressed := tmp_path / "m.cm.i1p").read_bytes()
    for at in [*range(0, len(good), len(good) // 25), *range(len(good) - 20, len(good))]:
        pressed.write_bytes(good[:at] + bytes([good[at] ^ 16]) + good[at + 1 :])
        assert facts() == expected != []


def test_a_long_model_is_not_rated_by_the_fragments_that_it_is_fitted_to(public_data):
    model = next(cmkit.read_models(public_data / "models" / "RF02541.cm.gz"))
    assert fitted_cascade(Digest(model), SearchSettings(), 20).share > tuning.LOW_SHARE


def test_of_many_pressed_models_only_those_with_hits_stay_loaded(tmp_path, monkeypatch):
    cmkit.write_models([planted.model("plain"), planted.model("clover")], path := tmp_path / "m.cm")
    cmkit.press_models(path)
    monkeypatch.setattr("cmkit.searching.worker._KEPT_STATES", 0)
    search = Search(path, SearchSettings(preset="mid", cutoff="GA", hmm_only=False))
    (result,) = search.by_target(planted.sequences(x=planted.member("clover", np.random.default_rng(1))))
    assert [hit.model for hit in result.hits] == [search.digests[1].model]
    assert "model" not in vars(search.digests[0])
