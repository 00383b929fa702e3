"""A grammar as the arrays that the kernels take, with the way back to its rules."""

from dataclasses import dataclass

import numpy as np

from cmkit.alphabet import SHARES
from cmkit.kernels.arrays import ArrayLike, Floats, NDArray
from cmkit.kernels.folding.scfg_chart import CODES, FORBIDDEN, Circuit
from cmkit.scfg.binarising import Network, Term
from cmkit.scfg.grammar import Grammar
from cmkit.scfg.graphs import reachable
from cmkit.scfg.silence import Silence

_UNBOUNDED = 2**40


@dataclass(frozen=True, eq=False)
class Compiled:
    grammar: Grammar
    circuit: Circuit
    #: Whether the circuit takes maxima (CYK) and not sums (Inside).
    best: bool
    node_of: dict[str, int]
    #: The rule of each term, or NO_RULE.
    term_rules: NDArray[np.int64]
    #: The symbol of each of the circuit's tables.
    symbols: list[str]

    @property
    def start(self) -> int:
        return self.node_of[self.grammar.start]


def residue_odds(grammar: Grammar) -> float:
    """The factor on each emitted residue. Probabilities become odds against a uniform base, which stay nearer 1."""
    return 4.0 if grammar.stochastic else 1.0


def compile_grammar(grammar: Grammar, *, best: bool = False) -> Compiled:
    network = Network(grammar)
    # The sums come first even for CYK, since only they show a cycle that never finishes.
    silence = Silence(grammar, network, best=False)
    if best:
        silence = Silence(grammar, network, best=True)

    # A node in a silent cycle becomes two. One keeps its terms; the other, which its users see, sums the closure.
    sources: list[int] = []
    sums: list[list[Term]] = []
    schedule: list[int] = []
    seen_as: dict[int, int] = {}
    defined_by: dict[int, int] = {}
    for group in silence.groups:
        own = range(len(sources), len(sources) + len(group))
        defined_by.update(zip(group, own, strict=True))
        sources += group
        sums += [[] for _ in group]
        schedule += own
        if group[0] in silence.closures:
            sources += group
            for row in silence.closures[group[0]].tolist():
                sums.append([Term(middle=node, weight=weight) for node, weight in zip(own, row, strict=True)])
            schedule += [*range(own.stop, len(sources)), *own]
        seen_as.update(zip(group, range(len(sources) - len(group), len(sources)), strict=True))
    for source, node in defined_by.items():
        sums[node] = [Term(seen_as[t.left], seen_as[t.middle], seen_as[t.right], *t[3:]) for t in network.terms[source]]

    terms = [term for node_terms in sums for term in node_terms]
    symbols = list(dict.fromkeys(term.symbol for term in terms if term.symbol))
    table_of = {"": 0} | {symbol: number for number, symbol in enumerate(symbols)}
    ends = np.cumsum([len(node_terms) for node_terms in sums])
    columns: list[ArrayLike] = [
        [min(network.shortest[source], _UNBOUNDED) for source in sources],
        [min(network.longest[source], _UNBOUNDED) for source in sources],
        [0, *ends[:-1]],
        ends,
        [defined_by[source] for source in sources],
        *_flags(sums),
    ]
    circuit = Circuit(
        nodes=np.column_stack(columns).astype(np.int64),
        terms=np.array([(*term[:3], term.emits, table_of[term.symbol], term.symbol.endswith("(")) for term in terms]),
        weights=np.array([term.weight for term in terms], dtype=np.float64),
        empty=np.array([silence.empty[source] for source in sources], dtype=np.float64),
        tables=np.array([_coded_table(grammar, symbol) for symbol in symbols]).reshape(-1, FORBIDDEN + 1),
        schedule=np.array(schedule),
    )
    node_of = {head: seen_as[node] for head, node in network.node_of.items()}
    return Compiled(grammar, circuit, best, node_of, np.array([term.rule for term in terms]), symbols)


def _flags(sums: list[list[Term]]) -> list[list[bool]]:
    """For each node: whether it is used only at the start, only at the end, and whether it can hold a base pair."""
    uses = {node: [child for term in terms for child in term.children] for node, terms in enumerate(sums)}
    users: dict[int, list[int]] = {node: [] for node in uses}
    for node, children in uses.items():
        for child in children:
            users[child].append(node)
    terms = [term for node_terms in sums for term in node_terms]
    after = reachable(uses, [0, *(child for term in terms for child in term.children[0 if term.symbol else 1 :])])
    before = reachable(uses, [0, *(child for term in terms for child in term.children[: None if term.symbol else -1])])
    paired = reachable(users, [node for node in uses if any(term.symbol.endswith("(") for term in sums[node])])
    return [
        [node not in after for node in uses],
        [node not in before for node in uses],
        [node in paired for node in uses],
    ]


def _coded_table(grammar: Grammar, symbol: str) -> Floats:
    """A table over residue codes, in which an ambiguous residue takes the mean of its bases."""
    weights, odds = grammar.emissions(symbol), residue_odds(grammar)
    coded = odds**2 * SHARES @ weights @ SHARES.T if weights.ndim == 2 else np.diag(odds * SHARES @ weights)
    return np.append(coded, 0.0)


def base_counts(weights: Floats, coded_counts: Floats) -> Floats:
    """The counts of a table's bases, from those of residue codes. An ambiguous residue is shared by the weights."""
    square = coded_counts[:FORBIDDEN].reshape(CODES, CODES)
    counts, means = (square, SHARES @ weights @ SHARES.T) if weights.ndim == 2 else (np.diag(square), SHARES @ weights)
    ratios = np.divide(counts, means, out=np.zeros_like(means), where=means > 0)
    return weights * (SHARES.T @ ratios @ SHARES if weights.ndim == 2 else SHARES.T @ ratios)
