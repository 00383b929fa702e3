"""The shape of a covariance model: its guide tree, expanded to states."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from cmkit.kernels.arrays import Indices, NDArray
from cmkit.kernels.codes import BEGL, BEGR, BIF, END, IL, IR, MATL, MATP, MATR, ML, MP, MR, ROOT, B, D, E, S
from cmkit.lazy import cached_property

NODE_NAMES = ("BIF", "MATP", "MATL", "MATR", "BEGL", "BEGR", "ROOT", "END")
STATE_NAMES = ("D", "MP", "ML", "MR", "IL", "IR", "S", "E", "B", "EL")
#: The states of each node type: its split set, the main state first, and then its inserts.
NODE_STATES = ((B,), (MP, ML, MR, D, IL, IR), (ML, D, IL), (MR, D, IR), (S,), (S, IL), (S, IL, IR), (E,))
STATE_COUNT = np.array([len(states) for states in NODE_STATES])
SPLIT_COUNT = np.array([sum(state not in (IL, IR) for state in states) for states in NODE_STATES])
#: By state type, the residues that it emits on each side.
EMITS_LEFT = np.array([state in (MP, ML, IL) for state in range(len(STATE_NAMES))], dtype=np.int64)
EMITS_RIGHT = np.array([state in (MP, MR, IR) for state in range(len(STATE_NAMES))], dtype=np.int64)

_STATE_TABLE = np.array([states + (E,) * (6 - len(states)) for states in NODE_STATES])


def among(types: Indices, wanted: tuple[int, ...]) -> NDArray[np.bool_]:
    """Which of these types of node or state are wanted. Unlike `np.isin`, it takes no time to set up."""
    return (sum(1 << one for one in wanted) >> types) & 1 > 0


@dataclass(frozen=True, eq=False, repr=False)
class Tree:
    """Nodes are numbered in preorder, left branch first. A state's children have higher numbers than it has.

    Consensus positions count from 0. Boundary g lies before position g, so the boundaries are 0 to `length`.
    """

    node_type: Indices
    #: The parent of each node; -1 for the root.
    node_parent: Indices
    #: Each node's subtree covers the positions [node_start, node_end), its own included.
    node_start: Indices
    node_end: Indices
    #: Each node's first state, which is its main one. The states of a right branch may precede the left's.
    node_state: Indices
    state_type: Indices
    state_node: Indices
    #: The children are first_child .. first_child + child_count - 1. A B state holds its left and right S here
    #: instead, and an E state -1 and 0.
    first_child: Indices
    child_count: Indices

    @property
    def length(self) -> int:
        """The number of consensus positions."""
        return int(self.node_end[0])

    @property
    def node_count(self) -> int:
        return len(self.node_type)

    @property
    def state_count(self) -> int:
        return len(self.state_type)

    @cached_property
    def partners(self) -> Indices:
        """The position that each consensus position pairs with, or -1."""
        paired = self.node_type == MATP
        left, right = self.node_start[paired], self.node_end[paired] - 1
        partners = np.full(self.length, -1)
        partners[left], partners[right] = right, left
        return partners

    @cached_property
    def detached(self) -> NDArray[np.bool_]:
        """The insert states that no parse uses, because another one owns their boundary."""
        return np.concatenate((self.state_type[1:] == E, [False])) & among(self.state_type, (IL, IR))

    @cached_property
    def state_span(self) -> tuple[Indices, Indices]:
        """The boundaries left and right of what each state's subtree covers. Inserts lie inside their node."""
        nodes = self.state_node + among(self.state_type, (IL, IR))
        return self.node_start[nodes], self.node_end[nodes]

    @cached_property
    def state_boundary(self) -> Indices:
        """The boundary that each insert state emits into; -1 for other states."""
        left, right = self.state_span
        return np.where(self.state_type == IL, left, np.where(self.state_type == IR, right, -1))

    @cached_property
    def last_loop_boundary(self) -> Indices:
        """For each node, the boundary at the END that is reached by always taking the right branch."""
        boundaries = self.node_start.tolist()
        for node in range(self.node_count - 1, 0, -1):
            if self.node_type[node] != BEGL:
                boundaries[self.node_parent[node]] = boundaries[node]
        return np.array(boundaries)


def tree_from_nodes(node_types: Iterable[int], node_states: Iterable[int] | None = None) -> Tree:
    """Expand node types in preorder. States take Infernal's order unless each node's first state is given.

    Raises ValueError if the nodes do not form a guide tree, or the states are in no order that puts parents first.
    """
    types = [int(node_type) for node_type in node_types]
    parents, right_branch = _link(types)
    lengths, depths = [0] * len(types), [1] * len(types)
    for node in reversed(range(len(types))):
        if types[node] == BIF:
            left, right = node + 1, right_branch[node]
            lengths[node], depths[node] = lengths[left] + lengths[right], 1 + min(depths[left], depths[right])
        elif types[node] != END:
            own = 2 if types[node] == MATP else types[node] in (MATL, MATR)
            lengths[node], depths[node] = lengths[node + 1] + own, depths[node + 1]
    node_type = np.array(types)
    starts = [0] * len(types)
    for node in range(1, len(types)):
        parent = parents[node]
        skipped = lengths[parent + 1] if types[node] == BEGR else types[parent] in (MATP, MATL)
        starts[node] = starts[parent] + skipped
    if node_states is None:
        order = np.array(_file_order(types, right_branch, depths))
    else:
        given = np.array(list(node_states))
        order = np.argsort(given)
    counts = STATE_COUNT[node_type[order]]
    node_state = np.empty(len(types), dtype=np.int64)
    node_state[order] = np.cumsum(counts) - counts
    if node_states is not None and not np.array_equal(given, node_state):
        raise ValueError("the nodes do not hold the states that their types call for")
    node_parent = np.array(parents)
    chained = (~among(node_type, (BIF, END))).nonzero()[0]
    if (node_state[chained + 1] != node_state[chained] + STATE_COUNT[node_type[chained]]).any() or (
        node_state[node_parent[1:]] > node_state[1:]
    ).any():
        raise ValueError("a node's states do not follow those of its parent")

    state_node = np.repeat(order, counts)
    states = np.arange(len(state_node))
    own_type, own_state = node_type[state_node], node_state[state_node]
    state_type = _STATE_TABLE[own_type, states - own_state]
    first_child = np.maximum(states, own_state + SPLIT_COUNT[own_type])
    below = np.minimum(state_node + 1, len(types) - 1)
    child_count = node_state[below] + SPLIT_COUNT[node_type[below]] - first_child
    first_child[state_type == E], child_count[state_type == E] = -1, 0
    for node, right in right_branch.items():
        first_child[node_state[node]], child_count[node_state[node]] = node_state[node + 1], node_state[right]
    node_start = np.array(starts)
    node_end = node_start + np.array(lengths)
    return Tree(
        node_type, node_parent, node_start, node_end, node_state, state_type, state_node, first_child, child_count
    )


def tree_from_pairs(partners: Iterable[int]) -> Tree:
    """The guide tree of a nested structure, given as each position's partner or -1."""
    partner = [int(position) for position in partners]
    types = []
    pending = [(ROOT, 0, len(partner))]
    while pending:
        opening, start, end = pending.pop()
        types.append(opening)
        while start < end:
            if partner[start] < 0:
                types.append(MATL)
                start += 1
            elif partner[end - 1] < 0:
                types.append(MATR)
                end -= 1
            elif partner[start] == end - 1:
                types.append(MATP)
                start, end = start + 1, end - 1
            else:
                split = _most_even_split(partner, start, end)
                types.append(BIF)
                pending += [(BEGR, split, end), (BEGL, start, split)]
                break
        else:
            types.append(END)
    return tree_from_nodes(types)


def _most_even_split(partner: list[int], start: int, end: int) -> int:
    """Of the places just after a stem, the first that divides [start, end) most evenly."""
    places, position = [], start
    while position < end:
        if partner[position] >= 0:
            position = partner[position]
            places.append(position + 1)
        position += 1
    return min(places[:-1], key=lambda place: abs(2 * place - start - end))


def _link(types: list[int]) -> tuple[list[int], dict[int, int]]:
    """Each node's parent, and each BIF's right branch."""
    if not types or types[0] != ROOT or not all(0 <= node_type <= END for node_type in types):
        raise ValueError("the nodes do not start with ROOT, or one has an unknown type")
    parents, right_branch = [-1], {}
    open_bifurcations: list[int] = []
    for node in range(1, len(types)):
        before, own = types[node - 1], types[node]
        misplaced = own == ROOT or (own == BEGL) != (before == BIF) or (own == BEGR) != (before == END)
        if misplaced or (own == BEGR and not open_bifurcations):
            raise ValueError(f"node {node} ({NODE_NAMES[own]}) cannot follow a {NODE_NAMES[before]} node")
        parents.append(open_bifurcations.pop() if own == BEGR else node - 1)
        if own == BEGR:
            right_branch[parents[node]] = node
        elif own == BIF:
            open_bifurcations.append(node)
    if open_bifurcations or types[-1] != END:
        raise ValueError("a branch of the tree has no END node")
    return parents, right_branch


def _file_order(types: list[int], right_branch: dict[int, int], depths: list[int]) -> list[int]:
    """Nodes in the order of their states: at each BIF the shallower branch first, the left one on a tie."""
    order, pending = [], [0]
    while pending:
        node = pending.pop()
        order.append(node)
        if types[node] == BIF:
            left, right = node + 1, right_branch[node]
            pending += [left, right] if depths[left] > depths[right] else [right, left]
        elif types[node] != END:
            pending.append(node + 1)
    return order
