"""The covariance model's own projection as a filter HMM. It allows more gaps and odd bases than the stored one does."""

import random
from dataclasses import replace
from typing import Any

import numpy as np

from cmkit.filters.tails import fit_tails
from cmkit.kernels.arrays import Floats
from cmkit.kernels.codes import DM, IM, MD, MM
from cmkit.model.cm import FilterHMM, Model, Parameters, Tail
from cmkit.model.projection import project

#: Where the seven transitions stand among the nine from and to match, insert and delete.
_SEVEN = [0, 1, 2, 3, 4, 6, 8]
_TAILS = ("msv", "viterbi", "forward", "glocal_forward")


def projected_parameters(model: Parameters) -> tuple[Floats, Floats]:
    """The `match` and the `transitions` of a `FilterHMM`."""
    match, nine = project(model)
    return match, normalised(nine.reshape(-1, 9)[:, _SEVEN])


def projected_hmm(model: Model, tails: Floats | None = None) -> FilterHMM:
    """With these `projected_tails`, or else with those of the stored HMM."""
    match, transitions = projected_parameters(model)
    own: dict[str, Any] = (
        {} if tails is None else {name: Tail(*row) for name, row in zip(_TAILS, tails.tolist(), strict=True)}
    )
    return replace(model.filter_hmm, match=match, transitions=transitions, **own)


def projected_tails(model: Model) -> Floats:
    """[4, 2]: the location and the slope of each kind of its scores of random sequence."""
    rng = random.Random(181)  # numpy's generators would take a search longer to import than this takes to run
    tails = fit_tails(
        projected_hmm(model), model.filter_hmm.msv.slope, lambda size: np.frombuffer(rng.randbytes(size), np.uint8) % 4
    )
    return np.array([tails[name] for name in _TAILS])


def normalised(counts: Floats) -> Floats:
    """Probabilities from [nodes, 7] counts. The first node has no delete state, and the last none after it."""
    counts = counts.copy()
    counts[-1, MD] = 0
    counts[[0, -1], DM:] = 1, 0
    for state in (counts[:, MM:IM], counts[:, IM:DM], counts[:, DM:]):
        state /= state.sum(axis=1, keepdims=True)
    return counts
