"""What folding programs and structure databases write gives the same records to every reader."""

from itertools import combinations

import numpy as np
import pytest
from file_forms import FORMS, SAMPLES

from cmkit.errors import InputError
from cmkit.formats.alignments.files import read_alignments, read_family
from cmkit.formats.sequences.files import read_sequences
from cmkit.formats.sequences.folded import read_folded
from cmkit.structure import largest_nested, to_dot_bracket

A, B = "GGGAAACCC", "AGGAAACCA"
ONE, TWO, OPEN = "(((...)))", ".((...)).", "........."


def partners(structure):
    found, stack = [0] * len(structure), []
    for at, mark in enumerate(structure, 1):
        if mark == "(":
            stack.append(at)
        elif mark == ")":
            found[at - 1], found[stack.pop() - 1] = stack[-1], at
    return found


def ct(title, letters, structure, more=""):
    rows = enumerate(zip(letters, partners(structure), strict=True), 1)
    lines = (f"{at}\t{own}\t{at - 1}\t{(at + 1) % 10}\t{partner}\t{at}{more}\n" for at, (own, partner) in rows)
    return f"{len(letters)}\t{title}\n{''.join(lines)}"


def bpseq(letters, structure):
    rows = enumerate(zip(letters, partners(structure), strict=True), 1)
    return "".join(f"{at} {own} {partner}\n" for at, (own, partner) in rows)


def folds(path):
    return [(one.residues, list(map(to_dot_bracket, own))) for one, own in read_folded(path)]


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (f"{A}\n{ONE} ( -1.20)\n{B}\n{TWO} ( -0.30)\n", "x x.2"),
        (f"{A}  -1.20   1.00\n{ONE}  -1.20\n{B}  -0.30   1.00\n{TWO}  -0.30\n", "x x.2"),
        (f"{A}\n{ONE} (-1.2)\n{{((,..))( [ -1.50]\n frequency of mfe structure 0.6\n{B}\n{TWO}\n", "x x.2"),
        (f">a\n{A}\n{ONE}\n{B}\n{TWO}\n", "a x.2"),
        (f"{A}\n{ONE}\n>b\n{B}\n{TWO}\n", "x b"),
        (f"#Name: a\n#Length: 9\n{A}\n{ONE}\n#Name: b\n#Length: 9\n{B}\n{TWO}\n", "a b"),
        ("# File a\n# more\n\nGGGAA\nACCC\n\n(((..\n.)))\n\n# File b\n\nA\nGGAAACCA\n\n.\n((...)).\n", "a b"),
        (f">a\n{A}\n{ONE} #FS\n>b\n{B}\n{TWO} #S\n", "a b"),
        (f">a\n{A}\n{ONE} #S\n...AAA... #1\n...123... #2\n>b\n{B}\nx((xxx))| #S\n", "a b"),
        (f">a\n{A}\n{ONE} (g=1,th=0.5,e=-1.2)\n>b\n{B}\n{TWO}\tbest of 3, by hand\n", "a b"),
        (f">a\n{A}\n{ONE}(-1.20)\n>b\n{B}\n+((+~+))+ ;-0.3\n", "a b"),
        (f">a\n       {A}\n-1.20  {ONE}  []\n>b\n       {B}\n( -0.30)  {TWO}  []\n", "a b"),
        (f">a\n{A}\n>structure\n{ONE}\n>b\n{B}\n>structure\n{TWO}\n", "a b"),
        (f">ENERGY = -1.2  a\n{A}\n{ONE}\n>ENERGY = -0.3  b\n{B}\n{TWO}\n", "a b"),
        (">a\nGGGAA\n(((..\nACCC\n.)))\n>b\nAGG AAA CCA\n.(( ... )).\n", "a b"),
        (ct("a", A, ONE) + ct("ENERGY = -0.3  b", B, TWO), "a b"),
        (ct("dG = -1.2 [initially -1.3] a", A, ONE, "\t0\t0") + "\n" + ct("dG = -0.3\tb", B, TWO, "\t0\t0"), "a b"),
        (ct("", A, ONE) + ct("ENERGY = -0.3", B, TWO), "x x.2"),
        (f"Filename: a\nOrganism: none\nSee elsewhere\n{bpseq(A, ONE)}Filename: b\n{bpseq(B, TWO)}", "a b"),
        (f">a\n{bpseq(A, ONE)}>b\n{bpseq(B, TWO)}", "a b"),
        (f"# a comment\n{bpseq(A, ONE)}{bpseq(B, TWO)}", "x x.2"),
    ],
)
def test_two_rnas_stay_two_and_keep_their_structures(saved, text, names):
    path = saved(text, "x.txt")
    assert [(one.name, one.residues) for one in read_sequences(path)] == list(zip(names.split(), [A, B], strict=True))
    assert folds(path) == [(A, [ONE]), (B, [TWO])]
    (alignment,) = read_alignments(path)
    structures = {row: text.replace("~", ".") for row, text in alignment.residue_notes["SS"].items()}
    assert (alignment.names, alignment.rows, structures) == (names.split(), [A, B], {0: ONE, 1: TWO})


def test_an_open_chain_without_a_name_or_an_energy_ends_its_record(saved):
    assert folds(saved(f"{A}\n{OPEN}\n{B}\n{TWO}\n")) == [(A, [OPEN]), (B, [TWO])]


def test_records_stay_apart_across_the_edges_of_blocks(saved, monkeypatch):
    monkeypatch.setattr("cmkit.formats.io.source._HEAD_BYTES", 12)
    path = saved(f">a\n{A}\n{ONE}\n{B}\n{TWO}\n>c\nGGG\nAAA\nCCC\n<<<...\n>>>\n>d\n{B}\n")
    for size in range(1, 30):
        monkeypatch.setattr("cmkit.formats.io.source.BLOCK_BYTES", size)
        assert [one.residues for one in read_sequences(path)] == [A, B, A, B]


def test_the_tables_of_one_sequence_are_its_structures(saved):
    assert folds(saved(ct("ENERGY = -1.2 a", A, ONE) + ct("ENERGY = -0.3 a", A, TWO))) == [(A, [ONE, TWO])]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["knot.ct", "knot.bpseq"])
def test_a_table_keeps_its_pseudoknot_in_every_form(saved, name, form):
    found = read_family(saved(FORMS[form]((SAMPLES / name).read_bytes())))
    assert (found.names, found.rows, found.column_notes) == (["knot"], ["GGACUUCCAAGA"], {"SS_cons": "(((AA))).aa."})


@pytest.mark.parametrize("seed", range(30))
def test_no_nested_set_of_pairs_is_larger(seed):
    rng = np.random.default_rng(seed)
    pairs = [tuple(sorted(pair)) for pair in (3 * rng.permutation(10)).reshape(-1, 2).tolist()]
    pairs += [(left + 1, right - 1) for left, right in pairs if rng.random() < 0.5]

    def is_nested(chosen):
        return not any(a < c < b < d for (a, b), (c, d) in combinations(sorted(chosen), 2))

    kept = largest_nested(pairs)
    assert set(kept) <= set(pairs) and is_nested(kept)
    assert not any(map(is_nested, combinations(pairs, len(kept) + 1)))


@pytest.mark.parametrize(
    ("read", "text", "words"),
    [
        (read_sequences, ">a\nAC\n>b\nAC--\n--GU\n", "gaps are dropped, from b on; positions count residues"),
        (read_sequences, ">a\n..\nACGU\n", "gaps are dropped"),
        (read_sequences, "LOCUS a 5 bp\nORIGIN\n 1 ac-gt\n//\n", "gaps are dropped"),
        (read_sequences, f">a\n{A}\n{ONE}\n{B}\n{TWO}\n", "after the structure of a are read as input.2"),
        (read_folded, f">a\n{A}\n|((xxx)).\n", "the marks x | in the structure of a are read as unpaired"),
        (read_folded, f">a\n{A}\n((A.)).a.\n", "pseudoknots of 1 of 1"),
        (read_folded, "# STOCKHOLM 1.0\na ACGU\n#=GC SS_cons_1 <..>\n//\n", "pseudoknots of SS_cons_1"),
        (read_folded, f">a\n{A}\n..AA..... #1\n", "anchors of a on line 3"),
        (read_folded, ct("a", A, ONE).replace("\t3\t5\t", "\t3\t0\t"), "several strands"),
        (read_family, f">a\n{A}\n{ONE}\n{TWO}\n", "a has 2 structures, and the first is used"),
        (read_family, f">a\n{A}\n{ONE}\n>b\nGAAAC\n(...)\n", "structures are not used"),
        (read_family, "# STOCKHOLM 1.0\n#=GS b WT 2\na ACGU\n//\n", "no row has the name b"),
        (read_family, "# STOCKHOLM 1.0\na ACGU\n#=GC SS_cons <++>\n//\n", "the marks + in #=GC SS_cons"),
        (read_family, "# STOCKHOLM 1.0\na ACGU\n#=Gc SS_cons <..>\n//\n", "#=Gc line on line 3 is not known"),
    ],
)
def test_what_is_dropped_gets_a_warning(saved, caplog, read, text, words):
    found = read(saved(text))
    assert read is read_family or list(found)
    assert words in caplog.text


@pytest.mark.parametrize("text", [f">a\n{A}--\n", f">a\n{A}\n{OPEN}\n>b\n{A}\n{ONE}\n", "CLUSTAL\n\na A--C\n"])
def test_no_warning_for_gaps_that_move_nothing_or_belong_to_an_alignment(saved, caplog, text):
    assert list(read_sequences(saved(text))) and not caplog.text


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (f"{A}\n{ONE}\n{B}\n{A}\n", 3, "no name line, and no structure of its length"),
        (f"{A}\n{B}\n{ONE}\n", 1, "no name line"),
        (f">a\n{A}\n(((...)).\n{B}\n{TWO}\n", None, "do not balance"),
        (">a\nGGG&CCC\n(((&)))\n", 2, "one strand"),
        (ct("a", A, ONE).rsplit("9\tC", 1)[0], 9, "has 8 residues, but states 9"),
        (ct("a", A, ONE).replace("4\tA\t3\t5\t0\t4", "4\tA\t3"), 5, "lacks a field"),
        (ct("a", A, ONE) + "9 b\n", 11, "no residues"),
        (bpseq(A, ONE).replace("9 C 1\n", ""), 1, "residue 1 pairs with 9, which does not"),
        (bpseq(A, ONE).replace("5 A 0\n", ""), 5, "residue 5 should come here"),
        (bpseq(A, ONE).replace("5 A", "5 P"), 5, "not a nucleotide"),
    ],
)
def test_faults_name_their_line(saved, text, line, words):
    for read in (read_sequences, read_folded):
        with pytest.raises(InputError) as raised:
            list(read(saved(text)))
        assert words in str(raised.value) and raised.value.line == line and raised.value.remedy


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("ID   bare\nSQ\n     acgtacgtac\n//\n", "bare"),
        ("ID   bare standard\nAC   -\nSQ   10 BP\n     acgtacgtac\n", "bare"),
        ("LOCUS       NODE_7_cov_2.2510 bp   DNA linear\nORIGIN\n 1 acgtacgtac\n//\n", "NODE_7_cov_2.25"),
        ("LOCUS       scaffold_with_a_name1010 bp DNA\nORIGIN\n 1 acgtacgtac\n", "scaffold_with_a_name10"),
        ("LOCUS       a_long_name10 bp\nVERSION     X1.2\nORIGIN\n 1 acgtacgtac\n//\n", "X1.2"),
    ],
)
def test_short_and_crowded_first_lines_of_flat_files(saved, caplog, text, name):
    found = read_sequences(saved(text + text.replace("acgtacgtac", "ggggcccctt")))
    assert [(one.name, one.residues) for one in found] == [(name, "ACGUACGUAC"), (f"{name}.2", "GGGGCCCCUU")]
    assert "states" not in caplog.text


def test_a_flat_record_without_sequence_or_end_is_not_joined_to_the_next(saved):
    with pytest.raises(InputError, match="line 3: the record a is cut off"):
        list(read_sequences(saved("LOCUS a 9 bp\nDEFINITION x\nLOCUS b 2 bp\nORIGIN\n 1 ac\n//\n")))
