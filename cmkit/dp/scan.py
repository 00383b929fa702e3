"""Scoring every subsequence of a sequence with a model, and taking the best ones that do not overlap.

Hits are rows of a float64 table, with the columns START, END, SCORE and BIAS. A score is in bits, after the bias.
"""

import math
import threading
from functools import partial

import numpy as np

from cmkit.alphabet import SHARES, Codes
from cmkit.arrays import edges_of
from cmkit.dp.overlaps import best_apart
from cmkit.dp.scan_tables import FLOOR_BITS, Bands, band_widths, deck_rows, make_tables
from cmkit.kernels.arrays import Floats, Indices, aligned_zeros
from cmkit.kernels.codes import BEGL, BEGR, ROOT
from cmkit.kernels.runtime.wide import WIDE
from cmkit.kernels.scan.hits import END, SCORE, START, TWELFTHS, list_candidates
from cmkit.kernels.scan.layout import LANES, MARGIN, NEAR_SIZE, ROW, TILE, TYPE, ScanChunk, Workspace
from cmkit.kernels.scan.recursion import fill
from cmkit.kernels.scan.semirings import NO_BITS, BestBits, Odds, Semiring, SummedBits, pair_keys
from cmkit.lazy import cached_property
from cmkit.limits import check_memory
from cmkit.model.cm import Model, Parameters
from cmkit.model.tree import among

#: Odds above this may have overflowed on the way.
_CEILING_BITS = 120.0
#: In random sequence, odds above this owe nothing to the floor.
LEAST_SURE_BITS = FLOOR_BITS + 15
#: A chunk repeats the last window of the one before it, so it is many windows long if its decks fit in this.
_CHUNK_WINDOWS, _CHUNK_BYTES = 48, 32 * 2**20
_TWELFTHS = np.rint(SHARES * TWELFTHS).astype(np.int32)
_own = threading.local()


class Scan:
    """One model's recursion in one semiring, for hits of up to `window` residues. It is safe to share among threads.

    `null3` is the prior odds (omega) of the composition correction; 0 turns it off.
    """

    def __init__(
        self,
        model: Parameters,
        semiring: Semiring,
        *,
        local: bool,
        window: int,
        bands: Bands | None,
        null3: float = 0.0,
    ) -> None:
        self.window, self._token = window, object()
        self.semiring, self.tables = make_tables(model, semiring, local=local, window=window, bands=bands)
        counts = np.arange(TWELFTHS * window + 1) / TWELFTHS
        omega_bits = float(np.log2(null3)) if null3 else -np.inf
        self._null3 = (counts * np.log2(np.maximum(counts, 1e-9)), np.log2(model.null), omega_bits)
        self._deck_rows = deck_rows(self.tables.nodes)
        tops = among(self.tables.nodes[:, TYPE], (ROOT, BEGL, BEGR)).nonzero()[0]
        self._chain_rows = int(np.add.reduceat(band_widths(self.tables.nodes), tops).max())
        self._chain_nodes = int(np.add.reduceat(np.ones(len(self.tables.nodes)), tops).max())
        affordable = _CHUNK_BYTES // (4 * (self._deck_rows + window + 1))
        self._columns = _whole_tiles(max(min(_CHUNK_WINDOWS * window, affordable), 2 * window, 2048))

    def memory_bytes(self, columns: int | None = None) -> int:
        """What one thread needs for a chunk; by default, for a sequence of any length."""
        return 4 * sum(map(math.prod, self._shapes(columns or self._columns)))

    def candidates(self, codes: Codes, edges: Indices, least_bits: float, trusted_bits: float = np.inf) -> Floats:
        """The hits that `without_overlaps` could choose, none across one of the `edges` of the chunks.

        Where a score reaches `trusted_bits`, a hit with an infinite score covers all that needs scoring again.
        """
        ends = np.arange(1, len(codes) + 1)
        limits = np.minimum(ends - np.repeat(edges[:-1], edges[1:] - edges[:-1]), self.window)
        columns = min(self._columns, _whole_tiles(len(codes) + 2 * MARGIN))
        check_memory(self.memory_bytes(columns), f"scanning for hits of up to {self.window:,} residues")
        # Fresh pages are slow, but what an overflow or another scan has left might reach the results.
        owner, work = vars(_own).pop("last", (None, None))
        if owner != (self._token, columns):
            del work
            work = Workspace(*(aligned_zeros(shape, np.float32) for shape in self._shapes(columns)))
        least_bits = max(least_bits, float(NO_BITS) / 2)
        found_so_far, done = [np.empty((0, 4))], 0
        while done < len(codes):
            start = done + 1 - int(limits[done])
            stop = min(start + columns - 2 * MARGIN, len(codes))
            own_limits = np.where(ends[start:stop] > done, limits[start:stop], 0)
            found = self._scan_chunk(codes[start:stop], own_limits, work, least_bits, trusted_bits)
            found[:, [START, END]] += start - MARGIN
            found_so_far.append(found)
            done = stop
        found = np.concatenate(found_so_far)
        if np.isfinite(found).all() and self.memory_bytes(columns) < 2 * _CHUNK_BYTES:
            _own.last = (self._token, columns), work
        return found

    def scores(self, codes: Codes, least_bits: float = -np.inf) -> Floats:
        """Those of the best hits in one sequence, best first. Odds that are out of range are left out."""
        if self.tables.floor > 0:
            least_bits = max(least_bits, LEAST_SURE_BITS)
        scores = without_overlaps(self.candidates(codes, np.array([0, len(codes)]), least_bits))[:, SCORE]
        return scores[np.isfinite(scores)]

    def _shapes(self, columns: int) -> list[tuple[int, ...]]:
        """Of the arrays of a workspace. A deck's rows are an odd number of cache lines, to spread over the cache."""
        window = self.window
        return [
            (columns // TILE, window + 1, TILE),
            (columns // TILE,),
            (self._deck_rows, columns + MARGIN),
            (4, window + 2 + 2 * self._chain_nodes, ROW),
            (NEAR_SIZE,),
            (6, _whole_tiles(window) + TILE + 2 * WIDE),
            (window + LANES,),
            (3 * self._chain_rows,),
            (2, window + 2 * WIDE, WIDE),
        ]

    def _scan_chunk(
        self, residues: Codes, own_limits: Indices, work: Workspace, least_bits: float, trusted_bits: float
    ) -> Floats:
        """The candidates of residues that fit in the workspace, in its columns."""
        columns, origin = _whole_tiles(len(residues) + 2 * MARGIN), self.window + 1
        codes = np.zeros(origin + columns + WIDE, dtype=np.int32)
        codes[origin + MARGIN :][: len(residues)] = residues
        limits = np.zeros(columns, dtype=np.int64)
        limits[MARGIN + 1 :][: len(residues)] = own_limits

        # A tile must reach back to the first start of any hit that ends in it or after it, and a margin beyond.
        tile_ends = np.arange(TILE, columns + 1, TILE)
        starts = np.where(limits > 0, np.arange(columns) - limits, columns)
        first_starts = np.minimum.accumulate(starts[::-1])[::-1][np.maximum(tile_ends - TILE - MARGIN, 0)]
        reach = np.clip(tile_ends + MARGIN - first_starts, 0, self.window)
        degenerate = edges_of(codes > 3)
        is_plain = degenerate[origin + tile_ends] == degenerate[origin + tile_ends - TILE - reach - 1]
        is_odds, bits = isinstance(self.semiring, Odds), min(least_bits, trusted_bits) - 0.01
        least = np.float32(2 ** min(bits, _CEILING_BITS) if is_odds else max(bits, float(NO_BITS)))
        fill(self.semiring, self.tables, ScanChunk(codes, pair_keys(codes), origin, reach, is_plain, least), work)

        counts = np.cumsum(_TWELFTHS[codes[origin - 1 :][:columns]], axis=0, dtype=np.int32)
        room = 4 * columns
        while True:
            found = np.empty((room, 4))
            room = list_candidates(
                work.root, work.is_entered, is_odds, limits, counts, self._null3, least_bits, trusted_bits, found
            )
            if room <= len(found):
                return found[:room].copy()


class ExactScan:
    """A scan whose scores are right at any size: Inside runs on odds, and again in bits where those may be wrong."""

    def __init__(self, model: Model, *, cyk: bool, local: bool, bands: Bands | None, null3: bool) -> None:
        omega = model.null3_omega if null3 else 0.0
        self._scan_in = partial(Scan, model, local=local, window=model.window, bands=bands, null3=omega)
        self._first = self._scan_in(BestBits() if cyk else Odds())

    @cached_property
    def _second(self) -> Scan:
        return self._scan_in(SummedBits())

    def hits(self, codes: Codes, starts: Indices, ends: Indices, least_bits: float) -> Floats:
        """The best hits within the regions codes[start:end], which must be in order and apart."""
        sure, in_doubt = self._first_pass(codes, starts, ends, least_bits)
        if len(in_doubt):
            again = _in_regions(self._second, codes, *merged(*spans(in_doubt)), least_bits, np.inf)
            sure = np.concatenate([sure, again])
        return without_overlaps(sure)

    def surroundings(self, codes: Codes, starts: Indices, ends: Indices, least_bits: float) -> tuple[Indices, Indices]:
        """The parts of the regions that hold every window around one of their hits."""
        sure, in_doubt = self._first_pass(codes, starts, ends, least_bits)
        firsts, lasts = spans(np.concatenate([without_overlaps(sure), in_doubt]))
        region, window = np.searchsorted(starts, firsts, side="right") - 1, self._first.window
        return merged(np.maximum(lasts - window, starts[region]), np.minimum(firsts + window, ends[region]))

    def _first_pass(self, codes: Codes, starts: Indices, ends: Indices, least_bits: float) -> tuple[Floats, Floats]:
        """The candidates whose scores are right, and those that cover what odds cannot score."""
        trusted_bits = np.inf
        if isinstance(self._first.semiring, Odds):
            trusted_bits = min(least_bits, _CEILING_BITS) if self._first.tables.floor > 0 else _CEILING_BITS
        found = _in_regions(self._first, codes, starts, ends, least_bits, trusted_bits)
        is_sure = np.isfinite(found[:, SCORE])
        return found[is_sure], found[~is_sure]


def spans(hits: Floats) -> tuple[Indices, Indices]:
    """The starts and the ends."""
    return hits[:, START].astype(np.int64), hits[:, END].astype(np.int64)


def merged(starts: Indices, ends: Indices) -> tuple[Indices, Indices]:
    """Intervals in order, with those joined that share a residue."""
    order = np.argsort(starts)
    starts, ends = starts[order], np.maximum.accumulate(ends[order])
    is_first = starts >= np.concatenate(([0], ends))[:-1]
    return starts[is_first], ends[np.roll(is_first, -1)]


def without_overlaps(candidates: Floats) -> Floats:
    """The hits that are left when each, best first, removes those it overlaps."""
    return candidates[best_apart(candidates[:, START], candidates[:, END], candidates[:, SCORE])]


def _in_regions(
    scanner: Scan, codes: Codes, starts: Indices, ends: Indices, least_bits: float, trusted_bits: float
) -> Floats:
    edges = edges_of(ends - starts)
    places = np.arange(edges[-1]) + np.repeat(starts - edges[:-1], ends - starts)
    found = scanner.candidates(codes[places], edges, least_bits, trusted_bits)
    first, last = spans(found)
    found[:, START], found[:, END] = places[first], places[last - 1] + 1
    return found


def _whole_tiles(columns: int) -> int:
    return -(-columns // TILE) * TILE
