import numpy as np
import pytest

from cmkit.formats.alignments.files import read_alignments
from cmkit.formats.models.files import read_models

PIN = "# STOCKHOLM 1.0\na GGGAGCUUCGGCUCCC\nb GGCAGCGAAAGCUGCC\n#=GC SS_cons <<<<<<....>>>>>>\n//\n"


def test_infernal_searches_with_our_model_and_reads_our_alignment(cmkit_cli, infernal, example_data, tmp_path):
    done = cmkit_cli("cmbuild", "-O", "o.sto", "m.cm", example_data / "trna.sto")
    theirs = infernal("cmbuild", "i.cm", example_data / "trna.sto")
    rows = [[line for line in run.stdout.splitlines() if line[0] != "#"] for run in (done, theirs)]
    assert rows[0] == rows[1]
    infernal("cmsearch", "--cpu", "0", "-E", "1e-6", "--tblout", "hits", "m.cm", example_data / "genome.fa")
    assert sum(line[0] != "#" for line in (tmp_path / "hits").read_text().splitlines()) == 7
    infernal("cmbuild", "--hand", "--wgiven", "again.cm", "o.sto")
    ours, again = (next(read_models(tmp_path / name)) for name in ("m.cm", "again.cm"))
    assert again.emissions == pytest.approx(ours.emissions, abs=0.01)


@pytest.mark.parametrize(
    ("line", "name", "effective"),
    [
        ("-F --hand --enone", "pin", 2),
        ("-n NC_1 --verbose --noh3pri --noss --Egcmult 0.5 --EgfN 50 --p7ml --eset 3", "NC_1", 3),
        ("--ere 2 --emaxseq 200", "pin", 200),
    ],
)
def test_the_command_lines_of_clients(line, name, effective, cmkit_cli, tmp_path):
    (tmp_path / "pin.sto").write_text(PIN.replace("//", "#=GC RF xxxxxxxxxxxxxxxx\n//"))
    cmkit_cli("cmbuild", "--nocalibrate", *line.split(), "m.cm", "pin.sto")
    model = next(read_models(tmp_path / "m.cm"))
    assert (model.name, model.effective_sequences) == (name, effective)


def test_refining_keeps_the_structure_and_mends_a_shifted_row(cmkit_cli, tmp_path):
    rows = ["AAGGGAGCUUCGGCUCCCUU-"] * 4 + ["-AAGGGAGCUUCGGCUCCCUU"]
    body = "".join(f"s{at} {row}\n" for at, row in enumerate(rows))
    (tmp_path / "a.sto").write_text(f"# STOCKHOLM 1.0\n#=GF GA 9\n{body}#=GC SS_cons AA.<<<<......>>>>.aa.\n//\n")
    cmkit_cli("cmbuild", "--nocalibrate", "--wnone", "--refine", "r.sto", "m.cm", "a.sto")
    refined, model = next(read_alignments(tmp_path / "r.sto")), next(read_models(tmp_path / "m.cm"))
    assert set(refined.rows) == {rows[0][:-1]} and model.cutoffs == {"GA": 9}
    assert refined.column_notes["SS_cons"] == "AA:<<<<______>>>>:aa" and model.pseudoknots == ((0, 19), (1, 18))


def test_many_alignments_go_from_a_pipe_to_a_pipe(cmkit_cli, tmp_path):
    done = cmkit_cli("cmbuild", "--nocalibrate", "-", "-", input=PIN * 2)
    (tmp_path / "m.cm").write_text(done.stdout)
    first, second = read_models(tmp_path / "m.cm")
    assert (first.name, second.name) == ("model", "model-2") and np.array_equal(first.emissions, second.emissions)


@pytest.mark.parametrize(
    ("flags", "text", "status", "message"),
    [
        ("", PIN, 1, "Use -F"),
        ("-F", PIN + PIN.replace("<<<<<<", "<<<<<."), 1, "line 9"),
        ("-F -n one", PIN * 2, 1, "-n names one model"),
        ("-F --rsearch x", PIN, 2, "--rsearch is not supported"),
    ],
)
def test_a_failed_run_leaves_the_model_file(flags, text, status, message, cmkit_cli, tmp_path):
    (tmp_path / "a.sto").write_text(text)
    (tmp_path / "m.cm").write_text("old")
    done = cmkit_cli("cmbuild", "--nocalibrate", *flags.split(), "m.cm", "a.sto", check=False)
    assert done.returncode == status and message in done.stderr and (tmp_path / "m.cm").read_text() == "old"
