"""Upwards and Downwards: aligning a tree model to the derivation trees of an RNA, in O(model nodes * instance nodes).

Instance nodes have children with lower numbers; `forest[j]` is (kind, symbol, first child, second child). Model
nodes are in preorder, so the first child of node i is i + 1; `model[i]` is (kind, second child), where the kind is
FORK, LEAF, or any other for a node that can match a PAIR, a LEFT and a RIGHT alike.

Each step makes one move, chosen by `moves[i, context, move]`. The context is the move before, or START at the root
and below a matched fork. A move is INSERT, DELETE, or a match, which is numbered by the kind that it emits.
"""

import numpy as np

from cmkit.kernels.runtime.jit import inline, lean_kernel

#: Kinds of node.
PAIR, LEFT, RIGHT, FORK, LEAF = range(5)
#: The moves that are not matches, and the context that follows a fork.
INSERT, DELETE, START = 5, 6, FORK
MOVES = 7
#: The last axis of a table.
MATCHED, INSERTED, DELETED = range(3)


@inline
def _join(one: float, other: float, best: bool) -> float:
    return max(one, other) if best else one + other


@inline
def _onward(table: np.ndarray, moves: np.ndarray, i: int, j: int, kind: int, context: int, best: bool) -> float:
    matched = moves[i, context, kind] * table[j, i, MATCHED]
    inserted = moves[i, context, INSERT] * table[j, i, INSERTED]
    return _join(_join(matched, inserted, best), moves[i, context, DELETE] * table[j, i, DELETED], best)


@lean_kernel
def upwards(
    model: np.ndarray,
    moves: np.ndarray,
    odds: np.ndarray,
    drop: np.ndarray,
    forest: np.ndarray,
    factors: np.ndarray,
    best: bool,
    up: np.ndarray,
) -> None:
    """Fill up[j, i, :]: the odds that model subtree i makes instance subtree j, given the kind of its first move.

    With U(i, j, c) = sum over moves m of moves[i, c, m] * up[j, i, m], and primes for the children:
      MATCHED  = factors[j, 0] * odds[i, symbol] * U(i', j', kind), or at forks * U(i', j', START) U(i", j", START)
      INSERTED = factors[j, 1] * U(i, j', INSERT), and at a fork the same with j" and factors[j, 2] added
      DELETED  = U(i', j, DELETE), or at a fork drop[i"] U(i', j, DELETE) + drop[i'] U(i", j, DELETE)
    So one branch of an inserted or a deleted fork goes whole, at a price that `factors` or `drop` holds. A leaf
    matches a leaf, and is neither inserted nor deleted. `best` takes maxima for the sums.
    """
    for j in range(len(forest)):
        kind, symbol, first, second = forest[j, 0], forest[j, 1], forest[j, 2], forest[j, 3]
        first_kind, second_kind = forest[max(first, 0), 0], forest[max(second, 0), 0]
        for i in range(len(model) - 1, -1, -1):
            own, other = model[i, 0], model[i, 1]
            matched = inserted = deleted = 0.0
            if kind < FORK and own < FORK:
                matched = odds[i, symbol] * _onward(up, moves, i + 1, first, first_kind, kind, best)
            elif kind == own == FORK:
                matched = _onward(up, moves, i + 1, first, first_kind, START, best)
                matched *= _onward(up, moves, other, second, second_kind, START, best)
            elif kind == own:
                matched = 1.0
            if kind != LEAF:
                inserted = factors[j, 1] * _onward(up, moves, i, first, first_kind, INSERT, best)
            if kind == FORK:
                inserted = _join(
                    inserted, factors[j, 2] * _onward(up, moves, i, second, second_kind, INSERT, best), best
                )
            if own != LEAF:
                deleted = _onward(up, moves, i + 1, j, kind, DELETE, best)
            if own == FORK:
                deleted = _join(
                    drop[other] * deleted, drop[i + 1] * _onward(up, moves, other, j, kind, DELETE, best), best
                )
            up[j, i, MATCHED], up[j, i, INSERTED], up[j, i, DELETED] = factors[j, 0] * matched, inserted, deleted


@inline
def _descend(
    up: np.ndarray,
    down: np.ndarray,
    moves: np.ndarray,
    counts: np.ndarray,
    i: int,
    j: int,
    kind: int,
    context: int,
    mass: float,
) -> None:
    for column in range(3):
        move = kind if column == MATCHED else INSERT if column == INSERTED else DELETE
        share = mass * moves[i, context, move]
        down[j, i, column] += share
        counts[i, context, move] += share * up[j, i, column]


@lean_kernel
def downwards(
    model: np.ndarray,
    moves: np.ndarray,
    odds: np.ndarray,
    drop: np.ndarray,
    forest: np.ndarray,
    factors: np.ndarray,
    roots: np.ndarray,
    up: np.ndarray,
    down: np.ndarray,
    move_counts: np.ndarray,
    symbol_counts: np.ndarray,
) -> None:
    """Fill `down`, which must hold zeros, with the derivative of sum_j roots[j] U(0, j, START) by each cell of `up`.

    Adds the expected uses of each move and each matched symbol, in the same units, to counts shaped as `moves` and
    `odds`. `up` holds sums. Cells that carry less than 1e-12 are passed over, so `roots` should make the total 1.
    """
    for j in range(len(forest) - 1, -1, -1):
        kind, symbol, first, second = forest[j, 0], forest[j, 1], forest[j, 2], forest[j, 3]
        first_kind, second_kind = forest[max(first, 0), 0], forest[max(second, 0), 0]
        _descend(up, down, moves, move_counts, 0, j, kind, START, roots[j])
        for i in range(len(model)):
            own, other = model[i, 0], model[i, 1]
            used = down[j, i, MATCHED] * up[j, i, MATCHED]
            if used > 1e-12:
                symbol_counts[i, symbol] += used
                mass = down[j, i, MATCHED] * factors[j, 0]
                if kind < FORK:
                    _descend(up, down, moves, move_counts, i + 1, first, first_kind, kind, mass * odds[i, symbol])
                elif kind == FORK:
                    one = _onward(up, moves, i + 1, first, first_kind, START, False)
                    two = _onward(up, moves, other, second, second_kind, START, False)
                    _descend(up, down, moves, move_counts, i + 1, first, first_kind, START, mass * two)
                    _descend(up, down, moves, move_counts, other, second, second_kind, START, mass * one)
            mass = down[j, i, INSERTED]
            if mass * up[j, i, INSERTED] > 1e-12:
                _descend(up, down, moves, move_counts, i, first, first_kind, INSERT, mass * factors[j, 1])
                if kind == FORK:
                    _descend(up, down, moves, move_counts, i, second, second_kind, INSERT, mass * factors[j, 2])
            mass = down[j, i, DELETED]
            if mass * up[j, i, DELETED] > 1e-12:
                if own == FORK:
                    _descend(up, down, moves, move_counts, other, j, kind, DELETE, mass * drop[i + 1])
                    mass *= drop[other]
                _descend(up, down, moves, move_counts, i + 1, j, kind, DELETE, mass)
