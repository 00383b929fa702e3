"""Layouts keep bases apart and lines uncrossed."""

import numpy as np
import pytest

from cmkit.draw.layout import PAIR_WIDTH, lay_out
from cmkit.formats.alignments.files import read_alignments
from cmkit.structure import parse_structure


def faults(partners):
    """The number of bases that touch, and of backbone steps or pairs that cross."""
    places = lay_out(partners)
    assert len(places) == len(partners)
    left = np.flatnonzero(partners > np.arange(len(partners)))
    assert np.abs(places[left] - places[partners[left]]) == pytest.approx(PAIR_WIDTH)
    touching = np.triu(np.abs(places[:, None] - places) < 0.9, 1).sum()
    starts, ends = np.append(places[:-1], places[left]), np.append(places[1:], places[partners[left]])
    direction = (ends - starts).conjugate()[:, None]
    straddles = (direction * (starts - starts[:, None])).imag * (direction * (ends - starts[:, None])).imag < -1e-6
    return touching + (straddles & straddles.T).sum()


def random_structure(rng, stems):
    parts = ["." * rng.integers(7) for _ in range(stems)]
    for _ in range(2 * stems):
        at, count, pairs = rng.integers(len(parts)), rng.integers(1, 4), rng.integers(1, 7)
        tails = ["." * int(rng.exponential(2)) for _ in range(2)]
        parts[at : at + count] = [tails[0] + "(" * pairs + "".join(parts[at : at + count]) + ")" * pairs + tails[1]]
        parts.insert(rng.integers(len(parts) + 1), "." * rng.integers(3))
    return "".join(parts)


@pytest.mark.parametrize("seed", range(20))
def test_random_structures_do_not_overlap(seed):
    assert faults(parse_structure(random_structure(np.random.default_rng(seed), 1 + seed))[0]) == 0


@pytest.mark.parametrize("text", [".", "..", "()", "(.)", "()()", "(()())", "." * 200, "(" + "." * 90 + "(...))"])
def test_odd_structures_do_not_overlap(text):
    assert faults(parse_structure(text)[0]) == 0


def test_deep_structure_needs_no_recursion():
    assert np.ptp(lay_out(parse_structure("(" * 3000 + "..." + ")" * 3000)[0]).imag) > 3000


@pytest.mark.parametrize("family", ["RF00001", "RF00005", "RF00010", "RF00059", "RF00162", "RF00174", "RF00177"])
def test_real_families_do_not_overlap(public_data, family):
    alignment = next(read_alignments(next((public_data / "seeds").glob(f"{family}.sto*"))))
    marks = zip(alignment.column_notes["SS_cons"], alignment.column_notes["RF"], strict=True)
    text = "".join(mark for mark, reference in marks if mark != "." or reference != ".")
    assert faults(parse_structure(text)[0]) == 0
