"""The stages of a search, from top to bottom, for one model and one batch."""

from collections import Counter

import numpy as np

from cmkit.filters import tuning
from cmkit.filters.batch import Batch
from cmkit.filters.cascade import Cascade
from cmkit.filters.envelopes import Envelopes, Placement, glocal_forward_filter, strong_local_hits
from cmkit.filters.joining import completed
from cmkit.filters.seeds import ungapped_filter
from cmkit.filters.stems import least_estimate, stem_filter
from cmkit.filters.tables import FilterTables
from cmkit.filters.tuning import Limits
from cmkit.filters.windows import (
    around,
    best_gapped,
    extended,
    gapped_filter,
    local_forward_filter,
    merged,
    whole,
)
from cmkit.kernels.hmm.ungapped import Seeds
from cmkit.kernels.hmm.windows import END, START, Windows
from cmkit.searching import scoring
from cmkit.searching.matches import PASS_3, PASS_5, PASS_ANYWHERE, PASS_BOTH, PASS_WHOLE, Match
from cmkit.searching.query import Query
from cmkit.searching.scoring import Candidate
from cmkit.searching.second_look import beside_whole_hits, cramped, mostly_within, remainders, roomy_regions

_PLACEMENTS = {
    PASS_WHOLE: Placement("near_glocal"),
    PASS_5: Placement("truncated_5", at_start=True),
    PASS_3: Placement("truncated_3", at_end=True),
    PASS_BOTH: Placement("local", at_start=True, at_end=True),
    PASS_ANYWHERE: Placement("local"),
}


def search_batch(
    query: Query, batch: Batch, cascade: Cascade, min_bits: float, seeds: Seeds | None = None
) -> tuple[list[Match], Counter[str]]:
    """The matches of at least `min_bits`, and how many windows passed each filter. `seeds` are from a shared pass."""
    settings, limits, codes = query.settings, cascade.limits, batch.codes
    passed: Counter[str] = Counter()
    if not (settings.has_hmm_filters or query.hmm_only):
        return [one.match() for one in scoring.scanned(query, codes, batch.chunks(), min_bits)], passed

    # 1. Ungapped alignments to the filter HMM are seeds. Without one, most models need not even be loaded.
    if limits.ungapped < 1 and seeds is None:
        seeds = ungapped_filter(query.digest, batch, cascade.seed_threshold)
    if seeds is not None and not len(seeds) and cascade.needs_seeds:
        return [], passed
    if seeds is not None:
        passed["ungapped filter"] = len(seeds)
        if limits.gapped < 1 and limits.local < 1:
            seeds = extended(query.filters, batch, seeds, limits.gapped)

    # 2 and 3. The gapped and the local Forward filter narrow them down to windows.
    windows, strong = _local_stages(query.filters, batch, limits, seeds, passed)
    if query.hmm_only:
        from cmkit.searching import hmm_hits

        if settings.windows_only:
            matches = hmm_hits.whole_windows(query, codes, windows)
        else:
            matches = hmm_hits.hits(query, codes, windows, limits, seeds)
        return [match for match in matches if match.score_bits >= min_bits], passed

    # 4 to 6. The glocal Forward filter, the stem filter and the covariance model; for a weak model, with a second HMM.
    found = _glocal_stages(query, query.filters, batch, limits, windows, min_bits, [], passed)
    if cascade.projected:
        others, _ = _local_stages(query.projected_filters, batch, cascade.projected, None, passed)
        found += _glocal_stages(
            query, query.projected_filters, batch, cascade.projected, others, min_bits, found, passed
        )

    # 7. A strong local hit, or a promising one of the covariance model, may be part of a hit with a long insertion.
    parts = strong_local_hits(query.filters, batch, beside_whole_hits(strong, found), limits.strong, min_bits)
    if PASS_WHOLE in settings.passes and limits.glocal < 1 and (found or len(parts)):
        for region, known in roomy_regions(query, batch, found, parts, min_bits):
            found += scoring.rescored(region, min_bits, known)
    if found:
        for again in (cramped(query, batch, found, min_bits), remainders(batch, found, min_bits)):
            for region in scoring.regions(query, codes, again, PASS_WHOLE):
                found += scoring.scored(region, min_bits)

    # 8. What no HMM can see: the model scans the whole batch, or what a coarse CYK of it leaves.
    if cascade.exhaustive:
        found += scoring.scanned(query, codes, batch.chunks(), min_bits)
    elif cascade.structure and PASS_WHOLE in settings.passes:
        from cmkit.filters.structure import structure_filter

        others = structure_filter(query.filters, batch, cascade.structure)
        passed["structure filter"] = len(others)
        found += scoring.scanned(query, codes, others, min_bits)

    # 9. The best of those that overlap are placed in the model, and aligned.
    return [one.match() for one in scoring.best_of(found) if one.score_bits >= min_bits], passed


def _local_stages(
    filters: FilterTables, batch: Batch, limits: Limits, seeds: Seeds | None, passed: Counter[str]
) -> tuple[Windows, Windows]:
    """The windows that pass, and those that may hold a strong local hit."""
    # If a local filter follows, the one before it needs only the part of a hit that is near its seed.
    near = limits.gapped < 1 and limits.local < 1
    if seeds is None:
        windows = whole(filters, batch)
    else:
        windows = around(filters, batch, seeds, near=limits.gapped < 1)

    # 2. The best gapped alignment in each window.
    strong_p_value = min(limits.strong * tuning.STRONG_SEED_FACTOR, 0.5)
    scored = gapped_filter(filters, batch, windows, limits.gapped if limits.gapped < 1 else strong_p_value, near=near)
    windows = merged(filters, scored if limits.gapped < 1 else windows)
    if limits.gapped < 1:
        passed["gapped filter"] += len(windows)

    # 3. The sum over local alignments. The few windows that are left are seeded again, with room for a whole hit.
    if limits.local < 1:
        windows = local_forward_filter(filters, batch, windows, limits.local)
        passed["local Forward filter"] += len(windows)
    if near:
        scored = gapped_filter(filters, batch, windows, limits.gapped, near=False)
        windows = merged(filters, scored)
    return windows, best_gapped(filters, scored, strong_p_value) if len(windows) else windows


def _glocal_stages(
    query: Query,
    filters: FilterTables,
    batch: Batch,
    limits: Limits,
    windows: Windows,
    min_bits: float,
    known: list[Candidate],
    passed: Counter[str],
) -> list[Candidate]:
    """The hits in the windows, by each pass. Envelopes that a `known` hit fills are not scored again."""
    settings, codes, found = query.settings, batch.codes, []
    passed.update({"glocal Forward filter": 0, "stem filter": 0})
    for pass_number in settings.passes if len(windows) else ():
        placement = _PLACEMENTS[pass_number]
        if pass_number == PASS_WHOLE and limits.glocal >= 1:
            found += scoring.scanned(query, codes, windows, min_bits)
            continue

        # 4. The sum over alignments to the whole model, or to what a truncation leaves of it, gives envelopes.
        cores = glocal_forward_filter(filters, batch, windows, placement, limits.glocal)
        passed["glocal Forward filter"] += len(cores.windows)
        if not len(cores.windows):
            continue

        # 5. An estimate of what the base pairs add.
        envelopes = batch.widened(cores.windows, tuning.SLACK, tuning.SLACK)
        least_bits = least_estimate(query.model.calibrations, limits, min_bits)
        expected = stem_filter(
            filters, codes, Envelopes(envelopes, cores.bits), placement, least_bits, null3=settings.null3
        )
        kept = expected >= least_bits
        kept &= ~mostly_within(cores.windows, known)
        passed["stem filter"] += int(kept.sum())
        if not kept.any():
            continue
        expected = np.where(np.isfinite(expected), expected, -np.inf)[kept]
        envelopes = completed(filters, batch, cores, kept, windows) if pass_number == PASS_WHOLE else envelopes[kept]

        # 6. CYK and Inside within HMM bands.
        middles = (cores.windows[kept, START] + cores.windows[kept, END]) // 2
        for envelope in envelopes:
            own = expected[(envelope[START] <= middles) & (middles < envelope[END])].max(initial=-np.inf)
            for region in scoring.regions(query, codes, envelope[None], pass_number):
                found += scoring.scored(region, min_bits, own)
    return found
