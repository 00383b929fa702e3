"""The filter kernels against plain recursions, which enumeration checks in turn."""

import itertools
import math

import numpy as np
import pytest

from cmkit.filters.batch import Batch
from cmkit.filters.profile import UNITS_PER_BIT, EntriesAndExits, Profile, flank_bits, hit_prior
from cmkit.filters.seeds import ungapped_seeds
from cmkit.filters.tails import score_random
from cmkit.kernels.codes import DD, DM, II, IM, MD, MI, MM
from cmkit.kernels.hmm.envelopes import composition_bits, envelopes, window_null3_bits
from cmkit.kernels.hmm.forward import Reading, forward
from cmkit.kernels.hmm.gapped import (
    banded_narrow,
    banded_peaks,
    banded_wide,
    gapped_peaks,
    gapped_seeds,
    seeds_narrow,
    seeds_wide,
)
from cmkit.kernels.hmm.posterior import INSERT, MATCH, hit_posteriors, most_accurate
from cmkit.kernels.hmm.stems import stem_bits
from cmkit.kernels.hmm.tables import hit_reach
from cmkit.kernels.hmm.windows import merge
from cmkit.model.cm import FilterHMM, Tail

#: The vector Forward holds each emission to 8 bits, so a score of n residues is off by at most n * 0.006 bits.
ROUNDING = 0.006


def random_profile(columns, rng, sharpness=0.5):
    moves = np.hstack([rng.dirichlet(prior, columns + 1) for prior in ([20, 2, 2], [3, 3], [3, 3])])
    match, tail = rng.dirichlet([sharpness] * 4, columns + 1) * 0.96 + 0.01, Tail(-5.0, 0.7)
    return Profile(FilterHMM(match, np.full_like(match, 0.25), moves, match.mean(axis=0), 99, 1.0, *[tail] * 4))


def random_codes(length, rng):
    return rng.integers(4, size=length, dtype=np.uint8)


def laid_out(rows):
    edges = np.cumsum([0, *map(len, rows)])
    return np.concatenate(rows), edges, np.stack([edges[:-1], edges[1:], np.arange(len(rows))], axis=1)


def all_paths(profile, mode, codes):
    """Every alignment as its odds and its (residue, kind, column) steps."""
    odds, links, (entries, exits) = np.exp2(profile.match_bits), profile.transitions[1:], profile.ends(mode)

    def from_match(i, k, weight, steps):
        if i < len(codes) and k < profile.length:
            weight, steps = weight * odds[k, codes[i]], [*steps, (i, MATCH, k)]
            yield weight * exits[k], steps
            yield from from_match(i + 1, k + 1, weight * links[k, MM], steps)
            for n in range(1, len(codes) - i):
                inserted = [(i + 1 + t, INSERT, k) for t in range(n)]
                gap = links[k, MI] * links[k, II] ** (n - 1) * links[k, IM]
                yield from from_match(i + 1 + n, k + 1, weight * gap, steps + inserted)
            for n in range(1, profile.length - k):
                gap = links[k, MD] * links[k + 1 : k + n, DD].prod() * links[k + n, DM]
                yield from from_match(i + 1, k + 1 + n, weight * gap, steps)

    starts = itertools.product(range(len(codes)), range(profile.length))
    return [path for i, k in starts for path in from_match(i, k, entries[k], [])]


def plain_endings(profile, ends, codes, prior=0.0, combine=sum, loop=1.0):
    """The odds of the hits that end at each residue, with `prior` for each hit before them."""
    odds, links = np.exp2(profile.match_bits) / loop, profile.transitions[1:]
    match, insert, delete = np.zeros((3, profile.length))
    total, endings = 1.0, []
    for code in codes:
        onward = [
            combine(terms)
            for terms in zip(match * links[:, MM], insert * links[:, IM], delete * links[:, DM], strict=True)
        ]
        insert = (
            np.array([combine(terms) for terms in zip(match * links[:, MI], insert * links[:, II], strict=True)]) / loop
        )
        match = odds[:, code] * [combine(terms) for terms in zip([0, *onward], ends.entries * total, strict=False)]
        for k in range(1, profile.length):
            delete[k] = combine((match[k - 1] * links[k - 1, MD], delete[k - 1] * links[k - 1, DD]))
        endings.append(combine(match * ends.exits))
        total = combine((total, prior * endings[-1]))
    return np.array(endings)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("mode", ["local", "glocal", "truncated_5"])
def test_forward_and_posteriors_agree_with_listing_every_path(seed, mode):
    rng = np.random.default_rng(seed)
    profile, codes = random_profile(1 + seed, rng), random_codes(6, rng)
    paths = all_paths(profile, mode, codes)
    total = sum(weight for weight, _ in paths)
    assert plain_endings(profile, profile.ends(mode), codes).sum() == pytest.approx(total)

    expected, edges = np.zeros((6, 2, profile.length)), np.zeros((2, 6))
    for weight, steps in paths:
        expected[tuple(np.array(steps).T)] += weight / total
        edges[[0, 1], [steps[-1][0], steps[0][0]]] += weight / total
    bits, places, found_edges = hit_posteriors(codes, *profile.posterior_tables(mode))
    assert bits == pytest.approx(math.log2(total))
    assert places == pytest.approx(expected, abs=1e-6) and found_edges == pytest.approx(edges)

    def accuracy(steps):
        before, after = 1 - np.cumsum(edges[1]), np.cumsum(edges[0]) - edges[0]
        return before[: steps[0][0]].sum() + expected[tuple(np.array(steps).T)].sum() + after[steps[-1][0] + 1 :].sum()

    best = max(accuracy(steps) for _, steps in paths)
    assert accuracy(most_accurate(places, found_edges)) == pytest.approx(best, abs=1e-5)

    for backwards, anchored in itertools.product((False, True), repeat=2):
        table = profile.forward_table(mode, backwards)
        bits, hit_odds, _, _ = forward(codes, np.array([[0, 6, 0]]), table, 0.0, Reading(anchored, backwards))
        wanted = total * edges[1 - backwards, -backwards] if anchored else total
        assert math.log2(hit_odds.sum() / wanted) == pytest.approx(0, abs=6 * ROUNDING)
        assert bits[0] == pytest.approx(math.log2(wanted), abs=6 * ROUNDING)


@pytest.mark.parametrize("seed", range(3))
def test_a_window_scores_the_same_among_others_even_after_hundreds_of_bits(seed):
    rng = np.random.default_rng(seed)
    profile = random_profile(30, rng, 0.1)
    consensus = profile.match_bits[:, :4].argmax(axis=1).astype(np.uint8)
    rows = [random_codes(length, rng) for length in rng.integers(1, 60, 20)]
    rows[3], rows[5][0] = np.tile(consensus, 12), 15
    codes, _, windows = laid_out(rows)
    table = profile.forward_table("local")
    bits = forward(codes, windows, table, 0.01).bits
    assert bits[3] > 200
    for number, row in enumerate(rows):
        alone = forward(codes, windows[number : number + 1], table, 0.01, Reading())
        assert alone.bits[0] == bits[number]
        total = (1 + 0.01 * alone.hit_odds.astype(float)).prod()
        assert (total - 1) / 0.01 == pytest.approx(2 ** bits[number], rel=1e-4)
        plain = math.log2(plain_endings(profile, profile.local_ends, row, 0.01).sum())
        assert bits[number] == pytest.approx(plain, abs=len(row) * ROUNDING)


@pytest.mark.parametrize("count", [9, 40])
def test_a_window_that_overflows_leaves_its_lane_clean(count):
    rng = np.random.default_rng(0)
    profile = random_profile(200, rng, 0.1)
    consensus, row = profile.match_bits[:, :4].argmax(axis=1).astype(np.uint8), random_codes(30, rng)
    codes, _, windows = laid_out([consensus] * (count - 1) + [row])
    among, alone = (
        forward(codes, own, profile.forward_table("local"), 0.0, Reading()) for own in (windows, windows[-1:])
    )
    assert not np.isfinite(among.hit_odds[:200]).all() and among.hit_odds[-30:].tolist() == alone.hit_odds.tolist()
    assert among.bits[-1] == alone.bits[0]


@pytest.mark.parametrize("kind", ["viterbi", "forward", "glocal"])
def test_scores_for_calibration(kind):
    rng = np.random.default_rng(1)
    profile, sequences = random_profile(12, rng), random_codes((11, 40), rng)
    ends = profile.glocal_ends if kind == "glocal" else profile.local_ends
    if kind == "viterbi":
        ends = ends._replace(exits=np.ones(12))
    combine, loop = (max, 1.0) if kind == "viterbi" else (sum, 40 / 43)
    plain = [combine(plain_endings(profile, ends, row, hit_prior(40), combine, loop)) for row in sequences]
    assert score_random(profile.hmm, sequences, kind) == pytest.approx(np.log2(plain) + flank_bits(40), abs=0.05)


def covered(windows, length):
    marks = np.zeros(length, dtype=bool)
    for start, end, *_ in windows:
        marks[start:end] = True
    return marks


def seed_case(seed):
    """Chunks of every length from 0, some with N, and a reach that makes a seed's window its own residue."""
    rng = np.random.default_rng(seed)
    profile = random_profile(7 + 9 * seed, rng)
    rows = [random_codes(length, rng) for length in [*rng.integers(0, 40, 70), 300]]
    rows[-1][100:103] = 15
    return profile, rows, np.tile([0, 1], (profile.length, 1))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("lanes", [32, 64])
def test_ungapped_seeds_are_the_best_segments_of_each_chunk(seed, lanes):
    profile, rows, reach = seed_case(seed)
    (codes, edges, _), table, threshold = laid_out(rows), profile.ungapped_table, 22 + 4 * seed
    expected = set()
    for start, row in zip(edges, rows, strict=False):
        for diagonal in range(-2 * len(table), len(row)):
            score, best = 0, (0, 0)
            for step, i in enumerate(range(diagonal, diagonal + 2 * len(table), 2)):
                if 0 <= i < len(row) - 1:
                    is_plain = max(row[i : i + 2]) < 4
                    score = max(score + (int(table[step, 4 * row[i] + row[i + 1]]) if is_plain else 0), 0)
                    best = max(best, (score, i, 2 * step))
            if best[0] >= threshold:
                expected.add((start + best[1], best[2]))
    found = ungapped_seeds(Batch(codes, edges, None, None), table, threshold, lanes)
    assert expected and sorted(map(tuple, found[:, :2].tolist())) == sorted(expected)


@pytest.mark.parametrize("seed", range(3))
def test_gapped_seeds_are_the_residues_where_viterbi_reaches_the_threshold(seed):
    profile, rows, reach = seed_case(seed)
    (codes, edges, windows), table, threshold = laid_out(rows), profile.gapped_table.tolist(), 22 + 4 * seed
    expected = []
    for row in rows:
        best, insert = [0] * (profile.length + 1), [0] * profile.length
        for code in row:
            previous, best, delete, top = best, [0], 0, 0
            for k, column in enumerate(table):
                match = max(previous[k] + column[code], 0)
                best.append(max(match, insert[k], delete))
                insert_open, insert_extend, delete_open, delete_extend = column[16::4]
                insert[k] = max(match + insert_open, insert[k] + insert_extend, 0)
                delete, top = max(match + delete_open, delete + delete_extend, 0), max(top, match)
            expected.append(top)
    windows = windows[windows[:, 1] > windows[:, 0]]
    found = gapped_seeds(codes, edges, windows, profile.gapped_table, threshold, reach)
    assert len(found) and covered(found, len(codes)).tolist() == [top >= threshold for top in expected]
    assert found[:, 3].max() == max(expected)
    peaks = [max(expected[start:end]) for start, end, _ in windows]
    assert gapped_peaks(codes, windows, profile.gapped_table).tolist() == peaks


@pytest.mark.parametrize(("inserted", "is_joined"), [(0, True), (9, True), (30, False)])
def test_a_banded_alignment_crosses_only_short_gaps_and_no_edge(inserted, is_joined):
    profile = random_profile(24, np.random.default_rng(3), 0.1)
    consensus, table = profile.match_bits[:, :4].argmax(axis=1).astype(np.uint8), profile.gapped_table.copy()
    table[:, 16:24] = table[:, 15:16] = -1
    row = np.concatenate([consensus[4:12], np.full(inserted, 15, dtype=np.uint8), consensus[12:20]])
    codes, edges, windows = laid_out([consensus[:4], row, consensus[20:], consensus[4:12]])
    whole, half = gapped_peaks(codes, windows[[1, 3]], table)
    (banded,) = banded_peaks(codes, edges, np.array([[4, 4, 1]]), table, 0, 24, 12)
    assert whole > half + 10 and (banded == whole if is_joined else half <= banded < half + 10)


def test_both_widths_of_the_gapped_filter_give_the_same():
    rng = np.random.default_rng(5)
    profile = random_profile(40, rng, 0.3)
    codes, edges, windows = laid_out([random_codes(length, rng) for length in rng.integers(1, 90, 150)])
    narrow, wide = (
        sorted(own(codes, edges, windows, profile.gapped_table, 25, hit_reach(profile.transitions, 60)).tolist())
        for own in (seeds_narrow, seeds_wide)
    )
    assert len(narrow) > 64 and narrow == wide
    seeds = np.column_stack((windows[:, 1] - 1, rng.integers(40, size=150), windows[:, 2]))
    narrow, wide = (own(codes, edges, seeds, profile.gapped_table[3:], 3, 12) for own in (banded_narrow, banded_wide))
    assert len(set(narrow)) > 10 and narrow.tolist() == wide.tolist()


def test_the_gapped_table_scores_an_alignment_with_both_kinds_of_gap():
    profile = random_profile(40, np.random.default_rng(3), 0.1)
    consensus = profile.match_bits[:, :4].argmax(axis=1).astype(np.uint8)
    codes, edges, windows = laid_out(
        [np.concatenate([consensus[4:12], consensus[:2], consensus[12:21], consensus[24:32]])]
    )
    free = profile.local_ends._replace(entries=np.ones(40), exits=np.ones(40))
    units = UNITS_PER_BIT * math.log2(plain_endings(profile, free, codes, combine=max).max())
    seeds = [
        gapped_seeds(codes, edges, windows, profile.gapped_table, round(limit), hit_reach(profile.transitions, 50))
        for limit in (units - 8, units + 8)
    ]
    assert [len(found) for found in seeds] == [1, 0]


def test_merged_windows_hold_every_stretch_of_the_overlap_whole():
    windows = np.array([[500, 520, 1], [0, 300, 0], [250, 500, 0], [520, 520, 2]])
    parts = merge(windows, np.argsort(windows[:, 0]), 100, 30)
    assert parts[-1].tolist() == [500, 520, 1] and (parts[:, 1] - parts[:, 0]).max() <= 100
    assert all(((parts[:, 0] <= start) & (parts[:, 1] >= start + 30)).any() for start in range(471))


@pytest.mark.parametrize("gap", [0, 1, 25])
def test_each_tandem_copy_has_its_own_envelope(gap):
    rng = np.random.default_rng(gap)
    profile = random_profile(40, rng, 0.1)
    consensus = profile.match_bits[:, :4].argmax(axis=1).astype(np.uint8)
    codes, _, windows = laid_out([np.concatenate([np.append(consensus, random_codes(gap, rng)) for _ in range(30)])])
    (_, ending, offsets, _), (_, beginning, _, _) = (
        forward(codes, windows, profile.forward_table("glocal", back), 2**-10, Reading(backwards=back))
        for back in (False, True)
    )
    found, bits = envelopes(windows, ending, offsets, beginning, offsets, 2**-10, 0.2, 0.01)
    starts = np.arange(30) * (40 + gap)
    assert len(found) == 30 and bits.min() > 30
    assert (found[:, 0] <= starts).all() and (found[:, 1] >= starts + 40).all()
    assert (found[:, 1] - found[:, 0]).max() < 60  # never half of another copy


def test_stem_bits_are_the_mean_ratio_over_the_places_of_the_arms():
    rng = np.random.default_rng(2)
    profile, codes, windows = random_profile(14, rng), random_codes(22, rng), np.array([[0, 22, 0]])
    # The kernel takes a hit that begins or ends at an anchor to lack the arm, so here none can.
    profile.ends = lambda mode: EntriesAndExits(np.eye(14)[0], np.eye(14)[-1])
    anchors, ratios = np.array([3, 10]), rng.uniform(0.2, 4, (3, 5, 5))
    _, hit_odds, offsets, before = forward(codes, windows, profile.forward_table("glocal"), 0.0, Reading(), anchors - 1)
    turned = profile.forward_table("glocal", True)
    after = forward(codes, windows, turned, 0.0, Reading(backwards=True), 12 - anchors).tapped
    odds = np.exp2(profile.match_bits[anchors[:, None], [0, 1, 2, 3, 15]]) * profile.transitions[anchors + 1, MM, None]
    total = np.array([hit_odds.sum()], dtype=np.float64)
    bits = stem_bits(codes, windows, offsets, before, after, total, odds, np.array([[0, 3, 1]]), ratios, 0.002, 0.01)

    places, mean = hit_posteriors(codes, *profile.posterior_tables("glocal"))[1][:, MATCH], 1.01
    for i, j in itertools.combinations(range(1, 21), 2):
        if j - i >= 3:
            ratio = math.prod(ratios[t + 1, codes[i + t], codes[j - t]] for t in (-1, 0, 1))
            mean += places[i, 3] * places[j, 10] * (ratio - 1)
    assert bits[0] == pytest.approx(math.log2(mean), abs=0.05)  # the kernel leaves out improbable places


def test_composition_scores():
    codes, _, windows = laid_out([np.zeros(3000, dtype=np.uint8), np.array([0, 1, 2, 3, 15] * 9, dtype=np.uint8)])
    assert window_null3_bits(codes, windows, np.full(4, -2.0), 1.0) == pytest.approx([6000, 1], abs=1e-3)
    assert composition_bits(codes, windows, np.ones(18), 100.0, 10.0) == pytest.approx([0, 0], abs=1e-9)
    step = np.diag([1, 2]) @ np.array([[100 / 101, 1 / 101], [1 / 11, 10 / 11]]) / 2
    plain = 3000 + math.log2((np.array([0.999, 0.001]) @ np.linalg.matrix_power(step, 3000)).sum())
    assert composition_bits(codes, windows, np.full(18, 2.0), 100.0, 10.0)[0] == pytest.approx(plain)
