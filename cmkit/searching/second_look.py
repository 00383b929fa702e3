"""Where the covariance model looks again, given the hits that it has found so far."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator

import numpy as np

from cmkit.arrays import side_by_side
from cmkit.filters import tuning
from cmkit.filters.batch import Batch
from cmkit.filters.joining import with_room
from cmkit.kernels.arrays import NDArray
from cmkit.kernels.hmm.windows import END, START, Windows
from cmkit.searching import scoring
from cmkit.searching.matches import PASS_WHOLE
from cmkit.searching.query import Query
from cmkit.searching.scoring import Candidate, Region


def mostly_within(windows: Windows, hits: list[Candidate]) -> NDArray[np.bool_]:
    """Whether the hit that holds each window's middle has most of the window."""
    if not hits:
        return np.zeros(len(windows), dtype=np.bool_)
    starts, ends = np.array(sorted(one[:2] for one in hits)).T
    own = np.maximum(starts.searchsorted((windows[:, START] + windows[:, END]) // 2, "right") - 1, 0)
    shared = np.minimum(ends[own], windows[:, END]) - np.maximum(starts[own], windows[:, START])
    return shared >= tuning.WHOLE_SHARE * (windows[:, END] - windows[:, START])


def beside_whole_hits(windows: Windows, found: list[Candidate]) -> Windows:
    """What the hits that fill their model leave of these windows."""
    spans = sorted(one[:2] for one in scoring.best_of(found) if one.is_whole) if len(windows) else []
    if not spans:
        return windows
    ends, rows = [end for _, end in spans], []
    for start, end, chunk in windows.tolist():
        for first, last in spans[bisect_right(ends, start) : bisect_left(spans, (end,))]:
            rows.append((start, first, chunk))
            start = last
        rows.append((start, end, chunk))
    return np.array([row for row in rows if row[END] > row[START]], dtype=np.int64).reshape(-1, 3)


def roomy_regions(
    query: Query, batch: Batch, found: list[Candidate], strong: Windows, min_bits: float
) -> Iterator[tuple[Region, list[Candidate]]]:
    """Those with room for a long insertion in which the HMM sees a chance of more than one of the hits `found`.

    Each comes with the promising hits that it overlaps.
    """
    starts, ends, scores = np.array([one[:3] for one in found]).reshape(-1, 3).T
    promising = scoring.promising_bits(query, min_bits)
    best = sorted((one for one in scoring.best_of(found) if one.score_bits >= promising), key=lambda one: one.start)
    best_starts, best_ends = [one.start for one in best], [one.end for one in best]

    def has_news(region: Region, tau: float, residues: int) -> bool:
        first, last = region.extent(tau)
        return not ((starts <= first + residues) & (last - residues <= ends)).any()

    for start, end, _ in _roomy_envelopes(query, batch, best, strong, min_bits).tolist():
        region = Region(query, batch.codes, start, end, PASS_WHOLE, is_roomy=True)
        known = best[bisect_right(best_ends, start) : bisect_left(best_starts, end)]
        if region.hmm_bits < max(_least_hmm_bits(query, known), min_bits - _most_from_pairs(query)):
            continue
        # The more that the best hit so far lacks, the more of the rest the HMM would have to see.
        lacking = min_bits - scores[(start < ends) & (starts < end)].max(initial=0)
        tau = min(tuning.FINAL_TAU * 2 ** (tuning.SEEN_SHARE * min(max(lacking, 0), 100)), tuning.MOST_NEWS_TAU)
        if has_news(region, tau, tuning.LEAST_NEWS):
            region.final_tau = max(region.final_tau, _rival_tau(query, known))
            if region.final_tau <= tau or has_news(region, region.final_tau, tuning.NEAR_EDGE):
                yield region, known


def _most_from_pairs(query: Query) -> float:
    """What the local model can score beyond its HMM. The glocal one also gains wherever it deletes a pair."""
    share, margin_bits = tuning.MOST_FROM_PAIRS
    return share * query.pairing_bits + margin_bits if query.settings.local else np.inf


def _rival_tau(query: Query, hits: list[Candidate]) -> float:
    """How likely the HMM must find a parse that is to beat these hits, if they fill the model.

    It must make up by its pairs for what the HMM holds against it, and pairs can add only what the hits lack.
    """
    if not hits or not all(one.is_whole for one in hits):
        return 0.0
    lacking = max(query.pairing_bits - (one.score_bits - one.hmm_bits) for one in hits)
    return float(2 ** -(max(lacking, 0) + tuning.RIVAL_MARGIN_BITS))


def _least_hmm_bits(query: Query, hits: list[Candidate]) -> float:
    """What the HMM must give the room round these hits."""
    if hits and query.settings.preset == "rfam":
        return max(one.hmm_bits for one in hits) + tuning.RFAM_ROOM_GAIN_BITS
    if hits and all(one.is_whole for one in hits):
        return float(np.logaddexp2.reduce([one.hmm_bits for one in hits])) + tuning.WHOLE_ROOM_GAIN_BITS
    return -np.inf


def _roomy_envelopes(query: Query, batch: Batch, best: list[Candidate], strong: Windows, min_bits: float) -> Windows:
    """Round the promising hits and the strong local ones that no hit explains."""
    model = query.model
    spans = np.array([one[:2] for one in best], dtype=np.int64).reshape(-1, 2)
    hits = side_by_side(*spans.T, batch.edges.searchsorted(spans[:, START], "right") - 1)
    is_whole = np.array([one.is_whole for one in best], dtype=np.bool_)
    # Nothing can be added to a hit that is all of its chunk.
    is_open = (hits[:, START] > batch.edges[hits[:, 2]] + tuning.NEAR_EDGE) | (
        hits[:, END] < batch.edges[hits[:, 2] + 1] - tuning.NEAR_EDGE
    )
    could_reach = np.array([one.score_bits for one in best]) >= tuning.WHOLE_SCORE_SHARE * min_bits
    is_open &= ~is_whole | (could_reach & (model.length <= tuning.LONG_COLUMNS))
    parts = np.concatenate([hits[is_open], strong[~mostly_within(strong, best)]])
    return with_room(
        parts,
        batch,
        model.length,
        min(max(model.window, tuning.LEAST_INSERTION), tuning.MOST_INSERTION),
    )


def cramped(query: Query, batch: Batch, found: list[Candidate], min_bits: float) -> Windows:
    """More residues for each promising hit that reaches an edge of its region, where its chunk goes on."""
    least_bits, rows = min(scoring.promising_bits(query, min_bits), min_bits), []
    for one in scoring.best_of([one for one in found if one.score_bits >= least_bits]):
        (first, last), chunk = one.region, batch.edges.searchsorted(one.start, "right") - 1
        at_start = one.start <= first + tuning.SLACK and first > batch.edges[chunk]
        at_end = one.end >= last - tuning.SLACK and last < batch.edges[chunk + 1]
        if one.pass_number == PASS_WHOLE and (at_start or at_end):
            rows.append((one.start, one.end, chunk))
    return batch.widened(np.array(rows, dtype=np.int64).reshape(-1, 3), tuning.MORE_RESIDUES, tuning.MORE_RESIDUES)


def remainders(batch: Batch, found: list[Candidate], min_bits: float) -> Windows:
    """What a better hit leaves of a wanted one that it overlaps, if that is most of it. It may be a hit by itself."""
    wanted = [one for one in found if one.score_bits >= min_bits and one.pass_number == PASS_WHOLE]
    if len(wanted) < 2:
        return np.empty((0, 3), dtype=np.int64)
    starts, ends = np.array(sorted(one[:2] for one in scoring.best_of(found))).T
    rows = set()
    for start, end in {one[:2] for one in wanted}:
        middle = (start + end) // 2
        after = int(ends.searchsorted(middle, "right"))
        if after == len(starts) or starts[after] > middle:
            left = max(start, ends[after - 1]) if after else start
            rows.add(
                (
                    left,
                    min(end, starts[after]) if after < len(starts) else end,
                    batch.edges.searchsorted(middle, "right") - 1,
                )
            )
    return np.array(sorted(rows), dtype=np.int64).reshape(-1, 3)
