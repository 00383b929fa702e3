"""The loop of Eddy and Durbin (1994): alignment, structure, model, EM, and a new alignment."""

import logging
from dataclasses import astuple, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from cmkit.aligning.aligner import Aligner
from cmkit.aligning.layout import Row, lay_out_rows, row_of
from cmkit.alphabet import Codes
from cmkit.building.estimation import evidence_bits, fit_parameters, prior_for
from cmkit.building.family import Family, annotated_structure, prepare_family
from cmkit.building.settings import BuildSettings
from cmkit.kernels.arrays import Floats
from cmkit.model.cm import Parameters
from cmkit.model.parse import Parse
from cmkit.parallel import ordered_map
from cmkit.sequences import Alignment, Sequence
from cmkit.structure import Pairs, pairs_among, to_wuss
from cmkit.training.em import Expectation, expect, tasks_of

logger = logging.getLogger("cmkit")

#: The tail loss of the HMM bands. Training sequences fit their model, so narrow bands lose nothing.
_TAU = 1e-4
#: For each thread. With what else training holds, rRNA then stays under 1 GB.
_MATRIX_MB = 400.0
#: An iteration that gains less than this for each column of each sequence is the last.
LEAST_GAIN_BITS = 0.004


@dataclass(frozen=True, slots=True)
class Iteration:
    """One pass over the sequences."""

    stage: str
    mean_bits: float
    columns: int
    pairs: int


class Scored(NamedTuple):
    #: The evidence for the alignment and its structure, in bits a sequence.
    bits: float
    family: Family


class GlobalAligner(Aligner):
    """Takes a sequence as a whole RNA, or if it is shorter than `least_whole`, as a part of one."""

    def __init__(self, model: Parameters, least_whole: float) -> None:
        super().__init__(model, local=False, truncated=False, tau=_TAU, matrix_mb=_MATRIX_MB)
        self._least_whole, self._for_parts = (
            least_whole,
            Aligner(model, local=False, truncated=True, tau=_TAU, matrix_mb=_MATRIX_MB),
        )

    def _for(self, codes: Codes) -> Any:
        return self._for_parts if 0 < len(codes) < self._least_whole else super()

    def parse(self, codes: Codes, **options: Any) -> Parse:
        return self._for(codes).parse(codes, **options)

    def inside_bits(self, codes: Codes) -> float:
        return self._for(codes).inside_bits(codes)

    def expected_counts(self, codes: Codes, **options: Any) -> tuple[float, Floats, Floats]:
        return self._for(codes).expected_counts(codes, **options)


@dataclass(frozen=True)
class Loop:
    """Some sequences, and the steps that improve their alignment."""

    sequences: list[Sequence]
    #: They stay the same throughout, so that scores can be compared.
    weights: Floats
    #: How columns and pairs are chosen from each new alignment.
    settings: BuildSettings
    least_whole: float
    viterbi: bool
    most_iterations: int
    history: list[Iteration] = field(default_factory=list)

    @property
    def codes(self) -> list[Codes]:
        return [sequence.codes for sequence in self.sequences]

    def fit(self, family: Family) -> Parameters:
        return fit_parameters(family.tree, family.count(self.settings), self.settings)

    def climb(self, family: Family, stage: str) -> Scored:
        """Iterate while the score rises, and return the best of the new alignments."""
        found: list[Scored] = []
        for _ in range(self.most_iterations):
            model = fit_parameters(family.tree, self.expect(self.fit(family), stage).counts, self.settings)
            family = self.prepare(self.align(model, family.pseudoknots))
            evidence = evidence_bits(family.tree, family.count(self.settings), prior_for(family.tree, self.settings))
            found = [*found[-1:], Scored(evidence / self.weights.sum(), family)]
            if len(found) == 2 and found[1].bits < found[0].bits + LEAST_GAIN_BITS * model.length:
                break
        return max(found, key=lambda scored: scored.bits)

    def expect(self, model: Parameters, stage: str) -> Expectation:
        """One E step, which is logged."""
        aligner = GlobalAligner(model, self.least_whole)
        expected = expect(aligner, self.codes, self.weights, viterbi=self.viterbi, cpu=self.settings.cpu)
        step = Iteration(stage, float(expected.bits[self.weights > 0].mean()), model.length, model.pair_count)
        self.history.append(step)
        logger.info("iteration %d (%s): %.2f bits, %d columns, %d pairs", len(self.history), *astuple(step))
        return expected

    def align(self, model: Parameters, pseudoknots: Pairs = ()) -> Alignment:
        """By CYK. The ends that a fragment lacks are marked as missing."""
        aligner = GlobalAligner(model, self.least_whole)

        def rows_of(task: np.ndarray) -> list[Row]:
            sequences = (self.sequences[row] for row in task)
            return [row_of(model.tree, own, aligner.parse(own.codes, posteriors=False)) for own in sequences]

        rows = [row for rows in ordered_map(rows_of, tasks_of(self.codes), self.settings.cpu) for row in rows]
        alignment = lay_out_rows(model, rows, structure=to_wuss(model.tree.partners, pseudoknots))
        for at, (sequence, text) in enumerate(zip(self.sequences, alignment.rows, strict=True)):
            if len(sequence) < self.least_whole:
                alignment.rows[at] = text.lstrip(".-").rjust(len(text), "~").rstrip(".-").ljust(len(text), "~")
        return alignment

    def prepare(self, alignment: Alignment, **changes: Any) -> Family:
        """Choose columns and pairs. A pseudoknot stays as long as no new pair takes one of its columns."""
        family = prepare_family(alignment, replace(self.settings, **changes), self.weights)
        _, known = annotated_structure(alignment, self.weights) or ((), ())
        partners = family.tree.partners
        kept = tuple(pair for pair in pairs_among(known, family.columns) if partners[list(pair)].max() < 0)
        return replace(family, pseudoknots=kept)
