"""Query-dependent bands: limits on the number of residues that each state emits with its subtree."""

from collections.abc import Sequence

import numpy as np

from cmkit.kernels.arrays import Indices
from cmkit.kernels.cm.lengths import RING, find_limits
from cmkit.kernels.codes import S
from cmkit.model.cm import Parameters
from cmkit.model.scores import configure
from cmkit.model.tree import EMITS_LEFT, EMITS_RIGHT

#: Lengths are followed no further. Only an insert state that hardly ever leaves gets there.
_LONGEST = 1 << 17


def length_limits(model: Parameters, betas: Sequence[float]) -> Indices:
    """[states, betas, 2]: the least and the greatest length that remain when each tail loses up to beta.

    The transitions are those of the global model, but state 0 takes the local begins.
    """
    tree = model.tree
    is_start = tree.state_type == S
    rows = np.where(is_start, RING - 1 + np.cumsum(is_start), np.arange(tree.state_count) % RING)
    emitted = (EMITS_LEFT + EMITS_RIGHT)[tree.state_type]
    states = np.column_stack((tree.state_type, emitted, tree.first_child, tree.child_count, rows))
    inputs = (
        states,
        np.array(model.transitions, order="C"),
        configure(model, local=True).begins,
        np.array(betas, float),
    )
    limits = np.empty((tree.state_count, len(betas), 2), dtype=np.int64)
    capacity = 2 * tree.length + 2000
    while True:
        table = np.zeros((rows.max() + 1, capacity))
        fitted = find_limits(*inputs, min(betas) * 1e-9, table, np.zeros(len(table), dtype=np.int64), limits)
        if fitted or capacity >= _LONGEST:
            return limits
        capacity *= 3


def length_bands(model: Parameters, beta: float) -> tuple[Indices, Indices]:
    """The least and the greatest length of each state at one tail loss."""
    least, greatest = length_limits(model, [beta])[:, 0].T
    return least.copy(), greatest.copy()
