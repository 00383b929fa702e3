"""The built-in folding grammars."""

from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from cmkit import scfg
from cmkit.alphabet import encode
from cmkit.api.scfg import as_examples
from cmkit.scfg import folding
from cmkit.scfg.chart import Chart
from cmkit.scfg.compiling import compile_grammar
from cmkit.scfg.results import free_energy
from cmkit.sequences import Sequence
from cmkit.structure import pairs_of, parse_structure


def count_structures(text, least_loop):
    @cache
    def count(i, j):
        closing = [k for k in range(i + least_loop + 1, j) if text[i] + text[k] in "GC CG AU UA GU UG".split()]
        return 1 if i >= j else count(i + 1, j) + sum(count(i + 1, k) * count(k + 1, j) for k in closing)

    return count(0, len(text))


@pytest.mark.parametrize(("name", "least_loop"), [("zuker", 3), ("zuker-energy", 3), ("knudsen-hein", 2)])
def test_each_structure_has_exactly_one_parse(name, least_loop):
    """With every weight at 1, Inside counts parses. No interior loop of 37 residues is over the grammar's limit."""
    grammar = scfg.read_grammar(name)
    rules = tuple(rule._replace(weight=1.0) for rule in grammar.rules)
    tables = {table: np.sign(weights) for table, weights in grammar.tables.items()}
    counting = compile_grammar(replace(grammar, rules=rules, tables=tables, stochastic=False))
    text = "".join(np.random.default_rng(0).choice(list("ACGU"), size=37))
    assert 2 ** Chart(counting, encode(text)).bits == pytest.approx(count_structures(text, least_loop), rel=1e-12)


@pytest.mark.parametrize(
    ("text", "structure", "terms"),
    [
        ("GGGAAACCC", "(((...)))", [-3.3, -3.3, 5.4]),
        ("ACGAAAAGU", "((.....))", [0.5, -2.2, -2.3, 5.7]),
        ("GAGAAACC", "(.(...))", [3.8, -3.3, 5.4]),
        ("GAAUAAAAC", "(..(...))", [2.8, 0.5, 0.5, 5.4]),
        ("GGAGAAACGAAC", "(..(...)...)", [2.0, 0.6, -1.0, -1.0, 5.4]),
        ("GGAAACAGAAACC", "((...).(...))", [9.3, -0.9, -0.9, -0.9, 5.4, 5.4]),
    ],
)
def test_free_energies_add_up_by_loop(text, structure, terms):
    compiled = compile_grammar(scfg.read_grammar("zuker-energy"))
    chart = Chart(compiled, encode(text), partners=parse_structure(structure)[0])
    assert free_energy(chart.bits) == pytest.approx(sum(terms))


def test_sampled_structures_match_the_pair_probabilities():
    codes, draws = encode("GGGAUCCAUAGCUUCGGCUAAGGCAUCCUAGC"), 1500
    samples = folding.sample_structures(codes, draws, np.random.default_rng(0))
    seen = np.zeros((len(codes), len(codes)))
    for (left, right), times in Counter(pair for partners in samples for pair in pairs_of(partners)).items():
        seen[left, right] = seen[right, left] = times / draws
    assert seen == pytest.approx(folding.pair_probabilities(codes), abs=0.05)


@pytest.mark.parametrize("method", ["mea", "cyk", "nussinov"])
def test_a_plain_hairpin_and_sequences_that_cannot_pair(method):
    sequences = [Sequence(text, encode(text)) for text in ("GGGGCGAAAGCCCC", "A", "NNNNNNNNNNNN")]
    assert [one.structure for one in scfg.fold(sequences, method=method)] == ["(((((....)))))", ".", "." * 12]


def test_the_default_grammar_is_accurate_on_its_test_set(public_data):
    examples = as_examples(public_data / "structures" / "TORNADO_TestA.sto.gz")
    short = [example for example in examples if len(example.sequence) < 130][::4]
    found = [(set(pairs_of(folding.fold(sequence.codes))), set(pairs_of(partners))) for sequence, partners in short]
    assert 2 * sum(len(own & true) for own, true in found) / sum(len(own) + len(true) for own, true in found) > 0.55
