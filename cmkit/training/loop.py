"""The loop of Eddy and Durbin (1994): alignment, structure, model, EM, and a new alignment."""

from dataclasses import astuple, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from cmkit.aligning.layout import Row, fixed_rows
from cmkit.alphabet import Codes, decode
from cmkit.building.estimation import evidence_bits, fit_parameters, prior_for
from cmkit.building.family import Family, annotated_structure, prepare_family
from cmkit.building.settings import BuildSettings
from cmkit.dp.tables import Ends
from cmkit.kernels.arrays import Floats, Indices
from cmkit.log import logger
from cmkit.model.cm import Parameters
from cmkit.model.consensus import consensus_letters
from cmkit.sequences import Alignment, Sequence
from cmkit.structure import Pairs, pairs_among, to_wuss
from cmkit.training.aligners import WHOLE, aligners_for, best_rows, lay_out_family
from cmkit.training.em import Expectation, expect
from cmkit.training.refolding import refold

#: An iteration that gains less than this for each column of each sequence is the last.
LEAST_GAIN_BITS = 0.004
#: Whatever the final model is to be, the search goes best with a blurred one that expects ragged ends.
BLURRED = BuildSettings(fragthresh=0.0, structure="infer", prior="mixture-only", learn_flanks=True)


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


@dataclass(frozen=True)
class Loop:
    """Some sequences, and the steps that improve their alignment."""

    sequences: list[Sequence]
    #: They stay the same throughout, so that scores can be compared.
    weights: Floats
    #: How columns and pairs are chosen from each new alignment.
    settings: BuildSettings
    #: For each sequence, the ends at which it may be truncated.
    ends: list[Ends]
    viterbi: bool
    most_iterations: int
    history: list[Iteration] = field(default_factory=list)

    @property
    def codes(self) -> list[Codes]:
        return [sequence.codes for sequence in self.sequences]

    def among(self, rows: Indices) -> "Loop":
        sequences, ends = [self.sequences[row] for row in rows], [self.ends[row] for row in rows]
        return replace(self, sequences=sequences, weights=self.weights[rows], ends=ends)

    def fit(self, family: Family) -> Parameters:
        return fit_parameters(family.tree, family.count(self.settings), self.settings)

    def climb(self, family: Family, stage: str) -> Scored:
        """Iterate while the score rises, and return the best of the new alignments."""
        found: list[Scored] = []
        for _ in range(self.most_iterations):
            model = fit_parameters(family.tree, self.expect(self.fit(family), stage).counts, self.settings)
            family = self.prepare(self.realign(model, family))
            evidence = evidence_bits(family.tree, family.count(self.settings), prior_for(family.tree, self.settings))
            found = [*found[-1:], Scored(evidence / self.weights.sum(), family)]
            if len(found) == 2 and found[1].bits < found[0].bits + LEAST_GAIN_BITS * model.length:
                break
        return max(found, key=lambda scored: scored.bits)

    def expect(self, model: Parameters, stage: str) -> Expectation:
        """One E step, which is logged."""
        aligners = aligners_for(model, self.ends)
        expected = expect(aligners, self.codes, self.weights, viterbi=self.viterbi, cpu=self.settings.cpu)
        step = Iteration(stage, float(expected.bits[self.weights > 0].mean()), model.length, model.pair_count)
        self.history.append(step)
        logger.info("iteration %d (%s): %.2f bits, %d columns, %d pairs", len(self.history), *astuple(step))
        return expected

    def align(self, model: Parameters, pseudoknots: Pairs = ()) -> Alignment:
        """By CYK. The ends that a fragment lacks are marked as missing."""
        return lay_out_family(
            model, best_rows(model, self.sequences, self.ends, self.settings.cpu), self.ends, pseudoknots
        )

    def realign(self, model: Parameters, family: Family) -> Alignment:
        """The same, to a model of this family. A fragment may fit elsewhere by chance, so it is not moved far."""
        rows = best_rows(model, self.sequences, self.ends, self.settings.cpu)
        if any(ends != WHOLE for ends in self.ends):
            for at, before in enumerate(fixed_rows(family.alignment, family.columns)):
                (start, end), (new_start, new_end) = before.span, rows[at].span
                if self.ends[at] != WHOLE and 2 * (min(end, new_end) - max(start, new_start)) < end - start:
                    rows[at] = Row(self.sequences[at], before.slots)
        return lay_out_family(model, rows, self.ends, family.pseudoknots)

    def of_codes(self, codes: Codes) -> Family:
        """The family of these whole rows."""
        return self.prepare(Alignment([own.name for own in self.sequences], list(map(decode, codes))))

    def as_aligned(self, family: Family) -> Family:
        """Such a family, written as a model's alignment is. What is inserted keeps its columns."""
        rows, is_consensus = family.alignment.rows, np.isin(np.arange(family.codes.shape[1]), family.columns)

        def written(text: str) -> str:
            inserted = text.lower().replace("-", ".")
            return "".join(np.where(is_consensus, list(text), list(inserted)))

        def spread(text: str) -> str:
            marks = iter(text)
            return "".join(next(marks) if is_held else "." for is_held in is_consensus)

        notes = {"SS_cons": to_wuss(family.tree.partners), "RF": consensus_letters(self.fit(family))}
        alignment = Alignment(family.alignment.names, list(map(written, rows)))
        alignment.column_notes = {tag: spread(text) for tag, text in notes.items()}
        if descriptions := {row: own.description for row, own in enumerate(self.sequences) if own.description}:
            alignment.row_notes["DE"] = descriptions
        return replace(family, alignment=alignment)

    def prepare(self, alignment: Alignment, **changes: Any) -> Family:
        """Choose columns and pairs. A pseudoknot stays as long as no new pair takes one of its columns."""
        family = prepare_family(alignment, replace(self.settings, **changes), self.weights)
        _, known = annotated_structure(alignment, self.weights) or ((), ())
        return _with_free(family, pairs_among(known, family.columns))

    def refolded(self, family: Family) -> Family:
        """With the more accurate structure that is too slow to infer in every iteration."""
        if self.settings.structure != "infer":
            return family
        return _with_free(family.with_pairs(refold(family.codes, family.weights, family.columns)), family.pseudoknots)


def _with_free(family: Family, pseudoknots: Pairs) -> Family:
    partners = family.tree.partners
    return replace(family, pseudoknots=tuple(pair for pair in pseudoknots if partners[list(pair)].max() < 0))
