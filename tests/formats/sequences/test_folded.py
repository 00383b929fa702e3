"""Reading sequences with the structures that folding programs and alignments give them."""

import gzip

import pytest

from cmkit.errors import InputError
from cmkit.formats.sequences.folded import read_folded
from cmkit.structure import to_dot_bracket

ONE, TWO, OPEN = "(((...)))", ".((...)).", "........."


@pytest.fixture
def read(tmp_path):
    def read_content(content):
        (tmp_path / "in").write_bytes(content if isinstance(content, bytes) else content.encode())
        return [
            (one.name, one.residues, list(map(to_dot_bracket, folds))) for one, folds in read_folded(tmp_path / "in")
        ]

    return read_content


@pytest.mark.parametrize(
    ("text", "structures"),
    [
        (f">a\nGGGAAACCC\n{ONE} ( -1.20)\n", [ONE]),
        (f">a\nGGGAAACCC\n{OPEN} (  0.00)\n", [OPEN]),
        (f">a\ngggaa\naccc\n{OPEN}", [OPEN]),
        (">a\nGGGAAACCC\n<<<...\n>>>\n", [ONE]),
        (f">a [100]\nGGGAAACCC  -1.20   1.00\n{ONE}  -1.20\n{TWO}  -0.30\n{OPEN}   0.00\n", [ONE, TWO, OPEN]),
        (f">a\nGGGAAACCC\n{ONE}\n{OPEN}\n{TWO}\n", [ONE, OPEN, TWO]),
        (
            f">a\nGGGAAACCC\n{ONE} ( -1.20)\n{{((,..))}} [ -1.50]\n{TWO} {{ -0.30 d=0.83}}\n"
            " frequency of mfe structure in ensemble 0.61; ensemble diversity 1.20\n",
            [ONE, TWO],
        ),
        (">a\nGGG-AAA\n...\nCCC\n", []),
        ("# STOCKHOLM 1.0\na GGGA-AACCC\n#=GC SS_cons <<<<>..>>>\n//\n", [ONE]),
        (f"# STOCKHOLM 1.0\na GGGAAACCC\n#=GR a SS {TWO}\n#=GC SS_cons {ONE}\n//\n", [TWO]),
        ("CLUSTAL W\n\na GGGA-AACCC\n#S (((()..)))\n", [ONE]),
        (">a\n--GGGAAA\nCCC\n>structure\n..\n<<<...\n>>>\n", [ONE]),
        ("@a\nGGGAAACCC\n+\n(((...)))\n", []),
    ],
)
def test_forms(read, text, structures):
    for content in (text, text.replace("\n", "\r\n").encode("utf-16"), gzip.compress(text.encode())):
        assert read(content) == [("a", "GGGAAACCC", structures)]


def test_a_star_is_a_residue_of_the_structure_too(read):
    assert read(f">a\nGGG*AACCC\n{ONE}\n") == [("a", "GGGNAACCC", [ONE])]


def test_records_without_names_are_numbered(read):
    assert read(f"GGGAAACCC\n{ONE} ( -1.20)\nAGGAAACCA\n{TWO} ( -0.30)\n") == [
        ("sequence1", "GGGAAACCC", [ONE]),
        ("sequence2", "AGGAAACCA", [TWO]),
    ]


def test_structures_stay_with_their_sequences_past_empty_and_repeated_records(read):
    found = read(f">a\n>b\nGGGAAACCC\n{ONE}\n>b\nAGGAAACCA\n")
    assert found == [("b", "GGGAAACCC", [ONE]), ("b.2", "AGGAAACCA", [])]


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (f">a\nGGGAAACCC\n{ONE}\n(((...)).\n", 4, "never closed"),
        (">a\nGGGAAACCC\n((...))\n>b\nACGU\n", 3, "differ in length"),
        (">a\nMKLLPEFQ\n", 2, "protein"),
        ("ACGUACGUACGUACGU\n", 1, "without a name line"),
        ("", None, "empty"),
    ],
)
def test_faults_name_their_line(read, text, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(text)
    assert caught.value.line == line
