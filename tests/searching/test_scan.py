"""--max and --nohmm."""

import numpy as np
import planted
import pytest

from cmkit.aligning.aligner import Aligner
from cmkit.alphabet import encode
from cmkit.building.builder import build_model
from cmkit.building.settings import BuildSettings
from cmkit.dp.scan import ExactScan, Scan, spans
from cmkit.filters.batch import Batch
from cmkit.kernels.scan.hits import SCORE
from cmkit.searching.scan import Scans
from cmkit.searching.settings import SearchSettings
from cmkit.sequences import Alignment


def batch_of(*chunks):
    flags = np.ones(len(chunks), dtype=bool)
    return Batch(encode("".join(chunks)), np.cumsum([0, *map(len, chunks)]), flags, flags)


def scan_batch(scans, batch, min_bits):
    return scans.hits(batch.codes, batch.chunks(), min_bits)


def places(matches):
    return sorted(hit[:2] for hit in matches)


def table(path):
    rows = [line.split() for line in path.read_text().splitlines() if not line.startswith("#")]
    return {(row[7], row[8]): (float(row[13]), float(row[14])) for row in rows}


@pytest.mark.parametrize("flags", ["--max", "--max -g", "--max --cyk --nonull3", "--nohmm", "--nohmm -g --cyk"])
def test_hits_and_scores_are_infernals(flags, infernal, cmkit_cli, tmp_path):
    rng = np.random.default_rng(5)
    gene = planted.member("clover", rng, 0.3)
    with_intron = gene[:15] + planted.random_rna(14, rng) + gene[15:40] + "NNRY" + gene[44:]
    letters = planted.genome(["clover", "arm", "clover"], 3, spacer=60)[0] + with_intron + "AU" * 20
    (tmp_path / "m.cm").write_text(planted.model_text("clover"))
    (tmp_path / "t.fa").write_text(planted.fasta({"t": letters}))
    for program, name in ((infernal, "theirs"), (cmkit_cli, "ours")):
        program("cmsearch", *flags.split(), "--cpu", 0, "-T", 9, "--tblout", name, "m.cm", "t.fa")
    theirs, ours = table(tmp_path / "theirs"), table(tmp_path / "ours")
    assert len(theirs) >= 3 and ours.keys() == theirs.keys()
    for place, scores in theirs.items():
        assert ours[place] == pytest.approx(scores, abs=0.11)  # both are rounded to 0.1


@pytest.mark.parametrize("preset", ["max", "nohmm"])
def test_no_hit_crosses_the_edge_of_a_chunk(preset):
    gene = planted.member("clover", np.random.default_rng(1))
    scans = Scans(planted.model("clover"), SearchSettings(preset=preset))
    assert places(scan_batch(scans, batch_of("AC", gene, gene, "G"), 30.0)) == [(2, 71), (71, 140)]
    halves = places(scan_batch(scans, batch_of(gene[:25], gene[25:]), 5.0))
    assert halves and all(end <= 25 or start >= 25 for start, end in halves)
    assert scan_batch(scans, batch_of(""), 5.0) == []


def test_long_runs_of_n_are_skipped_and_their_neighbours_found(monkeypatch):
    gene, scanned, candidates = planted.member("clover", np.random.default_rng(1)), [], Scan.candidates
    monkeypatch.setattr(Scan, "candidates", lambda self, *args: scanned.append(len(args[0])) or candidates(self, *args))
    batch = batch_of(gene + "N" * 100_000 + gene + "N" * 50_000, "N" * 50_000 + gene)
    matches = scan_batch(Scans(planted.model("clover"), SearchSettings(preset="max")), batch, 20.0)
    assert places(matches) == [(0, 69), (100_069, 100_138), (200_138, 200_207)]
    assert sum(scanned) < 3000


@pytest.mark.parametrize("local", [True, False])
def test_scores_beyond_float32_agree_with_the_general_kernel(local):
    rng = np.random.default_rng(2)
    gene = "".join(planted.member("clover", rng, 0.5) for _ in range(3))
    seed = Alignment(["a"], [gene], column_notes={"SS_cons": planted.STRUCTURE * 3})
    model = build_model(seed, BuildSettings(calibrate=False))
    scan = ExactScan(model, cyk=False, local=local, bands=tuple(model.bands.T[[0, 3]]), null3=False)
    aligner = Aligner(model, local=local, truncated=False)
    codes = encode(planted.random_rna(100, rng) + gene + planted.random_rna(100, rng))
    hits = scan.hits(codes, np.array([0]), np.array([len(codes)]), 150.0)
    assert [bounds.tolist() for bounds in spans(hits)] == [[100], [307]]
    assert hits[0, SCORE] == pytest.approx(aligner.inside_bits(encode(gene)), abs=0.02)


def test_scores_below_float32_agree_with_the_general_kernel():
    seed = Alignment(["a"], ["G" * 240], column_notes={"SS_cons": "." * 240})
    model, codes = build_model(seed, BuildSettings(calibrate=False)), encode("A" * 3)
    scan = ExactScan(model, cyk=False, local=False, bands=None, null3=False)
    hits = scan.hits(codes, np.array([0]), np.array([3]), -np.inf)
    (start, *_), (end, *_) = spans(hits)
    expected = Aligner(model, local=False, truncated=False, banded=False).inside_bits(codes[start:end])
    assert expected < -130
    assert hits[0, SCORE] == pytest.approx(expected, abs=0.02)
