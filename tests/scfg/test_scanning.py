"""Scans against scoring every window on its own."""

import numpy as np
import pytest
from scfg_reference import grammar_of, strings

from cmkit import scfg
from cmkit.alphabet import encode, reverse_complement
from cmkit.api.inputs import as_chunks
from cmkit.scfg.background import estimate_background
from cmkit.sequences import Sequence

GRAMMAR = grammar_of("window 9; S -> n S 0.3 | S n 0.3 | gc( S ) 0.3 | a 0.1")


def genome(length):
    return Sequence("chr", np.random.default_rng(length).choice(np.uint8([0, 1, 2, 3] * 9 + [15]), size=length))


@pytest.mark.parametrize("order", range(4))
def test_a_background_is_a_distribution(order):
    background = estimate_background(as_chunks([Sequence("x", encode("AAAACAAGNAAAC"))]), order)
    assert sum(2 ** background.window_bits(encode(text), 3)[0] for text in strings(3)[21:]) == pytest.approx(1)


@pytest.mark.parametrize(("length", "cpu"), [(5, 1), (9, 1), (28, 1), (29, 1), (38, 1), (300, 1), (300, 3)])
def test_a_scan_reports_the_local_maxima_across_every_seam(length, cpu, monkeypatch):
    monkeypatch.setattr("cmkit.scfg.scanning.TASK_WINDOWS", 20)
    monkeypatch.setattr("cmkit.scfg.scanning.CHART_WINDOWS", 11)
    monkeypatch.setattr("cmkit.formats.sequences.files.CHUNK_LENGTH", 7)
    target, sample, width = genome(length), genome(500), min(length, 9)
    expected = []
    for strand, codes in ((1, target.codes), (-1, reverse_complement(target.codes))):
        windows = [Sequence(str(at), codes[at : at + width]) for at in range(length - width + 1)]
        bits = [round(score.score_bits, 6) for score in scfg.score(GRAMMAR, windows, background=sample)]
        for at, own in enumerate(bits):
            if own > max([-20, *bits[max(at - width + 1, 0) : at]]) and own == max(bits[at : at + width]):
                expected.append((at if strand > 0 else length - width - at, strand, own))
    found = list(
        scfg.scan(GRAMMAR, [target, Sequence("again", target.codes)], score_bits=-20, background=sample, cpu=cpu)
    )
    assert expected
    assert [(one.start, one.strand, one.score_bits) for one in found] == 2 * sorted(
        expected, key=lambda e: (e[0], -e[1])
    )


def test_the_reverse_complement_gives_mirrored_windows():
    forward = genome(400)
    plus, minus = (
        list(scfg.scan(GRAMMAR, Sequence("chr", codes), score_bits=-5))
        for codes in (forward.codes, reverse_complement(forward.codes))
    )
    assert plus
    assert {(w.start, w.strand > 0, w.score_bits) for w in plus} == {
        (400 - w.end, w.strand < 0, w.score_bits) for w in minus
    }
