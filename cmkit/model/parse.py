"""One way in which a model emits a sequence."""

from dataclasses import dataclass

import numpy as np

from cmkit.kernels.arrays import Indices, NDArray
from cmkit.kernels.cm.placing import INSERT as INSERT
from cmkit.kernels.cm.placing import LOCAL_END as LOCAL_END
from cmkit.kernels.cm.placing import MATCH as MATCH
from cmkit.kernels.cm.placing import place_residues
from cmkit.kernels.codes import MODE_J
from cmkit.model.tree import Tree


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
    steps = np.ascontiguousarray(parse.steps, dtype=np.int64)
    kinds, places = np.empty((2, steps[0, 2]), dtype=np.int64)
    if place_residues(steps, tree.state_type, tree.state_span, kinds, places):
        for step in (steps[:, 0] == tree.state_count).nonzero()[0]:
            own = slice(*steps[step, 1:3])
            kinds[own], places[own] = LOCAL_END, tree.last_loop_boundary[tree.state_node[steps[step - 1, 0]]]
    return kinds, places
