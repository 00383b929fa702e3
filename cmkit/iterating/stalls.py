"""What a bare query tries before it ends with few members.

First the sites that its last full pass came near to are searched under other folds. If that gains no member either, it
takes a detour: the hits that were refused as partial are trained on after all. A remote relative may look partial, but
the family that it leads to sees far more in the query. Unless that family proves so, the detour is undone.
"""

from collections.abc import Iterator
from dataclasses import replace

from cmkit.iterating import other_folds
from cmkit.iterating.draft import Draft, Member
from cmkit.iterating.pool import MOST_SITES, Least, Pooling
from cmkit.iterating.sites import Places, Site
from cmkit.iterating.state import State, admit_pooled
from cmkit.searching.hits import Hit

#: A draft, and the hits of its model that are good for a trial.
_Search = tuple[Draft, dict[Hit, Site], Least]


def second_chance(
    state: State, end: State, sites: dict[Hit, Site], least: Least, pooling: Pooling
) -> tuple[State, list[Member]]:
    """The state to go on from, and its recruits, if there are any.

    `sites` are those of the last full pass that are not settled, best first. `end` is how the run would end.
    """
    cpu, pool = pooling.settings.cpu, [*sites.values(), *Places().with_(sites).outside(state.pool)][:MOST_SITES]
    searches = [(state.draft, {hit: site for hit, site in sites.items() if least.is_tried(hit)}, least)]
    state = replace(state, pool=pool)
    for search in _other_searches(state, pooling):
        after, recruits = _admitted(state, search, cpu)
        if recruits:
            return after, recruits
        searches.append(search)
    for search in () if state.strangers else searches:
        after, recruits = _admitted(replace(state, before_detour=end), search, cpu)
        if recruits:
            return after, recruits
    return state, []


def _other_searches(state: State, pooling: Pooling) -> Iterator[_Search]:
    draft, pool = state.draft, state.pool
    if draft.is_advised or not pool:
        return
    if not draft.members and draft.family.tree.partners.max() >= 0:
        unpaired = draft.with_pairs(())
        yield unpaired, *pooling.search(unpaired.model(), pool)
    if len(draft.own) <= other_folds.LONGEST:
        other = other_folds.refolded_for(draft, [site.codes for site in pool], pooling.settings.cpu)
        sites, least = pooling.search(other.model(), pool)
        if any(hit.score_bits >= least.start + other_folds.CHOICE_BITS for hit in sites):
            yield other, sites, least


def _admitted(state: State, search: _Search, cpu: int | None) -> tuple[State, list[Member]]:
    draft, sites, least = search
    after, recruits = admit_pooled(replace(state, draft=draft), sites, least, cpu)
    return replace(after, included=state.included), recruits  # no round has counted these hits
