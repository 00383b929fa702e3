"""SELEX, PHYLIP, and Clustal as other programs write it."""

import pytest
from file_forms import FORMS, SAMPLES

from cmkit.errors import InputError
from cmkit.formats.alignments.files import read_alignments, read_family
from cmkit.formats.sequences.files import read_sequences

ROWS = ["GGGA-AACCCUU", "GGCAUAAGCC--"]
BLOCKS = "a GGGA-AAC\nb GGCAUAAG\n\na CCUU\nb CC--\n"
STRUCTURE = "<<<....>>>.."


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["family.selex", "family.phy"])
def test_every_form(saved, name, form):
    found = read_family(saved(FORMS[form]((SAMPLES / name).read_bytes())))
    assert (found.names, found.rows) == (["one", "two", "three"], read_family(SAMPLES / "family.sto").rows)


def test_named_selex_alignments_can_be_joined(saved):
    one = read_family(SAMPLES / "family.selex")
    assert list(read_alignments(saved((SAMPLES / "family.selex").read_text() * 2))) == [one, one]


def test_selex_keeps_its_annotation():
    found = read_family(SAMPLES / "family.selex")
    assert found.file_notes == [("ID", "forks"), ("GA", "12.30 12.30")]
    assert found.column_notes == {"SS_cons": ".<<.A>><<a.>>.", "RF": "xxx.xxxxxxxxxx"}
    assert found.row_notes == {"WT": {0: "2.0000", 1: "1.0000"}, "AC": {0: "X1"}, "DE": {0: "the first"}}
    assert found.residue_notes == {"SS": {1: ".<<..>>......."}}


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("a    GG AC\nb      CACU\n#=CS <   >\n", ["GG.AC.", "..CACU"]),
        ("#=CS <...>\na    GGAC\nb     GACC\n", ["GGAC.", ".GACC"]),
        ("#=RF xxxx\na    GGAC\nb     GACC\n", ["GGAC.", ".GACC"]),
    ],
)
def test_spaces_in_selex_are_gaps(saved, caplog, text, rows):
    assert read_family(saved(text)).rows == rows and "read as gaps" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        f"#=CS >>>....<<<..\na {ROWS[0]}\nb {ROWS[1]}\n",
        f"% a comment\na {ROWS[0]}\nb {ROWS[1]}\n#=CS {STRUCTURE}\n",
        f"a {ROWS[0]}\nb {ROWS[1]}\n#=GC SS_cons {STRUCTURE}\n//\n",
        f"CLUSTAL W --- LocARNA\n\na {ROWS[0]}\nb {ROWS[1]}\n#A1 ...AA.......\n#FS {STRUCTURE}\n",
        "CLUSTAL W\n\na GGGA-AACC\nb GGCAUAAGC\nalifold <<<....>>\n\na CUU\nb C--\nalifold >.. (-1.2 = -1.0 + -0.2)\n",
    ],
)
def test_a_structure_is_found_wherever_it_is_written(saved, text):
    found = read_family(saved(text))
    assert (found.names, found.rows, found.column_notes["SS_cons"]) == (["a", "b"], ROWS, STRUCTURE)


@pytest.mark.parametrize(
    "title",
    ["MUSCLE (3.8)", "PROBCONS version 1.12 multiple sequence alignment", "clustal w", "T-COFFEE 13, SCORE=99", "X"],
)
def test_clustal_under_any_title_and_joined(saved, title):
    found = list(read_alignments(saved(f"{title}\n\n{BLOCKS}\n" * 2)))
    assert [(one.names, one.rows) for one in found] == [(["a", "b"], ROWS)] * 2


def test_a_description_in_clustal_is_not_residues(saved):
    found = read_family(
        saved(f"Kalign (3) multiple sequence alignment\n\na tRNA     {ROWS[0]}\nb rRNA     {ROWS[1]}\n")
    )
    assert (found.rows, found.row_notes) == (ROWS, {"DE": {0: "tRNA", 1: "rRNA"}})


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("2 12\nHomo sapieGGGA-AACCCUU\nMus 1     GGCAUAAGCC--\n", "Homo_sapie Mus_1"),
        ("2 12\nrow 1     GGGA-AACCCUU\nrow 2     GGCAUAAGCC--\n", "row_1 row_2"),
        ("2 12\nsequence_11 GGGA-AACCCUU\nsequence_12 GGCAUAAGCC--\n", "sequence_11 sequence_12"),
        (" 2 12 I\ncat        GGGA- AAC\nrat        GGCAU AAG\n\n           CCUU\n           CC--\n", "cat rat"),
        (" 2 12\ncat        GGGA-AAC\nCCUU\nrat        GGCAUAAG\nCC--\n", "cat rat"),
        ("2 12\ncat\nGGGA-AAC\nCCUU\nrat\nGGCAUAAG\nCC--\n", "cat rat"),
        ("2 12\na  GGGA-AACCCUU\nb  ..C.U..G..--\n", "a b"),
    ],
)
def test_the_layouts_of_phylip(saved, text, names):
    assert [(one.names, one.rows) for one in read_alignments(saved(text * 2))] == [(names.split(), ROWS)] * 2


def test_a_question_mark_in_phylip_is_missing_data(saved):
    path = saved("2 4\na ??GU\nb AC.U\n")
    assert read_family(path).rows == ["~~GU", "AC.U"]
    assert [one.residues for one in read_sequences(path)] == ["GU", "ACU"]


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("3 4\na ACGU\nb ACGU\n", 1, "2 sequences, where 3 are stated"),
        ("2 4\na ACGU\nb ACG\n", 3, "b has 3 columns, where 4 are stated"),
        ("2 4\na ACGU\nb AC!U\n", 3, "'!' in column 5 of b"),
        ("2 4\n", 1, "no sequences"),
        ("#=SS <..>\na    ACGU\n", 1, "follows no row"),
        ("#=CS <...\na    ACGU\n", 1, "never closed"),
        ("#=ID empty\n", 1, "no sequences"),
    ],
)
def test_faults_name_their_line(saved, text, line, words):
    with pytest.raises(InputError) as raised:
        read_family(saved(text))
    assert words in str(raised.value) and raised.value.line == line and raised.value.remedy


@pytest.mark.parametrize("name", ["selex", "phylip", "phylips", "clustallike"])
def test_what_infernal_writes(infernal, saved, name):
    saved(f">one\n{'AGCAGCGCUUGCA' * 9}\n>two\nUGGACCCGUUCGA\n", "two.fa")
    options = ["--cpu", 0, "-g", "--notrunc", SAMPLES / "family.cm", "two.fa"]
    found, expected = (
        read_family(saved(infernal("cmalign", "--outformat", own, *options).stdout)) for own in (name, "pfam")
    )
    assert found.names == expected.names
    assert [row.upper().replace(".", "-") for row in found.rows] == [
        row.upper().replace(".", "-") for row in expected.rows
    ]
    assert name != "selex" or found.column_notes == expected.column_notes
