"""What the rounds of one query have learned, and how the hits of a search add to it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import compress

from cmkit.alphabet import Codes
from cmkit.iterating import recruiting
from cmkit.iterating.draft import FLANK, Draft, Member
from cmkit.iterating.folding import ADVISERS
from cmkit.iterating.pool import MOST_SITES, Least
from cmkit.iterating.sites import Places, Site, one_for_each_place
from cmkit.iterating.strangers import Strangers
from cmkit.iterating.wholeness import by_extent, whole_hits
from cmkit.searching.hits import Hit, Result
from cmkit.training.samples import evenly


@dataclass(frozen=True, slots=True)
class Round:
    """One model's search."""

    #: The places that are included, and how many of them no earlier round included.
    hits: int
    new_hits: int
    #: Of the model.
    columns: int
    pairs: int
    #: Whether all the targets were searched, and not only the pool.
    is_full: bool


@dataclass(frozen=True, eq=False)
class State:
    """All that the next round needs."""

    draft: Draft
    rounds: tuple[Round, ...] = ()
    pool: list[Site] = field(default_factory=list)
    #: What has been included, and what was found whole and has nothing more to offer.
    included: Places = field(default_factory=Places)
    settled: Places = field(default_factory=Places)
    #: What was not found whole, and the residues of some of it, which have a say in the query's fold.
    refused: Places = field(default_factory=Places)
    advisers: list[Codes] = field(default_factory=list)
    #: The other families that have been trained on, and may not be again; and the rounds before the last of them left.
    strangers: tuple[Strangers, ...] = ()
    drifted_rounds: int = 0
    #: Whether the draft has had a full pass that found nothing to train on.
    is_spent: bool = False
    #: How the run ends if no member has been gained, since a full pass that found only hits to put on trial.
    fallback: "State | None" = None
    #: How the run ends if the refused hits that it is following do not prove to be of the query's family.
    before_detour: "State | None" = None
    #: Of the last round, once it is done.
    result: Result | None = None


def admit(
    state: State,
    hits: list[Hit],
    near: list[Hit],
    sites_of: Callable[[list[Hit]], list[Site]],
    least: Least,
    cpu: int | None,
) -> tuple[State, list[Member]]:
    """Take note of some hits, best first, and return those that bring something new. The `near` ones are pooled."""
    chosen, others = recruiting.choose(state.draft, state.settled.outside(hits))
    included = state.included.with_(hit for hit in hits if hit.included)
    if not chosen or not (state.draft.members or least.is_started_by(chosen)):
        return replace(state, included=included, settled=state.settled.with_(others)), []
    near = state.settled.outside(near)[:MOST_SITES]
    sites = dict(zip(chosen + near, sites_of(chosen + near), strict=True))
    judged = chosen
    for strangers in state.strangers:
        is_claimed = strangers.claims([sites[hit].around(hit, FLANK).codes for hit in judged], cpu)
        judged = list(compress(judged, ~is_claimed))
    whole = judged if state.before_detour else whole_hits(state.draft, {hit: sites[hit] for hit in judged}, cpu)
    whole = whole if state.draft.members or least.is_started_by(whole) else []
    settled = state.settled.with_(whole + others if 2 * len(whole) > len(chosen) else whole)
    fresh = settled.outside(by_extent(state.draft, chosen)[1] + near)
    pool = [sites[hit] for hit in fresh] + settled.with_(fresh).outside(state.pool)
    recruits = [recruiting.member_of(hit, sites[hit]) for hit in whole]
    refused = [hit for hit in chosen if hit not in whole]
    advisers = max([sites[hit].around(hit, 0).codes for hit in evenly(refused, ADVISERS)], state.advisers, key=len)
    after = replace(state, pool=pool[:MOST_SITES], included=included, settled=settled)
    return replace(after, refused=state.refused.with_(refused), advisers=advisers), recruits


def admit_pooled(state: State, sites: dict[Hit, Site], least: Least, cpu: int | None) -> tuple[State, list[Member]]:
    """As `admit`, for hits whose sites are at hand."""
    return admit(state, one_for_each_place(list(sites)), [], lambda some: [sites[hit] for hit in some], least, cpu)
