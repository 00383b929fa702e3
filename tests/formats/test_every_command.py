"""Every command meets bad input in the same way, and leaves the folder as it was."""

import resource
import shutil

import click
import pytest
from click.testing import CliRunner
from file_forms import SAMPLES

from cmkit.cli.options import INPUT, OUTPUT
from cmkit.cli.program import COMMANDS, program
from cmkit.errors import InputError

#: `{}` stands for the file at fault.
READ_SEQUENCES = [
    "cmsearch --tblout old family.cm {}",
    "cmscan -o old family.cm {}",
    "cmiterate -A old family.cm {}",
    "cmalign -o old family.cm {}",
    "cmbuild -F old {}",
    "cmtrain -F old {}",
    "cmmotif -o folder {}",
    "scfg fold {}",
    "scfg score nussinov {}",
    "scfg parse nussinov {}",
    "scfg scan terminator {}",
    "scfg train -o old nussinov {}",
]
READ_MODELS = [
    "cmsearch --tblout old {} targets.fa",
    "cmscan -o old {} targets.fa",
    "cmalign -o old {} targets.fa",
    "cmtrain -F --init {} old targets.fa",
    "cmcalibrate {}",
    "cmconvert -o old {}",
    "cmdraw -o old.svg {}",
    "cmemit -o old {}",
    "cmfetch -o old {} forks",
    "cmpress {}",
    "cmstat {}",
]
CASES = [
    *((line.format("protein"), "protein, line 2: .* protein") for line in READ_SEQUENCES),
    *((line.format("family.cm"), "family.cm, line 1: .*\n.*swapped") for line in READ_SEQUENCES),
    *((line.format("targets.fa"), "targets.fa, line 1: .*\n.*swapped") for line in READ_MODELS),
    *((line.format("cut.cm"), "cut.cm, line .* cut off") for line in READ_MODELS),
    *((line.format("empty"), "empty: .* empty") for line in READ_SEQUENCES + READ_MODELS),
    *((line.format("missing"), "missing: cannot read") for line in READ_SEQUENCES + READ_MODELS),
    *((line.format("old"), "overwrite an input") for line in READ_SEQUENCES + READ_MODELS if " old " in line),
    ("cmbuild -F family.sto new.cm", "swapped"),
    ("cmtrain -F targets.fa family.sto", "swapped"),
]


@pytest.mark.parametrize(("line", "message"), CASES)
def test_bad_input(saved, tmp_path, monkeypatch, line, message):
    shutil.copytree(SAMPLES, tmp_path, dirs_exist_ok=True)
    cut = (SAMPLES / "family.cm").read_text()[:3000]
    for name, text in {"protein": ">p\nMKVLAAGIEFPQ\n", "cut.cm": cut, "empty": "", "old": "kept"}.items():
        saved(text, name)
    monkeypatch.chdir(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = CliRunner().invoke(program, line.split())
    with pytest.raises(InputError, match=message):
        raise done.exception
    assert "[ok]" not in done.stdout
    assert {path: path.is_file() and path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("name", COMMANDS)
def test_every_file_is_known_as_an_input_or_an_output(name):
    command = program.get_command(None, name)
    for own in [command, *getattr(command, "commands", {}).values()]:
        assert name in own.example
        files = [one for one in own.params if isinstance(one.type, click.Path) and one.metavar != "DIR"]
        assert all(one.type in (INPUT, OUTPUT) for one in files)


@pytest.mark.parametrize("line", ["cmbuild out long", "scfg fold long", "cmalign huge.cm long"])
def test_past_a_limit_comes_a_refusal_before_any_allocation(cmkit_cli, saved, line):
    saved(f">long\n{'G' * 30_000}{'C' * 30_000}\n{'(' * 30_000}{')' * 30_000}\n", "long")
    saved((SAMPLES / "family.cm").read_text().replace("CLEN     13", "CLEN 2000000000"), "huge.cm")
    done = cmkit_cli(
        *line.split(), check=False, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**30,) * 2)
    )
    assert done.returncode == 1 and "limit of" in done.stderr and "Traceback" not in done.stderr
