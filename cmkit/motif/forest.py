"""An RNA as a list of derivation trees, one for each of its structures, which share their common subtrees.

The grammar is unambiguous. With x a base and (y, z) a pair, a stretch derives by the first rule that applies:

    E -> nothing     L -> x ...     R -> ... x     P -> y ... z     B -> S0 S1

S0 is every stem of a loop but the last, and S1 is the last with the bases that lead up to it.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cmkit.alphabet import Codes
from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.families.motif_trees import FORK, LEAF, LEFT, PAIR, RIGHT

#: A motif lies within a subtree of at most this many residues. What is above such subtrees is not kept.
LONGEST_SUBTREE = 100
#: The first symbol of each kind of node, and their number. Each kind's last symbol stands for unknown residues.
FIRST_SYMBOL = (0, 17, 22, 27, 28, 29)


class Fold(NamedTuple):
    """A nested structure in dots and round brackets, for the residues from `start` on."""

    start: int
    text: str


@dataclass(frozen=True, eq=False)
class Forest:
    #: [nodes, 4]: kind, symbol, first child and second child, with -1 for none. Children come before their parents.
    nodes: Indices
    #: [nodes, 2]: the residues [start, end) that each node derives.
    spans: Indices
    #: For each substructure (a stem, or a run of stems in one loop), the share of the folds of its place that hold it.
    support: Floats
    #: The dots and brackets of each substructure, by node.
    texts: dict[int, str]
    #: For each substructure, those that hold it with one more pair or stem.
    larger: dict[int, set[int]]


class _Grower:
    def __init__(self, codes: Codes) -> None:
        self.bases: list[int] = np.minimum(codes, 4).tolist()
        self.numbers: dict[tuple[int, ...], int] = {}
        self.known: dict[tuple[int, str], int] = {}
        self.uses: Counter[int] = Counter()
        self.larger: dict[int, set[int]] = {}

    def node(self, kind: int, start: int, end: int, first: int = -1, second: int = -1) -> int:
        symbol = 0
        if kind == PAIR:
            left, right = self.bases[start], self.bases[end - 1]
            symbol = 16 if 4 in (left, right) else 4 * left + right
        elif kind < FORK:
            symbol = self.bases[start if kind == LEFT else end - 1]
        return self.numbers.setdefault(
            (kind, FIRST_SYMBOL[kind] + symbol, first, second, start, end), len(self.numbers)
        )

    def flank(self, node: int, inner_start: int, inner_end: int, start: int, end: int) -> int:
        """Wrap a subtree in unpaired bases."""
        for at in range(inner_end, end):
            node = self.node(RIGHT, inner_start, at + 1, node)
        for at in range(inner_start - 1, start - 1, -1):
            node = self.node(LEFT, at, end, node)
        return node

    def note(self, node: int, start: int, end: int, fold: Fold, parts: Iterable[int]) -> None:
        self.known[start, fold.text[start - fold.start : end - fold.start]] = node
        self.uses[node] += 1
        for part in parts:
            self.larger.setdefault(part, set()).add(node)

    def join(self, stems: list[tuple[int, int, int]], fold: Fold) -> int:
        """Make every run of the stems (node, start, end) that is short enough, and return the run of them all."""
        runs: dict[int, int] = {}
        for first in reversed(range(len(stems))):
            node, start, end = stems[first]
            runs[first] = node
            for last in range(first + 1, len(stems)):
                stem, stem_start, stem_end = stems[last]
                if stem_end - start > LONGEST_SUBTREE:
                    break
                parts = node, runs[last]
                node = self.node(FORK, start, stem_end, node, self.flank(stem, stem_start, stem_end, end, stem_end))
                runs[last], end = node, stem_end
                self.note(node, start, end, fold, parts)
        return node

    def add(self, fold: Fold) -> None:
        loops: list[tuple[int, list[tuple[int, int, int]]]] = [(-1, [])]
        for at, mark in enumerate(fold.text, fold.start):
            if mark == "(":
                loops.append((at, []))
            elif mark == ")":
                start, stems = loops.pop()
                core = self.join(stems, fold) if stems else self.node(LEAF, at, at)
                node = -1
                if at - start < LONGEST_SUBTREE:
                    inner = (stems[0][1], stems[-1][2]) if stems else (at, at)
                    node = self.node(PAIR, start, at + 1, self.flank(core, *inner, start + 1, at))
                    self.note(node, start, at + 1, fold, [core])
                loops[-1][1].append((node, start, at + 1))
        if loops[0][1]:
            self.join(loops[0][1], fold)


def grow_forest(codes: Codes, folds: list[Fold]) -> Forest:
    grower = _Grower(codes)
    for fold in folds:
        grower.add(fold)
    table = np.array(list(grower.numbers), dtype=np.int64).reshape(-1, 6)
    starts, ends = np.ascontiguousarray(table[:, 4:].T)
    covering, support = np.zeros(len(table)), np.zeros(len(table))
    for (start, end), count in Counter((fold.start, fold.start + len(fold.text)) for fold in folds).items():
        covering += count * ((starts >= start) & (ends <= end))
    support[list(grower.uses)] = list(grower.uses.values())
    texts = {node: text for (_, text), node in grower.known.items()}
    return Forest(table[:, :4].copy(), table[:, 4:].copy(), support / np.maximum(covering, 1), texts, grower.larger)
