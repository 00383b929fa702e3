"""The scan kernel against the plain recursions, which share no code with it."""

from dataclasses import replace

import cm_reference
import numpy as np
import pytest

from cmkit.alphabet import SHARES
from cmkit.dp.scan import Scan, merged, spans, without_overlaps
from cmkit.kernels.codes import IL, IR
from cmkit.kernels.scan.hits import BIAS, SCORE
from cmkit.kernels.scan.semirings import BestBits, Odds, ReducedOdds, SummedBits
from cmkit.model.lengths import length_bands

STRUCTURES = ["<>.<>", ".<<.>.>.<.<>.<.>>.", "....", "<<..>.>.", "<<<.><.>><<>>"]
RINGS = [Odds(), BestBits(), SummedBits()]
#: float32 rounding; and a sum in bits is off by up to 1.2e-4 at each state of a parse.
TOLERANCE = {Odds: 1e-4, ReducedOdds: 1e-4, BestBits: 1e-4, SummedBits: 2e-3}


def whole(codes):
    return np.array([0, len(codes)])


def null3_bits(codes, null, omega):
    counts = SHARES[codes].sum(axis=0)
    return np.log2(1 + omega * np.prod((counts / (len(codes) * null)) ** counts))


def greedy(scored):
    taken = []
    for bits, start, end in sorted(scored, key=lambda hit: (-hit[0], *hit[1:])):
        if all(end <= other[1] or start >= other[2] for other in taken):
            taken.append((bits, start, end))
    return taken


def by_place(hits):
    return hits[np.lexsort(spans(hits))]


def with_flat_inserts(model):
    emissions = model.emissions.copy()
    emissions[np.isin(model.tree.state_type, (IL, IR)), :4] = model.null
    return replace(model, emissions=emissions)


@pytest.mark.parametrize("semiring", [*RINGS, ReducedOdds()], ids=lambda semiring: type(semiring).__name__)
@pytest.mark.parametrize("local", [True, False])
@pytest.mark.parametrize("seed", range(len(STRUCTURES)))
def test_each_end_lists_its_rising_scores(seed, local, semiring):
    rng = np.random.default_rng(seed)
    model, window = cm_reference.random_model(STRUCTURES[seed], rng), 27
    if isinstance(semiring, ReducedOdds):
        model = with_flat_inserts(cm_reference.random_model(STRUCTURES[seed], rng, zeros=0.0))
    codes = rng.integers(4, size=130, dtype=np.uint8)
    codes[[118, 120, 121]] = 15, 5, 12
    expected = cm_reference.root_scores(model, codes, local, use_cyk=isinstance(semiring, BestBits), best_entry=True)[0]
    scan = Scan(model, semiring, local=local, window=window, bands=None)
    assert type(scan.semiring) is type(semiring)
    found = scan.candidates(codes, whole(codes), -60.0)
    starts, ends = spans(found)
    assert found[:, SCORE] == pytest.approx(expected[starts, ends], abs=TOLERANCE[type(semiring)])
    for end in range(1, len(codes) + 1):
        for start in range(max(end - window, 0), end):
            best = found[(ends == end) & (starts >= start), SCORE].max(initial=-60.0)
            assert best >= expected[start, end] - TOLERANCE[type(semiring)]


@pytest.mark.parametrize("seed", range(3))
def test_hits_are_the_greedy_choice_after_null3(seed):
    rng = np.random.default_rng(seed)
    model, omega = cm_reference.random_model(STRUCTURES[1], rng), 2.0**-4
    codes = rng.choice(np.array([0, 1, 2, 3, 11], dtype=np.uint8), 70, p=[0.5, 0.1, 0.1, 0.25, 0.05])
    raw = cm_reference.root_scores(model, codes, False, best_entry=True)[0]
    places = [(start, end) for end in range(len(codes) + 1) for start in range(max(end - 25, 0), end)]
    expected = greedy((raw[i, j] - null3_bits(codes[i:j], model.null, omega), i, j) for i, j in places)
    expected = [hit for hit in expected if hit[0] >= -25]
    scan = Scan(model, Odds(), local=False, window=25, bands=None, null3=omega)
    hits = without_overlaps(scan.candidates(codes, whole(codes), -25.0))
    assert len(hits) > 1
    assert list(zip(*spans(hits), strict=True)) == [hit[1:] for hit in expected]
    assert hits[:, SCORE] == pytest.approx([hit[0] for hit in expected], abs=1e-4)
    assert hits[:, SCORE] + hits[:, BIAS] == pytest.approx(raw[spans(hits)], abs=1e-4)


@pytest.mark.parametrize("semiring", RINGS[:2], ids=lambda semiring: type(semiring).__name__)
@pytest.mark.parametrize("beta", [None, 1e-2])
def test_a_score_depends_on_neither_stretches_nor_neighbouring_pieces(beta, semiring):
    rng = np.random.default_rng(7)
    model = cm_reference.random_model(STRUCTURES[4], rng)
    scan = Scan(model, semiring, local=True, window=90, bands=beta and length_bands(model, beta), null3=2.0**-16)
    lengths = [1, 0, 30, 5000, 2, 64, 17, 2300, *rng.integers(40, size=60), 700]
    edges, codes = np.cumsum([0, *lengths]), rng.integers(4, size=sum(lengths), dtype=np.uint8)
    codes[rng.integers(len(codes), size=9)] = 15
    alone = []
    for start, end in zip(edges, edges[1:], strict=False):
        for first in range(start, end, 1000):
            piece = codes[max(first - 90, start) : min(first + 1000, end)]
            found = scan.candidates(piece, whole(piece), -12.0)
            found[:, :2] += max(first - 90, start)
            alone.append(found[spans(found)[1] > first])
    together = scan.candidates(codes, edges, -12.0)
    assert len(together) > 1000
    assert np.array_equal(by_place(together), by_place(np.concatenate(alone)))


@pytest.mark.parametrize("semiring", RINGS[:2], ids=lambda semiring: type(semiring).__name__)
@pytest.mark.parametrize("seed", [0, 1, 4])
def test_bands_only_lower_scores_and_spare_the_usual_lengths(seed, semiring):
    rng = np.random.default_rng(seed)
    model = cm_reference.random_model(STRUCTURES[seed], rng)
    codes = rng.integers(4, size=60, dtype=np.uint8)
    expected = cm_reference.root_scores(model, codes, False, use_cyk=isinstance(semiring, BestBits))[0]
    losses = []
    for beta in (0.2, 1e-12):
        scan = Scan(model, semiring, local=False, window=40, bands=length_bands(model, beta))
        found = scan.candidates(codes, whole(codes), -40.0)
        losses.append(expected[spans(found)] - found[:, SCORE])
    assert losses[0].min() > -1e-4 and losses[0].max() > 0.01
    assert losses[1] == pytest.approx(0, abs=1e-3)


def test_odds_are_not_reduced_by_a_transition_of_zero():
    model = with_flat_inserts(cm_reference.random_model("....", np.random.default_rng(1), zeros=0.0))
    transitions, state = model.transitions.copy(), model.tree.node_state[2]
    transitions[state, :3] = 0.5, 0, 0.5
    model, codes = replace(model, transitions=transitions), np.arange(4, dtype=np.uint8)
    found = Scan(model, Odds(), local=False, window=4, bands=None).candidates(codes, whole(codes), -60.0)
    assert len(found) > 4
    assert found[:, SCORE] == pytest.approx(cm_reference.root_scores(model, codes, False)[0][spans(found)], abs=1e-4)


def test_odds_that_overflow_are_reported_as_in_doubt():
    model = cm_reference.random_model("." * 30 + "<.>" + "." * 30 + "<.>", np.random.default_rng(1), zeros=0.0)
    model = replace(model, null=np.array([0.001, 0.333, 0.333, 0.333]))
    codes = np.full(400, 2, dtype=np.uint8)
    codes[170:240] = 0
    scan = Scan(model, Odds(), local=True, window=90, bands=None)
    found = scan.candidates(codes, whole(codes), 1000.0, 120.0)
    best = without_overlaps(
        Scan(model, SummedBits(), local=True, window=90, bands=None).candidates(codes, whole(codes), 0.0)
    )[0]
    (start,), (end,) = merged(*spans(found))
    assert best[SCORE] > 300 and np.isinf(found[:, SCORE]).all()
    assert 80 <= start <= best[0] and best[1] <= end <= 330


def test_intervals_merge_only_if_they_share_a_residue():
    starts, ends = merged(np.array([10, 0, 2, 20, 12]), np.array([20, 9, 4, 21, 13]))
    assert (starts.tolist(), ends.tolist()) == ([0, 10, 20], [9, 20, 21])
