"""One sequence against one model within given bands: the calls of the Inside, CYK and Outside kernels."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from cmkit.alphabet import GAP, SHARES, Codes
from cmkit.dp import workspace
from cmkit.dp.tables import TIE_BREAK, Ends, Tables, Values
from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.cm.decks import SCRATCH_ROWS
from cmkit.kernels.cm.inside import ANY_MODE, BITS, MODE, START, STATE, Root, fill
from cmkit.kernels.cm.matrix import BY_END, BY_LENGTH, BY_START, LAYOUT_COLUMNS, MARGIN, Problem, lay_out
from cmkit.kernels.cm.outside import Outside, fill_outside
from cmkit.kernels.cm.trace import read_posteriors, trace_back
from cmkit.model.parse import Parse

_NO_FLOATS = np.empty((0, 0))
_NO_INDICES = np.empty(0, dtype=np.int64)
#: Short odds reach 25 bits lower.
_LEAST_SHORT_BITS = -100
_MARGIN_CODES, _COMMON_CODES = bytes([GAP] * MARGIN), bytes([0, 1, 2, 3, GAP])
_COMMON = sum(1 << code for code in _COMMON_CODES)


@lru_cache(maxsize=64)
def _end_loops(dtype: np.dtype, room: int, loop_bits: float) -> Any:
    """`Problem.loops` for scores, for any sequence of fewer than `room` residues."""
    loops = np.full((3, room + 2 * MARGIN), -np.inf)
    loops[BY_LENGTH, MARGIN:] = np.arange(room + MARGIN) * loop_bits
    loops[[BY_START, BY_END], MARGIN:] = 0
    if dtype == np.float32:
        return loops.astype(dtype)
    return np.exp2(loops) if dtype == np.float64 else np.exp2(loops).astype(np.float32).view(dtype)


class Results(NamedTuple):
    """What a fill found, as `Root` describes it."""

    total_bits: Floats
    best: Floats
    #: False if short odds overflowed.
    is_valid: bool


class Posterior(NamedTuple):
    """Inside's total for one mode, and what Outside gathered given that mode."""

    score_bits: float
    mode: int
    gathered: Outside


class Matrix:
    """Without bands, every boundary may lie anywhere. `begin_bits` replaces the model's own scores for entering it."""

    def __init__(
        self, tables: Tables, codes: Codes, ends: Ends, bands: Indices | None = None, begin_bits: Floats | None = None
    ) -> None:
        self.tables, self.codes, self.ends = tables, codes, ends
        self.bands = np.full((tables.model.length + 1, 2), [0, len(codes)]) if bands is None else bands
        self.begin_bits = tables.begin_bits(ends) if begin_bits is None else begin_bits
        self._layouts: dict[tuple[int, bool], tuple[Indices, int]] = {}

    def _layout(self, item_size: int, keep: bool) -> tuple[Indices, int]:
        """A layout, and its size in bytes."""
        if (item_size, keep) not in self._layouts:
            states = self.tables.states
            layout = np.empty((len(states), LAYOUT_COLUMNS), dtype=np.int64)
            cells = lay_out(states, self.bands, len(self.codes), 32 // item_size, *self.ends[2:], keep, layout)
            self._layouts[item_size, keep] = layout, cells * item_size
        return self._layouts[item_size, keep]

    def bytes_to_score(self) -> int:
        return self._layout(8, False)[1]

    def is_scored_within(self, size: float) -> bool:
        """Most matrices would fit even without bands, which takes no layout to tell."""
        return 16 * len(self.tables.states) * (len(self.codes) + MARGIN) ** 2 <= size or self.bytes_to_score() <= size

    def bytes_to_trace(self) -> int:
        return self._layout(4, True)[1]

    def bytes_for_posteriors(self) -> int:
        return max(self._layout(8, True)[1] + self.bytes_to_score(), self.bytes_to_trace())

    def _problem(self, values: Values, keep: bool, memory: Any = None) -> Problem:
        dtype, length = values.weights.dtype, len(self.codes)
        layout, size = self._layout(dtype.itemsize, keep)
        padded = bytearray(_MARGIN_CODES + self.codes.tobytes() + _MARGIN_CODES)
        present = _COMMON + sum(1 << code for code in set(padded.translate(None, _COMMON_CODES)))
        sequence = (np.frombuffer(padded, np.uint8), length, present)
        loops = _end_loops(dtype, 1 << length.bit_length(), values.loop_bits).copy()
        loops[BY_START : BY_END + 1, MARGIN + length + 1 :] = loops[BY_LENGTH, 0]  # nothing ends beyond the sequence
        cells = (workspace.take(size) if memory is None else memory).view(dtype)
        return Problem(self.tables.states, *values[:3], *sequence, loops, loops[:0], _NO_INDICES, layout, cells)

    def _scratch(self, problem: Problem) -> Any:
        rows = workspace.scratch(32 * SCRATCH_ROWS * (problem.length + 2 * MARGIN))
        return rows.view(problem.cells.dtype).reshape(SCRATCH_ROWS, -1)

    def _fill(
        self,
        problem: Problem,
        begin_bits: Floats,
        *,
        totals: bool,
        floor_bits: float = -np.inf,
        only_best: bool = True,
        omega: float = 0.0,
        mode: int = ANY_MODE,
    ) -> Results:
        tables, length = self.tables, len(self.codes)
        composition = np.empty((length + 1 if omega else 0, 4))
        if problem.cells.dtype == np.float64 and tables.tilt_bits:
            begin_bits = begin_bits - tables.tilt_bits * length
        results = np.empty(4 if totals else 0), np.empty((length + 1, 5))
        may_stop = tables.local or any(self.ends[2:])
        where = (begin_bits, self.ends.from_start, self.ends.to_end, may_stop, mode, float(floor_bits), only_best)
        root = Root(*where, composition, SHARES, tables.null_bits, float(omega), *results)
        return Results(*results, fill(problem, root, self._scratch(problem)))

    def best_parses(
        self, *, cyk: bool, floor_bits: float, only_best: bool = False, omega: float = 0.0, is_modest: bool = False
    ) -> Floats:
        """For each end position, the best parse from a single entry state, as `Root.best` describes it.

        If the scores are likely to be modest, Inside first tries short odds, which take half the time.
        """

        def found_with(values: Values) -> Results:
            problem = self._problem(values, keep=False)
            return self._fill(
                problem, self.begin_bits, totals=False, floor_bits=floor_bits, only_best=only_best, omega=omega
            )

        tables = self.tables
        if cyk:
            return found_with(tables.bits).best
        # A local end is an alternative to any part of a parse, so a part that scores far less does not matter.
        cannot_underflow = tables.local_end_bits(len(self.codes)) > _LEAST_SHORT_BITS
        if is_modest and cannot_underflow and (found := found_with(tables.short_odds)).is_valid:
            return found.best
        return found_with(tables.odds).best

    def inside_bits(self) -> Floats:
        """The sum over all parses of each mode."""
        problem = self._problem(self.tables.odds, keep=False)
        return self._fill(problem, self.begin_bits, totals=True, floor_bits=np.inf).total_bits

    def _trace(self, problem: Problem, best: Floats) -> Parse | None:
        end = int(best[:, BITS].argmax())
        if not np.isfinite(best[end, BITS]):
            return None
        steps = np.empty((2 * len(problem.states) + len(self.codes) + 2, 4), dtype=np.int64)
        count = trace_back(problem, int(best[end, STATE]), int(best[end, START]), end, int(best[end, MODE]), steps)
        return Parse(steps[:count].copy(), float(best[end, BITS]))

    def cyk(self) -> Parse | None:
        """The best parse, if there is one. Its positions are those of the whole sequence."""
        problem = self._problem(self.tables.bits, keep=True)
        return self._trace(problem, self._fill(problem, self.begin_bits, totals=False).best)

    def posterior(self, mode: int | None = None, counts: bool = False) -> Posterior | None:
        """Inside and Outside of the whole sequence, in a mode or else the likeliest one; None if it has no parse."""
        tables, length = self.tables, len(self.codes)
        kept, (layout, ring) = self._layout(8, True)[1], self._layout(8, False)
        memory = workspace.take(kept + ring)
        problem = self._problem(tables.odds, True, memory[:kept])
        total_bits = self._fill(problem, self.begin_bits, totals=True, floor_bits=np.inf).total_bits
        mode = int(total_bits.argmax()) if mode is None else mode
        if not np.isfinite(total_bits[mode]):
            return None
        # A boundary's line of posteriors covers its band, widened as the decks are.
        widths = self.bands[:, 1] - self.bands[:, 0] + MARGIN + 2
        line_ends = np.cumsum(widths)
        posterior_at = line_ends - widths - self.bands[:, 0] + MARGIN // 2 + 1
        counted = len(problem.states) if counts else 0
        gathered = Outside(
            *(layout, memory[kept:].view(np.float64), np.empty(4 * (length + 1)), np.zeros((18, 4))),
            *(np.zeros((3, line_ends[-1])), posterior_at, np.zeros(length + MARGIN)),
            *(np.zeros((counted, 6)), np.zeros((counted, 18)), np.zeros((len(problem.pairs) if counts else 0, 18, 18))),
        )
        begin_bits = self.begin_bits - (total_bits[mode] + tables.tilt_bits * length)
        fill_outside(problem, gathered, begin_bits, mode, self._scratch(problem))
        return Posterior(float(total_bits[mode]), mode, gathered._replace(cells=_NO_FLOATS))

    def with_posteriors(self, parse: Parse, posterior: Posterior) -> Parse:
        """The parse, with the probability of each residue's place."""
        gathered = posterior.gathered
        probabilities = np.cumsum(gathered.end_changes[: len(self.codes)])
        read_posteriors(self.tables.states, parse.steps, gathered.posteriors, gathered.posterior_at, probabilities)
        return Parse(parse.steps, parse.score_bits, probabilities.clip(0, 1))

    def most_accurate(self, posterior: Posterior) -> Parse | None:
        """The parse of the posterior's mode with the most residues expected to be in place, and Inside's score."""
        gathered, length = posterior.gathered, len(self.codes)
        problem = self._problem(self.tables.accuracy, keep=True)
        problem = problem._replace(
            accuracies=gathered.posteriors.astype(np.float32),
            accuracy_at=gathered.posterior_at,
        )
        ended_before = np.cumsum(np.cumsum(gathered.end_changes[:length]))
        problem.loops[BY_START, MARGIN + 1 : MARGIN + length + 1] = -ended_before
        problem.loops[BY_END, MARGIN + 1 : MARGIN + length + 1] = ended_before
        begin_bits = self.begin_bits * TIE_BREAK
        parse = self._trace(problem, self._fill(problem, begin_bits, totals=False, mode=posterior.mode).best)
        return parse and self.with_posteriors(Parse(parse.steps, posterior.score_bits), posterior)
