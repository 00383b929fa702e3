"""Searching without the HMM filters: `--max` and `--nohmm`."""

from functools import partial
from typing import NamedTuple

import numpy as np

from cmkit.alphabet import ANY
from cmkit.dp.scan import ExactScan
from cmkit.filters import tuning
from cmkit.filters.batch import Batch
from cmkit.kernels.arrays import Indices
from cmkit.kernels.scan.hits import SCORE
from cmkit.model.cm import Model
from cmkit.model.evalues import calibration_of, score_of_e_value, score_of_p_value
from cmkit.model.lengths import length_bands
from cmkit.searching.settings import SearchSettings


class Scans(NamedTuple):
    """A first pass in length bands finds the places of hits, and the final one scores all that lies around them."""

    first: ExactScan
    first_bits: float
    final: ExactScan
    window: int
    is_max: bool


def scans_of(model: Model, settings: SearchSettings) -> Scans:
    scan = partial(ExactScan, model, local=settings.local, null3=settings.null3)
    if settings.preset == "max":
        greatest = length_bands(model, tuning.MAX_BETA)[1]
        first = scan(cyk=settings.cyk, bands=(np.zeros_like(greatest), greatest))
        calibration = calibration_of(model, glocal=not settings.local, cyk=settings.cyk)
        first_bits = score_of_e_value(calibration, 1, tuning.MAX_WINDOWS * model.window)
        return Scans(first, first_bits, scan(cyk=settings.cyk, bands=None), model.window, is_max=True)
    wide_least, least, greatest, wide_greatest = model.bands.T
    calibration = calibration_of(model, glocal=not settings.local, cyk=True)
    first_bits = score_of_p_value(calibration, settings.p_values.get("F6", tuning.SCAN_CYK_P_VALUE))
    first, final = scan(cyk=True, bands=(least, greatest)), scan(cyk=settings.cyk, bands=(wide_least, wide_greatest))
    return Scans(first, first_bits, final, model.window, is_max=False)


def scan_batch(scans: Scans, batch: Batch, min_bits: float) -> list[tuple[int, int, float, float]]:
    """The start, end, score and bias of whole hits of `min_bits`, best first. Each lies within one chunk."""
    first_bits = min(min_bits, scans.first_bits) if scans.is_max else scans.first_bits
    starts, ends = scans.first.surroundings(batch.codes, *_outside_gaps(scans, batch, min_bits), first_bits)
    hits = scans.final.hits(batch.codes, starts, ends, min_bits).tolist()
    return [(int(start), int(end), score_bits, bias_bits) for start, end, score_bits, bias_bits in hits]


def _outside_gaps(scans: Scans, batch: Batch, min_bits: float) -> tuple[Indices, Indices]:
    """The chunks, without the middles of long runs of N if N alone makes no hit."""
    firsts, lasts = np.flatnonzero(np.diff(batch.codes == ANY, prepend=False, append=False)).reshape(-1, 2).T
    is_long = lasts - firsts > 3 * scans.window
    if not is_long.any() or _gap_bits(scans) >= min_bits:
        return batch.edges[:-1], batch.edges[1:]
    gap_edges = np.column_stack((firsts + scans.window, lasts - scans.window))[is_long].ravel()
    edges = np.union1d(batch.edges, gap_edges)
    is_kept = np.searchsorted(gap_edges, edges[:-1], side="right") % 2 == 0
    return edges[:-1][is_kept], edges[1:][is_kept]


def _gap_bits(scans: Scans) -> float:
    """The best score of any run of N."""
    gap = np.full(scans.window, ANY, dtype=np.uint8)
    return float(scans.final.hits(gap, np.array([0]), np.array([len(gap)]), -50.0)[:, SCORE].max(initial=-50.0))
