"""The public functions take paths, our objects and Biopython's alike."""

import io

import pytest
from Bio import Align, AlignIO, SeqIO
from Bio.Seq import Seq
from Bio.SeqRecord import SeqRecord
from file_forms import SAMPLES

from cmkit.alphabet import encode
from cmkit.api.inputs import as_alignments, as_family, as_model, as_models, as_sequences
from cmkit.errors import InputError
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
        (Alignment([], []), InputError, "a list of rows"),
        (Alignment(["a"], ["AC"], residue_notes={"PP": {0: "9"}}), InputError, "PP of a has 1 columns"),
        (Alignment(["a"], ["AC"], column_notes={"RF": "x "}), InputError, "RF has 1 columns"),
        (Alignment(["a"], ["AC"], row_notes={"DE": {"a": "text"}}), InputError, "number of its row"),
        (io.StringIO(">a\nACGU\n"), TypeError, "not StringIO"),
        (3, TypeError, "not int"),
    ],
)
def test_objects_are_checked_like_files(given, error, words):
    with pytest.raises(error, match=words):
        as_family(given)
