"""Each kernel of building and training against a listing of all that it sums or maximises."""

import math
from itertools import combinations

import cm_reference
import numpy as np
import pytest

from cmkit.building.folding import PAIR, SMALL_LOOP, LoopScores, fold
from cmkit.building.priors import Mixture
from cmkit.kernels.codes import B, E
from cmkit.kernels.folding.nussinov import best_pairing
from cmkit.model.lengths import length_limits
from cmkit.model.scores import configure
from cmkit.model.tree import EMITS_LEFT, EMITS_RIGHT
from cmkit.structure import pairs_of
from cmkit.training.merging import best_path
from cmkit.training.pairwise import pair_posteriors


def structures(start, end, allowed):
    if start >= end:
        yield ()
        return
    yield from structures(start + 1, end, allowed)
    for partner in range(start + 1, end):
        if (start, partner) in allowed:
            for inner in structures(start + 1, partner, allowed):
                yield from (((start, partner), *inner, *rest) for rest in structures(partner + 1, end, allowed))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_best_structure_is_the_best_of_all(seed, dtype):
    scores = np.random.default_rng(seed).normal(size=(9, 9)).astype(dtype)
    every = structures(0, 9, set(combinations(range(9), 2)))
    assert pairs_of(best_pairing(scores)) == max(every, key=lambda pairs: sum(scores[pair] for pair in pairs))


def gain_of(matched, gains, bonuses):
    """Of the matches, and of the best nested choice among the arcs that they complete."""
    made = {(a, c): bonus for (a, b, c, d), bonus in bonuses.items() if (matched.get(a), matched.get(c)) == (b, d)}
    nested = max(sum(made[pair] for pair in pairs) for pairs in structures(0, len(gains), made))
    return sum(gains[cell] for cell in matched.items()) + nested


@pytest.mark.parametrize("seed", range(12))
def test_the_best_path_is_the_best_of_all_alignments_and_arcs(seed):
    rng, height, width = np.random.default_rng(seed), 7 - seed % 3, 5 + seed % 4
    gains = rng.random((height, width)) * (rng.random((height, width)) < 0.5)
    every = [(a, b, c, d) for a, c in combinations(range(height), 2) for b, d in combinations(range(width), 2)]
    arcs, bonuses = rng.permutation(every)[: 8 * seed], rng.random(8 * seed)
    by_arc = dict(zip(map(tuple, arcs.tolist()), bonuses, strict=True))
    alignments = [
        dict(zip(rows, columns, strict=True))
        for count in range(height + 1)
        for rows in combinations(range(height), count)
        for columns in combinations(range(width), count)
    ]
    found = {row: column for row, column in enumerate(best_path(gains, arcs, bonuses).tolist()) if column >= 0}
    assert found in alignments
    assert gain_of(found, gains, by_arc) == pytest.approx(max(gain_of(own, gains, by_arc) for own in alignments))


def log_weight(pairs, scores, loops):
    total, partner = 0.0, dict(pairs)
    for left, right in pairs:
        stacked, closing, opening = scores[left, right]
        branches, free, at = [], 0, left + 1
        while at < right:
            branches += [at] * (at in partner)
            free, at = free + (at not in partner), partner.get(at, at) + 1
        total += opening * ((left - 1, right + 1) not in pairs)
        if len(branches) == 1 and not free:
            total += stacked
        elif not branches:
            total += closing + loops.hairpin[min(free, 3)] + loops.unpaired * max(free - 3, 0)
        elif (
            len(branches) == 1
            and max(sides := (branches[0] - left - 1, right - partner[branches[0]] - 1)) <= SMALL_LOOP
        ):
            total += closing + loops.interior[sides]
        else:
            total += closing + (loops.wide if len(branches) == 1 else loops.branching) + loops.unpaired * free
    return total


@pytest.mark.parametrize(("seed", "bonus"), [(0, 0), (1, 0), (2, 0), (3, 130)])
def test_pair_probabilities_are_sums_over_all_structures(seed, bonus):
    """With the bonus, the sums overflow unless they are scaled."""
    rng = np.random.default_rng(seed)
    pairs = [pair for pair in combinations(range(13), 2) if pair[1] > pair[0] + 1 and rng.random() < 0.7]
    scores = rng.normal(size=(3, len(pairs))) + np.array([[bonus], [bonus], [0]])
    loops = LoopScores(rng.normal(size=4), rng.normal(size=(SMALL_LOOP + 1,) * 2), *rng.normal(size=3) / 3)
    every, by_pair = list(structures(0, 13, set(pairs))), dict(zip(pairs, scores.T, strict=True))
    logs = np.array([log_weight(own, by_pair, loops) for own in every])
    shares = np.exp(logs - np.logaddexp.reduce(logs))
    left, right = np.array(pairs).T
    ensemble = fold(13, left, right, scores, loops)
    assert ensemble.log_weight == pytest.approx(np.logaddexp.reduce(logs))
    expected = [shares[[pair in own for own in every]].sum() for pair in pairs]
    assert ensemble.probabilities(PAIR, left, right) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize(("n", "m", "scale"), [(1, 1, 1), (1, 4, 1), (5, 3, 1), (6, 6, 1), (6, 5, 1e25)])
def test_match_posteriors_are_sums_over_all_alignments(n, m, scale):
    rng = np.random.default_rng(n)
    odds, gaps = scale * rng.random((n, m)), rng.random((3, 2))
    expected, total = np.zeros((n, m)), 0.0
    for size in range(1, min(n, m) + 1):
        for rows in combinations(range(n), size):
            for columns in combinations(range(m), size):
                weight = odds[rows, columns].prod()
                for at, skipped in enumerate(
                    zip(np.diff([-1, *rows, n]) - 1, np.diff([-1, *columns, m]) - 1, strict=True)
                ):
                    kinds = gaps[2:] if at in (0, size) else gaps[:2]
                    if max(skipped):
                        weight *= (min(skipped) == 0) * (kinds[:, 0] * kinds[:, 1] ** (max(skipped) - 1)).sum()
                expected[rows, columns] += weight
                total += weight
    assert pair_posteriors(odds, gaps) == pytest.approx(expected / total)


def test_a_mixture_predicts_each_next_symbol_by_its_posterior_mean():
    mixture = Mixture(np.array([0.3, 0.7]), np.array([[0.1, 2, 5, 1], [3, 0.2, 0.2, 40]]))
    counts, log = np.zeros((1, 4)), 0.0
    for symbol in [0, 2, 2, 3, 0, 0]:
        log += math.log(mixture.posterior_mean(counts)[0, symbol])
        counts[0, symbol] += 1
    assert mixture.log_evidence(counts)[0] == pytest.approx(log)


@pytest.mark.parametrize(("seed", "loop"), [(0, None), (1, None), (2, 0.99)])
def test_length_limits_cut_each_tail_of_the_full_distribution(seed, loop):
    """The long insertion outgrows the first table."""
    model = cm_reference.random_model(".<<.>.<>>..", np.random.default_rng(seed), zeros=0)
    tree, longest = model.tree, 5000 if loop else 1000
    if loop:
        first = model.transitions[np.flatnonzero(tree.state_boundary == 1)[0]]
        first[1:] *= (1 - loop) / first[1:].sum()
        first[0] = loop
    chances = np.zeros((tree.state_count, longest))
    for v in range(tree.state_count - 1, 0, -1):
        kind, children = tree.state_type[v], list(cm_reference.children_of(tree, v))
        if kind == E:
            chances[v, 0] = 1
        elif kind == B:
            chances[v] = np.convolve(*chances[children])[:longest]
        else:
            emitted = EMITS_LEFT[kind] + EMITS_RIGHT[kind]
            chances[v, emitted:] = (model.transitions[v, : len(children)] @ chances[children])[: longest - emitted]
            if v in children:
                chances[v] = np.convolve(chances[v], model.transitions[v, 0] ** np.arange(longest))[:longest]
    chances[0] = configure(model, True).begins @ chances
    for beta, limits in zip([1e-2, 1e-9], length_limits(model, [1e-2, 1e-9]).swapaxes(0, 1), strict=True):
        assert np.array_equal(limits[:, 0], (chances.cumsum(axis=1) <= beta).sum(axis=1))
        assert np.array_equal(limits[:, 1], (chances[:, ::-1].cumsum(axis=1) > beta).sum(axis=1) - 1)
