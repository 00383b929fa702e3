"""A grammar as its author wrote it.

A symbol is its spelling: `Stem` is a nonterminal; `a`, the class `n` and the table `loop` emit one residue;
`stack(` ... `)` emits a base pair round what it encloses, and `mismatch[` ... `]` two residues that are not a pair.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cmkit.alphabet import LETTERS, SHARES
from cmkit.errors import InputError
from cmkit.kernels.arrays import Floats
from cmkit.lazy import cached_property

BASES = "acgu"
#: The terminals: the bases, and the IUPAC letters as classes of them.
TERMINALS = frozenset(letter for letter in LETTERS.lower() if letter.isalpha())
#: RT at 37 degrees Celsius, in kcal/mol.
THERMAL_ENERGY = 0.0019872 * 310.15


def is_nonterminal(symbol: str) -> bool:
    return symbol[0].isupper()


def opens(symbol: str) -> bool:
    return symbol[-1] in "(["


def closes(symbol: str) -> bool:
    return symbol in (")", "]")


def table_name(symbol: str) -> str:
    """The table or the terminals that an emitting symbol draws from."""
    return symbol.rstrip("([")


class Rule(NamedTuple):
    head: str
    body: tuple[str, ...]
    #: A probability, or a Boltzmann factor.
    weight: float
    line: int | None = None

    @property
    def children(self) -> list[str]:
        return [symbol for symbol in self.body if is_nonterminal(symbol)]

    def __str__(self) -> str:
        return f"{self.head} -> {' '.join(self.body) or 'empty'}"


@dataclass(frozen=True, eq=False)
class Grammar:
    """A weighted context-free grammar over A, C, G and U."""

    start: str
    rules: tuple[Rule, ...]
    #: Emission weights by name: [4] for one residue, [4, 4] for a left and a right one.
    tables: dict[str, Floats] = field(default_factory=dict)
    #: Whether the weights are probabilities. If not, they come from free energies.
    stochastic: bool = True
    #: The width of the windows that a scan scores, unless told otherwise.
    window: int | None = None
    #: The file that it was read from, for messages.
    path: str | None = None

    @cached_property
    def alternatives(self) -> dict[str, list[int]]:
        """The numbers of each nonterminal's rules."""
        numbers: dict[str, list[int]] = {}
        for number, rule in enumerate(self.rules):
            numbers.setdefault(rule.head, []).append(number)
        return numbers

    def live_rules(self, head: str) -> list[Rule]:
        """The rules of a nonterminal that have any weight."""
        return [self.rules[number] for number in self.alternatives[head] if self.rules[number].weight > 0]

    def emissions(self, symbol: str) -> Floats:
        """The weights of an emitting symbol. A class shares its probability equally among its bases."""
        name = table_name(symbol)
        if name in self.tables:
            return self.tables[name]
        shares = SHARES[[LETTERS.index(letter) for letter in name.upper()]]
        weights = shares if self.stochastic else np.sign(shares)
        return np.outer(*weights) if opens(symbol) else weights[0]

    def fault(self, head: str, cause: str, remedy: str) -> InputError:
        """An error at the first rule of a nonterminal."""
        return InputError(cause, remedy, self.path, self.rules[self.alternatives[head][0]].line)

    def __repr__(self) -> str:
        return f"<Grammar: {len(self.alternatives)} nonterminals, {len(self.rules)} rules, {len(self.tables)} tables>"
