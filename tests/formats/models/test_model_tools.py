"""cmfetch, cmstat, cmconvert and cmpress, as pipelines call them."""

import gzip
import subprocess
import sys

import pytest
from click.testing import CliRunner
from file_forms import SAMPLES

from cmkit.api.models import fetch_models, index_models, summarise_models, write_models
from cmkit.cli.program import program
from cmkit.errors import InputError
from cmkit.formats.models.files import read_models

FIRST = (SAMPLES / "family.cm").read_text()
SECOND = FIRST.replace("forks", "spoons").replace("XX00001", "XX00002")


@pytest.fixture
def run(saved, tmp_path, monkeypatch):
    """Run a command in this process, beside a file of two models."""
    saved(FIRST + SECOND, "two.cm")
    monkeypatch.chdir(tmp_path)
    return lambda line, **more: CliRunner().invoke(program, line.split(), catch_exceptions=False, **more)


def test_cmfetch_copies_the_text(run, tmp_path):
    assert run("cmfetch two.cm spoons").stdout == run("cmfetch - XX00002", input=FIRST + SECOND).stdout == SECOND
    assert "Retrieved CM forks." in run("cmfetch -O two.cm forks").stdout
    assert (tmp_path / "forks").read_text() == FIRST


def test_cmfetch_with_a_file_of_keys(run, saved, tmp_path):
    saved("# wanted\r\nXX00002 spoons\r\n\r\nforks\r\nXX00001\r\n", "keys")
    assert run("cmfetch -f two.cm keys").stdout == run("cmfetch -f two.cm -", input="forks\nspoons").stdout
    assert "Retrieved 2 CMs." in run("cmfetch -o out.cm -f two.cm keys").stdout
    assert (tmp_path / "out.cm").read_text() == FIRST + SECOND
    with pytest.raises(InputError, match="overwrite an input"):
        run("cmfetch -o keys -f two.cm keys")
    with pytest.raises(InputError, match="swapped"):
        run("cmfetch -f keys two.cm")


def test_cmfetch_names_what_is_missing(run):
    with pytest.raises(InputError, match="two.cm: no model has the name or accession knives"):
        fetch_models("two.cm", ["forks", "knives"])


def test_cmfetch_from_pressed_files_alone(run, tmp_path):
    assert "2 CMs" in run("cmpress two.cm").stdout and "2 CMs" in run("cmpress -F two.cm").stdout
    (tmp_path / "two.cm").unlink()
    assert "NAME     spoons" in run("cmfetch two.cm XX00002").stdout


def test_the_index_is_infernals(run, infernal, tmp_path, saved):
    infernal("cmfetch", "--index", "two.cm")
    theirs = (tmp_path / "two.cm.ssi").read_bytes()
    assert run("cmfetch --index two.cm").exit_code == 0
    assert (tmp_path / "two.cm.ssi").read_bytes() == theirs
    with pytest.raises(InputError, match="needs no index"):
        index_models(saved(gzip.compress(FIRST.encode())))


def test_cmconvert_there_and_back(run, tmp_path):
    run("cmconvert -b -o two.bin.gz two.cm")
    assert (tmp_path / "two.bin.gz").read_bytes()[:2] == b"\x1f\x8b"
    assert run("cmconvert -a two.bin.gz").stdout == run("cmconvert two.cm").stdout
    assert run("cmconvert --fhmm two.cm").stdout.count("HMMER3/f") == 2
    with pytest.raises(InputError, match="overwrite an input"):
        write_models("two.cm", tmp_path / "two.cm")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("cmconvert -1 two.cm", "-1 is not supported"),
        ("cmconvert --mlh two.cm", "--mlhmm is not supported"),
        ("cmconvert -ab two.cm", "-a and -b cannot be used together"),
        ("cmstat --cut_ga --cut_tc two.cm", "cannot be used together"),
        ("cmstat --cut two.cm", "could be any of"),
        ("cmstat -T nan two.cm", "not a number"),
        ("cmfetch two.cm", "KEY"),
        ("cmfetch -f - -", "only one input"),
    ],
)
def test_bad_usage(run, line, words):
    done = run(line)
    assert done.exit_code == 2 and words in done.stderr


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--key XX00002",
        "-E 0.1 -Z 3",
        "-P 0.01",
        "-T 9",
        "--cut_ga",
        "--hmmonly",
        "--hmmonly -P 0.1",
        "--hmmonly -E 1",
    ],
)
def test_cmstat_agrees_with_infernal(run, infernal, options):
    theirs = infernal("cmstat", *options.split(), "two.cm").stdout.splitlines()[4:]
    ours = run(f"cmstat {options} two.cm").stdout.splitlines()[2:]
    for own, other in zip(ours, theirs, strict=True):
        if own != other:  # Infernal works in single precision
            assert list(map(float, own.split()[3:-1])) == pytest.approx(list(map(float, other.split()[3:-1])), rel=1e-4)


def test_cmstat_needs_the_lines_that_it_is_asked_about(saved):
    bare = saved("".join(line for line in FIRST.splitlines(True) if not line.startswith("ECM")))
    assert summarise_models(read_models(bare))[0].bifurcation_count == 1
    with pytest.raises(InputError, match="cmcalibrate"):
        summarise_models(bare, e_value=1)
    assert summarise_models(bare, cutoff="NC")[0].e_values == (None,) * 4


def test_plain_files_need_neither_numba_nor_xopen():
    code = f"""import sys, cmkit.api.models as tools
tools.write_models({str(SAMPLES / "family.cm")!r}, "/dev/null")
print(sorted({{"numba", "xopen", "Bio"}} & set(sys.modules)))"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"
