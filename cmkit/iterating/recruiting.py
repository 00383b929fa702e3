"""Which of the hits that score enough are trained on.

A hit to one part of the query may be of another family, such as the tRNA or the Alu element that the query overlaps.
Training on such hits would turn the model into theirs, so a member must match the query from end to end.
"""

from collections.abc import Callable

import numpy as np

from cmkit.alphabet import encode
from cmkit.building.columns import is_residue
from cmkit.dp.tables import Ends
from cmkit.iterating.draft import FLANK, Draft, Member
from cmkit.iterating.sites import Places, Site
from cmkit.iterating.thinning import diverse
from cmkit.iterating.wholeness import by_extent, whole_hits
from cmkit.log import logger
from cmkit.searching.hits import Hit
from cmkit.sequences import Sequence
from cmkit.training.aligners import WHOLE, GlobalAligner

#: The fewest and the most members, and between those their residues.
_MEMBERS = (30, 200, 40_000)
#: A warning about many hits rests on this many.
_SAMPLE = 20


def choose(draft: Draft, hits: list[Hit]) -> tuple[list[Hit], list[Hit]]:
    """Of hits of the draft's model, best first: a few that differ, to be judged, and the other long ones."""
    long, short = by_extent(draft, hits)
    rows = draft.family.alignment.rows
    known = [codes[is_residue(codes)] for codes in map(encode, rows[:1] + rows[-_most(draft) :])]
    chosen = dict.fromkeys(
        own[at]
        for own, beside in ((long, known), (short, []))
        for at in diverse([hit.codes for hit in own], _most(draft), beside)
    )
    return list(chosen), [hit for hit in long if hit not in chosen]


def member_of(hit: Hit, site: Site) -> Member:
    ends = Ends(truncated_5=hit.cut_5, truncated_3=hit.cut_3)
    sequence = Sequence(hit.target.name, site.around(hit, FLANK).codes if ends == WHOLE else hit.codes)
    return Member(sequence, ends, None if hit.included else site)


def thinned(draft: Draft, recruits: list[Member]) -> list[Member]:
    """The draft's members and the recruits, or as many of them as are trained on."""
    members = draft.members + recruits
    return [members[at] for at in diverse([member.sequence.codes for member in members], _most(draft))]


def _most(draft: Draft) -> int:
    fewest, most, residues = _MEMBERS
    return int(np.clip(residues // len(draft.own), fewest, most))


def warn_of_parts(
    draft: Draft,
    included: list[Hit],
    settled: Places,
    refused: Places,
    sites_of: Callable[[list[Hit]], list[Site]],
    cpu: int | None,
) -> None:
    """Given the hits that the last round includes, and the places that have been found whole and not whole."""
    sample = included[:: len(included) // _SAMPLE + 1]
    least, unsettled = max(len(sample) / 2, 3), settled.outside(sample)
    unjudged = refused.outside(unsettled)
    parts = len(unsettled) - len(unjudged)
    if parts < least <= len(unsettled):
        whole = whole_hits(draft, dict(zip(unjudged, sites_of(unjudged), strict=True)), cpu)
        parts += sum(map(len, by_extent(draft, unjudged))) - len(whole)
    if parts >= least:
        spans = [(hit.model_start, hit.model_end) for hit in by_extent(draft, unsettled)[1]]
        start, end = draft.own.searchsorted(np.median(spans or [(0, 0)], axis=0))
        logger.warning(
            "%s: most of the %d included hits match only a part of the query%s, and may be of another family. "
            "To follow them, search with that part alone.",
            *(sample[0].model.name, len(included), f", around {start + 1}-{end}" if spans else ""),
        )


def warn_of_misfit(draft: Draft, included: list[Hit]) -> None:
    if draft.members and included:
        aligner = GlobalAligner(draft.without_first_row(), draft.query.ends[0])
        bits = aligner.inside_bits(draft.query_rows()[0].sequence.codes)
        if bits < included[0].inclusion_bits / 2:
            logger.warning(
                "%s no longer fits its own family: a model of the others gives it %.1f bits, and a hit needs %.1f. "
                "Try a stricter --incE, or fewer rounds (-N).",
                *(included[0].model.name, bits, included[0].inclusion_bits),
            )
