"""One way in which a model emits a sequence."""

from dataclasses import dataclass

import numpy as np

from cmkit.kernels.arrays import Indices, NDArray
from cmkit.kernels.codes import EL, IL, IR, MODE_J, MODE_L, MODE_R
from cmkit.model.tree import EMITS_LEFT, EMITS_RIGHT, Tree

#: What a residue is aligned to: a consensus position, an insertion, or a local end.
MATCH, INSERT, LOCAL_END = range(3)


@dataclass(frozen=True, eq=False, slots=True)
class Parse:
    """The states that a parse visits, in preorder with left branches first."""

    #: [steps, 4]: the state, the residues [i, j) that its subtree emits, and its mode. Step 0 is state 0, in the
    #: mode of the whole parse. After a local or truncated begin, step 1 is the entry state. A local end has the
    #: number `tree.state_count`. A state in mode L emits nothing on the right, and in mode R nothing on the left;
    #: a truncated branch stops after its last residue, without reaching an E state.
    steps: Indices
    score_bits: float
    #: For each residue, the posterior probability of its place.
    posteriors: NDArray[np.float64] | None = None

    @property
    def mode(self) -> int:
        return int(self.steps[0, 3]) if len(self.steps) else MODE_J


def placement(tree: Tree, parse: Parse) -> tuple[Indices, Indices]:
    """For each residue, its kind (MATCH, INSERT or LOCAL_END) and its consensus position or boundary.

    A local end's residues go in the boundary at the 3' end of the last hairpin loop that it skips.
    """
    states, starts, ends, modes = parse.steps.T
    kinds = np.empty(ends[0], dtype=np.int64)
    places = np.empty(ends[0], dtype=np.int64)
    real = np.minimum(states, tree.state_count - 1)
    types = np.where(states == real, tree.state_type[real], EL)
    nodes, inserted = tree.state_node[real], (types == IL) | (types == IR)
    for emits, residues, positions in (
        ((EMITS_LEFT[types] > 0) & (modes != MODE_R), starts, tree.node_start[nodes]),
        ((EMITS_RIGHT[types] > 0) & (modes != MODE_L), ends - 1, tree.node_end[nodes] - 1),
    ):
        kinds[residues[emits]] = np.where(inserted, INSERT, MATCH)[emits]
        places[residues[emits]] = np.where(inserted, tree.state_boundary[real], positions)[emits]
    for step in (types == EL).nonzero()[0]:
        kinds[starts[step] : ends[step]] = LOCAL_END
        places[starts[step] : ends[step]] = tree.last_loop_boundary[nodes[step - 1]]
    return kinds, places
