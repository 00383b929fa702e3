"""What follows from a grammar's rules alone: the lengths that it derives, and whether its derivations finish."""

from dataclasses import dataclass
from math import inf

import numpy as np

from cmkit.kernels.arrays import Floats
from cmkit.scfg.grammar import Grammar, is_nonterminal, table_name
from cmkit.scfg.graphs import components, is_cycle, reachable, sum_of_powers

#: Nonterminals that all derive each other.
RECURSION_LIMIT = 3_000
#: A grammar that has one offspring per nonterminal on average, within this margin, still finishes.
_CRITICAL_MARGIN = 1e-6


@dataclass(frozen=True)
class Diagnosis:
    """The facts that `check` reports about a sound grammar. Lengths without a bound are infinite."""

    nonterminals: int
    rules: int
    tables: int
    shortest: float
    longest: float
    #: None for a grammar of free energies.
    mean_length: float | None
    #: Whether some rule has two children of unbounded length, which makes time cubic in the sequence's length.
    cubic: bool
    #: The nonterminals and tables that no derivation uses.
    unused: tuple[str, ...]


def _uses(grammar: Grammar) -> dict[str, list[str]]:
    return {head: [x for rule in grammar.live_rules(head) for x in rule.children] for head in grammar.alternatives}


def _length(body: tuple[str, ...], lengths: dict[str, float]) -> float:
    return sum(lengths[symbol] if is_nonterminal(symbol) else 1.0 for symbol in body)


def length_ranges(grammar: Grammar) -> tuple[dict[str, float], dict[str, float]]:
    """The least length that each nonterminal derives, and a bound on the greatest."""
    uses = _uses(grammar)
    shortest, longest = dict.fromkeys(uses, inf), dict.fromkeys(uses, inf)
    for component in components(uses):
        if len(component) > RECURSION_LIMIT:
            cause = f"{len(component):,} nonterminals all derive each other"
            raise grammar.fault(component[0], cause, f"The limit is {RECURSION_LIMIT:,}.")
        bodies = {head: [rule.body for rule in grammar.live_rules(head)] for head in reversed(component)}
        changed = True
        while changed:
            changed = False
            for head, choices in bodies.items():
                least = min((_length(body, shortest) for body in choices), default=inf)
                changed |= least < shortest[head]
                shortest[head] = least
        for head, choices in bodies.items():
            if shortest[head] == inf:
                raise grammar.fault(head, f"{head} can never finish", "Give it a rule that leads to terminals alone.")
            if not is_cycle(component, uses):
                longest[head] = max(_length(body, longest) for body in choices)
    return shortest, longest


def mean_lengths(grammar: Grammar) -> dict[str, float]:
    """The mean length that each nonterminal of a stochastic grammar derives. Refuses one that may never finish."""
    uses = _uses(grammar)
    means = dict.fromkeys(uses, 0.0)
    for component in components(uses):
        place = {head: at for at, head in enumerate(component)}
        offspring: Floats = np.zeros((len(place), len(place)))
        emitted = np.zeros(len(place))
        for head, at in place.items():
            for rule in grammar.live_rules(head):
                emitted[at] += rule.weight * _length(rule.body, means)
                for child in rule.children:
                    if child in place:
                        offspring[at, place[child]] += rule.weight
        if sum_of_powers(offspring / (1 + _CRITICAL_MARGIN), np.ones(len(place))) is None:
            head = component[int(offspring.sum(axis=1).argmax())]
            raise grammar.fault(
                head,
                f"a derivation from {head} may never finish: on average it makes more nonterminals than it ends",
                "Move probability from its branching rules to those that end.",
            )
        solved = sum_of_powers(offspring, emitted) if np.isfinite(emitted).all() else None
        means.update(dict.fromkeys(place, inf) if solved is None else zip(place, solved.tolist(), strict=True))
    return means


def diagnose(grammar: Grammar) -> Diagnosis:
    """Describe a grammar, or raise an InputError if its derivations may never finish."""
    shortest, longest = length_ranges(grammar)
    used = reachable(_uses(grammar), [grammar.start])
    rules = [rule for head in used for rule in grammar.live_rules(head)]
    used |= {table_name(symbol) for rule in rules for symbol in rule.body}
    return Diagnosis(
        nonterminals=len(grammar.alternatives),
        rules=len(grammar.rules),
        tables=len(grammar.tables),
        shortest=shortest[grammar.start],
        longest=longest[grammar.start],
        mean_length=mean_lengths(grammar)[grammar.start] if grammar.stochastic else None,
        cubic=any(sum(longest[child] == inf for child in rule.children) > 1 for rule in rules),
        unused=tuple(name for name in [*grammar.alternatives, *grammar.tables] if name not in used),
    )
