"""cmsearch and cmscan as pipelines call them, and what those pipelines read."""

import csv
import gzip
import re
import subprocess
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest
from awkward import awkward_members
from Bio import AlignIO, SearchIO, SeqIO
from click.testing import CliRunner
from planted import fasta, genome, model_text, reverse_complement, seed_alignment

from cmkit.cli import cmscan, cmsearch
from cmkit.errors import InputError
from cmkit.formats.alignments.files import write_alignment

GENOME, PLANTED = genome(["clover", "plain", "clover"], seed=0)
CLOVERS = [place[1:] for place in PLANTED if place[0] == "clover"]
COMMANDS = {"cmsearch": cmsearch.command, "cmscan": cmscan.command}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("m.cm").write_text(model_text("clover", "arm", "plain"))
    Path("clover.cm").write_text(model_text("clover"))
    Path("g.fa").write_text(fasta({"chr a made-up genome": GENOME, "bare": "ACGU" * 10}))
    Path("clans").write_text("CL1 clover arm absent\n")


def run(line, status=0):
    """Run a command line in this process, and return what it printed."""
    program, *words = line.split()
    result = CliRunner().invoke(COMMANDS[program], words, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def rows(text):
    return [line.split() for line in text.splitlines() if not line.startswith("#")]


CLIENTS = {
    "bakta": "cmscan --noali --cut_tc -g --nohmmonly --rfam --cpu 2 --tblout t -Z 9.2",
    "prokka": "cmscan -Z 9.2 --cut_ga --rfam --nohmmonly --fmt 2 --cpu 2 --tblout t -o /dev/null --noali",
    "barrnap": "cmsearch --rfam -g --cpu 1 -E 1e-6 --tblout t --noali -o /dev/null",
    "barrnap-fast": "cmsearch --hmmonly --cpu 1 -E 1e-6 --tblout t --noali -o /dev/null",
    "barrnap-ncrna": "cmscan --rfam -g --cpu 1 -E 1e-6 --tblout t --noali -o /dev/null",
    "barrnap-ncrna-fast": "cmscan --hmmonly --cpu 1 -E 1e-6 --tblout t --noali -o /dev/null",
    "pybarrnap": "cmscan --rfam --nohmmonly --noali --cut_ga --oskip --fmt 2 --cpu 1 -Z 9.2 --tblout t",
    "trnascan-nohmm": "cmsearch -g --nohmm --notrunc --notextw -T 10 --cpu 1 --tblout t",
    "trnascan-mid": "cmsearch -g --mid --notrunc --tblout t",
    "trnascan-max": "cmsearch -g --max --notrunc --toponly --notextw -T 10 --tblout t",
    "trnascan-top": "cmsearch -g --toponly --notextw --tblout t",
    "trnascan-scan": "cmscan -g --mid --notrunc --toponly --fmt 2 --tblout t -o out",
    "r2dt": "cmsearch --nohmm -o out --tblout t",
    "r2dt-scan": "cmscan -Z 1 -E 0.01 --rfam --nohmmonly --tblout t --fmt 2 --cpu 1 --clanin clans",
    "rfam-docs": "cmscan -Z 5.87 --cut_ga --rfam --nohmmonly --tblout t --fmt 2 --clanin clans",
    "rfsearch": "cmsearch --cpu 4 --verbose --nohmmonly -T 20 -Z 742849.28 --tblout t --mxsize 128",
    "rfsearch-hmm": "cmsearch --cpu 4 --verbose --hmmonly -T 20 -Z 742849.28 --tblout t",
    "rnacentral": "cmscan -o out --tblout t --clanin clans --oclan --fmt 2 --acc --cut_ga --rfam --notextw "
    "--nohmmonly --toponly",
    "mgnify": "cmsearch --cpu 2 --tblout t --noali --hmmonly -Z 1000 --cut_ga -o /dev/null",
    "mgnify-scan": "cmscan --cpu 2 --tblout t --noali --hmmonly -Z 1000",
    "ensembl": "cmsearch --rfam --cpu 0 --nohmmonly --cut_ga --tblout t",
    "ribotyper-hmm": "cmsearch --verbose --tblout t -T 20 -Z 1000000 --cpu 0 --hmmonly",
    "ribotyper-rfam": "cmsearch --verbose --tblout t -T 20 -Z 1000000 --cpu 0 --rfam --onepass",
    "ribotyper-mid": "cmsearch --verbose --tblout t -T 20 -Z 1000000 --cpu 0 --mid",
    "ribotyper-max": "cmsearch --verbose --tblout t -T 20 -Z 1000000 --cpu 0 --max --smxsize 1000",
    "vadr": "cmsearch -T -10 --cpu 0 --hmmonly --tblout t",
    "nf-core": "cmsearch --cpu 2 -o out -A a.sto --tblout t",
    "rmsa-scan": "cmscan --tblout t -o out --noali",
    "rmsa": "cmsearch --noali -A a.sto --cpu 1 --incE 10 --toponly --rfam --tblout t",
    "rnacmap": "cmsearch -o out -A a.sto --cpu 1 --incE 10 --tblout t",
    "paprica": "cmsearch --cpu 1 --tblout t -A a.sto",
    "paprica-scan": "cmscan --toponly --cpu 1 --tblout t",
    "rnalien": "cmsearch --notrunc --cpu 1 -Z 1000 -g --tblout t",
    "integron-finder": "cmsearch --cpu 1 -A a.sto --tblout t -E 10 --incE 1",
    "integron-finder-max": "cmsearch -Z 0.1 --max --bottomonly --cpu 1 -A a.sto --tblout t -E 10 --incE 1",
}


@pytest.mark.parametrize("line", CLIENTS.values(), ids=CLIENTS)
def test_the_command_lines_of_pipelines_find_the_genes(line):
    run(f"{line} m.cm g.fa")
    found = [
        (hsp.hit_start, hsp.hit_end, hsp.hit_strand or 1)
        for query in SearchIO.parse("t", "infernal-tab")
        for hsp in query.hsps
        if "clover" in (hsp.query_id, hsp.hit_id) and hsp.bitscore > 25
    ]
    strands = [1] if "--toponly" in line else [-1] if "--bottomonly" in line else [1, -1]
    wanted = [place for place in CLOVERS if place[2] in strands]
    assert wanted and [place[2] for place in sorted(found)] == [place[2] for place in wanted]
    assert np.array(sorted(found)) == pytest.approx(np.array(wanted), abs=6)


def test_windows_are_listed_as_ribotyper_reads_them():
    line = "cmsearch --hmmF1 0.02 --hmmF2 0.001 --hmmF3 0.00001 --trmF3 --hmmonly --noali --verbose -T 20 -Z 1000000"
    report = run(f"{line} --tblout t clover.cm g.fa")
    assert Path("t").read_text().startswith("#sequence modelname  score  start    end strand bounds ovp      seqlen\n")
    table = rows(Path("t").read_text())
    for start, end, strand in CLOVERS:
        (row,) = (row for row in table if row[5] == "-+"[strand > 0] and min(map(int, row[3:5])) <= start + 5)
        assert (row[:2], row[7:]) == (["chr", "clover"], ["?", str(len(GENOME))])
        assert max(map(int, row[3:5])) >= end - 5
    assert report.count(" ! chr ") == len(table) and "# Total CPU time:" in report


def test_pipes_give_what_files_give(cmkit_cli):
    wanted = rows(run("cmsearch --tblout - m.cm g.fa"))
    zipped = gzip.compress(Path("g.fa").read_bytes())
    piped = cmkit_cli("cmsearch", "--tblout", "/dev/stdout", "-o", "/dev/null", "m.cm", "-", input=zipped, text=False)
    assert rows(piped.stdout.decode()) == wanted and len(wanted) >= 5
    assert rows(cmkit_cli("cmsearch", "--tblout", "-", "-", "g.fa", input=Path("m.cm").read_text()).stdout) == wanted


@pytest.mark.parametrize("options", ["", "--max", "-g", "--hmmonly", "--noali", "--verbose --noali"])
@pytest.mark.parametrize("program", COMMANDS)
def test_biopython_reads_the_report_and_agrees_with_the_table(program, options):
    Path("g.fa").write_text(fasta(awkward_members()))
    run(f"{program} {options} -E 0.1 -o out --tblout t m.cm g.fa")

    def hsps(path, format):
        return [hsp for query in SearchIO.parse(path, format) for hsp in query.hsps]

    text, table = hsps("out", "infernal-text"), hsps("t", "infernal-tab")
    assert len(table) >= 8
    for name in ("query_id", "hit_id", "bitscore", "evalue", "is_included", "truncated"):
        assert [getattr(hsp, name) for hsp in text] == [getattr(hsp, name) for hsp in table]


def test_biopython_reads_more_than_a_thousand_hits():
    Path("g.fa").write_text(fasta({"array": genome(["plain"] * 1001, seed=2, spacer=2)[0]}))
    Path("m.cm").write_text(model_text("plain"))
    for options in ("", "--noali"):
        run(f"cmsearch {options} -E 1e-4 -o out m.cm g.fa")
        result = SearchIO.read("out", "infernal-text")
        assert (result.program, result.version, len(result.hsps)) == ("cmsearch", "1.1.5", 1001)
    assert len(re.findall(r"^ +\(\d+\) ! +\S+ +\d", Path("out").read_text(), re.MULTILINE)) == 1001


def displays(report):
    """For each hit: its target, its row of fields, and its blocks as lists of lines."""
    for section in report.split("\nInternal")[0].split("\n>> ")[1:]:
        head, *blocks = section.rstrip("\n").split("\n\n")
        yield head.split()[0], head.splitlines()[3].split(), [block.split("\n") for block in blocks]


@pytest.mark.parametrize("options", ["", "-g", "--hmmonly"])
def test_alignments_show_every_residue_and_position_once(options):
    records = awkward_members()
    Path("g.fa").write_text(fasta(records))
    report = run(f"cmsearch {options} -E 0.01 clover.cm g.fa")
    assert options or all(re.search(token, report) for token in (r"<\[", r"\]>", r"\*\[ *\d+\]\*"))
    for name, row, blocks in displays(report):
        first, last, step = int(row[9]), int(row[10]), int(row[11] + "1")
        letters = records[name][first - 1 : last] if step > 0 else reverse_complement(records[name][last - 1 : first])
        model_lines, target_lines = ([block[at].split(maxsplit=2)[1:] for block in blocks] for at in (-4, -2))
        shown = "".join(rest.rsplit(maxsplit=1)[0] for _, rest in target_lines).replace("-", "").upper()
        pattern = re.sub(r"[<*]\[ *(\d+)\][*>]", r".{\1}", shown)
        assert re.fullmatch(pattern, letters)
        assert (target_lines[0][0], target_lines[-1][1].split()[-1]) == (row[9], row[10])
        span = "1" if row[8][0] == "~" else row[6], "69" if row[8][1] == "~" else row[7]
        assert (model_lines[0][0], model_lines[-1][1].split()[-1]) == span
        assert all(len(line) <= 120 for block in blocks for line in block[-5:-3])


def test_trnascan_finds_the_lines_that_it_reads():
    """It takes the hit's row by its fields, and a block by its NC and CS tags and the order of the lines after."""
    found = []
    for _, row, ((broken, structure, model, _, target, _),) in displays(
        run("cmsearch -g --nohmm --notrunc --notextw -T 25 clover.cm g.fa")
    ):
        assert re.fullmatch(
            r"\(\d+\) \S+ [-e\d.]+ [-\d.]+ \S+ cm \d+ \d+ \S+ \d+ \d+ [+-] \S+ \S+ no [\d.]+", " ".join(row)
        )
        marks = re.fullmatch(r"\s{5,}([-(),<>._\[\]{}:~]+) CS", structure)[1]
        residues = re.fullmatch(r"\s+chr\s+\d+ ([-a-zA-Z]+) \d+ *", target)[1]
        assert len(re.fullmatch(r"\s+clover\s+\d+ ([a-zA-Z.]+) \d+ *", model)[1]) == len(marks) == len(residues)
        assert broken.endswith(" NC") and len(broken) == len(structure)
        found.append(residues if row[11] == "+" else reverse_complement(residues))
    assert sorted(found) == sorted(GENOME[start:end] for start, end, _ in CLOVERS)


@pytest.mark.parametrize("program", COMMANDS)
def test_reports_and_tables_have_infernals_layout(program, infernal):
    records = awkward_members()
    Path("g.fa").write_text(fasta({"chr a genome": GENOME, **{name: records[name] for name in ("cut5", "cut3")}}))
    infernal("cmpress", "clover.cm")
    theirs = infernal(program, "-E", "1e-4", "--tblout", "theirs", "clover.cm", "g.fa").stdout
    ours = run(f"{program} -E 1e-4 --tblout ours clover.cm g.fa")

    def layout(text):
        """Posteriors and the last digit of a score may differ, and so does the summary."""
        text = re.sub(r"(?s)^.*?(?=Query:)|Internal.*?//|# Program.*", "", text)
        return [re.sub(r"\d", "0", line) for line in text.splitlines() if not line.endswith(" PP")]

    def without_e_values(text):
        return re.sub(r" +[\d.]+e-\d+", " E", text)

    for mine, other in ((ours, theirs), (Path("ours").read_text(), Path("theirs").read_text())):
        assert len(layout(mine)) > 5
        assert layout(without_e_values(mine)) == layout(without_e_values(other))


@pytest.mark.parametrize("program", COMMANDS)
def test_format_2_marks_overlaps_between_models(program):
    def table(options):
        found = rows(run(f"{program} --cut_ga --toponly --fmt 2 --tblout - {options} m.cm g.fa"))
        return {row[1 if program == "cmscan" else 3]: row for row in found}

    marked = table("--clanin clans")
    clover, arm = marked["clover"], marked["arm"]
    assert (clover[5], clover[19], clover[26:28]) == ("CL1", "^", ["69", str(len(GENOME))])
    assert arm[19:26] == ["=", clover[0], "1.000", "0.594", '"', '"', '"']
    assert "arm" not in table("--oskip")
    Path("clans").write_text("CL1 clover\nCL2 arm\n")
    assert table("--oskip --clanin clans --oclan")["arm"][19] == "*"


@pytest.mark.parametrize(("format", "fields"), [(1, 18), (2, 29), (3, 20)])
def test_tables_have_their_fields_whatever_the_names(format, fields):
    Path("g.fa").write_text(fasta({"#" + "x" * 40: GENOME}))
    run(f"cmsearch --cut_ga --fmt {format} --tblout t -o out m.cm g.fa")
    assert [len(row) for row in rows(Path("t").read_text())] == [fields] * 5
    assert sum(len(query.hsps) for query in SearchIO.parse("t", "infernal-tab")) == 5


def test_a_search_without_hits_writes_whole_files():
    Path("g.fa").write_text(">x\nA\n")
    assert "no alignment saved" in run("cmsearch -A a.sto --tblout t --gff gff --plot p.svg m.cm g.fa")
    assert Path("t").read_text().startswith("#target name") and Path("t").read_text().endswith("# [ok]\n")
    assert (Path("a.sto").read_text(), Path("gff").read_text()) == ("", "##gff-version 3\n")


@pytest.mark.parametrize("program", COMMANDS)
def test_feature_files_describe_the_same_hits(program):
    name = "a;b=c,d%e>é"
    Path("g.fa").write_text(fasta({f"{name} with\ta tab": GENOME}), encoding="utf-8")
    run(f"{program} --cut_ga --oskip --gff gff --bed bed --tsv tsv --fasta fa --plot p.svg m.cm g.fa")
    gff, bed = rows(Path("gff").read_text()), rows(Path("bed").read_text("utf-8"))
    places = [(row[0], row[3], int(row[1]), int(row[2]), row[5]) for row in bed]
    assert [place[:2] for place in places] == [(name, family) for family, *_ in PLANTED]
    assert places == [(unquote(r[0]), re.search("Name=(\\w+)", r[8])[1], int(r[3]) - 1, int(r[4]), r[6]) for r in gff]
    with open("tsv", encoding="utf-8") as stream:
        table = list(csv.DictReader(stream, delimiter="\t"))
    assert {(r["target"], r["model"], int(r["start"]) - 1, int(r["end"]), r["strand"]) for r in table} == set(places)
    cut_out = [GENOME[a:b] if strand == "+" else reverse_complement(GENOME[a:b]) for *_, a, b, strand in places]
    assert sorted(str(record.seq) for record in SeqIO.parse("fa", "fasta")) == sorted(cut_out)
    assert "3 included" in Path("p.svg").read_text("utf-8")


@pytest.mark.parametrize("program", COMMANDS)
def test_genometools_accepts_the_gff(program, system_program):
    Path("m.cm").write_text(Path("m.cm").read_text().replace("the arm family", "tRNA; 5%, a=b & c"))
    Path("g.fa").write_text(fasta({"#a;b": GENOME, ">c": GENOME, **awkward_members()}))
    run(f"{program} --gff gff m.cm g.fa")
    subprocess.run([system_program("gt"), "gff3validator", "-typecheck", "so", "gff"], check=True)
    assert {row[2] for row in rows(Path("gff").read_text())} == {"tRNA", "ncRNA"}


def test_the_alignment_holds_the_included_hits():
    assert "Alignment of 2 hits satisfying inclusion thresholds saved to: a" in run("cmsearch -A a --incT 30 m.cm g.fa")
    clover, _, plain = AlignIO.parse("a", "stockholm")
    names = [f"chr/{start + 1}-{end}" if strand > 0 else f"chr/{end}-{start + 1}" for start, end, strand in CLOVERS]
    assert (sorted(row.id for row in clover), len(plain)) == (sorted(names), 1)


def test_an_alignment_may_be_the_query():
    with open("seed.sto", "w") as stream:
        write_alignment(seed_alignment("arm"), stream)
    assert [row[2] for row in rows(run("cmsearch -E 1e-4 --tblout - seed.sto g.fa"))] == ["arm", "arm"]


def test_unreadable_input_gives_its_error_alone(cmkit_cli):
    done = cmkit_cli("cmscan", "m.cm", "absent.fa", check=False)
    assert (done.returncode, done.stdout) == (1, "") and done.stderr.startswith("Error: absent.fa")


def test_a_late_fault_leaves_existing_outputs_alone():
    Path("g.fa").write_text(fasta({"chr": GENOME, "protein": "MEFLIQPEEFL"}))
    Path("t").write_text("old")
    with pytest.raises(InputError, match="line 4"):
        run("cmscan --tblout t -o out m.cm g.fa")
    assert Path("t").read_text() == "old" and not Path("out").exists()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("-E 1 --cut_ga", "cannot be used together"),
        ("--max --rfam", "cannot be used together"),
        ("--oclan", "needs --clanin"),
        ("--trmF3 --noali", "needs --hmmonly"),
        ("--nonbanded", "--nonbanded is not supported"),
        ("--mpi", "--scheduler"),
    ],
)
def test_options_that_cannot_be_honoured_are_named(options, words):
    assert words in run(f"cmsearch {options} m.cm g.fa", status=2)


def test_every_option_of_infernal_is_known(infernal):
    for program, command in COMMANDS.items():
        theirs = set(re.findall(r"^  (--?\w+)", infernal(program, "--devhelp").stdout, re.MULTILINE))
        ours = {name for option in command.params for name in option.opts}
        assert len(theirs) > 90 and theirs - ours <= {"-h"}
