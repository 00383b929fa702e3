"""Both programs run with each option that docs/options.md calls "as in Infernal", and write the same.

In a command line, [brackets] hold what must change Infernal's result, and {braces} what restates a default.
"""

import io
import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import planted
import pytest
import toy_family
from awkward import awkward_members
from Bio import AlignIO, SeqIO
from side_by_side import Programs, differences, essence, version_in

import cmkit
from cmkit.formats.alignments.files import write_alignment
from cmkit.sequences import Alignment

_BIASED = "AAUAUUAAAUUUAUAAUAUA" + "AAUAAA" + "UAUAUUAUAAAUUUAAUAUU"


def lines(template, choices):
    """The template with each of the choices, which commas part, in place of its @."""
    return [template.replace("@", choice.strip()) for choice in choices.split(",")]


def searches(template, choices):
    return [f"{name} {line}" for name in ("cmsearch", "cmscan") for line in lines(template, choices)]


BUILD = [
    *lines(
        "cmbuild @ new.cm fam.v2.sto",
        """{--wpb --eent}, [-o summary], -O saved [-n other], [-O saved], [--hand], [--symfrac 0.2], [--noss],
        [--iflank], [--wblosum], --wblosum [--wid 0.9], [--wgiven], --enone [--wgiven], [--wnone], [--enone],
        [--eset 3], [--ere 0.9], [--esigma 60], [--eminseq 9], [--emaxseq 0.5], [--p7ml], [--EgfN 400],
        --EgfN 2000 [--Egcmult 1.1], [--betaW 1e-3], [--beta1 1e-3], [--beta2 1e-9], [--pbegin 0.2], [--pend 0.2]""",
    ),
    *lines("cmbuild @", "[-F] toy.cm toy.sto, [--p7ere 1.1] new.cm clover.sto"),
]
SEARCHES = [
    *searches(
        "-E 1e-5 @ three.cm targets.fa",
        """[-o report], [--tblout table], [--acc], [--noali], [-Z 5], [-g], [--toponly],
        [--bottomonly], --bottomonly [--cyk], --bottomonly [--hmmonly], [--nohmmonly], [--notrunc],
        [--5trunc], [--3trunc], [--incE 1e-16], --toponly [--nohmm], --toponly -g [--max], {--cpu 2}""",
    ),
    *searches("-E 1e-5 --toponly @", "[--notextw] three.cm long.fa, [--textw 150] three.cm long.fa"),
    *searches("-E 1e-5 --toponly @", "[--onlytrunc] three.cm inner.fa"),
    *searches("-E 1e-5 --toponly @ biased.cm biased.fa", "[--nonull3], --hmmonly [--hmmnonull2]"),
    *searches(
        "--noali -Z 1 @ three.cm targets.fa",
        "[-E 1e-16], [-T 45], -T 25 [--incT 45], [--cut_ga], [--cut_tc], [--cut_nc]",
    ),
    *lines(
        "cmscan --cut_ga --noali --fmt 2 --tblout table @ three.cm targets.fa",
        "[--clanin clans], --clanin clans [--oclan], [--oskip]",
    ),
    "cmsearch -E 1e-5 --notrunc [-A hits] three.cm targets.fa",
]
ALIGN = [
    *lines(
        "cmalign @ toy.cm toy.fa",
        """{--optacc --ileaved}, [-o alignment], -o alignment [--cyk], [-g], [--notrunc], [--dnaout], [--noprob],
        [--matchonly], [--mapali toy.sto], --mapali toy.sto [--mapstr], [--ifile side], [--elfile side],
        [--tfile side], {--nonbanded} --cyk --tfile side, {--outformat pfam}""",
    ),
    *lines("cmalign [--outformat @] toy.cm toy.fa", "afa, a2m, clustal, clustallike, phylip, phylips, psiblast, selex"),
]
TOOLS = [
    *lines(
        "cmstat @ partly.cm",
        """[-E 0.1], [-E 1e9], [-P 0.01], [-P 1], [-T 9], -T 9 [-Z 3], [--key arm], [--cut_ga], [--cut_tc], [--cut_nc],
        [--hmmonly], [--nohmmonly]""",
    ),
    *lines("cmconvert @ three.cm", "{-a}, [-o copy], [--fhmm]"),
    *lines("cmfetch @ three.cm arm", "[-o copy], [-O]"),
    *lines("cmfetch @", "[-f] three.cm keys, [-f] partly.cm more-keys, [--index] partly.cm"),
    *lines("cmemit @ three.cm", "[-c], -c [-o consensus]"),
]
#: Lines that only Infernal 1.1.5 understands in this sense. They run if CMKIT_INFERNAL names that release.
NEWER = [
    "cmalign -g --notrunc -o alignment [--flanktoins 0.1 --flankselfins 0.8] toy.cm toy.fa",
    "cmbuild --hand [--consrf] -O saved new.cm fam.v2.sto",
    *lines("cmsearch -E 1e-5 @ three.cm targets.fa", "[-A hits], -A hits [--nomiss], --tblout table [--fmt 3]"),
    *searches("-E 1e-5 --toponly @ three.cm inner.fa", "[--anytrunc], [--inttrunc]"),
]
HAS_NEWER = version_in(Path(os.environ.get("CMKIT_INFERNAL", "/usr/lib/infernal"))) >= (1, 1, 5)
SAMPLES = lines(
    "cmemit --seed 1 -N 600 @ toy.cm",
    "[--dna], [-a], -a [--outformat clustal], [-l], [--u5p], [--u3p], [--exp 3], [--idx 7]",
) + ["cmemit --seed 1 [-N 500] {-u --rna} toy.cm"]
CALIBRATIONS = lines(
    "cmcalibrate -L 0.01 @ tiny.cm",
    """--random {--cpu 1} [--gtailn 9000 --ltailn 40000], --random --tailp 0.2 [--seed 5],
    --random --tailp 0.2 [--nonull3], --random --tailp 0.2 [--beta 0.3], --random [--tailp 0.3] {--nonbanded},
    [--random] --tailp 0.2""",
)
BINARY = ["cmconvert [-b] -o copy three.cm", "cmpress [-F] three.cm"]


def family_text():
    """Near copies, insertions in some rows, flanks, weights, and an RF line that disagrees with the gaps."""
    rng = np.random.default_rng(3)
    members = [planted.member("clover", rng, 0.5) for _ in range(7)]
    members += [members[0][:6] + planted.random_rna(2, rng) + members[0][8:] for _ in range(3)]
    rows = [
        f"{'GA' if n % 4 == 0 else '..'}{row[:15]}{'CC' if n % 3 == 0 else '..'}{row[15:]}{'U' if n < 2 else '.'}"
        for n, row in enumerate(members)
    ]
    text = "".join(f"#=GS s{n} WT {0.5 + n / 4}\n" for n in range(len(rows)))
    text += "".join(f"s{n} {row}\n" for n, row in enumerate(rows))
    text += f"#=GC SS_cons ..{planted.STRUCTURE[:15]}..{planted.STRUCTURE[15:]}.\n#=GC RF ..{'x' * 71}.\n"
    return f"# STOCKHOLM 1.0\n{text}//\n"


def write_inputs(both, inputs):
    rng, members, three = np.random.default_rng(4), awkward_members(), planted.model_text("clover", "arm", "plain")
    gene = planted.member("clover", rng, 0)
    # Short enough for Infernal's filters to keep the whole, and all of its parts.
    members["insertion"] = "N" * 30 + gene[:36] + "A" * 42 + gene[36:] + "N" * 30
    names = ("insertion", "missing_reversed", "plain", "cut5", "cut3_reversed")
    inner = {"start": "N" * 30 + gene[:50], "end": gene[22:], "most": "N" * 30 + gene[:-1]}
    files = {
        "fam.v2.sto": family_text(),
        "toy.sto": toy_family.SEED,
        "toy.fa": toy_family.fasta(toy_family.SEQUENCES),
        "tiny.sto": "# STOCKHOLM 1.0\na AUUAAUAUUAAU\nb AAUAUUAAUAUU\n#=GC SS_cons <<<<....>>>>\n//\n",
        "three.cm": re.sub("(?m)^TC .*", "TC       45.00", re.sub("(?m)^NC .*", "NC       38.00", three)),
        "partly.cm": re.sub("(?m)^(GA|TC|NC) .*\n", "", three, count=3),
        "targets.fa": planted.fasta({f"{name} {'a long description ' * 7}".strip(): members[name] for name in names}),
        "long.fa": planted.fasta({"a" * 50: members["degenerate"], "insertion": members["insertion"]}),
        "biased.fa": planted.fasta({"biased": "GC" * 40 + _BIASED + "GC" * 40}),
        "inner.fa": planted.fasta({name: letters + "N" * 30 for name, letters in inner.items()}),
        "clans": "CL1 clover\nCL2 arm\n",
        "keys": "plain\nclover\n",
        "more-keys": "plain\nabsent\nclover\n",
    }
    for name, text in files.items():
        (inputs / name).write_text(text)
    with open(inputs / "clover.sto", "w") as stream:
        write_alignment(planted.seed_alignment("clover"), stream)
    hairpin = Alignment(["a"], [_BIASED], column_notes={"SS_cons": "<" * 20 + "." * 6 + ">" * 20})
    biased = cmkit.build(hairpin, name="biased", calibrate=False)
    cmkit.write_models(replace(biased, calibrations=planted.CALIBRATIONS), inputs / "biased.cm")
    for line in ("cmpress biased.cm", "cmbuild toy.cm toy.sto", "cmbuild tiny.cm tiny.sto", "cmpress three.cm"):
        both.infernal(line, inputs)


@pytest.fixture(scope="module")
def programs(infernal_folder, tmp_path_factory):
    inputs = tmp_path_factory.mktemp("side-by-side") / "inputs"
    inputs.mkdir()
    both = Programs(infernal_folder, inputs)
    write_inputs(both, inputs)
    return both


def results(programs, line):
    """Ours and theirs, once the option is known to matter."""
    plain = re.sub(r"[][{}]", "", line)
    ours, theirs, without = (
        outputs and {name: essence(text) for name, text in outputs.items()}
        for outputs in (
            programs.ours(plain),
            programs.theirs(plain),
            programs.theirs(re.sub(r"\[.*?\]|[{}]", "", line)),
        )
    )
    assert theirs is not None and ("[" not in line or theirs != without)
    assert ours is not None and ours.keys() == theirs.keys()
    return ours, theirs


def comparable(line, name, text, version):
    """Without what options.md says is different."""
    if name == "new.cm" and re.search("--noss|--p7ml", line):
        # Infernal's projected filter HMM has no map to the alignment, and no way out of its last match state.
        return re.sub(r"(?m)^.*\n//\n\Z|^MAP   (yes|no)$|(?<=\d) +[-\d]+(?= \S \S \S \S$)", "", text)
    if "--index" in line and name == "stdout":
        return ""
    if name == "side":
        return re.sub(r"(?m)^#.*", "", text)
    if line.startswith("cmalign") and "-o " in line and name == "stdout":
        return "\n".join(" ".join(row[:8]) for row in toy_family.score_rows(text))
    if name == "table" and "--fmt 2" in line and version < (1, 1, 5):
        return "\n".join(" ".join(row.split()[:26]) for row in text.splitlines() if not row.startswith("#"))
    return text


@pytest.mark.parametrize("line", [*BUILD, *SEARCHES, *ALIGN, *TOOLS, *(NEWER if HAS_NEWER else [])])
def test_both_write_the_same_fields(programs, line):
    ours, theirs = results(programs, line)
    for name in theirs:
        texts = (comparable(line, name, outputs[name], programs.version) for outputs in (ours, theirs))
        # Infernal builds and sums in single precision, and takes an HMM hit's accuracy over its whole envelope.
        assert differences(*texts, slack=0.02 * bool(re.search("cmbuild|cmalign|--hmmonly", line))) == []


@pytest.mark.parametrize("line", SAMPLES)
def test_samples_have_the_same_names_lengths_and_composition(programs, line):
    def sample(text):
        layout = "clustal" if "clustal" in line else "stockholm" if "-a" in line else None
        text = "CLUSTAL" + text if layout == "clustal" else text
        records = AlignIO.read(io.StringIO(text), layout) if layout else list(SeqIO.parse(io.StringIO(text), "fasta"))
        letters = [re.sub("[.-]", "", str(record.seq)).upper() for record in records]
        return [record.id for record in records], np.array([[row.count(base) for base in "ACGUT"] for row in letters])

    (our_names, ours), (their_names, theirs) = (sample(outputs["stdout"]) for outputs in results(programs, line))
    errors = np.sqrt((ours.var(axis=0) + theirs.var(axis=0)) / len(ours))
    assert our_names == their_names and (abs(ours.mean(axis=0) - theirs.mean(axis=0)) <= 4 * errors).all()


@pytest.mark.parametrize("line", CALIBRATIONS)
def test_simulations_agree_within_their_sampling_error(programs, line):
    ours, theirs = (
        np.array([row.split()[1:] for row in re.findall("(?m)^ECM.*", outputs["tiny.cm"])], dtype=float).T
        for outputs in results(programs, line)
    )
    if "--beta" in line:  # the glocal lines: our local hits may be shorter than the band of the whole model
        ours, theirs = ours[:, 1::2], theirs[:, 1::2]
    slope, _, tail_start, residues, hits, share = theirs
    # A slope that is fitted to n scores has an error of 1 / sqrt(n) in each program.
    assert (abs(ours[0] / slope - 1) < 4 * np.sqrt(2 / (hits * share))).all()
    assert ours[2] == pytest.approx(tail_start, abs=0.6) and ours[3] == pytest.approx(residues)
    assert ours[4:] == pytest.approx(theirs[4:], rel=0.1)


@pytest.mark.parametrize("line", BINARY)
def test_infernal_reads_binary_models_as_it_does_its_own(programs, line, tmp_path):
    plain, name = re.sub(r"[][]", "", line), "three.cm.i1m" if "cmpress" in line else "copy"
    assert programs.theirs(plain) != programs.theirs(re.sub(r"\[.*?\]", "", line))
    (tmp_path / "binary").write_bytes(programs.ours(plain)[name].encode("latin-1"))
    ours, theirs = programs.infernal("cmconvert binary", tmp_path), programs.theirs("cmconvert three.cm")["stdout"]
    assert "NAME     plain" in theirs and differences(essence(ours), essence(theirs)) == []


def test_every_such_option_is_tried():
    tried = {
        (line.split()[0], word)
        for line in (*BUILD, *SEARCHES, *ALIGN, *TOOLS, *NEWER, *SAMPLES, *CALIBRATIONS, *BINARY)
        for word in " ".join(re.findall(r"[\[{](.*?)[\]}]", line)).split()
    } | {("cmscan", "-A")}
    table = (Path(__file__).parents[2] / "docs" / "options.md").read_text()
    claimed = {
        (command, option)
        for commands, options in re.findall(r"(?m)^\| (cm[\w, ]+) \| (.*?) \| as in Infernal", table)
        for command in commands.split(", ")
        for option in re.findall("`(.*?)`", options)
    }
    # Only Infernal's cmscan marks overlaps.
    assert len(claimed) > 100 and claimed - tried <= {("cmsearch", name) for name in ("--clanin", "--oclan", "--oskip")}
