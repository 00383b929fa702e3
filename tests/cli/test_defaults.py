"""What clients need of a command without asking for it by a flag."""

import gzip
import subprocess
import sys

import numpy as np
import planted
import pytest
import toy_family
from click.testing import CliRunner

from cmkit.cli.program import program


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "m.cm").write_text(planted.model_text("clover", "arm"))

    def invoke(line, defaults=None, status=0):
        done = CliRunner(env={"CMKIT_DEFAULTS": defaults}).invoke(program, line.split(), catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done.output

    return invoke


def displays(report):
    """The model's and the target's line of each block."""
    return [line for line in report.splitlines() if line.split()[:1] in (["clover"], ["t"])]


def test_a_count_of_one_digit_is_not_padded(run, tmp_path):
    """tRNAscan-SE reads the count by a pattern that allows no space."""
    gene = planted.member("clover", np.random.default_rng(0), 0)
    (tmp_path / "t.fa").write_text(f">t\n{gene[6:-8]}\n")
    model_line = displays(run("cmsearch -g --toponly --notextw m.cm t.fa"))[0]
    assert " <[6]*" in model_line and "*[8]> " in model_line


@pytest.mark.parametrize(("options", "seed"), [("-g --nohmm", 3), ("--max", 2)])
def test_a_search_without_the_hmm_shows_infernals_cyk_parses(options, seed, run, infernal, tmp_path):
    """With these seeds no two best parses tie; rounding would choose between them."""
    rng = np.random.default_rng(seed)
    genes = [planted.member("clover", rng, 0.2) for _ in range(4)]
    broken = [gene[5:22] + planted.random_rna(9, rng) + gene[27:52] + gene[55:] for gene in genes]
    (tmp_path / "t.fa").write_text(planted.fasta({"t": "".join(broken)}))
    (tmp_path / "m.cm").write_text(planted.model_text("clover"))
    line = f"cmsearch {options} --toponly --notextw -T 0 m.cm t.fa"
    theirs = displays(infernal(*line.split()).stdout)
    assert len(theirs) >= 4 and displays(run(line, "infernal")) == theirs
    assert "--max" in options or displays(run(line)) == theirs


def test_cmalign_takes_its_default_from_the_variable_unless_a_flag_is_given(run, tmp_path):
    (tmp_path / "toy.sto").write_text(toy_family.SEED)
    (tmp_path / "toy.fa").write_text(toy_family.fasta(toy_family.SEQUENCES))
    run("cmbuild toy.cm toy.sto", "infernal")
    assert "ECMLI" not in (tmp_path / "toy.cm").read_text()

    def scores(flag, defaults=None):
        return [row[6] for row in toy_family.score_rows(run(f"cmalign {flag} -o out toy.cm toy.fa", defaults))]

    assert scores("") == scores("--cyk", "infernal") != scores("--optacc") == scores("", "Infernal")


def test_under_infernals_defaults_inclusion_follows_the_reporting_option(run, tmp_path):
    (tmp_path / "t.fa").write_text(planted.fasta({"t": planted.genome(["clover"], 0)[0]}))
    for options, marks in (("-T 20 --incE 1e-90", "?!"), ("-E 1e-5 --incT 500", "?!")):
        tables = (run(f"cmsearch {options} --tblout - m.cm t.fa", defaults) for defaults in ("cmkit", "infernal"))
        assert "".join(table.splitlines()[2].split()[16] for table in tables) == marks


def test_under_infernals_defaults_cmcalibrate_simulates(run):
    assert run("cmcalibrate --memreq -L 1.6 m.cm").split("# CPU")[0] in run("cmcalibrate --memreq m.cm", "infernal")
    assert run("cmcalibrate --forecast -L 1.6 m.cm").split("# CPU")[0] not in run("cmcalibrate --forecast m.cm")


def test_a_misspelt_value_is_refused(run):
    assert "CMKIT_DEFAULTS is 'inferno'" in run("cmalign m.cm m.cm", "inferno", status=2)


@pytest.mark.parametrize(("name", "status"), [("qcmstat", 0), ("cmstat-1.1.py", 0), ("link", 0), ("unknown", 1)])
def test_a_command_may_be_started_under_another_name(name, status, tmp_path):
    script = tmp_path / ("cmstat" if name == "link" else name)
    script.write_text("from cmkit.cli.main import standalone\nstandalone()\n")
    if name == "link":
        (tmp_path / name).symlink_to(script)
    done = subprocess.run([sys.executable, tmp_path / name, "-h"], capture_output=True, text=True)
    assert done.returncode == status and "Traceback" not in done.stderr
    assert "Usage: cmstat" in done.stdout if status == 0 else "does not tell which command" in done.stderr


def test_a_compressed_file_names_its_model_as_the_plain_one_does(run, tmp_path):
    (tmp_path / "fam.v2.sto.gz").write_bytes(gzip.compress(toy_family.SEED.replace("#=GF ID toy\n", "").encode()))
    assert "NAME     fam.v2\n" in run("cmbuild --nocalibrate - fam.v2.sto.gz")
