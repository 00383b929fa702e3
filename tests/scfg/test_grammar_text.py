"""The grammar format: what it accepts, and the line and cause of what it refuses."""

import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scfg_reference import grammar_of, random_grammar

from cmkit import scfg
from cmkit.errors import InputError
from cmkit.scfg.builtin import builtin_names
from cmkit.scfg.text import grammar_lines, parse_grammar

TEXT = "scfg 1\n# café\nwindow 9\npair stem gc 0.5 AT 1/2\nS -> stem(S) 0.6 | L 0.4\nL -> gaaa 0.9\n  | n*3 0.1\n"


def assert_same(one, other):
    assert (one.start, one.stochastic, one.window) == (other.start, other.stochastic, other.window)
    assert [rule[:2] for rule in one.rules] == [rule[:2] for rule in other.rules]
    assert [rule.weight for rule in one.rules] == pytest.approx([rule.weight for rule in other.rules])
    assert list(one.tables) == list(other.tables)
    assert all(np.allclose(one.tables[name], other.tables[name]) for name in one.tables)


def test_a_grammar_is_read_as_written():
    grammar = scfg.from_text(TEXT)
    assert [(str(rule), rule.weight, rule.line) for rule in grammar.rules] == [
        ("S -> stem( S )", 0.6, 5),
        ("S -> L", 0.4, 5),
        ("L -> g a a a", 0.9, 6),
        ("L -> n n n", 0.1, 7),
    ]
    assert grammar.tables["stem"][0, 3] == grammar.tables["stem"][2, 1] == 0.5


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("latin-1"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace(" ", "\t").replace("\n", " \n\n").strip().encode(),
        TEXT.replace("->", "→").encode(),
        gzip.compress(TEXT.encode(), mtime=0),
    ],
    ids=["bom", "utf-16", "latin-1", "crlf", "cr", "spacing", "arrow", "gzip"],
)
def test_a_file_reads_the_same_however_it_is_saved(content, tmp_path):
    (tmp_path / "g").write_bytes(content)
    assert_same(scfg.read_grammar(tmp_path / "g"), scfg.from_text(TEXT))


@pytest.mark.parametrize("source", [*builtin_names(), *range(5)])
def test_writing_and_reading_changes_nothing(source):
    is_builtin = isinstance(source, str)
    grammar = scfg.read_grammar(source) if is_builtin else random_grammar(np.random.default_rng(source), True)
    assert_same(parse_grammar(grammar_lines(grammar)), grammar)


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("S -> a;T -> a Missing", 3, "Missing is not defined"),
        ("S -> loop", 2, "loop is not defined"),
        ("S -> stem( a )", 2, "stem is not defined"),
        ("start T;S -> a", 2, "T is not defined"),
        ("S -> T;T -> a 0.5;T -> c 0.4", 3, "sum to 0.9"),
        ("single one a 0.5 c 0.6;S -> one", 2, "sum to 1.1"),
        ("weights energy;single none;S -> none", 3, "allows no residue"),  # found by fuzzing
        ("weights energy;pair none gc inf;S -> none( a )", 3, "allows no residue"),
        ("S -> a 0.5 | c", 2, "only some rules"),
        ("S -> a 1.5", 2, "not a probability"),
        ("S -> a 0,5 | c 0,5", 2, "neither a symbol nor a number"),
        ("S -> a 1/0", 2, "neither a symbol nor a number"),
        ("S -> 0.5 a | 0.5 c", 2, "not a symbol"),
        ("S -> a | ", 2, "no symbols"),
        ("S -> T;T -> a T", 3, "T can never finish"),
        ("S -> T;T -> T T 0.51 | a 0.49", 3, "may never finish"),
        ("S -> T;T -> T T 0.5 | empty 0.5", 3, "may never finish"),
        ("weights energy;S -> a;S -> T -1;T -> S", 4, "may never finish"),
        ("weights energy;S -> a -1e999", 3, "not a free energy"),
        ("weights energy;S -> T*9;T -> empty -100", 3, "too far from 1"),
        ("S -> a;weights energy", 3, "cannot stand here"),
        ("S -> gc( a", 2, "never closed"),
        ("S -> gc( a ]", 2, "closes nothing"),
        ("S -> S( a )", 2, "cannot emit a pair"),
        ("single one a 1;S -> one( a )", 3, "wrong kind"),
        ("single gag a 1", 2, "cannot name a table"),
        ("single one a 1;single one a 1", 3, "defined twice"),
        ("pair two a 1", 2, "cannot read the entries"),
        ("s -> a", 2, "cannot name a nonterminal"),
        ("| a", 2, "continues no rule"),
        ("S = a", 2, "cannot read"),
        ("window 0", 2, "not a width"),
        ("S -> a;scfg 1", 3, "given twice"),
        ("S -> a*999999999", 2, "above the limit"),
        (";".join(f"N{n} -> N{(n + 1) % 301} | a" for n in range(301)), 2, "while emitting nothing"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_fault_is_named_with_its_line(text, line, words):
    with pytest.raises(InputError, match=words) as caught:
        scfg.check(grammar_of(text))
    assert (caught.value.path, caught.value.line) == ("test.scfg", line)


@pytest.mark.parametrize(
    ("text", "words"), [("", "no rules"), (">seq\nACGU", "not a grammar"), ("scfg 2\nS -> a", "version 2")]
)
def test_other_files_are_refused(text, words):
    with pytest.raises(InputError, match=words):
        scfg.from_text(text)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(st.sampled_from("S T a n*2 gc( ) x[ ] | 0.5 0 1 -1 empty inf ;S-> ;T-> ;".split())), st.booleans())
def test_any_text_is_a_grammar_or_an_input_error(words, energy):
    try:
        grammar = grammar_of("weights energy;" * energy + "S -> " + " ".join(words))
        assert scfg.check(scfg.cnf(grammar)).shortest == scfg.check(grammar).shortest
    except InputError as error:
        assert error.line


def test_check_describes_a_grammar():
    found = scfg.check(grammar_of("single spare a 1;S -> gc( S ) 0.75 | a a 0.25;T -> a"))
    assert (found.shortest, found.longest, found.cubic, found.unused) == (2, np.inf, False, ("T", "spare"))
    assert found.mean_length == pytest.approx(8)
    assert scfg.check("knudsen-hein").cubic


def test_depth_meets_no_recursion_limit():
    chain = ";".join(f"N{n} -> N{n + 1}" for n in range(1200)) + ";N1200 -> " + "gc( " * 1100 + ") " * 1100
    grammar = grammar_of(chain)
    (drawn,) = scfg.sample(grammar, count=1)
    assert drawn.structure == "(" * 1100 + ")" * 1100
    assert next(scfg.parse(grammar, drawn.sequence)).structure == drawn.structure
