"""What the jobs on grammars take and return. Positions count from 0, and an interval leaves out its end."""

from dataclasses import dataclass
from math import log
from typing import NamedTuple

from cmkit.kernels.arrays import Floats
from cmkit.scfg.grammar import THERMAL_ENERGY, Rule
from cmkit.sequences import Sequence
from cmkit.structure import Partners


def free_energy(bits: float) -> float:
    """In kcal/mol, from log2 of a Boltzmann factor or of a partition function."""
    return 0.0 - THERMAL_ENERGY * log(2) * bits


class Example(NamedTuple):
    """A training sequence, with its structure if that is known."""

    sequence: Sequence
    partners: Partners | None = None


@dataclass(frozen=True)
class Score:
    name: str
    length: int
    #: log2 of the sequence's probability under the grammar, or of its partition function.
    grammar_bits: float
    #: log2 of its probability under the background; 0 beside a grammar of free energies.
    background_bits: float

    @property
    def score_bits(self) -> float:
        """Minus infinity if the grammar does not derive the sequence."""
        return self.grammar_bits - self.background_bits


@dataclass(frozen=True, eq=False)
class Folded:
    """A sequence with a structure in dot-bracket form."""

    sequence: Sequence
    structure: str
    #: In kcal/mol, where the structure is the best parse under a grammar of free energies.
    energy: float | None = None


class Step(NamedTuple):
    """One use of a rule, and the residues that it derives."""

    rule: Rule
    start: int
    end: int


class Span(NamedTuple):
    """The posterior probability that a nonterminal derives these residues: strictly, how often it is expected to."""

    nonterminal: str
    start: int
    end: int
    probability: float


@dataclass(frozen=True, eq=False)
class Parsed:
    """The best parse of a sequence."""

    sequence: Sequence
    structure: str
    #: log2 of the parse's weight.
    grammar_bits: float
    #: The leftmost derivation.
    steps: tuple[Step, ...]
    #: The parse tree, as in `(S g (S a) c)`.
    tree: str
    #: Posteriors over all parses, where they were asked for: of base pairs [L, L], and of nonterminals.
    pair_probabilities: Floats | None = None
    spans: tuple[Span, ...] | None = None


@dataclass(frozen=True)
class Window:
    """A window that a scan reports. On either strand, `start` and `end` count along the sequence as it was given."""

    name: str
    start: int
    end: int
    #: 1 or -1.
    strand: int
    score_bits: float
