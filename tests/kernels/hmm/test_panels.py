"""The panels against a plain walk along each diagonal of each model."""

from types import SimpleNamespace

import numpy as np
import pytest

from cmkit.filters import panels, tuning
from cmkit.filters.batch import Batch
from cmkit.filters.cascade import Cascade
from cmkit.filters.panels import _panels, _pieces, packed, panel_filter
from cmkit.filters.tuning import Limits
from cmkit.kernels.hmm.panels import NARROW_BLOCKS, WIDE_BLOCKS


@pytest.fixture(params=[NARROW_BLOCKS, WIDE_BLOCKS])
def size(request, monkeypatch):
    monkeypatch.setattr(panels, "panel_blocks", lambda: request.param)
    return request.param


def member(length, threshold, rng):
    """A random model with its cascade, and its consensus."""
    consensus, singles = rng.integers(4, size=length), np.zeros((length + length % 2, 4), int)
    singles[:length] = rng.integers(-16, -2, (length, 4))
    singles[np.arange(length), consensus] = rng.integers(3, 10, length)
    table = (singles[::2, :, None] + singles[1::2, None]).reshape(-1, 16).astype(np.int8)
    cascade = Cascade(Limits(0.01), seed_threshold=threshold + tuning.PANEL_ALLOWANCE)
    return (SimpleNamespace(length=length, ungapped_table=table), cascade), consensus.astype(np.uint8)


def plain_seeds(digest, cascade, row):
    steps = np.vstack((digest.ungapped_table, np.zeros(16))).tolist()
    scale = 128 / (cascade.seed_threshold - tuning.PANEL_ALLOWANCE)
    for piece in _pieces(digest.length):
        for diagonal in range(-digest.length, len(row)):
            score = 0
            for block in piece:
                word = row[diagonal + 4 * block :][:4] if diagonal + 4 * block >= 0 else []
                if len(word) == 4 and max(word) < 4:
                    own = steps[2 * block][4 * word[0] + word[1]] + steps[2 * block + 1][4 * word[2] + word[3]]
                    score = max(score + min(max(round(scale * own), -127), 128), 0)
                if score >= 128:
                    yield diagonal + 4 * block, 4 * block
                    score = 0


def cell(residue, column):
    return (residue - column) // 4, column // 64


@pytest.mark.parametrize("seed", range(2))
def test_each_model_has_a_seed_wherever_a_diagonal_reaches_its_threshold(seed, size, monkeypatch):
    rng = np.random.default_rng(seed)
    sizes = [(450, 70), (61, 45), (7, 20), (130, 200), (200, 55)]
    members, consensuses = zip(*(member(*own, rng) for own in sizes), strict=True)
    rows = [own[rng.integers(4) :][-150:] for own in consensuses] + [consensuses[0][290:400], np.zeros(2, np.uint8)]
    rows = [np.where(rng.random(len(row)) < 0.1, rng.choice([0, 1, 2, 3, 15], len(row)), row).tolist() for row in rows]
    edges, flags = np.cumsum([0, *map(len, rows)]), np.ones(len(rows), bool)
    batch = Batch(np.concatenate(rows).astype(np.uint8), edges, flags, flags)
    for own, found in zip(members, panel_filter(members, batch), strict=True):
        expected = {(chunk, *one) for chunk, row in enumerate(rows) for one in plain_seeds(*own, row)}
        seeds = {(chunk, residue - edges[chunk], column) for residue, column, chunk in found.tolist()}
        assert seeds and seeds <= expected
        assert {(chunk, cell(*place)) for chunk, *place in seeds} == {
            (chunk, cell(*place)) for chunk, *place in expected
        }
        with monkeypatch.context() as patch:
            patch.setattr(panels, "panel_blocks", lambda: NARROW_BLOCKS)
            assert sorted(panel_filter([own], batch)[0].tolist()) == sorted(found.tolist())


def test_packing_takes_every_model_and_fills_its_panels(size):
    lengths = dict(enumerate(np.random.default_rng(1).lognormal(4.7, 0.6, 300).astype(int).tolist()))
    groups = list(packed(lengths))
    assert sorted(number for group in groups for number in group) == list(lengths)
    filled = [blocks for group in groups for blocks in _panels([lengths[number] for number in group], size)]
    assert np.mean(np.array(filled)[:, :, 0] >= 0) > 0.94
