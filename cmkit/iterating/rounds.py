"""The rounds of one query: search, and train on what is included, until nothing new is.

A full pass searches all the targets, and keeps a pool of the sites that came near to being included. A later round
searches the pool, and all the targets only if the pool has nothing new. So every result is that of a full pass.

A model of one subfamily leaves the next just short of inclusion. So a near miss is trained on too, but on trial: it is
in the last model only if a model that leaves it out includes it.

Members that prove to be copies of a repeat leave the model. They are judged when they are many, or else when the rounds
would end, since a whole family sees more in a remote query than its first members do.

A wrong first fold may leave a query with few members. Then the hits that were refused advise its fold for one more
round, and after that it gets a second chance.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import filterfalse

from cmkit.filters.digest import Digest
from cmkit.iterating import recruiting
from cmkit.iterating.cautions import warn_of_result
from cmkit.iterating.draft import Member
from cmkit.iterating.folding import advised, lacks_members, reconsidered
from cmkit.iterating.pool import MOST_SITES, Least, Pooling
from cmkit.iterating.settings import IterateSettings
from cmkit.iterating.sites import Database, Site, cut_out, one_for_each_place
from cmkit.iterating.stalls import second_chance
from cmkit.iterating.state import Round, State, admit, admit_pooled
from cmkit.iterating.strangers import is_due, proven, vetted
from cmkit.lazy import cached_property
from cmkit.log import logger
from cmkit.model.cm import Model
from cmkit.searching.engine import Engine
from cmkit.searching.hits import Hit

#: If more than this share of the members fail their trial, they stay for one full pass, which may find what they lack.
_SCOUTING_SHARE = 0.2
#: Old hits that only now prove whole are worth another full pass if they add this share to the members.
_LATE_SHARE = 0.2
#: A query that ends with few members gets another round if this many hits can advise its fold.
_LEAST_ADVISERS = 3


@dataclass(frozen=True)
class Rounds:
    targets: Database
    settings: IterateSettings
    progress: Callable[[float], object]

    @cached_property
    def _pooling(self) -> Pooling:
        return Pooling(self.settings, self.targets.residues * len(self.settings.strands))

    def after(self, state: State) -> State:
        """Run one round."""
        is_last = len(state.rounds) + 1 == self.settings.rounds
        if (is_last or is_due(state.draft, bool(state.before_detour))) and (state := self._vetted(state)).result:
            return self._ended(state)
        draft = state.draft
        model = (None if state.rounds else draft.query.model) or draft.model()
        self.settings.report.check(Digest(model))

        is_closed = is_last or state.is_spent
        for sites, least in self._pooling.searches(draft, model, state.pool) if state.pool and not is_closed else ():
            after, recruits = admit_pooled(state, sites, least, self.settings.cpu)
            if recruits:
                new = len(state.included.outside([hit for hit in one_for_each_place(list(sites)) if hit.included]))
                return self._trained(_counted(after, model, state.rounds[-1].hits + new, new, False), recruits)

        failed = self._pooling.failures(draft)
        if draft.on_trial:
            logger.info("%s: %d of %d hits on trial pass", model.name, draft.on_trial - len(failed), draft.on_trial)
        members = [own if at in failed else own._replace(trial=None) for at, own in enumerate(draft.members)]
        fallback = state.fallback if len(failed) == draft.on_trial else None
        draft = replace(draft, members=members)
        if failed and (is_closed or len(failed) <= _SCOUTING_SHARE * len(members)):
            if fallback:
                logger.info("%s: the result is that of round %d", model.name, len(fallback.rounds))
                return self._ended_if_sound(fallback)
            draft = draft.without(failed)
        if state.rounds:
            draft = reconsidered(draft, self.settings.cpu)
            model = draft.model()
        return self._after_full_pass(replace(state, draft=draft, fallback=fallback), model, is_last)

    def _vetted(self, state: State) -> State:
        """It has a result if a detour is undone. What is left when one other family has gone is judged again."""
        if end := state.before_detour:
            if family := proven(state.draft, self.settings.cpu):
                return replace(state, draft=family, before_detour=None, fallback=None)
            message = "%s: these hits do not prove to be its family, so the result is that of round %d"
            logger.info(message, end.draft.query.name, len(end.rounds))
            return end
        while True:
            draft, strangers = vetted(state.draft, self.settings.cpu)
            if not strangers:
                return replace(state, draft=draft)
            state = replace(state, draft=draft, strangers=(*state.strangers, strangers), fallback=None)
            state = replace(state, drifted_rounds=len(state.rounds), is_spent=False, result=None)

    def _after_full_pass(self, state: State, model: Model, is_last: bool) -> State:
        settings, model = self.settings, self._pooling.for_full_pass(state.draft, model)
        least = self._pooling.least(model)
        if not is_last and (bits := least.trial if state.rounds else least.pool) < least.report:
            settings = settings.with_scores(bits, least.include)
        (result,) = Engine([Digest(model)], settings, self.progress).by_model(self.targets.read())
        hits = one_for_each_place(result.hits)
        good, near = list(filter(least.is_tried, hits)), list(filterfalse(least.is_tried, hits))
        after, recruits = (state, []) if is_last else admit(state, good, near, self._cut_out, least, settings.cpu)
        included = [hit for hit in hits if hit.included]
        new = len(state.included.outside(included))
        after = _counted(after, model, len(included), new, True)
        if not new and sum(not own.trial for own in recruits) < _LATE_SHARE * len(state.draft.members):
            recruits = [own for own in recruits if own.trial]
        if is_last and new and state.rounds:
            logger.warning("%s: the last round still had new hits; more rounds (-N) may find more.", model.name)
        if state.draft.on_trial:
            return self._trained(after, recruits) if recruits else replace(after, is_spent=True)
        result = replace(result, hits=[hit for hit in result.hits if hit.score_bits >= least.report])
        end = replace(after, pool=[], advisers=[], fallback=None, result=result)
        if recruits:
            return self._trained(replace(after, fallback=end), recruits)
        if is_last:
            return self._ended(end)
        if lacks_members(state.draft) and not state.before_detour:
            return self._after_stall(after, end, hits, least)
        return self._ended_if_sound(end)

    def _after_stall(self, state: State, end: State, hits: list[Hit], least: Least) -> State:
        """Given the hits of a full pass that found nothing to train on, and how the run would `end`."""
        if not state.draft.is_advised and len(state.advisers) >= _LEAST_ADVISERS:
            return replace(state, draft=advised(state.draft, state.advisers, self.settings.cpu), is_spent=True)
        hits = state.settled.outside(hits)[:MOST_SITES]
        sites = dict(zip(hits, self._cut_out(hits), strict=True))
        state, recruits = second_chance(state, end, sites, least, self._pooling)
        return self._trained(replace(state, fallback=end), recruits) if recruits else self._ended(end)

    def _cut_out(self, hits: list[Hit]) -> list[Site]:
        return cut_out(self.targets.read(), hits, 20 + hits[0].model.length // 4) if hits else []

    def _trained(self, state: State, recruits: list[Member]) -> State:
        draft = state.draft.trained_on(recruiting.thinned(state.draft, recruits), self.settings.cpu)
        fallback = state.fallback if all(own.trial for own in recruits) else None
        return replace(state, draft=draft, is_spent=False, fallback=fallback)

    def _ended_if_sound(self, state: State) -> State:
        """If members leave, the rounds go on."""
        state = self._vetted(state)
        return self._ended(state) if state.result else state

    def _ended(self, state: State) -> State:
        warn_of_result(state, self._cut_out, self.settings.cpu)
        return state


def _counted(state: State, model: Model, hits: int, new: int, is_full: bool) -> State:
    rounds = (*state.rounds, Round(hits, new, model.length, model.pair_count, is_full))
    where = "all targets" if is_full else "the pool"
    message = "%s, round %d (%s): %d hits, %d new, %d pairs"
    logger.info(message, model.name, len(rounds), where, hits, new, model.pair_count)
    return replace(state, rounds=rounds)
