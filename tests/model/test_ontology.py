"""The types of families: what a seed states, what a name suggests, and how they are stored and written."""

import io
import re
import subprocess
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pytest
from Bio import SeqIO
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord
from file_forms import SAMPLES

import cmkit
from cmkit.formats.models.binary import format_binary
from cmkit.formats.models.text import format_model
from cmkit.model import ontology
from cmkit.searching.hits import Hit, Target

MODEL = next(iter(cmkit.read_models(SAMPLES / "family.cm")))
TERMS = sorted({*(term for _, term in ontology._RULES), *ontology._IMPLIED})
#: For each term that a name can give: what the TP line or the term of a DR SO line must then hold.
EVIDENCE = {
    "regulatory_region": "Cis-reg",
    "riboswitch": "Cis-reg",
    "cis_regulatory_frameshift_element": "frameshift|recoding",
    "internal_ribosome_entry_site": "IRES",
    "hammerhead_ribozyme": "ribozyme",
    "pre_miRNA": "miRNA",
}


@pytest.mark.parametrize(
    ("name", "description", "term"),
    [
        ("tRNA-Sec", "Selenocysteine transfer RNA", "tRNA"),
        ("tmRNA", "transfer-messenger RNA", "tmRNA"),
        ("5_8S_rRNA", None, "rRNA"),
        ("Bacteria_small_SRP", "Bacterial small signal recognition particle RNA", "SRP_RNA"),
        ("Cobalamin", "Cobalamin riboswitch", "riboswitch"),
        ("T-box", "T-box leader", "regulatory_region"),
        ("SNORD14", "Small nucleolar RNA SNORD14", "snoRNA"),
        ("ctRNA_p42d", "ctRNA", "ncRNA"),
        ("guide", "a crRNA", "ncRNA"),
        ("mimic", "viral tRNA-like end", "ncRNA"),
        ("H9", "small nucleolar RNA host gene 9", "ncRNA"),
        ("decoy", "16S rRNA binding protein decoy", "ncRNA"),
        ("SL9", "spliced leader of a worm", "ncRNA"),
    ],
)
def test_a_name_gives_a_type_only_if_it_is_sure(name, description, term):
    assert ontology.feature_type(replace(MODEL, name=name, description=description)) == term


@pytest.mark.parametrize(
    ("lines", "term"),
    [
        ("DE no type", None),
        ("DR GO; 0000035; binding;|DR SO; 0000405; Y_RNA;", "Y_RNA"),
        ("TP Gene; snRNA; snoRNA; CD-box;|DR SO; 0000275; snoRNA;", "snoRNA"),
        ("TP Gene; snRNA; snoRNA; CD-box;|DR SO; 0001263; ncRNA_gene;", "C_D_box_snoRNA"),
        ("TP Gene; snRNA; snoRNA; CD-box;|DR SO; 0000594; H_ACA_box_snoRNA;", "snoRNA"),
        ("TP Gene; miRNA;|DR SO; 0000035; riboswitch;", "ncRNA"),
        ("TP Cis-reg; leader;|DR SO; 0000001; some words;", "regulatory_region"),
        ("TP Gene;", "ncRNA"),
    ],
)
def test_a_seed_states_its_type(lines, term):
    assert ontology.stated_type(line.split(" ", 1) for line in lines.split("|")) == term


def test_no_name_of_a_seed_gives_a_type_that_its_own_lines_contradict(public_data):
    typed = 0
    for path in (public_data / "seeds").glob("*.sto"):
        with open(path, errors="replace") as stream:
            head = takewhile(lambda line: line.startswith("#") or not line.strip(), stream)
            notes = [line.rstrip().split(None, 2)[1:] for line in head if re.match(r"#=GF (ID|DE|TP|DR) ", line)]
        term = ontology.type_by_name(" ".join(text for tag, text in notes if tag in ("ID", "DE")))
        stated = " ".join(text for tag, text in notes if tag == "TP" or text.startswith("SO;"))
        assert term == "ncRNA" or re.search(EVIDENCE.get(term, term), stated), path
        typed += term != "ncRNA"
    assert typed


def test_every_type_is_a_term_of_the_sequence_ontology(system_program):
    text = "##gff-version 3\n" + "".join(f"x\t.\t{term}\t1\t2\t.\t+\t.\t.\n" for term in TERMS)
    argv = [system_program("gt"), "gff3validator", "-typecheck", "so"]
    assert re.search("is valid", subprocess.run(argv, input=text, text=True, capture_output=True, check=True).stdout)


def test_a_seeds_type_passes_through_every_kind_of_model_file(cmkit_cli, infernal, tmp_path):
    seed = (SAMPLES / "family.sto").read_text().replace("#=GF ID", "#=GF DR SO; 0000405; Y_RNA;\n#=GF ID")
    (tmp_path / "seed.sto").write_text(seed.replace("made-up hairpins", "riboswitches"))
    model = cmkit.build(tmp_path / "seed.sto", calibrate=False)
    (tmp_path / "text.cm").write_text(format_model(model))
    (tmp_path / "binary.cm").write_bytes(format_binary(model))
    (tmp_path / "infernals.cm").write_text(infernal("cmconvert", "binary.cm").stdout)
    assert "forks" in infernal("cmstat", "text.cm").stdout
    (tmp_path / "pressed.cm").write_text(format_model(model))
    cmkit_cli("cmpress", "pressed.cm")
    for name in ("text.cm", "binary.cm", "infernals.cm", "pressed.cm", "pressed.cm.i1m"):
        (again,) = cmkit.read_models(tmp_path / name)
        assert (ontology.feature_type(again), again.pseudoknots) == ("Y_RNA", model.pseudoknots)
        assert not any("SOTERM" in command for command in again.commands)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", ["genbank", "embl"])
def test_features_of_every_type_are_read_back_from_a_flat_file(layout):
    record = SeqRecord(Seq("ACGT" * 10), id="x", annotations={"molecule_type": "DNA"})
    for at, term in enumerate(TERMS):
        model = replace(MODEL, so_term=term, description='a "quoted" word, and many more ' * 3 + "to wrap")
        places = {"start": 2, "end": 30, "strand": at % 2 or -1, "model_start": 0, "model_end": 1}
        scores = {"score_bits": 20.0, "bias_bits": 0, "e_value": 1e-5, "inclusion_bits": 0}
        rest = {"cut_5": at % 3 == 0, "cut_3": False, "pass_number": 1, "codes": np.zeros(28, np.uint8), "parse": None}
        record.features.append(Hit(model=model, target=Target("x", "", 0), **places, **scores, **rest).to_feature())
    again = SeqIO.read(io.StringIO(format(record, layout)), layout).features
    assert again == record.features
    assert [feature.qualifiers.get("so_term", [feature.type])[0] for feature in again] == TERMS
    assert again[TERMS.index("internal_ribosome_entry_site")].type == "regulatory"


def test_training_keeps_the_type_of_its_first_model():
    first = replace(MODEL, so_term="Y_RNA")
    trained = cmkit.train(SAMPLES / "family.sto", init=first, fix_structure=True, calibrate=False, cpu=1)
    assert trained.model.so_term == "Y_RNA"
