"""Aligning sequences to a model: what cmalign does."""

from collections.abc import Callable
from dataclasses import dataclass

from cmkit.aligning.job import Outcome, SequenceScore, align_each, with_flank_inserts
from cmkit.aligning.layout import Row
from cmkit.aligning.seed import NO_SEED, assemble, seed_of
from cmkit.aligning.settings import AlignOptions, AlignSettings
from cmkit.api.inputs import Models, Sequences, as_alignments, as_model, as_sequences
from cmkit.api.options import taking
from cmkit.formats.alignments.files import only_alignment
from cmkit.sequences import Alignment


@dataclass(frozen=True)
class AlignResult:
    alignment: Alignment
    #: One for each sequence that was aligned, in order. They follow the rows of `seed_alignment`, which have none.
    scores: list[SequenceScore]


class Aligning:
    """A model that is ready to align to. The function below and the command both go through this."""

    def __init__(self, model: Models, settings: AlignSettings) -> None:
        self.model, self._settings, self._seed = as_model(model), settings, NO_SEED
        if settings.flank_opening and settings.flank_extending:
            self.model = with_flank_inserts(self.model, settings.flank_opening, settings.flank_extending)
        if settings.seed_alignment is not None:
            seed = only_alignment(as_alignments(settings.seed_alignment, check_structure=settings.seed_structure))
            self._seed = seed_of(self.model, seed, settings.seed_structure)

    def run(
        self, sequences: Sequences, each: Callable[[Outcome], object] = lambda _: None
    ) -> tuple[AlignResult, list[Row]]:
        """The result, and the rows of its alignment. `each` is told of every sequence when it is done."""
        settings, rows, scores = self._settings, [], []
        for outcome in align_each(self.model, as_sequences(sequences), settings):
            rows.append(outcome.row)
            scores.append(outcome.score)
            each(outcome)
        style = {"match_only": settings.match_only, "mark_missing": settings.mark_missing, "dna": settings.dna}
        return AlignResult(assemble(self.model, self._seed, rows, **style), scores), self._seed.rows + rows


@taking(AlignOptions, AlignSettings)
def align(model: Models, sequences: Sequences, settings: AlignSettings) -> AlignResult:
    """Align sequences to one model, by CYK unless `optimal_accuracy`."""
    return Aligning(model, settings).run(sequences)[0]
