"""Aligning single sequences to a model, within a memory budget that no sequence can make fatal."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from cmkit.alphabet import SHARES, Codes
from cmkit.dp.banding import MILD_TAUS, SEVERE_TAUS, around, likeliest_part, longest_banded, taus_from, tighten
from cmkit.dp.matrix import Matrix, Posterior
from cmkit.dp.tables import Ends, Tables
from cmkit.errors import InputError
from cmkit.kernels.arrays import Floats
from cmkit.kernels.codes import MODE_J
from cmkit.lazy import cached_property
from cmkit.limits import matrix_budget_mb
from cmkit.log import logger
from cmkit.model.cm import Parameters
from cmkit.model.parse import Parse


class _Total(NamedTuple):
    score_bits: float


Result = TypeVar("Result", Parse, Posterior, _Total)
#: A score this far below the HMM's shows that its likely paths were none of the model's.
_DOUBT_BITS = 12.0
_ROOT_IL, _ROOT_IR = 1, 2


class Aligner:
    """Parses of whole sequences. Safe to share among threads.

    A sequence that needs more than `matrix_mb` gets tighter bands; if mild ones do not do, its likeliest part is
    aligned and the rest is inserted at the ends. Either is logged if the sequence has a name.
    """

    def __init__(
        self,
        model: Parameters,
        *,
        local: bool = True,
        truncated: bool = True,
        banded: bool = True,
        tau: float = 1e-7,
        matrix_mb: float = 640.0,
    ) -> None:
        self.model = model
        self._tables = Tables(model, local, tilted=True)
        self._ends = Ends(truncated_5=truncated, truncated_3=truncated)
        self._banded, self._tau, self._budget = banded, tau, matrix_budget_mb(matrix_mb) * 1e6

    def parse(self, codes: Codes, *, optimal_accuracy: bool = False, posteriors: bool = True, name: str = "") -> Parse:
        """The best parse and its score; or the most accurate one, with Inside's score."""

        def solve(matrix: Matrix) -> Parse | None:
            if optimal_accuracy:
                posterior = matrix.posterior()
                parse = None if posterior is None else matrix.most_accurate(posterior)
                return parse if parse is None or posteriors else Parse(parse.steps, parse.score_bits)
            parse = matrix.cyk()
            if parse is None or not posteriors:
                return parse
            if matrix.bytes_for_posteriors() > self._budget:
                self._note(name, "its posteriors are those within tighter bands")
                matrix = around(matrix, parse, self._budget)
            posterior = matrix.posterior(parse.mode)
            if posterior is None:
                logger.warning(f"the posteriors of {name or 'a sequence'} are too small to compute, and are shown as 0")
                return Parse(parse.steps, parse.score_bits, np.zeros(len(matrix.codes)))
            return matrix.with_posteriors(parse, posterior)

        size = Matrix.bytes_for_posteriors if optimal_accuracy else Matrix.bytes_to_trace
        parse, start, end = self._solve(codes, solve, size, name)
        if parse is not None:
            return parse if end - start == len(codes) else self._with_inserted_ends(parse, start, end, len(codes))
        if self._tables.local or self._ends.truncated_5:  # too short for any local begin
            return self._global.parse(codes, optimal_accuracy=optimal_accuracy, posteriors=posteriors, name=name)
        raise InputError(
            f"the model gives {name or 'a sequence'} a probability of 0",
            "Build the model with priors, or leave the sequence out.",
        )

    def inside_bits(self, codes: Codes) -> float:
        """The sum over all parses of the likeliest mode."""

        def solve(matrix: Matrix) -> _Total | None:
            bits = float(matrix.inside_bits().max())
            return _Total(bits) if np.isfinite(bits) else None

        total, start, end = self._solve(codes, solve, Matrix.bytes_to_score)
        return -np.inf if total is None else total.score_bits + self._inserted_bits(start, len(codes) - end)

    def expected_counts(self, codes: Codes, *, name: str = "") -> tuple[float, Floats, Floats]:
        """Inside's score, and the expected uses of the transitions [states, 6] and the emissions [states, 16]."""
        posterior, start, end = self._solve(
            codes, lambda matrix: matrix.posterior(counts=True), Matrix.bytes_for_posteriors, name
        )
        emissions = np.zeros_like(self.model.emissions)
        if posterior is None:
            return -np.inf, np.zeros_like(self.model.transitions), emissions
        gathered = posterior.gathered
        emissions[:, :4] = gathered.singles @ SHARES
        emissions[self._tables.is_pair] = (SHARES.T @ gathered.pairs @ SHARES).reshape(-1, 16)
        return posterior.score_bits + self._inserted_bits(start, len(codes) - end), gathered.transitions, emissions

    @cached_property
    def _global(self) -> "Aligner":
        return Aligner(self.model, local=False, truncated=False, tau=self._tau, matrix_mb=self._budget / 1e6)

    @cached_property
    def _untilted(self) -> Tables:
        return Tables(self.model, self._tables.local)

    def _solve(
        self, codes: Codes, solve: Callable[[Matrix], Result | None], size: Callable[[Matrix], int], name: str = ""
    ) -> tuple[Result | None, int, int]:
        """Solve the widest matrix that the budget allows. Also returns the part of the sequence that it is about."""
        codes = np.require(codes, np.uint8, ["C", "W"])

        def fits(matrix: Matrix) -> bool:
            return size(matrix) <= self._budget

        if not self._banded and fits(matrix := Matrix(self._tables, codes, self._ends)):
            return solve(matrix), 0, len(codes)
        taus: list[float] = taus_from(self._tau, MILD_TAUS)
        start, end, longest = 0, len(codes), longest_banded(self._tables, self._budget)
        if len(codes) <= longest:
            matrix, tau, hmm_bits = tighten(self._tables, codes, self._ends, taus, fits)
        if len(codes) > longest or not fits(matrix):
            start, end = likeliest_part(self._untilted, codes, longest)
            matrix, tau, hmm_bits = tighten(self._tables, codes[start:end], self._ends, [*taus, *SEVERE_TAUS], fits)
        if end - start < len(codes):
            self._note(name, f"residues {start + 1} to {end} match best and are aligned; the rest is shown as inserted")
        elif tau > self._tau or not self._banded:
            self._note(name, "it is aligned in tighter bands")
        result = solve(matrix)
        # The HMM starts and stops where it likes, but an uncut local parse must do both at one node.
        at_risk = self._tables.local and self._ends == Ends()
        doubtful = result is None or (at_risk and result.score_bits < hmm_bits - _DOUBT_BITS)
        if doubtful and fits(matrix := Matrix(self._tables, matrix.codes, self._ends)):
            result = solve(matrix)
        return result, start, end

    def _note(self, name: str, how: str) -> None:
        if name:
            logger.warning(f"{name} needs more than {self._budget / 1e6:g} MB: {how}")

    def _inserted_bits(self, before: int, after: int) -> float:
        """What the root's insert states charge for residues outside the aligned part."""
        loops = np.maximum(self.model.transitions[[_ROOT_IL, _ROOT_IR], 0], 1e-9)
        return float(np.log2(loops) @ [before, after])

    def _with_inserted_ends(self, parse: Parse, start: int, end: int, length: int) -> Parse:
        before = np.tile([_ROOT_IL, 0, length, MODE_J], (start, 1))
        before[:, 1] = np.arange(start)
        after = np.tile([_ROOT_IR, start, 0, MODE_J], (length - end, 1))
        after[:, 2] = np.arange(length, end, -1)
        steps = np.vstack(([0, 0, length, parse.mode], before, after, parse.steps[1:] + [0, start, start, 0]))
        posteriors = None if parse.posteriors is None else np.pad(parse.posteriors, (start, length - end))
        return Parse(steps, parse.score_bits + self._inserted_bits(start, length - end), posteriors)
