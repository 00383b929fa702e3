"""One model against one batch."""

from itertools import pairwise

import numpy as np
import planted
import pytest

from cmkit.alphabet import encode
from cmkit.filters.batch import Batch
from cmkit.filters.digest import Digest
from cmkit.filters.envelopes import Placement
from cmkit.filters.stems import estimates
from cmkit.filters.tables import FilterTables
from cmkit.model.parse import MATCH, placement
from cmkit.searching.matches import PASS_3, PASS_5, PASS_BOTH, PASS_HMM
from cmkit.searching.pipeline import search_batch as search_stages
from cmkit.searching.planning import fitted_cascade, preset_limits
from cmkit.searching.query import Query
from cmkit.searching.settings import SearchSettings as Settings

PRESETS = [(Settings(), 1), (Settings(), 20_000), (Settings(preset="rfam"), 1), (Settings(preset="mid"), 1)]


def batch_of(*rows, ends=True):
    edges, flags = np.cumsum([0, *map(len, rows)]), np.full(len(rows), ends)
    return Batch(encode("".join(rows)), edges, flags, flags)


def search_batch(query, batch, z_mb, min_bits):
    return search_stages(query, batch, fitted_cascade(query.digest, query.settings, z_mb), min_bits)


def search(rows, settings=PRESETS[0][0], z_mb=2, family="clover", ends=True):
    """The matches that no better one overlaps, by start."""
    matches = search_batch(Query(Digest(planted.model(family)), settings), batch_of(*rows, ends=ends), z_mb, 18.0)[0]
    kept = []
    for match in sorted(matches, key=lambda match: -match.score_bits):
        if all(match.end <= other.start or match.start >= other.end for other in kept):
            kept.append(match)
    return sorted(kept, key=lambda match: match.start)


@pytest.mark.parametrize(("settings", "z_mb"), PRESETS)
def test_every_preset_finds_what_the_unfiltered_search_does(settings, z_mb):
    rng = np.random.default_rng(1)
    row = "".join(planted.random_rna(300, rng) + planted.member("clover", rng, 0.12) for _ in range(5)) + "ACGU" * 20
    found, exact = search([row], settings, z_mb), search([row], Settings(preset="max"))
    assert len(exact) == 5 and [(m.start, m.end) for m in found] == [(m.start, m.end) for m in exact]
    assert [m.score_bits for m in found] == pytest.approx([m.score_bits for m in exact], abs=0.1)


@pytest.mark.parametrize("family", ["clover", "plain"])
@pytest.mark.parametrize("gap", [0, 2])
def test_every_copy_of_a_tandem_array_is_found(family, gap):
    rng = np.random.default_rng(gap)
    genes = [planted.member(family, rng) for _ in range(60)]
    found = search(["".join(gene + planted.random_rna(gap, rng) for gene in genes)], family=family)
    assert [round(match.start / (len(genes[0]) + gap)) for match in found] == list(range(60))


@pytest.mark.parametrize(("part", "pass_number"), [(slice(22, None), PASS_5), (slice(47), PASS_3)])
def test_a_hit_is_cut_only_at_a_true_end(part, pass_number):
    rng = np.random.default_rng(2)
    gene, flank = planted.member("clover", rng, 0)[part], planted.random_rna(200, rng)
    row = gene + flank if pass_number == PASS_5 else flank + gene
    (match,) = search([row])
    assert (match.pass_number, match.end - match.start) == (pass_number, 47)
    assert all(match.pass_number != pass_number for match in search([row], ends=False))


def test_a_read_from_inside_a_gene_is_cut_at_both_ends():
    (match,) = search([planted.member("clover", np.random.default_rng(2), 0)[12:58]])
    assert (match.pass_number, match.start, match.end, match.model_start) == (PASS_BOTH, 0, 46, 12)


@pytest.mark.parametrize(("settings", "z_mb"), PRESETS)
def test_a_piece_has_the_same_fate_among_others(settings, z_mb):
    rng = np.random.default_rng(3)
    text = "".join(planted.member("clover", rng, 0.3) + planted.random_rna(40, rng) for _ in range(12))
    rows = [text[start:end] for start, end in pairwise([0, 0, 1, *range(50, 1300, 53)])]
    query, together = Query(Digest(planted.model("clover")), settings), batch_of(*rows)
    matches, stages = search_batch(query, together, z_mb, 12.0)
    alone = [search_batch(query, batch_of(row), z_mb, 12.0) for row in rows]
    assert matches and +stages == sum((counts for _, counts in alone), start=stages - stages)
    assert sorted((m.start, m.score_bits) for m in matches) == sorted(
        (m.start + edge, m.score_bits) for edge, (own, _) in zip(together.edges, alone, strict=False) for m in own
    )


@pytest.mark.parametrize("unit", ["N", "A", "AU", "GGGGCC", "RY"])
def test_repeats_never_reach_the_covariance_model(unit):
    matches, stages = search_batch(Query(Digest(planted.model("clover")), Settings()), batch_of(unit * 20_000), 2, 0.0)
    assert not matches and not stages["stem filter"]


def test_stems_tell_a_member_from_one_whose_pairs_are_broken():
    rng, filters = np.random.default_rng(4), FilterTables(planted.model("clover"))
    gene, other = (planted.member("clover", rng, 0.4) for _ in range(2))
    mixed = "".join(b if mark == ">" else a for a, b, mark in zip(gene, other, planted.STRUCTURE, strict=True))
    whole, broken = estimates(
        filters, encode(gene + mixed), np.array([[0, 69, 0], [69, 138, 1]]), Placement("near_glocal")
    )
    (match,) = search([gene], Settings(preset="max"))
    assert whole == pytest.approx(match.score_bits, abs=12) and broken < whole - 15


def test_an_hmm_hit_has_the_parse_of_its_alignment():
    rng = np.random.default_rng(5)
    gene = planted.member("clover", rng, 0)
    row = "N" * 30 + gene[5:17] + gene[19:36] + "CCCCC" + gene[36:64] + "N" * 30
    (match,) = search([row], Settings(hmm_only=True))
    kinds, places = placement(planted.model("clover").tree, match.parse)
    assert match.pass_number == PASS_HMM and len(kinds) == len(match.parse.posteriors) == match.end - match.start
    assert (kinds != MATCH).sum() == 5 and (places[0], places[-1] + 1) == (match.model_start, match.model_end)
    assert match.start - places[0] == 25 and match.end - match.model_end == 28


def test_hmm_scores_are_infernals(infernal, tmp_path):
    letters, _ = planted.genome(["plain"] * 6, 6)
    (tmp_path / "m.cm").write_text(planted.model_text("plain"))
    (tmp_path / "t.fa").write_text(planted.fasta({"t": letters}))
    infernal("cmsearch", "--toponly", "-T", 18, "--tblout", "hits", "m.cm", "t.fa")
    rows = [line.split() for line in (tmp_path / "hits").read_text().splitlines() if line[0] != "#"]
    expected = [float(row[14]) for row in sorted(rows, key=lambda row: int(row[7]))]
    assert expected and [m.score_bits for m in search([letters], family="plain")] == pytest.approx(expected, abs=0.2)


def test_which_models_use_the_hmm_alone():
    plain, clover = planted.model("plain"), planted.model("clover")
    assert Settings().uses_hmm_only(plain) and Settings(hmm_only=True).uses_hmm_only(clover)
    assert not any(
        s.uses_hmm_only(plain) for s in (Settings(local=False), Settings(preset="max"), Settings(hmm_only=False))
    )
    assert not Settings().uses_hmm_only(clover)


def test_given_thresholds_replace_those_of_their_own_mode():
    settings = Settings(p_values={"F1": 0.5, "hmmF1": 0.25, "F6": 0.01})
    assert [preset_limits(settings, 2, hmm_only).ungapped for hmm_only in (False, True)] == [0.5, 0.25]
    assert preset_limits(settings, 2, False).stem_bits == -np.inf
