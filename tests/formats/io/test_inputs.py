"""The public functions take paths, our objects and Biopython's alike."""

import io
import re
import subprocess
import sys

import pytest
from Bio import Align, AlignIO, SeqIO
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord
from file_forms import SAMPLES

from cmkit.alphabet import encode
from cmkit.api.inputs import as_alignments, as_family, as_folded, as_model, as_models, as_sequences
from cmkit.errors import InputError
from cmkit.scfg.results import Folded
from cmkit.sequences import Alignment, Sequence

FASTA, STOCKHOLM, MODEL = (SAMPLES / name for name in ("targets.fa", "family.sto", "family.cm"))


def fields(given):
    return [(one.name, one.description, one.residues) for one in as_sequences(given)]


def test_sequences_from_anything():
    expected = fields(FASTA)
    for given in (str(FASTA), [FASTA], SeqIO.parse(FASTA, "fasta"), SeqIO.index(FASTA, "fasta"), as_sequences(FASTA)):
        assert fields(given) == expected
    assert fields(Seq("ac-gt")) == fields(SeqRecord(Seq("ACGU"))) == [("unnamed", "", "ACGU")]
    assert fields([Sequence("a b", encode("A-C"))] * 2) == [("a_b", "", "AC"), ("a_b.2", "", "AC")]
    assert fields(as_family(STOCKHOLM)) == fields(STOCKHOLM)


def test_alignments_from_both_of_biopythons_classes(saved):
    path = saved("# STOCKHOLM 1.0\na GA-AC\nb GAAAC\n#=GC SS_cons <...>\n#=GC RF xx.xx\n//\n")
    for given in (AlignIO.read(path, "stockholm"), Align.read(path, "stockholm")):
        for found in (as_family(given), *as_alignments([given])):
            assert (found.names, found.rows) == (["a", "b"], ["GA-AC", "GAAAC"])
            assert found.column_notes == {"SS_cons": "<...>", "RF": "xx.xx"}


def test_biopython_alignments_keep_their_weights_and_cutoffs(saved):
    path = saved("# STOCKHOLM 1.0\n#=GF GA 25.0\n#=GS a WT 0.5\na GAAC\nb GAAC\n//\n")
    old, new = (as_family(reader.read(path, "stockholm")) for reader in (AlignIO, Align))
    assert old.row_notes["WT"] == new.row_notes["WT"] == {0: "0.5"} and new.note("GA") == "25.0"


def test_a_description_may_start_with_the_name():
    assert fields(Sequence("5S", "ACGU", "5S rRNA")) == [("5S", "5S rRNA", "ACGU")]


def test_a_list_keeps_the_alignments_and_structures_of_its_items():
    assert as_family([STOCKHOLM]) == as_family(STOCKHOLM)
    folded = Folded(Sequence("one", "GAAAC"), "(...)")
    assert as_family(folded).column_notes == {"SS_cons": "(...)"}
    found = as_folded([STOCKHOLM, Sequence("bare", "AC"), folded, as_family(STOCKHOLM)])
    assert [len(structures) for _, structures in found] == [1, 1, 1, 0, 1, 1, 1, 1]
    assert len({sequence.name for sequence, _ in found}) == 8


def test_models():
    model = as_model(MODEL)
    assert as_model(model) is model and len(list(as_models([model, MODEL]))) == 2
    with pytest.raises(InputError, match="more than one model"):
        as_model([model, model])


@pytest.mark.parametrize(
    ("given", "error", "words"),
    [
        (SeqRecord(Seq("MKVLEF"), "p"), InputError, "protein"),
        (Sequence("a", encode("AC!")), InputError, "not a nucleotide"),
        (SeqRecord(Seq(None, 9), "undefined"), InputError, "no sequence"),
        ([], InputError, "no sequence"),
        (Alignment(["a", "b"], ["AC", "A"]), InputError, "b has 1 columns"),
        (Alignment(["a"], ["AC"], column_notes={"RF": "x"}), InputError, "RF has 1 columns"),
        (Alignment([], []), InputError, "not empty"),
        (Alignment(["a"], ["AC"], residue_notes={"PP": {0: "9"}}), InputError, "PP of a has 1 columns"),
        (Alignment(["a"], ["AC"], column_notes={"RF": "x "}), InputError, "RF has 1 columns"),
        (Alignment(["a"], ["AC"], row_notes={"DE": {"a": "text"}}), InputError, "number of its row"),
        (io.StringIO(">a\nACGU\n"), TypeError, "not StringIO"),
        (Alignment(["a"], [""]), InputError, "not empty"),
        (Alignment(["a"], ["AC"], column_notes=None), TypeError, "as a dict"),
        (Alignment(["a"], ["AC"], row_notes={"WT": {0: 1.0}}), TypeError, "text, not float"),
        (Sequence("a", "AC", None), TypeError, "text, not NoneType"),
        (3, TypeError, "not int"),
    ],
)
def test_objects_are_checked_like_files(given, error, words):
    with pytest.raises(error, match=words):
        as_family(given)


def test_plain_fasta_imports_no_other_reader():
    script = f"import sys, cmkit.api.inputs as a; list(a.as_sequences({str(FASTA)!r})); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "sequences.fasta" in loaded
    assert not re.search(
        r"formats\.\w+\.(dot_bracket|records|pair_tables|genbank|fastq|selex|phylip|clustal|stockholm)\b", loaded
    )
