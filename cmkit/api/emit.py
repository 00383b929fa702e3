"""Sequences drawn from a model: what cmemit does."""

from collections.abc import Iterator

import numpy as np

from cmkit.aligning.emitting import EmitOptions, EmitSettings, align_samples, draw_samples, embed, truncate
from cmkit.api.inputs import Models, as_model
from cmkit.api.options import taking
from cmkit.model.cm import Model
from cmkit.sequences import Alignment, Sequence


class Emitting:
    """One stream of random numbers for all models. The function below and the command both go through this."""

    def __init__(self, settings: EmitSettings) -> None:
        self._settings, self._rng = settings, np.random.default_rng(settings.seed)

    def aligned(self, model: Model) -> Alignment:
        return align_samples(model, draw_samples(model, self._settings, self._rng), self._settings.dna)

    def unaligned(self, model: Model) -> Iterator[Sequence]:
        settings, rng = self._settings, self._rng
        ends = settings.truncated_5, settings.truncated_3
        for sequence, _ in draw_samples(model, settings, rng):
            sequence = truncate(sequence, rng, *ends)
            yield embed(sequence, settings.embedding, rng, *ends) if settings.embedding else sequence


@taking(EmitOptions, EmitSettings)
def emit(model: Models, settings: EmitSettings) -> Alignment:
    """Sample sequences, aligned as the model made them."""
    return Emitting(settings).aligned(as_model(model))
