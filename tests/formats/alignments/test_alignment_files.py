"""Alignments in each format and form, and the messages for broken ones."""

import io
import re

import pytest
from file_forms import FORMS, SAMPLES
from hypothesis import given, settings
from hypothesis import strategies as st

from cmkit import limits
from cmkit.errors import InputError
from cmkit.formats.alignments.files import alignments_in, read_alignments, read_family, write_alignment
from cmkit.formats.io.source import Source
from cmkit.sequences import Alignment

NAMES, ROWS = ["one", "two", "three"], ["AGC-AGCGCUUGCA", "AGCAAGCGCU-GCA", "UGG-ACCCGUUCGN"]
STOCKHOLM = (SAMPLES / "family.sto").read_text()
FAMILY = Alignment(
    NAMES,
    ROWS,
    [("ID", "forks"), ("AC", "XX00001"), ("DE", "Two made-up hairpins"), ("GA", "12.30")],
    {"SS_cons": ".<<.A>><<a.>>."},
    {"DE": {0: "the first"}},
    {"PP": {1: "9988776655.443"}},
)
HEAD = "# STOCKHOLM 1.0\n"


def parsed(text):
    return list(alignments_in(Source("text", iter([text.encode()]))))


def written(alignment, name):
    write_alignment(alignment, stream := io.StringIO(), name)
    return stream.getvalue()


@pytest.mark.parametrize("form", FORMS)
def test_every_format_in_every_form(saved, form):
    assert list(read_alignments(saved(FORMS[form](STOCKHOLM.encode())))) == [FAMILY]
    for name in ("family.aln", "family.afa"):
        (found,) = read_alignments(saved(FORMS[form]((SAMPLES / name).read_bytes())))
        assert (found.names, found.rows) == (NAMES, ROWS)


@pytest.mark.parametrize(
    "text",
    [
        STOCKHOLM.replace("//\n", ""),
        STOCKHOLM.replace("\n\n", "\n"),
        STOCKHOLM.replace(HEAD, ""),
        STOCKHOLM.replace(HEAD, "# by hand\n#stockholm 1.0\n# a remark\n"),
        STOCKHOLM.replace("\n", "\n  "),
        STOCKHOLM.replace("AGC-AGCG", "1 AGC- AGCG 7"),
    ],
)
def test_spellings_of_stockholm(text):
    assert parsed(text) == [FAMILY]


def test_many_alignments_even_without_their_ends():
    found = parsed(STOCKHOLM + STOCKHOLM.replace("//\n", "") + STOCKHOLM)
    assert found == [FAMILY] * 3 and [one.line for one in found] == [1, 21, 40]


@pytest.mark.parametrize("structure", [".((....))(..).", ".((.[[.))..]].", ".<<.AA.>>..aa."])
def test_brackets_of_any_kind_may_cross(structure):
    assert parsed(f"{HEAD}a {ROWS[0]}\n#=GC SS_cons {structure}\n//\n")[0].column_notes["SS_cons"] == structure


@pytest.mark.parametrize(
    "text",
    [
        f"{HEAD}a AC\n#=GR a PP 12\na GU\n#=GR a PP 34\n\na A\n#=GR a PP 5\na C\n#=GR a PP 6\n//\n",
        "CLUSTAL\n\na AC\na GU\n\na A\na C\n",
        ">a\nACA\n>a\nGUC\n",
    ],
)
def test_repeated_names_stay_distinct(text):
    (found,) = parsed(text)
    assert (found.names, found.rows) == (["a", "a.2"], ["ACA", "GUC"])
    assert found.residue_notes in ({}, {"PP": {0: "125", 1: "346"}})


@pytest.mark.parametrize(
    ("text", "structure"),
    [
        (">x\nGGGAAAUCC\n(((...))) ( -1.20)\n", "(((...)))"),
        (">x\nGGGAAAUCC\n(((...))) ( -1.20)\n.((...)). { -0.30 d=0.83}\n frequency of mfe 0.6\n", "(((...)))"),
        (">x\nGGG\nAAA\nUCC\n(((\n...\n)))\n", "(((...)))"),
        (">x\nGGGAAA\nUCC\n<<<...\n>>>\n", "<<<...>>>"),
        (">x\nGGG\nAAAUCC\n...\n((..))\n", "...((..))"),
        (">x\nGGGAAAUCC\n.........\n", "........."),
        (">x\nGGGAAAUCC\n>SS_cons\n((A..))a.\n", "((A..))a."),
        ("GGGAAAUCC\n(((...)))\n", "(((...)))"),
        (f"{HEAD}x GGGAAAUCC\n#=GR x SS (((...)))\n//\n", "(((...)))"),
        ("CLUSTAL W --- LocARNA\n\nx  GGGAAAUCC\n#S (((...)))\n", "(((...)))"),
    ],
)
def test_one_sequence_with_its_structure_is_an_alignment(saved, text, structure):
    found = read_family(saved(text, "x.txt"))
    assert (found.names, found.rows, found.column_notes) == (["x"], ["GGGAAAUCC"], {"SS_cons": structure})


@pytest.mark.parametrize(
    ("text", "is_aligned"),
    [
        (">a\nAC-U\n>b\nACGU\n", True),
        (">a\nACggU\n>b\nA-U\n", True),
        (">a\nACGU\n>b\nACGU\n", False),
        (">a\nAC-U\n>b\nACGUU\n", False),
        (">a\nGAAC\n(..)\n>b\nGAAAC\n(...)\n", False),
        ("@a\nACGU\n+\nIIII\n", False),
    ],
)
def test_a_family_is_aligned_if_its_content_says_so(saved, text, is_aligned):
    assert isinstance(read_family(saved(text)), Alignment if is_aligned else list)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (STOCKHOLM.replace("CU-GCA", "CU-GC"), 16, "two has 13 columns, but one has 14"),
        (STOCKHOLM.replace("AGC-AGCG", "AGC-AGCGG"), 9, "one has 15 columns"),
        (STOCKHOLM.replace("three        GUUCGN\n", ""), 12, "three has 8 columns"),
        (STOCKHOLM.replace("<a.>>.", "<a.>>"), 19, "SS_cons has 13 columns"),
        (STOCKHOLM.replace("55.443", "55.44"), 17, "#=GR two PP has 13"),
        (STOCKHOLM.replace("<a.>>.", "<a.>.."), 13, "the '<' in SS_cons column 8 is never closed"),
        (STOCKHOLM.replace("<a.>>.", "<a.>>>"), 19, "column 14 is never opened"),
        (STOCKHOLM.replace("GUUCGN", "MELFPQ"), 18, "protein"),
        (STOCKHOLM.replace("GUUCGN", "GU?CGN"), 18, "'?' in column 16 of three"),
        (STOCKHOLM.replace("#=GR two PP  55", "#=GR ten PP  55"), 17, "no row has that name"),
        (f"{HEAD}#=GC SS_cons\n", 2, "needs a tag and its text"),
        (f"{HEAD}ACGU\n", 2, "no name"),
        (f"{HEAD}//\n", 1, "no sequences"),
        (f"{HEAD}#=GF SQ 3\na ACGU\n", 3, "cut off after 1 of its 3"),
        ("CLUSTAL\n\na ACGU\nb ACG\nc ACGU\n", 4, "b has 3 columns"),
        (f"{HEAD}a AC\nb AC\nc AC\n\na GU\nc GU\n//\n", 3, "b has 2 columns, but a has 4"),
        ("CLUSTAL\n\na AC\nb AC\nc AC\n\na GU\nb GU\n", 5, "c has 2 columns"),
        (">a\nac-guu\n>b\nac-guu\n>c\nac-g\n", 6, "c has 4 columns"),
        (">a\nACGU\n>b\nACGUU\n", 4, "use cmtrain"),
        ("CLUSTAL\n\x0c\n", 1, "no sequences"),  # found by fuzzing
        (">a\nAC-U\n>b\nACG\n>c\nACGU\n", 4, "b has 3 columns"),
        (">a\nGAAAC\n(..)\n", 3, "the structure of a has 4 columns"),
        (">a\nGAAAC\n((..)\n", 3, "never closed"),
        ("INFERNAL1/a [1.1]\n", 1, "swapped"),
        ("", None, "empty"),
    ],
)
def test_faults_name_file_line_cause_and_remedy(text, line, words):
    with pytest.raises(InputError) as raised:
        parsed(text)
    assert (raised.value.path, raised.value.line) == ("text", line)
    assert words in str(raised.value) and raised.value.remedy


def test_an_unused_structure_may_be_unbalanced(saved):
    assert next(read_alignments(saved(STOCKHOLM.replace("<a.>>.", "<a.>..")), check_structure=False)).rows == ROWS


def test_a_family_is_one_alignment(saved):
    with pytest.raises(InputError, match="line 21: a second alignment"):
        read_family(saved(STOCKHOLM * 2))


@pytest.mark.parametrize("name", ["family.sto", "family.aln", "family.afa"])
def test_the_limit_on_size(monkeypatch, name):
    monkeypatch.setattr(limits, "ALIGNMENT_CELLS", 30)
    with pytest.raises(InputError, match="above the limit of 30"):
        list(read_alignments(SAMPLES / name))


def test_a_deep_structure_needs_no_recursion():
    assert parsed(f">x\n{'G' * 5000}{'C' * 5000}\n{'(' * 5000}{')' * 5000}\n")[0].width == 10_000


@st.composite
def alignments(draw):
    names = draw(st.lists(st.text("a#/é=GF", min_size=1, max_size=4), min_size=1, max_size=4, unique=True))
    width, repeats = draw(st.integers(1, 9)), draw(st.sampled_from([1, 50]))
    rows = [draw(st.text("ACGUacgtN-.", min_size=width, max_size=width)) * repeats + "A" for _ in names]
    return Alignment(
        names, rows, [("CC", "a b")], {"RF": "x" * len(rows[0])}, {"DE": {0: "c\nd"}}, {"PP": {0: rows[0]}}
    )


@settings(derandomize=True, max_examples=60, deadline=None)
@given(alignments())
def test_round_trips(alignment):
    for name in ("Stockholm", "pfam"):
        assert parsed(written(alignment, name)) == [alignment]
    for name in ("afa", "clustal"):
        (again,) = parsed(written(alignment, name))
        assert (again.names, again.rows) == (alignment.names, alignment.rows)


def test_a2m_round_trip():
    alignment = Alignment(["a", "b"], ["g.AC..-U", "ggA-cuGU"], column_notes={"RF": "..xx~.xx"})
    assert written(alignment, "a2m") == ">a\ngAC-U\n>b\nggA-cuGU\n"
    assert parsed(written(alignment, "a2m"))[0].rows == alignment.rows


def test_phylip_names_are_cut_only_while_they_stay_distinct():
    assert written(Alignment(["a_long_name_1"], ["a.C"]), "phylip") == " 1 3\na_long_nam A-C\n"
    assert "a_long_name_2 A" in written(Alignment(["a_long_name_1", "a_long_name_2"], ["A", "A"]), "phylip")


@pytest.mark.parametrize("name", ["stockholm", "pfam", "afa", "a2m", "clustal", "phylip"])
def test_the_layout_is_infernals(infernal, saved, name):
    saved(f">one some words\n{'AGCAGCGCUUGCA' * 17}\n>a_longer_name\nUGGACCCGUUCGA\n", "two.fa")

    def aligned(name):
        options = ["--cpu", 0, "-g", "--notrunc", "--outformat", name]
        return infernal("cmalign", *options, SAMPLES / "family.cm", "two.fa").stdout

    ours = written(parsed(aligned("pfam"))[0], name)
    assert re.sub(" +\n", "\n", ours) == re.sub(" +\n", "\n", aligned(name))
