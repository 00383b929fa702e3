"""Derivations that emit nothing: the weight of the empty string, and chains of rules that pass a span on whole.

Both may run in cycles, so that a string has endlessly many parses. They are summed as fixed points.
"""

from math import prod

import numpy as np

from cmkit.errors import InputError
from cmkit.kernels.arrays import Floats
from cmkit.scfg.binarising import NO_RULE, Network, Term
from cmkit.scfg.grammar import Grammar
from cmkit.scfg.graphs import components, is_cycle, sum_of_powers

#: Nonterminals, and parts of rules, that all derive each other while emitting nothing.
CYCLE_LIMIT = 300
_GREATEST_EMPTY = 2.0**256


class Silence:
    """The silent derivations of a network: their sums, or if `best` their maxima."""

    def __init__(self, grammar: Grammar, network: Network, best: bool) -> None:
        self._grammar, self._network, self._best = grammar, network, best
        heirs = {
            node: [child for term in terms for child, _ in self._heirs(term)]
            for node, terms in enumerate(network.terms)
        }
        #: Groups of nodes, each after the nodes to which it can pass a whole span.
        self.groups = components(heirs)
        #: Each node's weight for the empty string.
        self.empty = [1.0] + [0.0] * (len(heirs) - 1)
        cycles = []
        for group in self.groups[1:]:
            if is_cycle(group, heirs):
                cycles.append(group)
                self._solve_empty(group)
            else:
                self.empty[group[0]] = self._empty_weight(group[0], best)
        if max(self.empty) > _GREATEST_EMPTY:
            head = max(network.node_of, key=lambda head: self.empty[network.node_of[head]])
            raise grammar.fault(
                head, "the weight of the empty string is too far from 1", "Raise the energy of its rules."
            )
        #: By the first node of each group that is a cycle: the weight of all ways from one of its nodes to another.
        self.closures = {group[0]: self._closure(group) for group in cycles}

    def passes(self, node: int) -> list[tuple[int, float]]:
        """Each way in which a node passes its whole span to one child: the child and the weight."""
        return [
            (child, term.weight * prod(self.empty[other] for other in others))
            for term in self._network.terms[node]
            for child, others in self._heirs(term)
        ]

    def _heirs(self, term: Term) -> list[tuple[int, list[int]]]:
        """The children that can take all of a term's span, each with the others, which are then empty."""
        children = [] if term.symbol else term.children
        choices = [(child, children[:at] + children[at + 1 :]) for at, child in enumerate(children)]
        return [choice for choice in choices if not any(self._network.shortest[other] for other in choice[1])]

    def _empty_weight(self, node: int, best: bool) -> float:
        silent = [term for term in self._network.terms[node] if not term.symbol]
        weights = [term.weight * prod(self.empty[child] for child in term.children) for term in silent]
        return max(weights, default=0.0) if best else sum(weights)

    def _solve_empty(self, group: list[int]) -> None:
        """The least fixed point, by Newton's method from zero; for maxima, by as many rounds as there are nodes."""
        if len(group) > CYCLE_LIMIT:
            cause = f"{len(group):,} symbols all derive each other while emitting nothing"
            raise self._fault(group, cause, f"The limit is {CYCLE_LIMIT}.")
        for _ in range(len(group) if self._best else 100):
            now = np.array([self.empty[node] for node in group])
            step = np.array([self._empty_weight(node, self._best) for node in group]) - now
            if not self._best:
                step = self._closure(group) @ step
            for node, value in zip(group, (now + step).tolist(), strict=True):
                self.empty[node] = value
            if (np.abs(step) <= 1e-15 * now).all():
                break

    def _closure(self, group: list[int]) -> Floats:
        place = {node: at for at, node in enumerate(group)}
        steps = np.zeros((len(group), len(group)))
        for node, at in place.items():
            for child, weight in self.passes(node):
                if child in place:
                    known = steps[at, place[child]]
                    steps[at, place[child]] = max(known, weight) if self._best else known + weight
        if self._best:
            for via in range(len(group)):
                steps = np.maximum(steps, np.outer(steps[:, via], steps[via]))
            return np.maximum(steps, np.eye(len(group)))
        # The margin refuses a cycle whose sum is finite only by rounding.
        if sum_of_powers(steps * (1 + 1e-6), np.ones(len(group))) is None:
            cause = "this rule is in a cycle that emits nothing and may never finish"
            raise self._fault(group, cause, "Give the cycle less weight, or let one of its rules emit a residue.")
        return np.maximum(np.linalg.inv(np.eye(len(group)) - steps), 0)

    def _fault(self, group: list[int], cause: str, remedy: str) -> InputError:
        terms = [term for node in group for term in self._network.terms[node] if term.rule != NO_RULE]
        rule = min(term.rule for term in terms if any(child in group for child, _ in self._heirs(term)))
        return InputError(cause, remedy, self._grammar.path, self._grammar.rules[rule].line)
