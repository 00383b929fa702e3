"""Scores, parses, normal forms, samples and training, through the public functions."""

from collections import Counter
from itertools import pairwise
from math import inf, log2

import numpy as np
import pytest
from cm_reference import random_model
from scfg_reference import grammar_of, random_grammar, strings

from cmkit import scfg
from cmkit.aligning.aligner import Aligner
from cmkit.alphabet import encode
from cmkit.errors import InputError
from cmkit.scfg.chart import Chart
from cmkit.scfg.compiling import compile_grammar
from cmkit.scfg.exporting import grammar_of_model
from cmkit.scfg.refining import expand, shared_contexts
from cmkit.scfg.text import grammar_lines, parse_grammar
from cmkit.scfg.training import log_prior
from cmkit.sequences import Sequence

#: The two grammars of Sharan's lecture notes, sections 10.2 and 10.9.2.
HAIRPIN = "S -> a S t | t S a | c S g | g S c | L; L -> N N N N; N -> a | c | g | t"
BASIC = (
    "S -> P | L | R | B | E; P -> au(S) | ua(S) | cg(S) | gc(S); L -> a S | c S | g S | u S;"
    "R -> S a | S c | S g | S u; B -> S S; E -> ε"
)


def named(*texts):
    return [Sequence(f"s{number}", encode(text)) for number, text in enumerate(texts)]


def weights(grammar, texts):
    compiled = compile_grammar(grammar)
    return [2 ** Chart(compiled, encode(text)).bits for text in texts]


def test_the_probability_of_acgtacgtacgt():
    found, absent = scfg.score(grammar_of(HAIRPIN), named("acgtacgtacgt", "aaaaaaaaaaaa"))
    assert 2**found.grammar_bits == pytest.approx(1.25e-6)
    assert found.score_bits == pytest.approx(log2(1.25e-6) + 24)
    assert absent.score_bits == -inf


def test_the_two_parses_of_cacgug():
    grammar = grammar_of(BASIC)
    (best,) = scfg.parse(grammar, named("cacgug"))
    assert (2**best.grammar_bits, best.structure) == (pytest.approx(2.5e-5), "((()))")
    assert best.tree == "(S (P c (S (P a (S (P c (S (E)) g)) u)) g))"
    assert (str(best.steps[3].rule), *best.steps[3][1:]) == ("P -> au( S )", 1, 5)
    unpaired = Chart(compile_grammar(grammar, best=True), encode("cacgug"), partners=np.full(6, -1))
    assert 2**unpaired.bits == pytest.approx(3.125e-9)


def test_posteriors_of_nonterminals():
    grammar = grammar_of("S -> A n 0.6 | n A 0.2 | S 0.2; A -> a")
    (parsed,) = scfg.parse(grammar, named("aa"), spans=True)
    expected = {("S", 0, 2): 1.25, ("A", 0, 1): 0.75, ("A", 1, 2): 0.25}
    assert {span[:3]: span.probability for span in parsed.spans} == pytest.approx(expected)


def test_an_ambiguous_residue_takes_the_mean_of_its_bases():
    grammar = random_grammar(np.random.default_rng(0), True)
    assert weights(grammar, ["gyc"])[0] == pytest.approx(np.mean(weights(grammar, ["gcc", "guc"])))


@pytest.mark.parametrize(
    "source", [*range(8), HAIRPIN, BASIC, "S -> empty", "weights energy; S -> gc( S ) -1 | S S 2 | n 0 | empty 1"]
)
def test_the_normal_form_keeps_every_weight(source):
    is_text = isinstance(source, str)
    grammar = grammar_of(source) if is_text else random_grammar(np.random.default_rng(source), source % 2)
    normal = scfg.cnf(grammar)
    for rule in normal.rules:
        if not rule.body:
            assert rule.head == normal.start and not any(rule.head in other.body for other in normal.rules)
        else:
            assert len(rule.children) == len(rule.body) == 2 or rule.body in [("a",), ("c",), ("g",), ("u",)]
    texts = [*strings(3), "gcgc", "acgtacgtacgt"]
    assert weights(parse_grammar(grammar_lines(normal)), texts) == pytest.approx(weights(grammar, texts), 1e-7, 0)


@pytest.mark.parametrize("seed", range(4))
def test_a_covariance_model_scores_the_same_as_a_grammar(seed):
    rng = np.random.default_rng(seed)
    model = random_model(".<<.>><.>.", rng)
    codes = rng.integers(4, size=8 + 3 * seed, dtype=np.uint8)
    aligner = Aligner(model, local=False, truncated=False, banded=False)
    grammar, null_bits = parse_grammar(grammar_lines(grammar_of_model(model))), np.log2(model.null[codes]).sum()
    for cyk, expected in ((False, aligner.inside_bits(codes)), (True, aligner.parse(codes).score_bits)):
        (found,) = scfg.score(grammar, Sequence("x", codes), cyk=cyk)
        assert found.grammar_bits - null_bits == pytest.approx(expected, abs=1e-3)


def test_samples_follow_their_probabilities():
    grammar, draws = random_grammar(np.random.default_rng(3), True), 5000
    seen = Counter(one.sequence.residues.lower() for one in scfg.sample(grammar, count=draws, max_length=2))
    chances = np.array(weights(grammar, strings(2)[1:]))
    for text, expected in zip(strings(2)[1:], draws * chances / chances.sum(), strict=True):
        assert abs(seen[text] - expected) < 4 * expected**0.5 + 2


def test_em_never_lowers_its_objective():
    rng = np.random.default_rng(1)
    start, sequences = random_grammar(rng, True), [one.sequence for one in scfg.sample(grammar_of(HAIRPIN), count=20)]
    objectives = []
    for iterations in range(1, 6):
        trained = scfg.train(start, sequences, prior_weight=2, iterations=iterations, tolerance=0)
        likelihood = sum(score.grammar_bits for score in scfg.score(trained, sequences))
        objectives.append(likelihood + log_prior(trained, start, 2))
    assert all(later > earlier for earlier, later in pairwise(objectives))


def test_em_recovers_the_source_on_any_number_of_threads():
    template = "pair stem gc {} au {}; single loop a {} u {}; S -> stem( S ) {} | loop*4 {}"
    sequences = [
        one.sequence for one in scfg.sample(grammar_of(template.format(0.8, 0.2, 0.3, 0.7, 0.75, 0.25)), count=400)
    ]
    one, three = (scfg.train(grammar_of(template.format(*[0.5] * 6)), sequences, cpu=cpu) for cpu in (1, 3))
    assert (one.rules[0].weight, one.tables["stem"][2, 1], one.tables["loop"][0]) == pytest.approx(
        (0.75, 0.8, 0.3), abs=0.04
    )
    assert one.rules == three.rules


@pytest.mark.parametrize(
    "content",
    [
        ">a\nGGAAACC\n((...))\n>b\nAAAAU\n(...) (-1.00)\n",
        "# STOCKHOLM 1.0\na GGAAACC\nb -AAAAU-\n#=GC SS_cons <<___>>\n//\n",
        ">a\nGGAAACC\n>b\n-AAAAU-\n>structure\n((...))\n",
        "# STOCKHOLM 1.0\na GGAAACC\n#=GR a SS <<___>>\n//\n# STOCKHOLM 1.0\nb AAAAU\n#=GR b SS ((.))\n//\n",
    ],
)
def test_known_structures_are_counted(content, tmp_path):
    (tmp_path / "known").write_text(content)
    trained = scfg.train("knudsen-hein", tmp_path / "known", prior_weight=0)
    assert [rule.weight for rule in trained.rules] == pytest.approx([2 / 6, 4 / 6, 6 / 8, 2 / 8, 1 / 3, 2 / 3])
    assert (trained.tables["stem"][2, 1], trained.tables["stem"][0, 3]) == pytest.approx((2 / 3, 1 / 3))


def test_a_prior_adds_counts_in_the_starting_proportions(caplog):
    trained = scfg.train(grammar_of("S -> a 0.2 | c 0.8 | g 0"), named("a", "a", "a", "g"), prior_weight=5)
    assert [rule.weight for rule in trained.rules] == pytest.approx([4 / 8, 4 / 8, 0])
    assert "skipping 1 of the sequences, such as s3" in caplog.text


def test_expanding_changes_no_probability():
    grammar = random_grammar(np.random.default_rng(2), True)
    expanded, copies = expand(grammar, shared_contexts(grammar))
    assert len(expanded.alternatives) == 3 + len(copies) > 3
    assert weights(expanded, strings(3)) == pytest.approx(weights(grammar, strings(3)))


@pytest.mark.parametrize("by", ["kl", "chi2"])
def test_refining_finds_the_overloaded_context(by):
    source = grammar_of("single rich g 0.9 a 0.1; S -> n n rich n")
    start = grammar_of("single base a 0.25 c 0.25 g 0.25 u 0.25; S -> N N N N; N -> base")
    *_, refined = scfg.refine(start, list(scfg.sample(source, count=150)), add=1, by=by, prior_weight=1)
    assert refined.rules[0].body == ("N", "N", "N'2", "N")
    assert refined.tables["base'2"][2] == pytest.approx(0.9, abs=0.07)


def test_refining_stops_when_no_context_is_shared(caplog):
    stages = list(scfg.refine(grammar_of("S -> N N; N -> a | c"), named("ac", "aa"), add=5, by="random"))
    assert [len(stage.alternatives) for stage in stages] == [2, 3]
    assert "stopping after 1" in caplog.text


@pytest.mark.parametrize(
    ("job", "words"),
    [
        (lambda: scfg.fold(named("a" * 10_001)), "s0: the length to parse is 10,001"),
        (lambda: scfg.fold(named("a" * 10_001), method="nussinov"), "above the limit"),
        (lambda: scfg.fold(named("a" * 9_000)), "s0: the memory in MB"),
        (lambda: scfg.fold(named("aa"), grammar=grammar_of(HAIRPIN)), "s0: the grammar does not derive"),
        (lambda: scfg.train(grammar_of(HAIRPIN), named("aa")), "derives none"),
        (lambda: scfg.train("zuker-energy", named("aa")), "cannot be trained"),
        (lambda: scfg.parse(grammar_of("weights energy; S -> S -1 | a"), named("a")), "may never finish"),
        (lambda: scfg.fold(named("a"), grammar=grammar_of("weights energy; S -> S -1 | a"), method="cyk"), "never"),
        (lambda: scfg.sample("zuker-energy"), "cannot be sampled"),
        (lambda: scfg.sample(grammar_of(HAIRPIN), max_length=3), "seldom or never"),
        (lambda: scfg.scan("zuker", named("aa")), "width of the windows"),
        (lambda: scfg.scan("terminator", named("aa"), order=9), "order of the background"),
        (lambda: scfg.score("missing", named("aa")), "one of knudsen-hein"),
    ],
)
def test_impossible_jobs_are_refused(job, words, monkeypatch):
    monkeypatch.setattr("cmkit.scfg.sampling._EFFORT", 1000)
    with pytest.raises(InputError, match=words):
        list(job())
