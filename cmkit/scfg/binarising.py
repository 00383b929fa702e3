"""Rules of any length as terms of at most three children, the form that the kernels' recursion takes."""

from typing import NamedTuple

from cmkit.kernels.folding.scfg_chart import ONE
from cmkit.scfg.analysis import length_ranges
from cmkit.scfg.grammar import Grammar, Rule, closes, is_nonterminal, opens

#: The rule number of a term that is only a part of a rule.
NO_RULE = -1


class Term(NamedTuple):
    left: int = ONE
    middle: int = ONE
    right: int = ONE
    #: What emits the residue before the middle child, or the two round it.
    symbol: str = ""
    weight: float = 1.0
    rule: int = NO_RULE

    @property
    def emits(self) -> int:
        return 1 + opens(self.symbol) if self.symbol else 0

    @property
    def children(self) -> list[int]:
        return [child for child in (self.left, self.middle, self.right) if child != ONE]


class Network:
    """A grammar as nodes that are sums of terms. Each rule is one term, and rules share the parts they have in common.

    Node ONE is the empty string, the nonterminals follow in order, and then come the parts.
    """

    def __init__(self, grammar: Grammar) -> None:
        shortest, longest = length_ranges(grammar)
        self.node_of = {head: node for node, head in enumerate(grammar.alternatives, 1)}
        self.terms: list[list[Term]] = [[] for _ in range(len(self.node_of) + 1)]
        self.shortest = [0.0, *(shortest[head] for head in self.node_of)]
        self.longest = [0.0, *(longest[head] for head in self.node_of)]
        self._parts: dict[Term, int] = {}
        for number, rule in enumerate(grammar.rules):
            if rule.weight > 0:
                self.terms[self.node_of[rule.head]].append(
                    self._term_of(rule)._replace(weight=rule.weight, rule=number)
                )

    def _term_of(self, rule: Rule) -> Term:
        # For each bracket that is open, its symbol and what it holds so far.
        levels: list[tuple[str, list[Term]]] = [("", [])]
        for symbol in rule.body:
            if opens(symbol):
                levels.append((symbol, []))
            elif closes(symbol):
                opening, items = levels.pop()
                levels[-1][1].append(Term(middle=self._node(self._join(items)), symbol=opening))
            else:
                levels[-1][1].append(
                    Term(middle=self.node_of[symbol]) if is_nonterminal(symbol) else Term(symbol=symbol)
                )
        return self._join(levels[0][1])

    def _join(self, items: list[Term]) -> Term:
        """One term for several in a row: the last of variable length in the middle, and a node for each side."""
        if len(items) < 2:
            return items[0] if items else Term()
        nodes = [self._node(item) for item in items]
        variable = [at for at, node in enumerate(nodes) if not 0 < self.shortest[node] == self.longest[node]]
        middle = variable[-1] if variable else len(nodes) - 1
        return Term(self._chain(nodes[:middle]), nodes[middle], self._chain(nodes[middle + 1 :]))

    def _chain(self, nodes: list[int]) -> int:
        chain = ONE
        for node in nodes:
            chain = self._node(Term(chain, node))
        return chain

    def _node(self, term: Term) -> int:
        if not term.symbol and term.left == term.right == ONE:
            return term.middle
        if term not in self._parts:
            self._parts[term] = len(self.terms)
            self.terms.append([term])
            self.shortest.append(term.emits + sum(self.shortest[child] for child in term.children))
            self.longest.append(term.emits + sum(self.longest[child] for child in term.children))
        return self._parts[term]
