import numpy as np
import planted

from cmkit.alphabet import encode
from cmkit.dp.matrix import Matrix
from cmkit.dp.overlaps import best_apart
from cmkit.dp.posteriors import HmmPosteriors
from cmkit.dp.tables import Ends, Tables


def test_bands_are_the_same_after_the_working_memory_was_used_again():
    tables, rng = Tables(planted.model("clover"), local=True), np.random.default_rng(0)
    codes, other = (encode(planted.member("clover", rng, 0.3)[start:]) for start in (0, 9))
    posteriors = HmmPosteriors(tables, codes, Ends())
    before = posteriors.bands(1e-4)
    for use in (Matrix(tables, codes, Ends()).cyk, lambda: HmmPosteriors(tables, other, Ends())):
        use()
        assert (posteriors.bands(1e-4) == before).all()


def test_the_best_hits_that_lie_apart_are_kept():
    starts, ends = [10, 0, 15, 20, 20, 10**12], [20, 10, 25, 30, 28, 10**12 + 5]
    assert best_apart(starts, ends, [9, 1, 8, 5, 5, 7]).tolist() == [0, 5, 4, 1]
