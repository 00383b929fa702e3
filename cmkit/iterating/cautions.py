"""The warnings with which the rounds of a query end."""

from collections.abc import Callable

import numpy as np

from cmkit.iterating.draft import Draft
from cmkit.iterating.sites import Site, one_for_each_place
from cmkit.iterating.state import State
from cmkit.iterating.wholeness import by_extent, whole_hits
from cmkit.log import logger
from cmkit.searching.hits import Hit
from cmkit.training.aligners import GlobalAligner

#: A warning about many hits rests on this many.
_SAMPLE = 20
#: A warning says if the last pass includes fewer hits than an earlier one, by this share and by more than one.
_LOST_SHARE = 0.05


def warn_of_result(state: State, sites_of: Callable[[list[Hit]], list[Site]], cpu: int | None) -> None:
    assert state.result
    included = [hit for hit in one_for_each_place(state.result.hits) if hit.included]
    _warn_of_parts(state, included, sites_of, cpu)
    _warn_of_misfit(state, included)
    _warn_of_doubt(state.draft)
    warn_of_losses(state)


def _warn_of_parts(
    state: State, included: list[Hit], sites_of: Callable[[list[Hit]], list[Site]], cpu: int | None
) -> None:
    draft, sample = state.draft, included[:: len(included) // _SAMPLE + 1]
    least, unsettled = max(len(sample) / 2, 3), state.settled.outside(sample)
    unjudged = state.refused.outside(unsettled)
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


def _warn_of_misfit(state: State, included: list[Hit]) -> None:
    if (draft := state.draft).members and included:
        aligner = GlobalAligner(draft.without_first_row(), draft.query.ends[0])
        bits = aligner.inside_bits(draft.query_rows()[0].sequence.codes)
        if bits < included[0].inclusion_bits / 2:
            logger.warning(
                "%s no longer fits its own family: a model of the others gives it %.1f bits, and a hit needs %.1f. "
                "Try a stricter --incE, or fewer rounds (-N).",
                *(included[0].model.name, bits, included[0].inclusion_bits),
            )


def _warn_of_doubt(draft: Draft) -> None:
    if 2 * (doubted := sum(own.is_doubted for own in draft.members)) > len(draft.members):
        logger.warning(
            "%s: %d of the %d hits that the model is trained on have only about half of the query in common with it. "
            "If the query holds a repeat or a part of another RNA, the model may now be of that family; "
            "search with each half of the query to tell.",
            *(draft.query.name, doubted, len(draft.members)),
        )


def warn_of_losses(state: State) -> None:
    """The outputs are the last round's, so they do not show what another has included.

    A model that held strangers does not count: their leaving has had its own warning.
    """
    passes = [(own.hits, number) for number, own in enumerate(state.rounds, 1) if own.is_full]
    last = state.rounds[-1].hits
    most, number = max(own for own in passes if own[1] > state.drifted_rounds)
    if most - last > max(_LOST_SHARE * most, 1):
        logger.warning(
            "%s: round %d included %d hits, and the last only %d. The others may have matched only a part of the "
            "query; if not, a looser --incE may keep them.",
            *(state.draft.query.name, number, most, last),
        )
