"""The covariance model's stages of a search: from an envelope to scored hits, within HMM bands."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from cmkit.alphabet import Codes
from cmkit.dp.banding import likeliest_part, taus_from
from cmkit.dp.matrix import Matrix
from cmkit.dp.overlaps import best_apart
from cmkit.dp.posteriors import HmmPosteriors
from cmkit.dp.tables import Ends
from cmkit.filters import tuning
from cmkit.filters.envelopes import least_part_bits
from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.cm.inside import BIAS, BITS, START, STATE
from cmkit.kernels.hmm.windows import Windows
from cmkit.lazy import cached_property
from cmkit.log import logger
from cmkit.model.evalues import calibration_of, score_of_e_value, score_of_p_value
from cmkit.searching.matches import PASS_3, PASS_5, PASS_ANYWHERE, PASS_BOTH, PASS_WHOLE, Match
from cmkit.searching.query import Query
from cmkit.searching.tracing import fitted, match_of

_ENDS = {
    PASS_WHOLE: Ends(from_start=False, to_end=False),
    PASS_5: Ends(to_end=False, truncated_5=True),
    PASS_3: Ends(from_start=False, truncated_3=True),
    PASS_BOTH: Ends(truncated_5=True, truncated_3=True),
}


class Candidate(NamedTuple):
    """A scored hit. Most are displaced by a better one, so its match is made only on demand."""

    start: int
    end: int
    score_bits: float
    pass_number: int
    #: Whether it has about all of the model.
    is_whole: bool
    #: The start and the end of the region that it was found in, and what the HMM of the bands gives that.
    region: tuple[int, int]
    hmm_bits: float
    match: Callable[[], Match]


class Region:
    """The residues codes[start:end] in one pass, with their HMM bands. `ends` replace those of the pass."""

    def __init__(
        self,
        query: Query,
        codes: Codes,
        start: int,
        end: int,
        pass_number: int,
        ends: Ends | None = None,
        is_roomy: bool = False,
    ) -> None:
        self.query, self.start, self.end, self.pass_number = query, start, end, pass_number
        ends = ends or _ENDS[pass_number]
        self._residues, self._ends = codes[start:end], ends
        if pass_number != PASS_ANYWHERE:
            # As in Infernal, a pass's score for entering the model also holds for a parse that needs no truncation, and
            # only an end that is truncated is tied to the sequence's.
            self._ends = Ends(False, False, ends.truncated_5, ends.truncated_3)
        self._begin_bits = query.tables.begin_bits(_ENDS[PASS_BOTH] if pass_number == PASS_ANYWHERE else ends)
        self._posteriors = posteriors = HmmPosteriors(query.tables, self._residues, ends)
        self.hmm_bits = posteriors.score_bits
        #: The tail loss of the bands of the final score, unless that presses against them.
        self.final_tau = tuning.FINAL_TAU
        # In much room, bands for paths that score no better than chance would take in all of it.
        self._least_tau = min(2 ** min(tuning.ROOM_NOISE_BITS - self.hmm_bits, 0), tuning.CYK_TAU) if is_roomy else 0.0

    @cached_property
    def cuts(self) -> tuple[Indices, Indices, Indices]:
        """The bands for CYK, a draft and the final score. After a fill, the posteriors would be computed again."""
        return (
            _screening_bands(self._posteriors, tuning.CYK_TAU),
            _screening_bands(self._posteriors, max(tuning.DRAFT_TAU, self._least_tau)),
            self.final_bands(),
        )

    def final_bands(self) -> Indices:
        return self._posteriors.bands(max(self.final_tau, self._least_tau))

    def extent(self, tau: float) -> tuple[int, int]:
        """The part of `codes` that bands of this tail loss reach."""
        bands = self._posteriors.bands(max(tau, self._least_tau))
        return self.start + int(bands.min()), self.start + int(bands.max())

    def matrix(self, bands: Indices) -> Matrix:
        """Within these bands, or within tighter ones if the budget demands it."""
        query, budget_mb = self.query, self.query.settings.matrix_mb
        matrix = Matrix(query.tables, self._residues, self._ends, bands, self._begin_bits)
        if matrix.is_scored_within(budget_mb * 1e6):
            return matrix
        logger.warning(
            f"{query.model.name}: a region of {len(self._residues)} residues needs more than {budget_mb:g} MB, "
            "and is scored in tighter bands"
        )
        return fitted(query, self._residues, self._ends, Matrix.bytes_to_score, self._begin_bits, budget_mb * 1e6)

    def widened(self, tau: float) -> Matrix | None:
        """With bands that leave out less, unless those would add only chance paths or take too long."""
        tables = self.query.tables
        if tau < self._least_tau:
            return None
        wider = Matrix(tables, self._residues, self._ends, self._posteriors.bands(tau), self._begin_bits)
        is_quick = wider.bytes_to_trace() <= 4 * tuning.WIDEST_DECK * len(tables.states)
        return wider if is_quick and wider.is_scored_within(self.query.settings.matrix_mb * 1e6) else None


def regions(query: Query, codes: Codes, envelopes: Windows, pass_number: int) -> Iterator[Region]:
    """One for each envelope. A hit that may be truncated anywhere is tried with the ends that the HMM suggests."""
    for start, end, _ in envelopes.tolist():
        if pass_number != PASS_ANYWHERE:
            yield Region(query, codes, start, end, pass_number)
            continue
        length = end - start
        parts = {likeliest_part(query.tables, codes[start:end], 2 * length, tau) for tau in tuning.TRUNCATION_TAUS}
        trials = {(first, last, PASS_BOTH) for first, _ in parts for _, last in parts}
        trials |= {trial for first, last in parts for trial in ((first, length, PASS_5), (0, last, PASS_3))}
        for first, last, like in sorted(trials):
            if first < last:
                yield Region(query, codes, start + first, start + last, PASS_ANYWHERE, _ENDS[like])


def scored(region: Region, min_bits: float, expected_bits: float = -np.inf) -> list[Candidate]:
    """The hits that reach `min_bits` or are promising, by stages of ever wider bands. They do not overlap."""
    query, cyk_bits = region.query, _least_cyk_bits(region.query)
    promising, (narrow, draft, bands) = promising_bits(query, min_bits), region.cuts
    least_bits = min(min_bits, promising)
    # Where the stem filter all but expects a wanted hit, narrow bands do not get to deny it.
    is_expected = expected_bits >= max(promising, min_bits - tuning.WIDENING_GAIN_BITS)

    # CYK in narrow bands, unless the HMM alone is sure. A hit that is far short is at most part of a wanted one.
    if not is_expected and region.hmm_bits < max(min_bits, cyk_bits) + tuning.SURE_BITS:
        far_bits, matrix = min_bits - tuning.CYK_SHORTFALL_BITS, region.matrix(narrow)
        floor_bits = max(cyk_bits, min(far_bits, promising - tuning.DRAFT_SLACK_BITS))
        omega = query.model.null3_omega if query.settings.null3 and floor_bits > cyk_bits else 0.0
        best = matrix.best_parses(cyk=True, floor_bits=floor_bits, only_best=True, omega=omega)
        if best[:, BITS].max() < max(cyk_bits, far_bits):
            best[:, BITS] += tuning.DRAFT_SLACK_BITS  # about what Inside would add
            return _candidates(region, matrix, best, promising) if far_bits > cyk_bits else []

    # A draft of the score. One that no widening could make a wanted hit is at most part of one.
    matrix = region.matrix(draft)
    best = _best_parses(region, matrix, least_bits - tuning.DRAFT_SLACK_BITS)
    stops, before = _ends_reaching(best, least_bits - tuning.DRAFT_SLACK_BITS), best[:, BITS].max()
    if not is_expected and (not len(stops) or before < min_bits - tuning.WIDENING_GAIN_BITS):
        return _candidates(region, matrix, best, least_bits)

    # The final score. The bands of a mere chance hit take in all its surroundings, so they are held near the draft.
    slack = tuning.DRAFT_SLACK_RESIDUES
    if not is_expected and before < promising:
        bands = bands.clip(int(best[stops, START].min()) - slack, stops[-1] + slack)
    return _finally_scored(region, bands, min_bits, before, expected_bits if is_expected else -np.inf)


def rescored(region: Region, min_bits: float, known: list[Candidate]) -> list[Candidate]:
    """As `scored`, for a region with these hits so far. One that holds a wanted hit needs no draft."""
    known_bits = max((one.score_bits for one in known), default=-np.inf)
    if known_bits < max(min_bits, promising_bits(region.query, min_bits)):
        return scored(region, min_bits)
    found = _finally_scored(region, region.final_bands(), min_bits, known_bits, -np.inf)
    # A hit that has gained nothing is quicker to align in its first bands.
    before = {one[:2]: one.score_bits + tuning.SAME_BITS for one in known}
    return [one for one in found if one.score_bits > before.get(one[:2], -np.inf)]


def _finally_scored(
    region: Region, bands: Indices, min_bits: float, before: float, expected_bits: float
) -> list[Candidate]:
    """`before` is the best score in narrower bands."""
    promising, matrix = promising_bits(region.query, min_bits), region.matrix(bands)
    least_bits = min(min_bits, promising)
    best = _best_parses(region, matrix, least_bits)

    # A score that grew with the bands was pressing against them, and may be still.
    for tau in (tau for tau in (tuning.FINAL_TAU, *tuning.WIDER_TAUS) if tau < region.final_tau):
        bits = best[:, BITS].max()
        is_pressing = (
            bits >= max(before + tuning.PRESSING_BITS, promising) or bits < expected_bits - tuning.DRAFT_SLACK_BITS
        )
        if not is_pressing or (wider := region.widened(tau)) is None:
            break
        before, matrix, best = bits, wider, _best_parses(region, wider, least_bits)
    return _candidates(region, matrix, best, least_bits)


def _candidates(region: Region, matrix: Matrix, best: Floats, least_bits: float) -> list[Candidate]:
    stops = _ends_reaching(best, least_bits)
    apart = [int(best[:, BITS].argmax())] if len(stops) else []
    # Mostly they all overlap the best.
    if len(stops) and (stops[0] <= best[apart[0], START] or best[stops, START].max() >= apart[0]):
        apart = stops[best_apart(best[stops, START], stops, best[stops, BITS])].tolist()
    return [_candidate(region, matrix, stop, best[stop]) for stop in apart]


def promising_bits(query: Query, min_bits: float) -> float:
    """The score from which a hit is worth a search for more of it. The local noise serves a glocal search too."""
    line = query.model.calibrations.get("LC" if query.settings.cyk else "LI")
    return (
        max(score_of_e_value(line, tuning.PROMISING_HITS, 1e6), tuning.PROMISING_BITS, least_part_bits(min_bits))
        if line
        else np.inf
    )


def _candidate(region: Region, matrix: Matrix, stop: int, best: Floats) -> Candidate:
    model, start = region.query.model, int(best[START])
    first, last = (boundaries[int(best[STATE])] for boundaries in model.tree.state_span)
    is_whole = region.pass_number == PASS_WHOLE and min(last - first, stop - start) >= tuning.WHOLE_SHARE * model.length
    match = partial(match_of, region.query, matrix, region.start, stop, best, region.pass_number)
    span = region.start + start, region.start + stop
    return Candidate(
        *span, best[BITS], region.pass_number, is_whole, (region.start, region.end), region.hmm_bits, match
    )


def scanned(query: Query, codes: Codes, windows: Windows, min_bits: float) -> list[Candidate]:
    """The whole hits of `min_bits` in these windows, without the HMM."""
    return [
        Candidate(
            start,
            end,
            bits,
            PASS_WHOLE,
            True,
            (0, len(codes)),
            -np.inf,
            partial(_describe, query, codes, start, end, bits, bias),
        )
        for start, end, bits, bias in (query.scans.hits(codes, windows, min_bits) if len(windows) else [])
    ]


def best_of(candidates: list[Candidate]) -> list[Candidate]:
    """Those that no better one overlaps. Earlier passes win ties."""
    if len(candidates) < 2:
        return candidates
    ranked = sorted(candidates, key=lambda one: one.pass_number)
    return [ranked[number] for number in best_apart(*zip(*(one[:3] for one in ranked), strict=True))]


def _describe(query: Query, codes: Codes, start: int, end: int, score_bits: float, bias_bits: float) -> Match:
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


def _best_parses(region: Region, matrix: Matrix, floor_bits: float) -> Floats:
    query, is_modest = region.query, region.hmm_bits < tuning.MODEST_BITS
    omega = query.model.null3_omega if query.settings.null3 else 0.0
    return matrix.best_parses(cyk=query.settings.cyk, floor_bits=floor_bits, omega=omega, is_modest=is_modest)


def _screening_bands(posteriors: HmmPosteriors, tau: float) -> Indices:
    for tighter in taus_from(tau):
        bands = posteriors.bands(tighter)
        if bands[:, 1].sum() - bands[:, 0].sum() <= tuning.VAGUE_WIDTH * len(bands):
            break
    return bands


def _ends_reaching(best: Floats, bits: float) -> Indices:
    return (best[:, BITS] >= max(bits, -sys.float_info.max)).nonzero()[0]
