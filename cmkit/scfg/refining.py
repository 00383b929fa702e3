"""Growing a grammar, after Bockhorst and Craven (2001): a nonterminal is copied for one of its contexts."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from cmkit.kernels.arrays import Floats
from cmkit.log import logger
from cmkit.scfg.grammar import Grammar, is_nonterminal, table_name
from cmkit.scfg.results import Example
from cmkit.scfg.training import TrainSettings, expected_counts, maximise, prepare


class Context(NamedTuple):
    """The place of a nonterminal in the body of a rule."""

    rule: int
    position: int


class _Copy(NamedTuple):
    original: str
    name: str
    tables: list[str]


def _kl(observed: Floats, expected: Floats) -> float:
    """The Kullback-Leibler divergence, times the number of uses, so that a rare context does not win by chance."""
    return float(observed @ np.log2(np.where(observed > 0, observed / expected, 1)))


def _chi2(observed: Floats, expected: Floats) -> float:
    return float(((observed - expected) ** 2 / expected).sum())


_MEASURES = {"kl": _kl, "chi2": _chi2}


def shared_contexts(grammar: Grammar) -> list[Context]:
    """The contexts of the nonterminals that have more than one, and have any probability to specialise."""
    found = [
        (Context(number, position), symbol)
        for number, rule in enumerate(grammar.rules)
        for position, symbol in enumerate(rule.body)
        if is_nonterminal(symbol) and rule.weight > 0
    ]
    uses = Counter([grammar.start, *(symbol for _, symbol in found)])
    free = {head for head in uses if len(grammar.live_rules(head)) > 1 or _tables_of(grammar, head)}
    return [context for context, symbol in found if uses[symbol] > 1 and symbol in free]


def _tables_of(grammar: Grammar, head: str) -> list[str]:
    names = (table_name(symbol) for number in grammar.alternatives[head] for symbol in grammar.rules[number].body)
    return [name for name in dict.fromkeys(names) if name in grammar.tables]


def expand(grammar: Grammar, contexts: list[Context]) -> tuple[Grammar, list[_Copy]]:
    """EXPAND: each context gets a new nonterminal, with copies of the old one's rules and of their tables.

    No string's probability changes.
    """
    taken = {*grammar.alternatives, *grammar.tables}

    def fresh(name: str) -> str:
        stem = name.partition("'")[0]
        name = next(name for number in count(2) if (name := f"{stem}'{number}") not in taken)
        taken.add(name)
        return name

    rules, tables, copies = list(grammar.rules), dict(grammar.tables), []
    for number, position in contexts:
        body = rules[number].body
        original = body[position]
        copies.append(_Copy(original, fresh(original), [fresh(name) for name in _tables_of(grammar, original)]))
        rules[number] = rules[number]._replace(body=(*body[:position], copies[-1].name, *body[position + 1 :]))
    for copy in copies:
        renamed = dict(zip(_tables_of(grammar, copy.original), copy.tables, strict=True))
        tables |= {new: grammar.tables[old] for old, new in renamed.items()}
        symbols = {old + bracket: new + bracket for old, new in renamed.items() for bracket in ("", "(", "[")}
        for number in grammar.alternatives[copy.original]:
            body = tuple(symbols.get(symbol, symbol) for symbol in rules[number].body)
            rules.append(rules[number]._replace(head=copy.name, body=body))
    return replace(grammar, rules=tuple(rules), tables=tables), copies


def divergences(
    grammar: Grammar,
    contexts: list[Context],
    examples: list[Example],
    measure: Callable[[Floats, Floats], float],
    cpu: int | None,
) -> list[float]:
    """How far the rules and residues of each context differ from those of its nonterminal in all contexts.

    Expanding every context at once tells their counts apart, in one E step.
    """
    expanded, copies = expand(grammar, contexts)
    counts = expected_counts(expanded, examples, cpu)
    observed = [
        [counts.rules[expanded.alternatives[copy.name]], *(counts.tables[name].ravel() for name in copy.tables)]
        for copy in copies
    ]
    pooled: dict[tuple[str, int], Floats] = {}
    for copy, distributions in zip(copies, observed, strict=True):
        for number, seen in enumerate(distributions):
            pooled[copy.original, number] = pooled.get((copy.original, number), 0.0) + seen

    def divergence(seen: Floats, overall: Floats) -> float:
        expected = overall * seen.sum() / (overall.sum() or 1)
        return measure(seen[expected > 0], expected[expected > 0])

    return [
        sum(divergence(seen, pooled[copy.original, number]) for number, seen in enumerate(distributions))
        for copy, distributions in zip(copies, observed, strict=True)
    ]


def refinements(
    grammar: Grammar, examples: list[Example], add: int, by: str, seed: int, settings: TrainSettings
) -> Iterator[Grammar]:
    """The trained grammar, and again after each of `add` expansions. Priors stay centred on the first weights."""
    rng, measure, centre = np.random.default_rng(seed), _MEASURES.get(by), grammar
    grammar, examples = maximise(grammar, centre, prepare(grammar, examples), settings)
    yield grammar
    for added in range(add):
        if not (contexts := shared_contexts(grammar)):
            logger.warning(f"stopping after {added} new nonterminals: none is left that has two contexts")
            return
        merits = (
            divergences(grammar, contexts, examples, measure, settings.cpu) if measure else rng.random(len(contexts))
        )
        chosen = [contexts[int(np.argmax(merits))]]
        centre = expand(centre, chosen)[0]
        grammar, examples = maximise(expand(grammar, chosen)[0], centre, examples, settings)
        yield grammar
