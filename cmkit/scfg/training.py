"""Estimating a grammar's probabilities, by Inside-Outside EM or from known structures."""

from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

import numpy as np

from cmkit.errors import InputError
from cmkit.kernels.arrays import Floats
from cmkit.kernels.folding.scfg_chart import CODES, MIDDLE, PAIRED, SHORTEST, TABLE
from cmkit.log import logger
from cmkit.parallel import batches, ordered_map
from cmkit.scfg import defaults
from cmkit.scfg.analysis import mean_lengths
from cmkit.scfg.binarising import NO_RULE
from cmkit.scfg.chart import Chart, naming, parsable
from cmkit.scfg.compiling import base_counts, compile_grammar
from cmkit.scfg.grammar import Grammar, table_name
from cmkit.scfg.results import Example
from cmkit.structure import pairs_of, partners_of

#: Residues in the examples that one task counts.
_TASK_RESIDUES = 1000


class Counts(NamedTuple):
    """The expected uses of each rule and table entry by a set of examples."""

    rules: Floats
    tables: dict[str, Floats]
    #: log2 of the probability of each example; minus infinity for one that has no parse and adds no counts.
    bits: Floats


@dataclass(frozen=True)
class TrainSettings:
    #: Each distribution has a Dirichlet prior worth this many observations, shared as in the starting grammar.
    prior: float = defaults.PRIOR
    iterations: int = defaults.ITERATIONS
    #: EM stops when an iteration gains less than this many bits for each sequence.
    tolerance: float = defaults.TOLERANCE
    cpu: int | None = None


def expected_counts(grammar: Grammar, examples: list[Example], cpu: int | None) -> Counts:
    """The E step."""
    compiled = compile_grammar(grammar)

    def count(batch: list[Example]) -> tuple[Floats, Floats, list[float]]:
        terms, tables, bits = np.zeros_like(compiled.circuit.weights), np.zeros_like(compiled.circuit.tables), []
        for sequence, partners in batch:
            with naming(sequence):
                chart = Chart(compiled, sequence.codes, partners=partners, outside=True)
            bits.append(chart.bits)
            if bits[-1] > -inf:
                chart.add_counts(terms, tables)
        return terms, tables, bits

    terms, coded, bits = np.zeros_like(compiled.circuit.weights), np.zeros_like(compiled.circuit.tables), []
    tasks = batches(examples, lambda example: len(example.sequence), _TASK_RESIDUES)
    for batch_terms, batch_tables, batch_bits in ordered_map(count, tasks, cpu):
        terms += batch_terms
        coded += batch_tables
        bits += batch_bits
    tables = {name: np.zeros_like(table) for name, table in grammar.tables.items()}
    for symbol, counts in zip(compiled.symbols, coded, strict=True):
        if (name := table_name(symbol)) in tables:
            tables[name] += base_counts(grammar.tables[name], counts)
    rules, is_rule = np.zeros(len(grammar.rules)), compiled.term_rules != NO_RULE
    rules[compiled.term_rules[is_rule]] = terms[is_rule]
    return Counts(rules, tables, np.array(bits))


def estimate(centre: Grammar, counts: Counts, prior: float) -> Grammar:
    """The M step: the mode of the posterior, under Dirichlet priors whose mode is `centre`."""

    def mode(observed: Floats, expected: Floats) -> Floats:
        total = observed.sum() + prior
        return (observed + prior * expected) / total if total > 0 else expected

    weights = np.array([rule.weight for rule in centre.rules])
    for numbers in centre.alternatives.values():
        weights[numbers] = mode(counts.rules[numbers], weights[numbers])
    rules = tuple(rule._replace(weight=weight) for rule, weight in zip(centre.rules, weights.tolist(), strict=True))
    tables = {name: mode(counts.tables[name], table) for name, table in centre.tables.items()}
    return replace(centre, rules=rules, tables=tables)


def log_prior(grammar: Grammar, centre: Grammar, prior: float) -> float:
    """log2 of the prior density of a grammar, up to a constant."""
    weights, expected = (
        np.concatenate([[rule.weight for rule in one.rules], *(table.ravel() for table in one.tables.values())])
        for one in (grammar, centre)
    )
    possible = weights > 0
    return prior * float(expected[possible] @ np.log2(weights[possible]))


def prepare(grammar: Grammar, examples: list[Example]) -> list[Example]:
    """Refuse what cannot be trained, and open the known pairs that no rule can make, by their bases or their span."""
    if not grammar.stochastic:
        raise InputError("a grammar of free energies cannot be trained", "Start from probabilities.", grammar.path)
    circuit = compile_grammar(grammar).circuit
    pairing = circuit.terms[circuit.terms[:, PAIRED] == 1]
    allowed = circuit.tables[np.unique(pairing[:, TABLE])].any(axis=0)
    least_loop = min(circuit.nodes[pairing[:, MIDDLE], SHORTEST], default=0)
    prepared, opened = [], 0
    for sequence, partners in examples:
        if partners is not None:
            codes, pairs = sequence.codes.tolist(), pairs_of(partners)
            kept = [(i, j) for i, j in pairs if j - i > least_loop and allowed[CODES * codes[i] + codes[j]]]
            partners = partners_of(kept, len(codes))
            opened += len(pairs) - len(kept)
        prepared.append(Example(parsable(sequence), partners))
    if opened:
        logger.warning(f"{opened:,} known pairs are beyond the grammar's rules, and count as unpaired")
    return prepared


def derivable(examples: list[Example], counts: Counts) -> list[Example]:
    """The examples that have a parse, with a warning about the others."""
    lost = [example.sequence.name for example, bits in zip(examples, counts.bits, strict=True) if bits == -inf]
    if len(lost) == len(examples):
        remedy = "Check their lengths and structures against `cmkit scfg check` and `cmkit scfg sample`."
        raise InputError("the grammar derives none of the training sequences", remedy)
    if lost:
        logger.warning(f"skipping {len(lost):,} of the sequences, such as {lost[0]}: the grammar does not derive them")
    return [example for example, bits in zip(examples, counts.bits, strict=True) if bits > -inf]


def maximise(
    grammar: Grammar, centre: Grammar, examples: list[Example], settings: TrainSettings
) -> tuple[Grammar, list[Example]]:
    """EM from `grammar`, under priors at `centre`. Also returns the examples that have a parse."""
    reached = -inf
    for _ in range(settings.iterations):
        counts = expected_counts(grammar, examples, settings.cpu)
        examples = derivable(examples, counts)
        objective = counts.bits[counts.bits > -inf].sum() + log_prior(grammar, centre, settings.prior)
        grammar = estimate(centre, counts, settings.prior)
        if objective - reached < settings.tolerance * len(examples):
            break
        reached = objective
    mean_lengths(grammar)
    return grammar, examples


def train_grammar(grammar: Grammar, examples: list[Example], settings: TrainSettings) -> Grammar:
    """The most probable weights for a grammar's rules and tables.

    A known structure restricts a sequence to the parses that have it. Where that leaves one parse, as in an
    unambiguous grammar, the first iteration is plain counting and the later ones change nothing.
    """
    return maximise(grammar, grammar, prepare(grammar, examples), settings)[0]
