"""The covariance model's own projection as a filter HMM. It allows more gaps and odd bases than the stored one does."""

from dataclasses import replace

from cmkit.filters.tails import fit_tails
from cmkit.kernels.arrays import Floats
from cmkit.kernels.codes import DM, IM, MD, MM
from cmkit.model.cm import FilterHMM, Model, Parameters
from cmkit.model.projection import project

#: Where the seven transitions stand among the nine from and to match, insert and delete.
_SEVEN = [0, 1, 2, 3, 4, 6, 8]


def projected_parameters(model: Parameters) -> tuple[Floats, Floats]:
    """The `match` and the `transitions` of a `FilterHMM`."""
    match, nine = project(model)
    return match, normalised(nine.reshape(-1, 9)[:, _SEVEN])


def projected_hmm(model: Model) -> FilterHMM:
    match, transitions = projected_parameters(model)
    hmm = replace(model.filter_hmm, match=match, transitions=transitions)
    return replace(hmm, **fit_tails(hmm, hmm.msv.slope))


def normalised(counts: Floats) -> Floats:
    """Probabilities from [nodes, 7] counts. The first node has no delete state, and the last none after it."""
    counts = counts.copy()
    counts[-1, MD] = 0
    counts[[0, -1], DM:] = 1, 0
    for state in (counts[:, MM:IM], counts[:, IM:DM], counts[:, DM:]):
        state /= state.sum(axis=1, keepdims=True)
    return counts
