"""A motif as a tree with match, insert and delete moves, trained by EM on RNAs whose structures are given.

Scores are odds against a background in which the kind of each node depends on its parent's, and its symbol on its
kind. The motif may start at any substructure, and an RNA holds it once or not at all.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.families import motif_trees
from cmkit.kernels.families.motif_trees import DELETE, FORK, INSERT, LEAF, LEFT, MOVES, PAIR, RIGHT, START
from cmkit.motif.forest import FIRST_SYMBOL, Forest

#: The price of each node of a branch that is inserted or deleted whole.
_BRANCH_NODE = 0.4
#: Dirichlet priors: the chance of each kind of match by the node's own kind, of opening a gap, and of extending one.
_MATCH_PRIOR = np.array([[0.96, 0.02, 0.02, 0, 0], [0.05, 0.93, 0.02, 0, 0], [0.05, 0.02, 0.93, 0, 0], *np.eye(5)[3:]])
_GAP_OPEN, _GAP_EXTEND = 0.04, 0.4
_MOVE_PSEUDOCOUNTS, _SYMBOL_PSEUDOCOUNTS = 8.0, 3.0
_SYMBOL_KIND = np.repeat(np.arange(5), np.diff(FIRST_SYMBOL))
_UNKNOWN = np.array(FIRST_SYMBOL[1:]) - 1


class Background(NamedTuple):
    #: The chance of each kind, of each kind of child given its parent's, and of each symbol given its kind.
    kinds: Floats
    children: Floats
    symbols: Floats


class Instance(NamedTuple):
    """A forest with the factors that the kernels need, and the prior odds of a motif that starts at each node."""

    forest: Forest
    factors: Floats
    roots: Floats


def fit_background(forests: list[Forest]) -> Background:
    children, symbols = np.ones((5, 5)), np.ones(FIRST_SYMBOL[-1])
    for forest in forests:
        kinds = forest.nodes[:, 0]
        symbols += np.bincount(forest.nodes[:, 1], minlength=len(symbols))
        for child in forest.nodes[:, 2:].T:
            np.add.at(children, (kinds[child >= 0], kinds[child[child >= 0]]), 1)
    totals = np.bincount(_SYMBOL_KIND, symbols)
    return Background(totals / totals.sum(), children / children.sum(axis=1)[:, None], symbols / totals[_SYMBOL_KIND])


def prepare(forest: Forest, background: Background) -> Instance:
    kinds, children = forest.nodes[:, 0], forest.nodes[:, 2:]
    links = np.where(children >= 0, 1 / background.children[kinds[:, None], kinds[children]], 1)
    lengths = np.diff(forest.spans).ravel()
    other_branch = np.where((kinds == FORK)[:, None], _BRANCH_NODE ** lengths[children[:, ::-1]] / 2, 1)
    factors = np.column_stack([links.prod(axis=1), links * other_branch * background.kinds[kinds, None]])
    return Instance(forest, factors, forest.support / max(forest.support.sum(), 1) / background.kinds[kinds])


class Counts(NamedTuple):
    moves: Floats
    symbols: Floats


@dataclass(frozen=True, eq=False)
class TreeModel:
    #: [nodes, 2], in preorder: the kind that the node had in the first structure, and a fork's second child.
    nodes: Indices
    #: [nodes, 2]: the columns of the first structure that each node emits on the left and on the right, or -1.
    columns: Indices
    #: The price of deleting each node's subtree whole.
    drop: Floats
    background: Background
    moves: Floats
    #: [nodes, symbols]: probabilities within each kind, over those of the background.
    odds: Floats

    @property
    def length(self) -> int:
        return int(self.columns.max()) + 1

    def no_counts(self) -> Counts:
        return Counts(np.zeros_like(self.moves), np.zeros_like(self.odds))

    def estimated(self, counts: Counts) -> "TreeModel":
        """The M step: counts and pseudocounts, normalised."""
        moves = counts.moves + _MOVE_PSEUDOCOUNTS * _move_prior(self.nodes[:, 0])
        seen = counts.symbols.copy()
        seen[:, _UNKNOWN] = 0
        totals = np.add.reduceat(seen, FIRST_SYMBOL[:-1], axis=1)[:, _SYMBOL_KIND]
        odds = (seen / self.background.symbols + _SYMBOL_PSEUDOCOUNTS) / (totals + _SYMBOL_PSEUDOCOUNTS)
        odds[:, _UNKNOWN] = 1
        return replace(self, moves=moves / moves.sum(axis=2, keepdims=True), odds=odds)

    def _arguments(self, instance: Instance) -> tuple[np.ndarray, ...]:
        return self.nodes, self.moves, self.odds, self.drop, instance.forest.nodes, instance.factors

    def upwards(self, instance: Instance, best: bool = False) -> tuple[Floats, Floats]:
        """The Upwards table, and each instance node's share of the odds of the RNA, by its first move."""
        up = np.empty((len(instance.roots), len(self.nodes), 3))
        motif_trees.upwards(*self._arguments(instance), best, up)
        first_moves = np.tile([0, INSERT, DELETE], (len(up), 1))
        first_moves[:, 0] = instance.forest.nodes[:, 0]
        return up, instance.roots[:, None] * self.moves[0, START, first_moves] * up[:, 0]

    def count(self, instance: Instance, share: float, counts: Counts) -> tuple[float, float]:
        """The E step for one RNA, if a `share` of them hold the motif. Returns its odds and the chance that it does."""
        up, by_root = self.upwards(instance)
        odds = float(by_root.sum())
        mixture = share * odds + 1 - share
        if odds > 0:
            roots = instance.roots * (share / mixture)
            motif_trees.downwards(*self._arguments(instance), roots, up, np.zeros_like(up), *counts)
        return mixture, share * odds / mixture if odds > 0 else 0.0

    def align(self, instance: Instance) -> tuple[float, Indices]:
        """The odds of the best alignment, and the residue that it puts in each column, or -1."""
        positions = np.full(self.length, -1)
        up, by_root = self.upwards(instance, best=True)
        if not by_root.any():
            return 0.0, positions
        forest = instance.forest

        def by_move(i: int, j: int, context: int) -> Floats:
            return self.moves[i, context, [forest.nodes[j, 0], INSERT, DELETE]] * up[j, i]

        pending = [(0, int(by_root.argmax()) // 3, START)]
        while pending:
            i, j, context = pending.pop()
            move = by_move(i, j, context).argmax()
            (own, other), (kind, _, first, second) = self.nodes[i], forest.nodes[j]
            if move == motif_trees.MATCHED and kind == FORK:
                pending += [(i + 1, first, START), (other, second, START)]
            elif move == motif_trees.MATCHED and kind != LEAF:
                emitted = (self.columns[i] >= 0) & [kind != RIGHT, kind != LEFT]
                positions[self.columns[i, emitted]] = (forest.spans[j] - [0, 1])[emitted]
                pending.append((i + 1, first, kind))
            elif move != motif_trees.MATCHED:
                if move == motif_trees.INSERTED:
                    ways = [(instance.factors[j, 1], (i, first, INSERT)), (instance.factors[j, 2], (i, second, INSERT))]
                    forks = kind == FORK
                else:
                    ways = [(self.drop[other], (i + 1, j, DELETE)), (self.drop[i + 1], (other, j, DELETE))]
                    forks = own == FORK
                pending.append(max(ways[: 1 + forks], key=lambda way: way[0] * by_move(*way[1]).max())[1])
        return float(by_root.max()), positions


def _move_prior(kinds: Indices) -> Floats:
    prior = np.zeros((len(kinds), MOVES, MOVES))
    prior[:, :, [INSERT, DELETE]] = _GAP_OPEN
    prior[:, INSERT, INSERT] = prior[:, DELETE, DELETE] = _GAP_EXTEND
    prior[kinds == LEAF, :, DELETE] = 0
    prior[:, :, :INSERT] = _MATCH_PRIOR[kinds, None] * (1 - prior.sum(axis=2, keepdims=True))
    return prior


def model_of_subtree(forest: Forest, root: int, background: Background) -> TreeModel:
    """A model with the shape of one substructure, and nothing but the priors for its parameters."""
    order: list[int] = []
    pending = [root]
    while pending:
        order.append(pending.pop())
        pending += [child for child in forest.nodes[order[-1], :1:-1].tolist() if child >= 0]
    place = {node: at for at, node in enumerate(order)}
    kinds, spans = forest.nodes[order, 0], forest.spans[order] - forest.spans[root, 0]
    nodes = np.column_stack([kinds, [place.get(second, 0) for second in forest.nodes[order, 3].tolist()]])
    emits = np.column_stack([np.isin(kinds, (PAIR, LEFT)), np.isin(kinds, (PAIR, RIGHT))])
    columns, drop = np.where(emits, spans - [0, 1], -1), _BRANCH_NODE ** np.diff(spans).ravel()
    return TreeModel(nodes, columns, drop, background, _move_prior(kinds), np.ones((len(order), FIRST_SYMBOL[-1])))


def fit_to_places(model: TreeModel, places: list[tuple[Instance, list[int]]]) -> TreeModel:
    """One step of EM in which each RNA surely holds the motif, at one of the given nodes."""
    counts = model.no_counts()
    for instance, nodes in places:
        roots = np.zeros_like(instance.roots)
        roots[nodes] = instance.roots[nodes]
        model.count(instance._replace(roots=roots), 1.0, counts)
    return model.estimated(counts)


def train(model: TreeModel, instances: list[Instance], steps: int) -> TreeModel:
    """EM, which also learns the share of the RNAs that hold the motif."""
    share = 0.5
    for _ in range(steps):
        counts = model.no_counts()
        holders = sum(model.count(instance, share, counts)[1] for instance in instances)
        model, share = model.estimated(counts), (holders + 1) / (len(instances) + 2)
    return model
