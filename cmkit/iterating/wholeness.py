"""Whether a hit matches the query from end to end.

Its span does not tell, since a parse takes in unrelated residues at little cost. So the residues outside a part of the
query are reversed, which keeps their composition, and what the score then loses is what they are worth. If they are
unrelated, that is nothing, give or take a few bits.
"""

from collections.abc import Callable
from functools import partial
from itertools import compress

import numpy as np

from cmkit.aligning.aligner import Aligner
from cmkit.alphabet import Codes
from cmkit.building.columns import Mask
from cmkit.dp.banding import taus_from, tighten
from cmkit.dp.tables import Ends, Tables
from cmkit.iterating.draft import FLANK, Draft
from cmkit.iterating.sites import Site
from cmkit.kernels.arrays import Floats, Indices
from cmkit.limits import matrix_budget_mb
from cmkit.model.cm import Model
from cmkit.model.parse import placement
from cmkit.parallel import ordered_map
from cmkit.searching.hits import Hit
from cmkit.training.aligners import MATRIX_MB, GlobalAligner

#: A hit is long if it spans this share of the query's unmasked columns, or the second if its target ends in it.
_LONG_SHARE, _TRUNCATED_SHARE = 0.8, 0.5
#: Parts of the query, as shares of its unmasked columns. Any stretch of two fifths lies within one.
PART_SHARE = 0.6
_PARTS = [(start, start + PART_SHARE) for start in np.linspace(0, 1 - PART_SHARE, 3)]
#: What lies outside each must be worth this share of a hit's score, or else bits that chance all but never gives.
_LEAST_SHARE, SURE_BITS = 0.1, 20.0
#: Both are this much higher if such hits advised the query's fold, which then suits them by chance too.
_ADVISED_FACTOR = 1.5
#: A weaker hit counts as one of this score, since chance gives it as much as any other.
_LEAST_SCORE_BITS = 20.0
_TAU = 1e-7


def by_extent(draft: Draft, hits: list[Hit]) -> tuple[list[Hit], list[Hit]]:
    """The long hits and the short ones. A short truncated hit is neither."""
    positions = draft.own[~draft.query.is_masked]
    spans = positions.searchsorted(np.array([(hit.model_start, hit.model_end) for hit in hits]).reshape(-1, 2))
    is_cut = np.array([hit.cut_5 or hit.cut_3 for hit in hits], dtype=np.bool_)
    is_long = spans[:, 1] - spans[:, 0] >= np.where(is_cut, _TRUNCATED_SHARE, _LONG_SHARE) * len(positions)
    return list(compress(hits, is_long)), list(compress(hits, ~is_long & ~is_cut))


def whole_hits(draft: Draft, sites: dict[Hit, Site], cpu: int | None) -> list[Hit]:
    """Of some hits of the draft's model, each with its site.

    What a truncated hit lacks cannot be judged, so it is taken unless most of the others fail.
    """
    long, short = by_extent(draft, list(sites))
    if draft.query.is_masked.all():
        return long
    uncut = [hit for hit in long if not (hit.cut_5 or hit.cut_3)]
    borders, members = np.quantile(draft.own[~draft.query.is_masked], _PARTS), len(draft.members)
    worths: list[float] = []
    for hits, measure in ((uncut, _local_worths), (short, partial(_global_worths, draft))):
        if hits:
            worths += ordered_map(measure(hits[0].model, borders), [(hit, sites[hit]) for hit in hits], cpu)
    scores = np.array([hit.score_bits for hit in uncut + short])
    whole = set(compress(uncut + short, passing(scores, np.array(worths), len(uncut), members, draft.is_advised)))
    if 2 * len(whole) + members >= len(uncut) + len(short):
        whole |= {*long} - {*uncut}
    return [hit for hit in sites if hit in whole]


def passing(scores: Floats, worths: Floats, long: int, members: int, is_advised: bool) -> Mask:
    """Which hits are whole. The first `long` of them were measured in one way, and the others in the other.

    Of many hits to one part, some pass by chance. So the median of their kind must pass too, and clearly if they are
    few. The members so far count in favour. Without any, the median of all must pass as well.
    """
    factor, shares = _ADVISED_FACTOR if is_advised else 1, worths / np.maximum(scores, _LEAST_SCORE_BITS)
    is_whole, least = worths >= factor * SURE_BITS, factor * _LEAST_SHARE
    if members or (len(shares) and np.median(shares) >= _LEAST_SHARE):
        for kind in (slice(long), slice(long, None)):
            if len(own := shares[kind]) and np.median([*own, *[1.0] * members]) >= least * (1 + len(own) ** -0.5):
                is_whole[kind] |= own >= least
    return is_whole


def _least_worth(bits_in: Callable[[Codes], float], codes: Codes, cuts: Indices) -> float:
    """cuts: [parts, 2], where each part starts and ends among the residues. The outer two take in the flanks."""
    parts = zip((0, *cuts[1:, 0]), (*cuts[:-1, 1], len(codes)), strict=True)
    changed = (np.concatenate((codes[:start][::-1], codes[start:end], codes[end:][::-1])) for start, end in parts)
    return bits_in(codes) - max(map(bits_in, changed))


def best_hit_bits(tables: Tables, codes: Codes) -> float:
    """The Inside score of the best hit among these residues."""
    ends, budget = Ends(from_start=False, to_end=False), matrix_budget_mb(MATRIX_MB) * 1e6
    matrix = tighten(tables, codes, ends, taus_from(_TAU), lambda matrix: matrix.is_scored_within(budget)).matrix
    return float(matrix.inside_bits().max())


def _local_worths(model: Model, borders: Floats) -> Callable[[tuple[Hit, Site]], float]:
    """The search chose the ends that suit a hit best, so the reversed residues must be as free to choose theirs."""
    aligner = Aligner(model, local=True, truncated=False, tau=_TAU)
    bits_in = partial(best_hit_bits, Tables(model, local=True))

    def worth_of(both: tuple[Hit, Site]) -> float:
        hit, site = both
        _, places = placement(model.tree, aligner.parse(hit.codes, posteriors=False))
        before = max(hit.start - site.start if hit.strand > 0 else site.end - hit.end, 0)
        return _least_worth(bits_in, site.codes, before + places.searchsorted(borders))

    return worth_of


def _global_worths(draft: Draft, model: Model, borders: Floats) -> Callable[[tuple[Hit, Site]], float]:
    """A short hit may go on too faintly for a local parse to follow."""
    aligner = GlobalAligner(draft.for_flanked())

    def worth_of(both: tuple[Hit, Site]) -> float:
        hit, site = both
        codes = site.around(hit, FLANK).codes
        _, places = placement(model.tree, aligner.parse(codes, posteriors=False))
        return _least_worth(aligner.inside_bits, codes, places.searchsorted(borders))

    return worth_of
