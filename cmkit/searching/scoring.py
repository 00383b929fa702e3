"""The covariance model's stages of a search: from an envelope to scored matches, within HMM bands."""

import logging
from collections.abc import Iterator

import numpy as np

from cmkit.alphabet import Codes
from cmkit.dp.banding import likeliest_part, taus_from
from cmkit.dp.matrix import Matrix
from cmkit.dp.overlaps import best_apart
from cmkit.dp.posteriors import HmmPosteriors
from cmkit.dp.tables import Ends
from cmkit.filters import tuning
from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.cm.inside import BIAS, BITS, START
from cmkit.kernels.hmm.windows import Windows
from cmkit.model.evalues import calibration_of, score_of_p_value
from cmkit.searching.matches import PASS_3, PASS_5, PASS_ANYWHERE, PASS_BOTH, PASS_WHOLE, Match
from cmkit.searching.query import Query
from cmkit.searching.tracing import fitted, match_of

_ENDS = {
    PASS_WHOLE: Ends(from_start=False, to_end=False),
    PASS_5: Ends(to_end=False, truncated_5=True),
    PASS_3: Ends(from_start=False, truncated_3=True),
    PASS_BOTH: Ends(truncated_5=True, truncated_3=True),
}


class Region:
    """The residues codes[start:end] in one pass, with their HMM bands."""

    def __init__(self, query: Query, codes: Codes, start: int, end: int, pass_number: int, ends: Ends) -> None:
        self.query, self.start, self.pass_number = query, start, pass_number
        self._residues, self._ends = codes[start:end], ends
        self._begin_bits = query.tables.begin_bits(_ENDS[PASS_BOTH] if pass_number == PASS_ANYWHERE else ends)
        posteriors = HmmPosteriors(query.tables, self._residues, ends)
        self.hmm_bits = posteriors.score_bits
        # All are cut now, since the posteriors would have to be computed again after a fill.
        self.narrow, self.draft = (_screening_bands(posteriors, tau) for tau in (tuning.CYK_TAU, tuning.DRAFT_TAU))
        self.wide = posteriors.bands(tuning.FINAL_TAU)

    def matrix(self, bands: Indices) -> Matrix:
        """Within these bands, or within tighter ones if the budget demands it."""
        query, budget_mb = self.query, self.query.settings.matrix_mb
        matrix = Matrix(query.tables, self._residues, self._ends, bands, self._begin_bits)
        if matrix.bytes_to_score() <= budget_mb * 1e6:
            return matrix
        logging.getLogger("cmkit").warning(
            f"{query.model.name}: a region of {len(self._residues)} residues needs more than {budget_mb:g} MB, "
            "and is scored in tighter bands"
        )
        return fitted(query, self._residues, self._ends, Matrix.bytes_to_score, self._begin_bits, budget_mb * 1e6)


def regions(query: Query, codes: Codes, envelopes: Windows, pass_number: int) -> Iterator[Region]:
    """One for each envelope. A hit that may be truncated anywhere is tried with the ends that the HMM suggests."""
    for start, end, _ in envelopes.tolist():
        if pass_number != PASS_ANYWHERE:
            yield Region(query, codes, start, end, pass_number, _ENDS[pass_number])
            continue
        length = end - start
        parts = {likeliest_part(query.tables, codes[start:end], 2 * length, tau) for tau in tuning.TRUNCATION_TAUS}
        trials = {(first, last, PASS_BOTH) for first, _ in parts for _, last in parts}
        trials |= {trial for first, last in parts for trial in ((first, length, PASS_5), (0, last, PASS_3))}
        for first, last, like in sorted(trials):
            if first < last:
                yield Region(query, codes, start + first, start + last, PASS_ANYWHERE, _ENDS[like])


def screen(region: Region, min_bits: float) -> tuple[int, int] | None:
    """The residues that a hit of `min_bits` may cover, if the CYK filter and a draft of the score leave any."""
    floor_bits = _least_cyk_bits(region.query)
    # What the HMM alone is sure of needs no filter.
    if region.hmm_bits < max(min_bits, floor_bits) + tuning.SURE_BITS:
        best = region.matrix(region.narrow).best_parses(cyk=True, floor_bits=floor_bits, only_best=True)
        if best[:, BITS].max() < floor_bits:
            return None
    best = _best_parses(region.query, region.matrix(region.draft), min_bits - tuning.DRAFT_SLACK_BITS)
    stops = _ends_reaching(best, min_bits - tuning.DRAFT_SLACK_BITS)
    if not len(stops):
        return None
    return int(best[stops, START].min()) - tuning.DRAFT_SLACK_RESIDUES, stops[-1] + tuning.DRAFT_SLACK_RESIDUES


def final_matches(region: Region, reach: tuple[int, int], min_bits: float) -> list[Match]:
    """The matches of at least `min_bits` within `reach`. They do not overlap."""
    matrix = region.matrix(region.wide.clip(*reach))
    best = _best_parses(region.query, matrix, min_bits)
    stops = _ends_reaching(best, min_bits)
    return [
        match_of(region.query, matrix, region.start, stop, best[stop], region.pass_number)
        for stop in stops[best_apart(best[stops, START], stops, best[stops, BITS])].tolist()
    ]


def describe(query: Query, codes: Codes, start: int, end: int, score_bits: float, bias_bits: float) -> Match:
    """The match of a whole hit whose score is already known."""
    residues, settings = codes[start:end], query.settings
    matrix = fitted(query, residues, Ends(), Matrix.bytes_for_posteriors, None, settings.matrix_mb * 1e6)
    best = matrix.best_parses(cyk=settings.cyk, floor_bits=-np.inf, only_best=True)[-1]
    if not np.isfinite(best[BITS]):  # the HMM's paths were none of the model's
        matrix = Matrix(query.tables, residues, Ends())
        best = matrix.best_parses(cyk=settings.cyk, floor_bits=-np.inf, only_best=True)[-1]
    best[[BITS, BIAS]] = score_bits, bias_bits
    return match_of(query, matrix, start, len(residues), best, PASS_WHOLE)


def _least_cyk_bits(query: Query) -> float:
    if not query.model.calibrations:
        return -np.inf
    calibration = calibration_of(query.model, glocal=not query.settings.local, cyk=True)
    return score_of_p_value(calibration, query.settings.p_values.get("F6", tuning.CYK_P_VALUE))


def _best_parses(query: Query, matrix: Matrix, floor_bits: float) -> Floats:
    omega = query.model.null3_omega if query.settings.null3 else 0.0
    return matrix.best_parses(cyk=query.settings.cyk, floor_bits=floor_bits, omega=omega)


def _screening_bands(posteriors: HmmPosteriors, tau: float) -> Indices:
    for tighter in taus_from(tau):
        bands = posteriors.bands(tighter)
        if bands[:, 1].sum() - bands[:, 0].sum() <= tuning.VAGUE_WIDTH * len(bands):
            break
    return bands


def _ends_reaching(best: Floats, bits: float) -> Indices:
    return np.flatnonzero((best[:, BITS] >= bits) & np.isfinite(best[:, BITS]))
