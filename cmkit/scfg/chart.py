"""The dynamic-programming chart of one sequence, and what can be read from it."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import inf, log2

import numpy as np

from cmkit import limits
from cmkit.alphabet import Codes
from cmkit.errors import InputError
from cmkit.kernels.arrays import Floats, NDArray, aligned_empty
from cmkit.kernels.folding import scfg_chart as kernels
from cmkit.kernels.folding.scfg_chart import DEFINED_BY, HIGH, LOW, OFFSET, PAIRED
from cmkit.scfg.compiling import Compiled, residue_odds
from cmkit.scfg.results import Span
from cmkit.sequences import Sequence
from cmkit.structure import Partners

#: A parse in preorder, int64[steps, 3]: a term, and the start and the length of what it covers.
Steps = NDArray[np.int64]

CHART_LIMIT_MB = 8_000
_SHORTER = "Cut the sequence into parts, or score it in windows with `cmkit scfg scan`."


@contextmanager
def naming(sequence: Sequence) -> Iterator[None]:
    """Say which sequence an error is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{sequence.name}: {error.cause}", error.remedy, error.path, error.line) from None


def check_length(length: int) -> None:
    limits.check(length, limits.CUBIC_LENGTH, "the length to parse", _SHORTER)


def parsable(sequence: Sequence) -> Sequence:
    """The sequence, unless it is too long."""
    with naming(sequence):
        check_length(len(sequence))
    return sequence


def _allocate(count: int, length: int) -> Floats:
    """`count` floats, not cleared."""
    if megabytes := 8 * count // 10**6:
        work = f"parsing {length:,} residues with this grammar"
        limits.check(megabytes, CHART_LIMIT_MB, f"the memory in MB for {work}", _SHORTER)
        limits.check_memory(8 * count, work, _SHORTER)
    return aligned_empty(count, np.float64)


class Chart:
    """Inside or CYK, as `compiled` says, for a whole sequence or for each of its windows of one width.

    With `partners`, only the parses that have exactly those base pairs count. `outside` reserves room for posteriors.
    """

    def __init__(
        self,
        compiled: Compiled,
        codes: Codes,
        *,
        partners: Partners | None = None,
        window: int | None = None,
        outside: bool = False,
    ) -> None:
        self.compiled, self.length = compiled, len(codes)
        self._width = self.length if window is None else window
        check_length(self._width)
        nodes = compiled.circuit.nodes
        rows = _allocate(len(nodes) * (self._width + 1) * 4, self._width).view(np.int64).reshape(len(nodes), -1, 4)
        rows.fill(0)
        size = kernels.lay_out(nodes, rows, self.length, window is None)
        self._cells = kernels.Cells(
            codes=np.array(codes, dtype=np.uint8),
            partners=np.array([] if partners is None else partners, dtype=np.int64),
            rows=rows,
            values=_allocate(size * (2 if outside else 1), self._width),
            contexts=np.empty((2, self.length + 8), dtype=np.int64),
        )
        kernels.fill(compiled.circuit, self._cells, window is None, compiled.best)

    def _top_row(self) -> tuple[Floats, int, float]:
        """The start symbol's cells at full width, without the zeros at each end; the first's place; their unit."""
        offset, low, high, exponent = self._cells.rows[self.compiled.start, self._width].tolist()
        unit_bits = exponent - self._width * log2(residue_odds(self.compiled.grammar))
        return self._cells.values[offset + low : offset + max(low, high)], low, unit_bits

    def window_bits(self) -> Floats:
        """log2 of the weight of the window at each start: minus infinity where the grammar does not derive it."""
        cells, first, unit_bits = self._top_row()
        bits = np.full(self.length - self._width + 1, -inf)
        with np.errstate(divide="ignore"):
            bits[first : first + len(cells)] = np.log2(cells) + unit_bits
        return bits

    @property
    def bits(self) -> float:
        """log2 of the weight of the whole sequence."""
        cells, _, unit_bits = self._top_row()
        return log2(cells[0]) + unit_bits if len(cells) else -inf

    def trace(self, seed: int = 0) -> Steps:
        """The best parse of a CYK chart, or a parse of an Inside chart drawn by its weight."""
        self._require_parse()
        capacity, compiled = 8 * self.length + 64, self.compiled
        while True:
            steps = _allocate(3 * capacity, self.length).view(np.int64).reshape(-1, 3)
            count = kernels.trace(compiled.circuit, self._cells, compiled.start, compiled.best, seed, steps)
            if count >= 0:
                return steps[:count]
            capacity *= 4

    def partners(self, steps: Steps) -> Partners:
        """The base pairs of a parse."""
        _, starts, lengths = steps[self.compiled.circuit.terms[steps[:, 0], PAIRED] == 1].T
        partners = np.full(self.length, -1)
        partners[starts], partners[starts + lengths - 1] = starts + lengths - 1, starts
        return partners

    def pair_probabilities(self) -> Floats:
        """The symmetric matrix of the probabilities that two positions form a base pair."""
        pairs = _allocate(self.length**2, self.length).reshape(self.length, self.length)
        pairs.fill(0)
        self._fill_outside(pairs, np.empty(0), np.empty((0, 0)))
        return pairs + pairs.T

    def add_counts(self, terms: Floats, tables: Floats) -> None:
        """Add the expected uses of each term and table entry to arrays shaped as the circuit's weights and tables."""
        self._fill_outside(np.empty((0, 0)), terms, tables)

    def spans(self, least: float) -> tuple[Span, ...]:
        """The spans of nonterminals that are not empty and are expected at least so often, outer ones first."""
        self.add_counts(np.zeros_like(self.compiled.circuit.weights), np.zeros_like(self.compiled.circuit.tables))
        inside, outside = np.split(self._cells.values, 2)
        found = []
        for name, node in self.compiled.node_of.items():
            rows = self._cells.rows[self.compiled.circuit.nodes[node, DEFINED_BY]]
            for length in np.flatnonzero(rows[1:, LOW] < rows[1:, HIGH]).tolist():
                offset, low, high = rows[length + 1, [OFFSET, LOW, HIGH]].tolist()
                uses = inside[offset + low : offset + high] * outside[offset + low : offset + high]
                for at in np.flatnonzero((uses >= least) & (uses > 0)).tolist():
                    found.append(Span(name, low + at, low + at + length + 1, float(uses[at])))
        return tuple(sorted(found, key=lambda span: (span.start, -span.end)))

    def _fill_outside(self, pairs: Floats, terms: Floats, tables: Floats) -> None:
        self._require_parse()
        kernels.fill_outside(self.compiled.circuit, self._cells, self.compiled.start, pairs, terms, tables)

    def _require_parse(self) -> None:
        if self.bits == -inf:
            raise InputError("the grammar does not derive this sequence", "Use a grammar that allows it.")
