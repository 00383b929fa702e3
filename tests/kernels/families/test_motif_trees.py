"""Upwards, Downwards and the best alignment, against a list of every alignment of small trees."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from cmkit.kernels.families.motif_trees import DELETE, FORK, INSERT, LEAF, LEFT, RIGHT, START
from cmkit.motif.forest import Fold, grow_forest
from cmkit.motif.tree_model import fit_background, model_of_subtree, prepare

SHAPES = ["(.)", "((.).)", "(.())", "().()", "(()(.))", "()()()"]


def alignments(model, instance, i, j, context):
    """Yield (odds, moves used, (model node, instance node) matches) for each way that subtree i makes subtree j."""
    (own, other), (kind, symbol, first, second) = model.nodes[i], instance.forest.nodes[j]
    match, *inserts = instance.factors[j]
    ways = []
    if own < FORK and kind < FORK:
        ways.append((kind, match * model.odds[i, symbol], [(i + 1, first, kind)]))
    elif own == kind:
        ways.append((kind, match, [(i + 1, first, START), (other, second, START)] if kind == FORK else []))
    ways += [(INSERT, inserts[at], [(i, child, INSERT)]) for at, child in enumerate([first, second]) if child >= 0]
    if own == FORK:
        ways += [(DELETE, model.drop[gone], [(kept, j, DELETE)]) for kept, gone in [(i + 1, other), (other, i + 1)]]
    elif own != LEAF:
        ways.append((DELETE, 1, [(i + 1, j, DELETE)]))
    for move, factor, below in ways:
        for parts in product(*(list(alignments(model, instance, *part)) for part in below)):
            yield (
                model.moves[i, context, move] * factor * np.prod([part[0] for part in parts]),
                sum((part[1] for part in parts), [(i, context, move)]),
                sum((part[2] for part in parts), [(i, j)] * int(move == kind)),
            )


@pytest.mark.parametrize("seed", range(12))
def test_kernels_agree_with_listing_every_alignment(seed):
    rng = np.random.default_rng(seed)
    shape = SHAPES[seed % len(SHAPES)]
    source = grow_forest(np.zeros(len(shape), np.uint8), [Fold(0, shape)])
    forest = grow_forest(rng.choice([0, 1, 2, 3, 15], 8), [Fold(at, rng.choice(SHAPES)) for at in (0, 1)])
    background = fit_background([forest])
    root = next(node for node, text in source.texts.items() if text == shape)
    model = model_of_subtree(source, root, background)
    model = replace(model, moves=rng.random(model.moves.shape), odds=2 * rng.random(model.odds.shape))
    instance = prepare(forest, background)
    every = [
        (instance.roots[j] * odds, used, matches)
        for j in np.flatnonzero(instance.roots)
        for odds, used, matches in alignments(model, instance, 0, j, START)
    ]
    total = sum(odds for odds, _, _ in every)
    expected, counts = model.no_counts(), model.no_counts()
    for odds, used, matches in every:
        for move in used:
            expected.moves[move] += odds / (total + 1)
        for i, j in matches:
            expected.symbols[i, forest.nodes[j, 1]] += odds / (total + 1)

    assert model.count(instance, 0.5, counts) == pytest.approx(((total + 1) / 2, total / (total + 1)))
    assert counts.moves == pytest.approx(expected.moves, abs=1e-9)
    assert counts.symbols == pytest.approx(expected.symbols, abs=1e-9)

    def columns(matches):
        positions = [-1] * model.length
        for i, j in matches:
            for side, skipped in enumerate([RIGHT, LEFT]):
                if model.columns[i, side] >= 0 and forest.nodes[j, 0] != skipped:
                    positions[model.columns[i, side]] = forest.spans[j, side] - side
        return positions

    best = max(odds for odds, _, _ in every)
    odds, positions = model.align(instance)
    assert odds == pytest.approx(best)
    assert positions.tolist() in [columns(matches) for odds, _, matches in every if odds > best * (1 - 1e-9)]
