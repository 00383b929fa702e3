"""Hits of the filter HMM alone, scored as Infernal's HMM-only mode scores them."""

import math
from functools import cached_property

import numpy as np

from cmkit.alphabet import GAP, SHARES, Codes, decode
from cmkit.building.rows import parse_rows
from cmkit.filters.profile import flank_bits, hit_prior, null_bits
from cmkit.filters.settings import PASS_HMM, Match, Settings
from cmkit.filters.stages import Filters, Hold
from cmkit.filters.tuning import Limits
from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.hmm.forward import window_bits
from cmkit.kernels.hmm.posterior import INSERT, MATCH, most_accurate, posteriors
from cmkit.kernels.hmm.windows import Windows
from cmkit.model.parse import Parse
from cmkit.sequences import Alignment

#: The prior weight of the null model that has the composition of the hit's own states.
_NULL2_PRIOR = 1 / 256


class HmmScorer:
    """Safe to share among threads."""

    def __init__(self, filters: Filters, settings: Settings) -> None:
        self._filters, self._settings = filters, settings

    @cached_property
    def _tables(self) -> tuple[Floats, Floats]:
        return self._filters.profile.posterior_tables("local")

    def whole_windows(self, codes: Codes, windows: Windows) -> list[Match]:
        """Each window as a match, with its multihit Forward score."""
        columns, prior = self._filters.profile.length, hit_prior(self._filters.longest)
        gains, offsets, _ = self._filters.gains(codes, windows, Hold("local"), prior)
        raw_bits = window_bits(gains, offsets, prior)
        return [
            Match(start, end, bits + flank_bits(end - start, min(end - start, columns)), 0.0, 0, columns, PASS_HMM)
            for (start, end, _), bits in zip(windows.tolist(), raw_bits.tolist(), strict=True)
        ]

    def hits(self, codes: Codes, windows: Windows, limits: Limits) -> list[Match]:
        """The best hit of each envelope that passes the Forward filter."""
        filters = self._filters
        found, bits = filters.decode(codes, windows, "local", filters.least_bits("local", limits.local))
        if self._settings.bias_filter and len(found):
            found = found[bits - filters.bias_bits(codes, found) >= filters.least_bits("local", limits.ungapped)]
        return [self._hit(codes[start:end], start) for start, end, _ in found.tolist()]

    def _hit(self, residues: Codes, offset: int) -> Match:
        raw_bits, places, edges = posteriors(residues, *self._tables)
        path = most_accurate(places, edges)
        (first, _, first_column), (last, _, last_column) = path[[0, -1]].tolist()
        longest = max(self._filters.profile.hmm.max_length, 1)
        outside = max(longest, len(residues)) - len(path)
        flanks = 2 * math.log2(2 / (longest + 2)) + outside * math.log2(longest / (longest + 2)) - null_bits(longest)
        bias = self._null2_bits(residues, places[:, MATCH].sum(axis=0)) if self._settings.null3 else 0.0
        score_bits, parse = raw_bits + flanks - bias, None
        if self._settings.alignments:
            chances = np.minimum(places[tuple(path.T)].astype(np.float64), 1)
            parse = Parse(self._steps(residues[first : last + 1], path), score_bits, chances)
        span = first_column, last_column + 1
        return Match(offset + first, offset + last + 1, score_bits, bias, *span, PASS_HMM, parse=parse)

    def _null2_bits(self, residues: Codes, matches: Floats) -> float:
        """The correction for the composition of the states that emit the envelope, given each column's use."""
        odds = (self._tables[0][0, :4] @ matches + len(residues) - matches.sum()) / len(residues)
        return float(np.logaddexp2(0, np.log2((SHARES @ odds)[residues]).sum() + math.log2(_NULL2_PRIOR)))

    def _steps(self, residues: Codes, path: Indices) -> Indices:
        """The covariance model's parse that gives each residue the same place, and deletes the other columns."""
        tree, inserted = self._filters.model.tree, path[:, 1] == INSERT
        inserts_before = np.cumsum(np.bincount(path[inserted, 2] + 1, minlength=tree.length))
        row = np.full(tree.length + inserted.sum(), GAP, dtype=np.uint8)
        row[path[:, 2] + np.cumsum(inserted)] = residues
        return parse_rows(tree, Alignment(["hit"], [decode(row)]), np.arange(tree.length) + inserts_before)[0].steps
