"""The stages of a search, from top to bottom, for one model and one batch."""

import math
from collections import Counter

from cmkit.filters import tuning
from cmkit.filters.batch import Batch
from cmkit.filters.envelopes import Envelopes, Placement, glocal_forward_filter
from cmkit.filters.joining import completed
from cmkit.filters.stems import least_estimate, stem_filter
from cmkit.filters.tuning import Limits
from cmkit.filters.windows import gapped_filter, local_forward_filter, merged, ungapped_filter, whole
from cmkit.searching import hmm_hits, scoring
from cmkit.searching.matches import PASS_3, PASS_5, PASS_ANYWHERE, PASS_BOTH, PASS_WHOLE, Match
from cmkit.searching.query import Query
from cmkit.searching.scan import scan_batch
from cmkit.searching.settings import SearchSettings

_PLACEMENTS = {
    PASS_WHOLE: Placement("near_glocal"),
    PASS_5: Placement("truncated_5", at_start=True),
    PASS_3: Placement("truncated_3", at_end=True),
    PASS_BOTH: Placement("local", at_start=True, at_end=True),
    PASS_ANYWHERE: Placement("local"),
}
#: Infernal's names for the filters.
_OPTIONS = {"F1": "ungapped", "F2": "gapped", "F3": "local", "F4": "glocal"}


def search_batch(query: Query, batch: Batch, z_mb: float, min_bits: float) -> tuple[list[Match], Counter[str]]:
    """The matches of at least `min_bits`, which may overlap, and how many windows passed each filter."""
    settings, filters, codes = query.settings, query.filters, batch.codes
    passed: Counter[str] = Counter()
    if not (settings.has_hmm_filters or query.hmm_only):
        hits = scan_batch(query.scans, batch, min_bits)
        return [scoring.describe(query, codes, *hit) for hit in hits], passed
    limits = filter_limits(settings, z_mb, query.hmm_only)

    # 1. Ungapped alignments to the filter HMM open windows.
    if limits.ungapped < 1:
        windows = ungapped_filter(filters, batch, limits.ungapped, near=limits.gapped < 1)
        passed["ungapped filter"] = len(windows)
    else:
        windows = whole(filters, batch)

    # 2. The best gapped alignment in each.
    near = limits.gapped < 1 and limits.local < 1
    if limits.gapped < 1:
        windows = gapped_filter(filters, batch, windows, limits.gapped, near=near)
        passed["gapped filter"] = len(windows)
    else:
        windows = merged(filters, windows)

    # 3. The sum over local alignments. The few windows that are left are seeded again, with room for a whole hit.
    if limits.local < 1:
        windows = local_forward_filter(filters, batch, windows, limits.local)
        passed["local Forward filter"] = len(windows)
    if near:
        windows = gapped_filter(filters, batch, windows, limits.gapped, near=False)

    if query.hmm_only:
        found = hmm_hits.whole_windows if settings.windows_only else hmm_hits.hits
        return [match for match in found(query, codes, windows, limits) if match.score_bits >= min_bits], passed

    matches = []
    passed.update({"glocal Forward filter": 0, "stem filter": 0})
    for pass_number in settings.passes if len(windows) else ():
        placement = _PLACEMENTS[pass_number]

        # 4. The sum over alignments to the whole model, or to what a truncation leaves of it, gives envelopes.
        cores = glocal_forward_filter(filters, batch, windows, placement, limits.glocal)
        passed["glocal Forward filter"] += len(cores.windows)
        if not len(cores.windows):
            continue

        # 5. An estimate of what the base pairs add.
        envelopes = batch.widened(cores.windows, tuning.SLACK, tuning.SLACK)
        least_bits = least_estimate(query.model, limits, min_bits)
        kept = stem_filter(
            filters, codes, Envelopes(envelopes, cores.bits), placement, least_bits, null3=settings.null3
        )
        passed["stem filter"] += int(kept.sum())
        if not kept.any():
            continue
        envelopes = completed(filters, batch, cores, kept, windows) if pass_number == PASS_WHOLE else envelopes[kept]

        for region in scoring.regions(query, codes, envelopes, pass_number):
            # 6. CYK in narrow HMM bands, and a draft of Inside in wider ones.
            if reach := scoring.screen(region, min_bits):
                # 7. The final scores, and the alignments.
                matches += scoring.final_matches(region, reach, min_bits)
    return matches, passed


def filter_limits(settings: SearchSettings, z_mb: float, hmm_only: bool) -> Limits:
    """The preset's limits for a search space of this size, with those that the settings give in their place."""
    default = tuning.SMALL if z_mb < tuning.SMALL_MB else tuning.DEFAULT
    limits = tuning.HMM_ONLY if hmm_only else {"rfam": tuning.RFAM, "mid": tuning.MID}.get(settings.preset, default)
    names = {("hmm" if hmm_only else "") + option: stage for option, stage in _OPTIONS.items()}
    limits = limits._replace(**{names[name]: p for name, p in settings.p_values.items() if name in names})
    # Whoever sets the CYK filter wants to decide on the hits that an estimate of its score would discard.
    return limits._replace(stem_bits=-math.inf, chance_hits=math.inf) if "F6" in settings.p_values else limits
