"""The covariance model's stages of a search: from an envelope to scored and aligned matches."""

import logging
from collections.abc import Callable
from functools import partial

import numpy as np

from cmkit.alphabet import Codes
from cmkit.dp.banding import likeliest_part, taus_from, tighten
from cmkit.dp.matrix import Crossings, Matrix
from cmkit.dp.tables import Ends, Tables
from cmkit.filters.settings import PASS_3, PASS_5, PASS_ANYWHERE, PASS_BOTH, PASS_WHOLE, Match, Settings
from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.cm.inside import BIAS, BITS, MODE, START, STATE
from cmkit.kernels.codes import MODE_J, MODE_L, MODE_R, MODE_T
from cmkit.model.cm import Model
from cmkit.model.evalues import calibration_of, score_of_p_value
from cmkit.model.parse import MATCH, Parse, placement

_ENDS = {
    PASS_WHOLE: Ends(False, False, False, False),
    PASS_5: Ends(True, False, True, False),
    PASS_3: Ends(False, True, False, True),
    PASS_BOTH: Ends(True, True, True, True),
}
#: The probability that bands may leave out: for the CYK filter, for a first Inside score, and for the final one.
_CYK_TAU, _DRAFT_TAU, _FINAL_TAU = 0.02, 1e-3, 5e-6
#: Bands this wide on average show that the HMM sees no one hit. The first two stages then tighten them.
_VAGUE_WIDTH = 256
_CYK_P_VALUE = 2e-4
_SURE_BITS = 12.0
#: Ten times what the alignment of a clear hit needs. The bands of a vague one are tightened to it.
_ALIGNMENT_BYTES_PER_COLUMN = 60_000
#: How far a draft may fall short of the least score that is wanted, and how far the final hit may reach beyond it.
_DRAFT_SLACK_BITS, _DRAFT_SLACK_RESIDUES = 3.0, 24


class EnvelopeScorer:
    """Safe to share among threads."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self._model, self._settings = model, settings
        self._tables = Tables(model, local=not settings.glocal)
        self._budget = settings.matrix_mb * 1e6
        self._omega = model.null3_omega if settings.null3 else 0.0
        p_value = settings.thresholds.get("F6", _CYK_P_VALUE)
        self._cyk_floor = -np.inf
        if model.calibrations and p_value < 1:
            self._cyk_floor = score_of_p_value(calibration_of(model, glocal=settings.glocal, cyk=True), p_value)

    def score(self, codes: Codes, envelopes: Indices, min_bits: float) -> list[Match]:
        """The matches of at least `min_bits` in each (start, end, pass). Those of one envelope do not overlap."""
        matches = []
        for start, end, pass_number in envelopes.tolist():
            if pass_number == PASS_ANYWHERE:
                matches += self._cut_anywhere(codes, start, end, min_bits)
            else:
                matches += self._search(codes, start, end, pass_number, _ENDS[pass_number], min_bits)
        return matches

    def describe(self, codes: Codes, start: int, end: int, score_bits: float, bias_bits: float) -> Match:
        """The match of a whole hit whose score is already known."""
        residues = codes[start:end]
        matrix = self._fitted(residues, Ends(), Matrix.bytes_for_posteriors, None, self._budget)
        best = matrix.best_parses(cyk=self._settings.cyk, floor_bits=-np.inf, only_best=True)[-1]
        if not np.isfinite(best[BITS]):  # the HMM's paths were none of the model's
            matrix = Matrix(self._tables, residues, Ends())
            best = matrix.best_parses(cyk=self._settings.cyk, floor_bits=-np.inf, only_best=True)[-1]
        best[[BITS, BIAS]] = score_bits, bias_bits
        return self._match(matrix, start, len(residues), best, PASS_WHOLE)

    def _fitted(
        self, residues: Codes, ends: Ends, size: Callable[[Matrix], int], begin_bits: Floats | None, budget: float
    ) -> Matrix:
        taus = taus_from(_FINAL_TAU)
        return tighten(self._tables, residues, ends, taus, lambda matrix: size(matrix) <= budget, begin_bits).matrix

    def _search(self, codes: Codes, start: int, end: int, pass_number: int, ends: Ends, min_bits: float) -> list[Match]:
        residues = codes[start:end]
        begin_bits = self._tables.begin_bits(_ENDS[PASS_BOTH] if pass_number == PASS_ANYWHERE else ends)
        crossings = Crossings(self._tables, residues, ends)
        narrow, draft = (_screening_bands(crossings, tau) for tau in (_CYK_TAU, _DRAFT_TAU))
        wide = crossings.bands(_FINAL_TAU)

        def within(bands: Indices) -> Matrix:
            matrix = Matrix(self._tables, residues, ends, bands, begin_bits)
            if matrix.bytes_to_score() <= self._budget:
                return matrix
            logging.getLogger("cmkit").warning(
                f"{self._model.name}: a region of {end - start} residues needs more than {self._budget / 1e6:g} MB, "
                "and is scored in tighter bands"
            )
            return self._fitted(residues, ends, Matrix.bytes_to_score, begin_bits, self._budget)

        # What the HMM alone is sure of needs no filter.
        if crossings.score_bits < max(min_bits, self._cyk_floor) + _SURE_BITS:
            best = within(narrow).best_parses(cyk=True, floor_bits=self._cyk_floor, only_best=True)
            if best[:, BITS].max() < self._cyk_floor:
                return []
        score = partial(Matrix.best_parses, cyk=self._settings.cyk, omega=self._omega)
        best = score(within(draft), floor_bits=min_bits - _DRAFT_SLACK_BITS)
        stops = _ends_reaching(best, min_bits - _DRAFT_SLACK_BITS)
        if not len(stops):
            return []
        reach = (int(best[stops, START].min()) - _DRAFT_SLACK_RESIDUES, stops[-1] + _DRAFT_SLACK_RESIDUES)
        matrix = within(wide.clip(*reach))
        best = score(matrix, floor_bits=min_bits)
        return [self._match(matrix, start, stop, best[stop], pass_number) for stop in _greedy_ends(best, min_bits)]

    def _cut_anywhere(self, codes: Codes, start: int, end: int, min_bits: float) -> list[Match]:
        """Try cuts where the HMM says that the hit starts and ends. A free end finds its own best place."""
        parts = {likeliest_part(self._tables, codes[start:end], 2 * (end - start), tau) for tau in (0.1, 0.6, 1.2)}
        trials = {(first, last, PASS_BOTH) for first, _ in parts for _, last in parts}
        trials |= {trial for first, last in parts for trial in ((first, end - start, PASS_5), (0, last, PASS_3))}
        return [
            match
            for first, last, cuts in sorted(trials)
            if first < last
            for match in self._search(codes, start + first, start + last, PASS_ANYWHERE, _ENDS[cuts], min_bits)
        ]

    def _match(self, matrix: Matrix, offset: int, end: int, best: Floats, pass_number: int) -> Match:
        """The match of a row of `Root.best`. A whole one spans what its entry state does, so it needs no parse."""
        tree = self._model.tree
        start, entry, mode = (int(best[column]) for column in (START, STATE, MODE))
        model_start, model_end = (int(gaps[entry]) for gaps in tree.state_span)
        parse = self._align(matrix, start, end, entry, mode) if self._settings.alignments or mode != MODE_J else None
        if parse is not None and mode != MODE_J:
            kinds, places = placement(tree, parse)
            if mode in (MODE_L, MODE_T):
                model_end = max(int(places[-1] + (kinds[-1] == MATCH)), model_start + 1)
            if mode in (MODE_R, MODE_T):
                model_start = min(int(places[0]), model_end - 1)
        first, last = self._expected_span(int(tree.state_node[entry]), pass_number)
        cut_5 = matrix.ends.cut_5 and model_start > first
        cut_3 = matrix.ends.cut_3 and model_end < last
        score = (float(best[BITS]), float(best[BIAS]))
        return Match(offset + start, offset + end, *score, model_start, model_end, pass_number, cut_5, cut_3, parse)

    def _expected_span(self, node: int, pass_number: int) -> tuple[int, int]:
        """The consensus positions that a hit would cover were it not cut, by Infernal's rule.

        With one cut it is the entry node's span, widened on that side to the nearest earlier node that differs on the
        other.
        """
        tree = self._model.tree
        if pass_number not in (PASS_5, PASS_3):
            return 0, tree.length
        kept = tree.node_end if pass_number == PASS_5 else tree.node_start
        earlier = int(np.flatnonzero(kept[:node] != kept[node]).max(initial=0))
        return int(tree.node_start[[node, earlier]].min()), int(tree.node_end[[node, earlier]].max())

    def _align(self, searched: Matrix, start: int, end: int, entry: int, mode: int) -> Parse | None:
        """The most accurate parse of a hit, from the entry state and in the mode that gave its score."""
        residues = searched.codes[start:end]
        ends = Ends(True, True, mode in (MODE_R, MODE_T), mode in (MODE_L, MODE_T))
        begin_bits = np.where(np.arange(len(searched.begin_bits)) == entry, searched.begin_bits, -np.inf)
        roomy = min(self._budget, _ALIGNMENT_BYTES_PER_COLUMN * self._model.length)
        # Panels reach to the end of a vector, so the hit may have used a few positions outside its bands.
        for slack, budget in ((0, roomy), (0, self._budget), (8, np.inf)):
            bands = (searched.bands + [-slack - start, slack - start]).clip(0, end - start)
            matrix = Matrix(self._tables, residues, ends, bands, begin_bits)
            if matrix.bytes_for_posteriors() > budget:
                matrix = self._fitted(residues, ends, Matrix.bytes_for_posteriors, begin_bits, budget)
            if posterior := matrix.posterior(mode):
                return matrix.most_accurate(posterior)
        return matrix.cyk()


def _screening_bands(crossings: Crossings, tau: float) -> Indices:
    for tighter in taus_from(tau):
        bands = crossings.bands(tighter)
        if bands[:, 1].sum() - bands[:, 0].sum() <= _VAGUE_WIDTH * len(bands):
            break
    return bands


def _ends_reaching(best: Floats, bits: float) -> Indices:
    return np.flatnonzero((best[:, BITS] >= bits) & np.isfinite(best[:, BITS]))


def _greedy_ends(best: Floats, min_bits: float) -> list[int]:
    """The ends of the best parses that do not overlap, taken best first; of equals, the earlier and the shorter."""
    ends = _ends_reaching(best, min_bits)
    ends = ends[np.lexsort((ends, best[ends, START], -best[ends, BITS]))]
    taken = []
    while len(ends):
        taken.append(int(ends[0]))
        ends = ends[(ends <= best[ends[0], START]) | (best[ends, START] >= ends[0])]
    return taken
