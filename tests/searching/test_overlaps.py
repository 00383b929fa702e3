"""Overlaps between models, and clan files."""

import numpy as np
import pytest
from planted import model

from cmkit.errors import InputError
from cmkit.formats.models.name_lists import read_clans
from cmkit.searching.hits import Hit, Target
from cmkit.searching.overlaps import find_overlaps


def hit(target, start, end, strand, bits):
    places = {"start": start, "end": end, "strand": strand, "model_start": 0, "model_end": 1}
    scores = {"score_bits": bits, "bias_bits": 0, "e_value": 2.0**-bits, "inclusion_bits": 0}
    rest = {"cut_5": False, "cut_3": False, "pass_number": 1, "codes": None, "parse": None}
    return Hit(model=model("arm"), target=target, **places, **scores, **rest)


@pytest.mark.parametrize("seed", range(10))
def test_overlaps_agree_with_comparing_every_pair(seed):
    rng = np.random.default_rng(seed)
    targets = [Target("x", "", number, 100) for number in range(2)]
    starts = rng.integers(80, size=50)
    hits = [
        hit(targets[rng.integers(2)], start, start + rng.integers(1, 20), rng.choice([1, -1]), 100 - rank)
        for rank, start in enumerate(starts)
    ]
    better = {
        one: [
            other
            for other in hits[:rank]
            if (other.target, other.strand) == (one.target, one.strand)
            and other.start < one.end
            and one.start < other.end
        ]
        for rank, one in enumerate(hits)
    }
    wanted = {
        one: (next(iter(others), None), next((other for other in others if not better[other]), None))
        for one, others in better.items()
    }
    overlaps = find_overlaps(hits[::-1])
    assert {one: (overlap.best, overlap.winner) for one, overlap in overlaps.items()} == wanted
    named = {other for pair in wanted.values() for other in pair if other}
    assert {one for one, overlap in overlaps.items() if overlap.is_named} == named


def test_a_clan_file_may_have_comments_tabs_and_any_line_ends(tmp_path):
    (tmp_path / "clans").write_bytes("# note\r\nCL1\ta b \r\n\r\nCL2 c".encode("utf-16"))
    assert read_clans(tmp_path / "clans") == {"a": "CL1", "b": "CL1", "c": "CL2"}


@pytest.mark.parametrize(
    ("text", "words"),
    [("CL1 a\nCL2 b a\n", "line 2: the model a is in both"), ("CL1 a\nCL2\n", "line 2: the clan"), ("#\n", "no clan")],
)
def test_a_bad_clan_file_is_refused(tmp_path, text, words):
    (tmp_path / "clans").write_text(text)
    with pytest.raises(InputError, match=words):
        read_clans(tmp_path / "clans")
