import numpy as np
import planted
import pytest

import cmkit
from cmkit.alphabet import encode
from cmkit.dp import workspace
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


@pytest.mark.parametrize("inserted, share", [(0, 0.65), (600, 0.8)])
def test_forward_leaves_out_much_of_a_long_hit_and_none_of_its_probability(inserted, share):
    rng = np.random.default_rng(1)
    row = planted.random_rna(600, rng)
    model = cmkit.build(cmkit.Alignment(["one"], [row], column_notes={"SS_cons": "." * 600}), calibrate=False)
    codes = encode(row[:400] + planted.random_rna(inserted, rng) + row[400:])
    posteriors = HmmPosteriors(Tables(model, local=False, tilted=True), codes, Ends())
    posteriors.bands(1e-9)
    work = posteriors._rows_in(workspace.held_by(posteriors._token))
    masses = [work.rows[g, 0, start:end].sum() for g, (start, end) in enumerate(work.spans)]
    assert masses == pytest.approx([2] * 601, abs=1e-11)
    assert np.diff(work.spans).mean() < share * len(codes)


@pytest.mark.parametrize(
    "parts, has_fallen", [([(0, 900)], True), ([(0, 600), (300, 900)], True), ([(450, 900), (0, 450)], False)]
)
def test_local_ends_are_followed_only_until_backward_has_fallen(parts, has_fallen):
    row = planted.random_rna(900, np.random.default_rng(2))
    model = cmkit.build(cmkit.Alignment(["one"], [row], column_notes={"SS_cons": "<<<...>>>" * 100}), calibrate=False)
    tables, codes = Tables(model, local=True, tilted=True), encode("".join(row[start:end] for start, end in parts))

    def bands_and_width(with_falls):
        posteriors = HmmPosteriors(tables, codes, Ends(truncated_5=True, truncated_3=True))
        work = posteriors._rows_in(workspace.held_by(posteriors._token))
        if not with_falls:
            work.falls[:] = 2 * len(codes)
        return posteriors.bands(1e-13).tolist(), np.diff(work.spans).mean()

    (bands, width), (expected, full_width) = bands_and_width(True), bands_and_width(False)
    assert bands == expected and (width < full_width) == has_fallen
