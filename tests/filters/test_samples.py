"""The samples that filters are fitted to."""

import numpy as np
import planted
import pytest

from cmkit.aligning.aligner import Aligner
from cmkit.filters.samples import draw
from cmkit.model.sampling import sample


def test_plain_samples_are_the_models_own():
    model = planted.model("arm")
    batch = draw(model, np.ones((2000, 2))).batch
    theirs = [codes for (codes, _), _ in zip(sample(model, np.random.default_rng(0)), range(2000), strict=False)]
    # Four standard errors of the difference.
    assert np.diff(batch.edges).mean() == pytest.approx(
        np.mean(list(map(len, theirs))), abs=0.13 * np.diff(batch.edges).std()
    )
    for own, others in (
        (batch.codes[batch.edges[:-1]], [one[0] for one in theirs]),
        (batch.codes, np.concatenate(theirs)),
    ):
        assert np.bincount(own) / len(own) == pytest.approx(np.bincount(others) / len(others), abs=0.06)


def test_a_samples_score_is_that_of_a_parse_and_rises_with_the_exponent():
    model = planted.model("clover")
    batch, bits = draw(model, np.repeat([0.4, 1.0, 2.5], 40).reshape(-1, 2))
    aligner = Aligner(model, local=False, truncated=False, banded=False)
    best = np.array(
        [aligner.parse(batch.codes[start:end], posteriors=False).score_bits for start, end, _ in batch.chunks()]
    )
    assert (bits <= best + 1e-3).all() and np.median(best[40:] - bits[40:]) < 0.5
    assert np.diff(bits.reshape(3, -1).mean(axis=1)).min() > 10
