"""Sequences drawn from a model."""

import numpy as np

from cmkit.aligning.emitting import align_samples, draw_samples
from cmkit.api.inputs import Models, as_model
from cmkit.api.options import checked
from cmkit.sequences import Alignment


@checked
def emit(
    model: Models, *, count: int = 10, local: bool = False, exponent: float = 1.0, seed: int | None = None
) -> Alignment:
    """Sample sequences, aligned as the model made them. An exponent above 1 favours the likelier ones."""
    own = as_model(model)
    return align_samples(own, draw_samples(own, count, np.random.default_rng(seed), local, exponent))
