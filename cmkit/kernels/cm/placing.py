"""From the steps of a parse to the place of each residue."""

from cmkit.kernels.arrays import Indices
from cmkit.kernels.cm.matrix import LEFT, RIGHT, emits
from cmkit.kernels.codes import IL, IR, MODE_L, MODE_R
from cmkit.kernels.runtime.jit import brief, lean_kernel

#: What a residue is aligned to: a consensus position, an insertion, or a local end.
MATCH, INSERT, LOCAL_END = range(3)


@brief
@lean_kernel
def place_residues(
    steps: Indices, types: Indices, spans: tuple[Indices, Indices], kinds: Indices, places: Indices
) -> bool:
    """Set the kind and the place of each residue that a state emits, and say whether there are local ends too.

    types and spans: of each state, as `Tree` has them.
    """
    has_local_ends = False
    for step in range(len(steps)):
        v, i, j, mode = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
        if v == len(types):
            has_local_ends = True
            continue
        if mode != MODE_R and emits(types[v], LEFT):
            kinds[i], places[i] = INSERT if types[v] == IL else MATCH, spans[0][v]
        if mode != MODE_L and emits(types[v], RIGHT):
            kinds[j - 1], places[j - 1] = INSERT if types[v] == IR else MATCH, spans[1][v] - (types[v] != IR)
    return has_local_ends
