"""Python gets what the commands write."""

import pytest
from planted import fasta, genome, model_text, seed_alignment

import cmkit
from cmkit.calibration import lines


@pytest.fixture
def inputs(tmp_path):
    (tmp_path / "m.cm").write_text(model_text("clover", "plain"))
    (tmp_path / "t.fa").write_text(fasta({"t one": genome(["clover", "plain", "clover"], 1)[0]}))
    return tmp_path / "m.cm", tmp_path / "t.fa"


def test_each_format_is_that_of_the_command(inputs, cmkit_cli, tmp_path):
    flags = {"table": "--tblout", "stockholm": "-A"} | {name: f"--{name}" for name in ("tsv", "gff", "bed", "fasta")}
    cmkit_cli("cmsearch", "--cut_ga", *(word for name, flag in flags.items() for word in (flag, name)), *inputs)
    hits = cmkit.search(*inputs, cutoff="GA")
    assert len(hits) == 3
    for name in flags:
        cmkit.write_hits(hits, tmp_path / "own", format=name)
        ours, theirs = ((tmp_path / file).read_text().split("# Query file")[0] for file in ("own", name))
        assert ours == theirs


def test_a_hit_gives_its_alignment_unless_that_was_left_out(inputs):
    hit, bare = (cmkit.search(*inputs, cutoff="GA", alignments=wanted)[0] for wanted in (True, False))
    alignment = hit.to_alignment()
    assert alignment.rows[0].replace("-", "").upper() == hit.residues and alignment.column_notes["SS_cons"].count("(")
    with pytest.raises(cmkit.InputError, match="alignments=True"):
        bare.to_alignment()


def test_a_search_builds_its_model_on_the_threads_that_it_is_given(inputs, monkeypatch):
    seen, take_sample = [], lines.take_sample
    monkeypatch.setattr(lines, "take_sample", lambda *args: seen.append(args[-1]) or take_sample(*args))
    cmkit.search(seed_alignment("arm"), inputs[1], cpu=1)
    assert seen == [1]
