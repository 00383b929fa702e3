"""Streaming, cutting and E-values, through the engine and the public functions."""

import io
import socket
from dataclasses import replace

import numpy as np
import pytest
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord
from dask_cluster import running_cluster
from planted import CALIBRATIONS, genome, member, model, random_rna, reverse_complement, seed_alignment, sequences

from cmkit import cluster
from cmkit.alphabet import encode
from cmkit.api.inputs import as_chunks
from cmkit.api.search import scan, search
from cmkit.chunks import Chunk
from cmkit.errors import CmkitError, InputError
from cmkit.filters.digest import Digest
from cmkit.searching import engine, worker
from cmkit.searching.batching import overlapping, pack
from cmkit.searching.engine import Engine
from cmkit.searching.settings import SearchSettings

#: Above what the other strand of a gene scores through its pairs alone.
STRONG = "GA"


def places(hits):
    return sorted((hit.model.name, hit.start, hit.end, hit.strand) for hit in hits)


def facts(hits):
    return [
        (hit.model.name, hit.target.name, hit.start, hit.end, hit.strand, hit.score_bits, hit.e_value) for hit in hits
    ]


def run(families, targets, **options):
    results = Engine([Digest(model(family)) for family in families], SearchSettings(**options)).by_model(
        as_chunks(targets)
    )
    return [hit for result in results for hit in result.hits]


def assert_finds(hits, planted):
    """A changed base at the edge of a member may be left out of its hit."""
    for found, wanted in zip(places(hits), sorted(planted), strict=True):
        assert found[::3] == wanted[::3]
        assert found[1:3] == pytest.approx(wanted[1:3], abs=5)


@pytest.mark.parametrize("chunk_length", [1, 7, 30, 1000])
def test_cuts_do_not_depend_on_how_a_reader_divides_a_sequence(chunk_length):
    codes = encode(random_rna(95, np.random.default_rng(0)))
    chunks = [
        Chunk("x", "", codes[at : at + chunk_length], at == 0, at + chunk_length >= 95)
        for at in range(0, 95, chunk_length)
    ]
    segments = list(overlapping(chunks, step=30, overlap=10))
    assert [(one.offset, len(one.codes), one.is_last) for one in segments] == [(0, 40, 0), (30, 40, 0), (60, 35, 1)]
    assert all((one.codes == codes[one.offset : one.offset + 40]).all() for one in segments)
    assert sum(block.residues for block in pack(segments, 60)) == segments[0].target.length == 95


@pytest.mark.parametrize("preset", ["default", "nohmm", "max"])
@pytest.mark.parametrize("step", [61, 257])
def test_no_hit_is_lost_or_doubled_at_a_cut(preset, step):
    letters, planted = genome(["clover", "plain"] * 5, seed=1, spacer=23)
    options = {"preset": preset, "alignments": False, "cutoff": STRONG}
    whole, cut_up = (run(["clover", "plain"], sequences(x=letters), step=size, **options) for size in (None, step))
    assert_finds(whole, planted)
    assert places(cut_up) == places(whole)
    assert sorted(hit.score_bits for hit in cut_up) == pytest.approx(sorted(hit.score_bits for hit in whole), abs=0.1)


def test_a_cut_is_not_taken_for_the_end_of_a_sequence():
    rng = np.random.default_rng(2)
    gene = member("clover", rng, 0)
    letters = gene[22:] + genome(["clover"] * 6, seed=2, spacer=40)[0] + gene[:47]
    for strand, text in ((1, letters), (-1, reverse_complement(letters))):
        hits = run(["clover"], sequences(x=text), step=53, cutoff=STRONG)
        truncated = sorted((hit.cut_5, hit.cut_3, hit.strand) for hit in hits if hit.cut_5 or hit.cut_3)
        assert (len(hits), truncated) == (8, [(False, True, strand), (True, False, strand)])


def test_every_copy_of_a_tandem_array_is_found():
    letters, planted = genome(["clover"] * 60, seed=3, spacer=3)
    assert_finds(run(["clover"], sequences(x=letters), step=1000, cutoff=STRONG), planted)


def test_results_do_not_depend_on_threads_or_on_models_staying_prepared(monkeypatch):
    targets = sequences(**{f"s{n}": genome(["clover", "plain"], seed=n, spacer=50 * n)[0] for n in range(6)})
    one = facts(run(["clover", "arm", "plain"], targets, step=300, cpu=0))
    monkeypatch.setattr(worker, "_KEPT_STATES", 0)
    assert len(one) >= 18
    assert facts(run(["clover", "arm", "plain"], targets, step=300, cpu=3)) == one


def test_a_stream_longer_than_the_read_ahead_reports_the_same_hits(monkeypatch):
    rng = np.random.default_rng(4)
    targets = sequences(**{f"s{n}": random_rna(300, rng) for n in range(12)})
    options = {"preset": "max", "alignments": False, "step": 300, "e_value": 30}
    known = run(["arm"], targets, **options)
    monkeypatch.setattr(engine, "_READ_AHEAD", 1)
    assert 0 < max(hit.e_value for hit in known) <= 30
    assert facts(run(["arm"], targets, **options)) == facts(known)


def test_scan_reports_a_target_long_before_the_stream_ends():
    letters, _ = genome(["clover"], seed=5)
    taken = []

    def targets():
        for number in range(10_000):
            taken.append(number)
            yield from as_chunks(sequences(x=letters))

    result = next(Engine([Digest(model("clover"))], SearchSettings(step=200, cpu=0)).by_target(targets()))
    assert result.hits and len(taken) < 50


def test_a_reverse_complemented_target_gives_mirrored_hits():
    letters, _ = genome(["clover", "plain", "clover"], seed=6)
    models = [model("clover"), model("plain")]
    top, bottom = (search(models, sequences(x=text), e_value=1e-4) for text in (letters, reverse_complement(letters)))
    size = len(letters)
    assert places(top) == sorted((name, size - end, size - start, -way) for name, start, end, way in places(bottom))
    assert [hit.residues for hit in top] == [hit.residues for hit in bottom]


@pytest.mark.parametrize(
    ("function", "options", "space"),
    [
        (search, {}, 2 * (369 + 100)),
        (search, {"strand": 1}, 369 + 100),
        (search, {"search_space_mb": 3}, 3e6),
        (scan, {}, 2 * 369 * 2),
        (scan, {"search_space_mb": 3}, 3e6),
    ],
)
def test_e_values_follow_the_search_space(function, options, space):
    rng = np.random.default_rng(7)
    targets = sequences(x=random_rna(150, rng) + member("clover", rng) + random_rna(150, rng), y=random_rna(100, rng))
    hit = next(iter(function([model("clover"), model("plain")], targets, **options)))
    line = CALIBRATIONS["LI"]
    chance = np.exp(-line.slope * (hit.score_bits - line.location))
    assert hit.e_value == pytest.approx(space / line.residues * line.hits * chance, rel=1e-9, abs=0)


def test_scan_sets_the_filters_for_each_target(monkeypatch):
    seen = []

    def spy(self, task):
        seen.extend(
            (cascade.limits.stem_bits, np.diff(task.batch.edges).tolist()) for cascade, _ in task.models.values()
        )
        return []

    monkeypatch.setattr(worker.Worker, "__call__", spy)
    targets = sequences(a="N" * 100, b="N" * 100_000, c="N" * 99_999)
    list(scan([model("arm")] * 10, targets, cpu=0))
    assert seen == [(7, [100, 100])] * 10 + [(7, [99_999] * 2)] * 10 + [(12, [100_000] * 2)] * 10


def test_thresholds_and_overlap_removal():
    targets, models = sequences(x=genome(["clover"], seed=9)[0]), [model("clover"), model("arm")]

    def names(**options):
        return [(hit.model.name, hit.included) for hit in search(models, targets, **options)]

    high, low = (hit.score_bits for hit in search(models, targets, cutoff="GA"))
    assert names(score_bits=(high + low) / 2) == [("clover", True)]
    assert names(score_bits=30, include_score_bits=(high + low) / 2) == [("clover", True), ("arm", False)]
    assert names(cutoff="GA", remove_overlaps=True) == [("clover", True)]
    assert len(names(cutoff="GA", remove_overlaps=True, clans={"clover": "one", "arm": "two"})) == 2


def test_an_alignment_or_an_uncalibrated_model_is_made_ready():
    letters, planted = genome(["arm"], seed=10)
    for query in (seed_alignment("arm"), replace(model("arm"), calibrations={})):
        assert_finds(search(query, sequences(x=letters), e_value=1e-4), planted)


def test_hits_become_features_that_extract_their_residues():
    rng = np.random.default_rng(11)
    letters = genome(["clover"] * 4, seed=11)[0] + reverse_complement(member("clover", rng, 0)[22:])
    record = SeqRecord(Seq(letters.replace("U", "T")), id="x", annotations={"molecule_type": "DNA"})
    hits = search(model("clover"), record, e_value=1e-4)
    record.features = [hit.to_feature() for hit in hits]
    assert [str(feature.extract(record.seq).transcribe()) for feature in record.features] == [h.residues for h in hits]
    assert f"complement({len(letters) - 46}..>{len(letters)})" in format(record, "genbank")
    assert record.features[0].qualifiers["model"] == ["clover"]


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"evalue": 1}, TypeError, "evalue"),
        ({"preset": "fast"}, InputError, "'rfam'"),
        ({"search_space_mb": 0}, InputError, "above 0"),
        ({"e_value": 1, "cutoff": "GA"}, InputError, "together"),
        ({"hmm_only": True, "local": False}, InputError, "hmm_only"),
        ({"cutoff": "TC"}, InputError, "clover has no TC"),
    ],
)
def test_bad_options_are_refused_before_any_search(options, error, words):
    with pytest.raises(error, match=words):
        scan(replace(model("clover"), cutoffs={}), io.StringIO(), **options)


def test_a_cluster_gives_the_local_result_and_survives_a_lost_worker(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 3)
    targets = sequences(**{f"s{n}": genome(["clover", "plain"], seed=n, spacer=200)[0] for n in range(80)})
    families, options = ["clover", "plain"], {"step": 500, "search_space_mb": 1}
    with running_cluster(tmp_path) as running:

        def killing(process):
            yield from targets[:60]
            process.kill()
            yield from targets[60:]

        remote = run(families, killing(running.workers[0]), scheduler=running.address, **options)
        assert running.workers[0].wait() < 0
        with pytest.raises(CmkitError, match="was lost"):
            run(families, killing(running.scheduler), scheduler=running.address, **options)
    assert len(remote) >= 160
    assert facts(remote) == facts(run(families, targets, **options))


def test_an_unreachable_scheduler_is_a_clear_error(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(CmkitError, match=f"Cannot reach a scheduler at {address}"):
            search(model("clover"), sequences(x="ACGU"), scheduler=address)
