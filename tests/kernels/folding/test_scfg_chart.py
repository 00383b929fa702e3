"""The grammar kernels against enumeration, and against plain iteration where parses are endless."""

from collections import Counter
from dataclasses import replace
from itertools import product
from math import inf, log2

import numpy as np
import pytest
from scfg_reference import all_parses, grammar_of, iterated_weight, random_grammar

from cmkit.alphabet import decode, encode
from cmkit.scfg.chart import Chart
from cmkit.scfg.compiling import compile_grammar
from cmkit.scfg.folding import most_accurate, most_pairs
from cmkit.scfg.training import Example, expected_counts
from cmkit.sequences import Sequence
from cmkit.structure import pairs_of, partners_of


def case(seed, silent_cycles, length):
    rng = np.random.default_rng(seed)
    return random_grammar(rng, silent_cycles), "".join(rng.choice(list("acgu"), size=length))


def chart_of(grammar, text, best=False, **options):
    return Chart(compile_grammar(grammar, best=best), encode(text), outside=True, **options)


def counts_of(grammar, text, partners=None):
    return expected_counts(grammar, [Example(Sequence("x", encode(text)), partners)], cpu=0)


def rules_of(chart, steps):
    return tuple(int(rule) for rule in chart.compiled.term_rules[steps[:, 0]] if rule >= 0)


@pytest.mark.parametrize("seed", range(30))
def test_everything_agrees_with_listing_every_parse(seed):
    grammar, text = case(seed, False, seed % 6)
    parses = all_parses(grammar, text)
    total = sum(weight for weight, _, _ in parses)
    inside, cyk = chart_of(grammar, text), chart_of(grammar, text, best=True)
    assert 2**inside.bits == pytest.approx(total, rel=1e-12, abs=0)
    assert iterated_weight(grammar, text) == pytest.approx(total, rel=1e-10, abs=0)
    if not parses:
        return
    steps = cyk.trace()
    (traced,) = [parse for parse in parses if parse[1] == rules_of(cyk, steps)]
    assert traced[0] == pytest.approx(max(parses)[0], rel=1e-12, abs=0)
    assert cyk.bits == pytest.approx(log2(traced[0]))
    assert pairs_of(cyk.partners(steps)) == traced[2]

    pairs, uses = np.zeros((len(text), len(text))), np.zeros(len(grammar.rules))
    for weight, rules, its_pairs in parses:
        np.add.at(uses, list(rules), weight / total)
        for left, right in its_pairs:
            pairs[left, right] += weight / total
    assert inside.pair_probabilities() == pytest.approx(pairs + pairs.T)
    assert counts_of(grammar, text).rules == pytest.approx(uses)
    for structure in {parse[2] for parse in parses}:
        share = sum(weight for weight, _, its_pairs in parses if its_pairs == structure)
        assert chart_of(grammar, text, partners=partners_of(structure, len(text))).bits == pytest.approx(log2(share))


@pytest.mark.parametrize("seed", range(16))
def test_silent_cycles_agree_with_iteration(seed):
    grammar, text = case(seed, True, seed % 4 + 1)
    assert chart_of(grammar, text).bits == pytest.approx(log2(iterated_weight(grammar, text)), abs=1e-9)
    cyk = chart_of(grammar, text, best=True)
    assert cyk.bits == pytest.approx(log2(iterated_weight(grammar, text, max)), abs=1e-9)
    steps = cyk.trace()
    emissions = 0.0
    for term, start, length in steps:
        _, _, _, emits, table, _ = cyk.compiled.circuit.terms[term]
        if emits:
            bases = tuple(encode(text)[[start, start + length - 1]][:emits])
            emissions += log2(grammar.emissions(cyk.compiled.symbols[table])[bases])
    assert emissions + sum(log2(grammar.rules[rule].weight) for rule in rules_of(cyk, steps)) == pytest.approx(cyk.bits)


@pytest.mark.parametrize("seed", range(8))
def test_counts_are_the_slopes_of_the_log_likelihood(seed):
    """d log P / d log weight is a weight's expected uses, through silent cycles and ambiguous residues too."""
    grammar, text = case(seed, True, 9)
    text, step = text[:4] + "ny" + text[4:], 1e-6
    counts, before = counts_of(grammar, text), chart_of(grammar, text).bits

    def slope(**changes):
        return (chart_of(replace(grammar, **changes), text).bits - before) / step

    for number, rule in enumerate(grammar.rules):
        rules = (*grammar.rules[:number], rule._replace(weight=rule.weight * 2**step), *grammar.rules[number + 1 :])
        assert slope(rules=rules) == pytest.approx(counts.rules[number], abs=1e-4)
    for name, entry in [("one", 0), ("one", 3), ("two", (1, 2)), ("two", (3, 1))]:
        table = grammar.tables[name].copy()
        table[entry] *= 2**step
        assert slope(tables=grammar.tables | {name: table}) == pytest.approx(counts.tables[name][entry], abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_windows_score_as_they_do_alone(seed):
    grammar, text = case(seed, seed % 2, 41)
    compiled = compile_grammar(grammar)
    alone = [Chart(compiled, encode(text[at : at + 14])).bits for at in range(28)]
    assert Chart(compiled, encode(text), window=14).window_bits() == pytest.approx(alone)


def test_sampled_parses_follow_their_weights():
    grammar = grammar_of("S -> gc( S ) 0.2 | n S 0.3 | T n 0.1 | empty 0.4; T -> S g S 0.5 | S 0.5")
    parses = all_parses(grammar, "ggcc")
    chart, draws = chart_of(grammar, "ggcc"), 4000
    seen = Counter(rules_of(chart, chart.trace(seed)) for seed in range(draws))
    assert set(seen) <= {rules for _, rules, _ in parses}
    for weight, rules, _ in parses:
        expected = draws * weight / 2**chart.bits
        assert abs(seen[rules] - expected) < 4 * expected**0.5 + 2


def test_probabilities_far_below_the_range_of_floats():
    grammar = grammar_of("S -> a S 0.9 | c S 1e-30 | empty 0.1")
    text = "a" * 3000 + "c" * 3000
    assert chart_of(grammar, text).bits == pytest.approx(3000 * log2(0.9e-30) + log2(0.1))
    assert counts_of(grammar, text).rules == pytest.approx([3000, 3000, 1])
    assert chart_of(grammar, text + "g").bits == -inf


def test_weights_far_above_the_range_of_floats():
    """Each of the Catalan number of trees over 200 leaves has the same energy."""
    grammar = grammar_of("weights energy; S -> S S -8 | n 0")
    trees = sum(log2((199 + k) / k) for k in range(2, 200))
    assert chart_of(grammar, "acgu" * 50).bits == pytest.approx(trees + 199 * log2(grammar.rules[0].weight))
    assert counts_of(grammar, "acgu" * 50).rules == pytest.approx([199, 200])


def structures(start, end):
    if start >= end:
        return [()]
    found = structures(start + 1, end)
    for k in range(start + 1, end):
        found += [((start, k), *a, *b) for a, b in product(structures(start + 1, k), structures(k + 1, end))]
    return found


@pytest.mark.parametrize("seed", range(10))
def test_pairings_are_the_best_of_all_structures(seed):
    rng, length = np.random.default_rng(seed), seed + 2
    every = structures(0, length)
    codes = rng.integers(4, size=length, dtype=np.uint8)
    legal = [
        pairs
        for pairs in every
        if all(j - i > 3 and decode(codes[[i, j]]) in ("AU", "UA", "GC", "CG", "GU", "UG") for i, j in pairs)
    ]
    assert pairs_of(most_pairs(codes)) in [pairs for pairs in legal if len(pairs) == max(map(len, legal))]

    upper = np.triu(rng.random((length, length)), 1) / length
    probabilities = upper + upper.T
    unpaired = 1 - probabilities.sum(axis=1)
    best = max(every, key=lambda pairs: sum(8 * upper[i, j] - unpaired[i] - unpaired[j] for i, j in pairs))
    assert pairs_of(most_accurate(probabilities, 4)) == best
