"""The functions of `cmkit.scfg`. A grammar is a Grammar, a path, or the name of a built-in one."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import tee
from typing import TypeVar

from cmkit.api.inputs import Models, Sequences, as_chunks, as_folded, as_model, as_sequences, naming_file, paths_in
from cmkit.api.options import checked
from cmkit.errors import InputError, require_choice
from cmkit.formats.io.sink import open_output
from cmkit.formats.io.source import FilePath, name_of, read_lines
from cmkit.log import logger
from cmkit.parallel import ordered_map
from cmkit.scfg import defaults, folding
from cmkit.scfg.analysis import Diagnosis, diagnose
from cmkit.scfg.background import NO_BACKGROUND, UNIFORM, Background, estimate_background
from cmkit.scfg.builtin import builtin_grammar, builtin_names
from cmkit.scfg.chart import Chart, check_length, naming, parsable
from cmkit.scfg.compiling import compile_grammar
from cmkit.scfg.exporting import grammar_of_model
from cmkit.scfg.grammar import Grammar
from cmkit.scfg.normal_form import chomsky_normal_form
from cmkit.scfg.parsing import best_parse
from cmkit.scfg.refining import refinements
from cmkit.scfg.results import Example, Folded, Parsed, Score, Window, free_energy
from cmkit.scfg.sampling import sample_sequences
from cmkit.scfg.scanning import scan_windows
from cmkit.scfg.text import grammar_lines, parse_grammar
from cmkit.scfg.training import TrainSettings, train_grammar
from cmkit.sequences import Sequence
from cmkit.structure import to_dot_bracket

Result = TypeVar("Result")


def read_grammar(grammar: Grammar | FilePath) -> Grammar:
    """Read and check a grammar. A file comes before a built-in grammar of the same name."""
    if isinstance(grammar, Grammar):
        return grammar
    name = os.fspath(grammar)
    if name in builtin_names() and not os.path.isfile(name):
        return builtin_grammar(name)
    if name != "-" and not os.path.exists(name):
        remedy = f"Give a file, or one of {', '.join(builtin_names())}."
        raise InputError("there is no such file or built-in grammar.", remedy, name)
    return parse_grammar(read_lines(name), name_of(name))


def from_text(text: str) -> Grammar:
    """The grammar that a file with this content holds."""
    return parse_grammar(str.splitlines(text))


def from_model(model: Models) -> Grammar:
    """A covariance model, configured for global alignment, as a grammar."""
    return grammar_of_model(as_model(model))


@checked
def write_grammar(grammar: Grammar | FilePath, output: FilePath, *, comment: str = "") -> None:
    """Save a grammar as text, with a comment under its first line."""
    with open_output(output, paths_in(grammar)) as stream:
        stream.writelines(f"{line}\n" for line in grammar_lines(read_grammar(grammar), [comment]))


def check(grammar: Grammar | FilePath) -> Diagnosis:
    """Describe a grammar, or raise an InputError that says what is wrong with it."""
    grammar = read_grammar(grammar)
    compile_grammar(grammar)
    return diagnose(grammar)


def cnf(grammar: Grammar | FilePath) -> Grammar:
    """The Chomsky normal form, in which every string keeps its probability."""
    return chomsky_normal_form(read_grammar(grammar))


@checked
def sample(
    grammar: Grammar | FilePath, *, count: int = 10, seed: int = 0, max_length: int = defaults.LONGEST_SAMPLE
) -> Iterator[Folded]:
    """Draw sequences of 1 to `max_length` residues, with their structures."""
    return sample_sequences(read_grammar(grammar), count, seed, max_length)


def _each(job: Callable[[Sequence], Result], sequences: Sequences, cpu: int | None) -> Iterator[Result]:
    def named(sequence: Sequence) -> Result:
        with naming(sequence):
            return job(sequence)

    return _from_file(ordered_map(named, map(parsable, as_sequences(sequences)), cpu), sequences)


def _from_file(results: Iterator[Result], sequences: Sequences) -> Iterator[Result]:
    with naming_file(sequences):
        yield from results


def _background(grammar: Grammar, sequences: Sequences | None, order: int) -> Background:
    if not grammar.stochastic:
        if sequences is not None:
            raise InputError("a grammar of free energies takes no background.", "Leave it out.", grammar.path)
        return NO_BACKGROUND
    return UNIFORM if sequences is None else estimate_background(as_chunks(sequences), order)


@checked
def score(
    grammar: Grammar | FilePath,
    sequences: Sequences,
    *,
    background: Sequences | None = None,
    order: int = defaults.BACKGROUND_ORDER,
    cyk: bool = False,
    cpu: int | None = None,
) -> Iterator[Score]:
    """Score whole sequences, over all their parses or with `cyk` by the best.

    The background is uniform, unless sequences are given from which to estimate a Markov chain of this order.
    """
    compiled = compile_grammar(read_grammar(grammar), best=cyk)
    chain = _background(compiled.grammar, background, order)

    def job(sequence: Sequence) -> Score:
        bits = Chart(compiled, sequence.codes).bits
        return Score(sequence.name, len(sequence), bits, float(chain.window_bits(sequence.codes, len(sequence))[0]))

    return _each(job, sequences, cpu)


@checked
def parse(
    grammar: Grammar | FilePath,
    sequences: Sequences,
    *,
    pairs: bool = False,
    spans: bool = False,
    min_posterior: float = defaults.LEAST_POSTERIOR,
    cpu: int | None = None,
) -> Iterator[Parsed]:
    """The best parse of each sequence. One that the grammar does not derive is skipped with a warning.

    `pairs` adds the posterior of each base pair, and `spans` those of nonterminals that reach `min_posterior`.
    """
    cyk = compile_grammar(read_grammar(grammar), best=True)
    inside = compile_grammar(cyk.grammar)

    def job(sequence: Sequence) -> Parsed | None:
        parsed = best_parse(cyk, sequence)
        if parsed is None:
            logger.warning(f"skipping {sequence.name}: the grammar does not derive it")
        elif pairs or spans:
            chart = Chart(inside, sequence.codes, outside=True)
            parsed = replace(
                parsed,
                pair_probabilities=chart.pair_probabilities() if pairs else None,
                spans=chart.spans(min_posterior) if spans else None,
            )
        return parsed

    return filter(None, _each(job, sequences, cpu))


def as_examples(given: Sequences) -> list[Example]:
    """Of several structures of one sequence, the first is taken."""
    return [Example(sequence, *structures[:1]) for sequence, structures in as_folded(given)]


@checked
def train(
    grammar: Grammar | FilePath,
    sequences: Sequences,
    *,
    prior_weight: float = defaults.PRIOR,
    iterations: int = defaults.ITERATIONS,
    tolerance: float = defaults.TOLERANCE,
    cpu: int | None = None,
) -> Grammar:
    """Estimate a grammar's probabilities. Structures that come with the sequences are kept to.

    The weights that the grammar has now count as `prior_weight` observations of each distribution.
    """
    settings = TrainSettings(prior_weight, iterations, tolerance, cpu)
    grammar, examples = read_grammar(grammar), as_examples(sequences)
    with naming_file(sequences):
        return train_grammar(grammar, examples, settings)


@checked
def refine(
    grammar: Grammar | FilePath,
    sequences: Sequences,
    *,
    add: int,
    by: str = "kl",
    seed: int = 0,
    prior_weight: float = defaults.PRIOR,
    iterations: int = defaults.ITERATIONS,
    tolerance: float = defaults.TOLERANCE,
    cpu: int | None = None,
) -> Iterator[Grammar]:
    """Add nonterminals, chosen by kl, chi2 or random. Yields the trained grammar, then again after each addition."""
    require_choice("by", by, defaults.HEURISTICS)
    settings = TrainSettings(prior_weight, iterations, tolerance, cpu)
    stages = refinements(read_grammar(grammar), as_examples(sequences), add, by, seed, settings)
    return _from_file(stages, sequences)


@checked
def scan(
    grammar: Grammar | FilePath,
    genome: Sequences,
    *,
    window: int | None = None,
    score_bits: float = defaults.SCAN_BITS,
    background: Sequences | None = None,
    order: int = defaults.BACKGROUND_ORDER,
    cpu: int | None = None,
) -> Iterator[Window]:
    """The windows of both strands that reach `score_bits`, and that no overlapping window of their strand beats.

    The Markov background is estimated from the start of the genome, unless other sequences are given.
    """
    grammar = read_grammar(grammar)
    width = grammar.window if window is None else window
    if width is None or width < 1:
        remedy = "Give --window, or a line such as 'window 60' in the grammar."
        raise InputError("the width of the windows is not set.", remedy, grammar.path)
    check_length(width)
    compiled, chunks = compile_grammar(grammar), as_chunks(genome)
    if background is None and grammar.stochastic:
        ahead, chunks = tee(chunks)
        chain = estimate_background(ahead, order)
    else:
        chain = _background(grammar, background, order)
    return scan_windows(compiled, chunks, chain, width, score_bits, cpu)


@checked
def fold(
    sequences: Sequences,
    *,
    grammar: Grammar | FilePath | None = None,
    method: str = "mea",
    gamma: float = defaults.GAMMA,
    cpu: int | None = None,
) -> Iterator[Folded]:
    """Predict structures: of maximum expected accuracy (mea), from the best parse (cyk), or with most pairs (nussinov).

    A greater `gamma` makes mea predict more pairs. The default grammar is the built-in zuker.
    """
    require_choice("method", method, defaults.FOLDING_METHODS)
    if method == "nussinov":
        if grammar is not None:
            raise InputError("the method nussinov takes no grammar.", "Choose mea or cyk.")
        return _each(lambda one: Folded(one, to_dot_bracket(folding.most_pairs(one.codes))), sequences, cpu)
    chosen = builtin_grammar(defaults.FOLDING_GRAMMAR) if grammar is None else read_grammar(grammar)
    compiled = compile_grammar(chosen, best=method == "cyk")

    def job(sequence: Sequence) -> Folded:
        if method == "mea":
            return Folded(sequence, to_dot_bracket(folding.fold(sequence.codes, compiled, gamma)))
        chart = Chart(compiled, sequence.codes)
        structure = to_dot_bracket(chart.partners(chart.trace()))
        return Folded(sequence, structure, None if chosen.stochastic else free_energy(chart.bits))

    return _each(job, sequences, cpu)
