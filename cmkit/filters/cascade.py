"""The order of the filters: from a batch to the envelopes that the covariance model scores."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from cmkit.filters.settings import PASS_3, PASS_5, PASS_ANYWHERE, PASS_BOTH, PASS_WHOLE, Batch, Settings
from cmkit.filters.stages import Filters, Hold
from cmkit.filters.tuning import Limits
from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.hmm.envelopes import anchored_lengths
from cmkit.kernels.hmm.forward import window_bits
from cmkit.kernels.hmm.windows import END, PIECE, START, Windows

_HOLDS = {
    PASS_WHOLE: Hold("mostly"),
    PASS_5: Hold("cut_5", at_start=True),
    PASS_3: Hold("cut_3", at_end=True),
    PASS_BOTH: Hold("local", at_start=True, at_end=True),
    PASS_ANYWHERE: Hold("local"),
}
#: Residues added to each free end of an envelope, where base pairs may move the HMM's boundary.
_SLACK = 3
#: An envelope that comes this near to the edge of its window may have been cut short by it.
_NEAR_EDGE = 8
#: An envelope skips the stem filter if the HMM alone scores this many bits more than that filter asks for.
_CLEAR_BITS = 12
#: The HMM's score below which an envelope of any length may be a part of a hit.
_WEAK_BITS = 25


class Sieve:
    """One model's filters at work on one batch."""

    def __init__(self, filters: Filters, batch: Batch, limits: Limits) -> None:
        self._filters, self._batch, self._limits = filters, batch, limits
        #: How many windows have passed each stage.
        self.stages: Counter[str] = Counter()

    def windows(self) -> Windows:
        """The windows that pass the local filters, by ascending start."""
        filters, batch, limits = self._filters, self._batch, self._limits
        if limits.ungapped < 1:
            windows = filters.ungapped(batch, limits.ungapped, near=limits.gapped < 1)
            self.stages["ungapped filter"] += len(windows)
        else:
            windows = filters.whole(batch)
        near = limits.gapped < 1 and limits.local < 1
        if limits.gapped < 1:
            windows = filters.gapped(batch, windows, limits.gapped, near)
            self.stages["gapped filter"] += len(windows)
        else:
            windows = filters.merged(windows)
        if limits.local < 1:
            windows = filters.local(batch.codes, windows, limits.local) if len(windows) else windows
            self.stages["local Forward filter"] += len(windows)
        # The few windows that are left are seeded again, this time with room for a whole hit.
        return filters.gapped(batch, windows, limits.gapped, near=False) if near and len(windows) else windows

    def envelopes(self, settings: Settings, min_bits: float) -> Indices:
        """[n, 3]: the start, end and pass of each envelope."""
        windows, found = self.windows(), [np.empty((0, 3), dtype=np.int64)]
        self.stages.update({"glocal Forward filter": 0, "stem filter": 0})
        for pass_number in settings.passes if len(windows) else ():
            hold = _HOLDS[pass_number]
            cores, bits = self._at_ends(windows, hold) if hold.at_start or hold.at_end else self._inside(windows, hold)
            if not len(cores):
                continue
            chosen = self._widened(cores, _SLACK, _SLACK)
            kept = self._has_stems(chosen, bits, hold, settings.null3, min_bits)
            chosen = (
                self._completed(cores, bits, kept, windows)
                if pass_number == PASS_WHOLE and kept.any()
                else chosen[kept]
            )
            chosen[:, 2] = pass_number
            found.append(chosen)
        return np.concatenate(found)

    def _widened(self, windows: Windows, before: int | Indices, after: int | Indices) -> Windows:
        edges, pieces = self._batch.edges, windows[:, PIECE]
        starts = np.maximum(windows[:, START] - before, edges[pieces])
        return np.stack([starts, np.minimum(windows[:, END] + after, edges[pieces + 1]), pieces], axis=1)

    def _inside(self, windows: Windows, hold: Hold) -> tuple[Windows, Floats]:
        """The envelopes of hits that may lie anywhere, and their scores."""
        filters, codes = self._filters, self._batch.codes
        shape = hold.shape if hold.shape == "local" else "glocal"
        least_bits = filters.least_bits(shape, self._limits.glocal)
        found, bits = filters.decode(codes, windows, shape, least_bits)
        kept = bits - filters.bias_bits(codes, found) >= least_bits if len(found) else slice(0)
        return found[kept], bits[kept]

    def _at_ends(self, windows: Windows, hold: Hold) -> tuple[Windows, Floats]:
        """The envelopes of hits that one end of a sequence cuts, or both, and their scores."""
        batch, longest = self._batch, self._filters.longest
        if hold.at_start:
            pieces = windows[:, PIECE]
            windows = windows[batch.has_start[pieces] & (windows[:, START] == batch.edges[pieces])]
        if hold.at_end:
            pieces = windows[:, PIECE]
            windows = windows[batch.has_end[pieces] & (windows[:, END] == batch.edges[pieces + 1])]
        if hold.at_start and hold.at_end:
            windows = windows[windows[:, END] - windows[:, START] <= longest]
        if not len(windows):
            return windows, np.empty(0)
        windows = _shortened(windows, longest, hold)
        gains, offsets, _ = self._filters.gains(batch.codes, windows, hold, 1.0, backwards=not hold.at_start)
        bits = window_bits(gains, offsets, 1.0)
        if hold.at_start and hold.at_end:
            # Only the alignments that end with the last residue count: that gain's share of the total.
            last = np.maximum(gains[offsets[1:] - 1], 1e-30)
            bits = np.logaddexp2(0, bits) + np.log2(last / (1 + last))
        else:
            windows = _shortened(windows, anchored_lengths(gains, offsets), hold)
        kept = bits >= self._filters.least_cut_bits(self._limits.glocal)
        return windows[kept], bits[kept]

    def _has_stems(self, windows: Windows, bits: Floats, hold: Hold, null3: bool, min_bits: float) -> NDArray[np.bool_]:
        """Whether the covariance model is likely to give each envelope a score above the noise."""
        filters, codes = self._filters, self._batch.codes
        self.stages["glocal Forward filter"] += len(windows)
        least = filters.least_estimate(self._limits, min_bits) + np.maximum(
            filters.bias_bits(codes, windows), filters.null3_bits(codes, windows) if null3 else 0
        )
        rejected = bits < least + _CLEAR_BITS
        if rejected.any():
            rejected[rejected] = filters.estimates(codes, windows[rejected], hold) < least[rejected]
        self.stages["stem filter"] += len(windows) - int(rejected.sum())
        return ~rejected

    def _completed(self, envelopes: Windows, bits: Floats, kept: NDArray[np.bool_], windows: Windows) -> Windows:
        """The kept envelopes, with room for what they may lack, and any runs of envelopes that may be one hit.

        The HMM leaves out ends and breaks at insertions that the covariance model, with its pairs and local ends,
        may take in; and a hit of unusual length may run out of its window. No envelope grows into its neighbours,
        whose hits would draw the bands away from its own.
        """
        order = np.argsort(envelopes[:, START], kind="stable")
        envelopes, bits, kept = envelopes[order], bits[order], kept[order]
        rows, own = envelopes.tolist(), envelopes[kept]
        starts, ends = own[:, START], own[:, END]
        lacking = np.maximum(self._filters.profile.length - (ends - starts), 0)
        room = np.minimum(5 * lacking // 4, ends - starts) + 3 * _SLACK
        around = windows[np.searchsorted(windows[:, START], starts, side="right") - 1]
        before, after = (
            np.where(margin < _NEAR_EDGE, np.maximum(room, self._filters.longest // 2), room)
            for margin in (starts - around[:, START], around[:, END] - ends)
        )
        grown = self._widened(own, before, after)
        grown[1:, START] = np.maximum(grown[1:, START], np.minimum(ends[:-1], starts[1:]))
        grown[:-1, END] = np.minimum(grown[:-1, END], np.maximum(starts[1:], ends[:-1]))
        runs: set[tuple[int, int, int]] = set()
        for number in np.flatnonzero(kept).tolist():
            runs.update(self._run(rows, number, bits[number] < _WEAK_BITS))
        joined = self._widened(np.array(sorted(runs), dtype=np.int64).reshape(-1, 3), 3 * _SLACK, 3 * _SLACK)
        return np.unique(np.concatenate([grown, joined]), axis=0)

    def _run(self, rows: list[list[int]], number: int, is_weak: bool) -> Iterator[tuple[int, int, int]]:
        """An envelope with those of its neighbours that are near enough, and short enough, to be parts of its hit."""
        start, end, piece = rows[number]
        # Two strong envelopes that each fill the model are copies, but weak ones may be mostly insertions.
        spare = 1.5 * (self._filters.longest if is_weak else self._filters.profile.length) - (end - start)
        for neighbours in (range(number - 1, -1, -1), range(number + 1, len(rows))):
            for first, last, other_piece in map(rows.__getitem__, neighbours):
                added = max(min(last, start) - first, 0) + max(last - max(first, end), 0)
                span = max(end, last) - min(start, first)
                if other_piece != piece or added > spare or span > 1.5 * self._filters.longest:
                    break
                start, end, spare = min(start, first), max(end, last), spare - added
        if [start, end, piece] != rows[number]:
            yield start, end, piece


def _shortened(windows: Windows, lengths: int | Indices, hold: Hold) -> Windows:
    """To at most these lengths, keeping the end that the hit is tied to."""
    windows = windows.copy()
    if hold.at_start:
        windows[:, END] = np.minimum(windows[:, END], windows[:, START] + lengths)
    else:
        windows[:, START] = np.maximum(windows[:, START], windows[:, END] - lengths)
    return windows
