"""The rounds of one query: search, and train on what is included, until nothing new is.

The first round searches all the targets and keeps a pool of the sites that came near to being included. A later round
searches the pool, and all the targets only if the pool has nothing new. So every run ends with a full pass.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

from cmkit.calibration.lines import calibrate
from cmkit.chunks import Chunk
from cmkit.filters.digest import Digest
from cmkit.iterating import recruiting
from cmkit.iterating.draft import Draft, Member
from cmkit.iterating.settings import IterateSettings
from cmkit.iterating.sites import Database, Places, Site, cut_out, one_for_each_place
from cmkit.model.cm import Model
from cmkit.model.evalues import score_of_e_value
from cmkit.searching.engine import Engine
from cmkit.searching.hits import Hit, Result
from cmkit.searching.planning import calibration_for

logger = logging.getLogger("cmkit")

#: The first pass keeps what chance gives once in this many residues, but no more sites than the second number.
_POOL_SPACING, _POOL_SITES = 500_000, 20_000
#: The effort of calibrating a model, where cmbuild's is 1: to search all the targets, and to search the pool.
_EFFORT, _POOL_EFFORT = 0.3, 0.05
#: The factor on the effective number of sequences, for the second search of the pool.
_SHARPENING = 2.5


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
    #: What has been included, and the part of it that was found whole, which has nothing more to offer.
    included: Places = field(default_factory=Places)
    settled: Places = field(default_factory=Places)
    #: Of the last round, once it is done.
    result: Result | None = None


@dataclass(frozen=True)
class Rounds:
    targets: Database
    settings: IterateSettings
    progress: Callable[[float], object]

    @property
    def _space(self) -> float:
        given = self.settings.search_space_mb
        return given * 1e6 if given else self.targets.residues * len(self.settings.strands)

    def after(self, state: State) -> State:
        """Run one round."""
        draft, number, cpu = state.draft, len(state.rounds) + 1, self.settings.cpu
        is_last = number == self.settings.rounds
        model = (draft.query.model if number == 1 else None) or draft.model()
        self.settings.report.check(Digest(model))

        for own in _blurred_and_sharp(draft, model) if state.pool and not is_last else ():
            sites = self._search_pool(calibrate(own, effort=_POOL_EFFORT, cpu=cpu), state.pool)
            hits = one_for_each_place(list(sites))
            after, recruits = self._admit(state, hits, partial(_looked_up, sites))
            if recruits:
                new = len(state.included.outside(hits))
                return self._trained(_counted(after, model, state.rounds[-1].hits + new, new, False), recruits)

        model = model if model.calibrations else calibrate(model, effort=_EFFORT, cpu=cpu)
        result = self._search_all(model, loosely=number == 1 and not is_last)
        hits = one_for_each_place(result.hits)
        included = [hit for hit in hits if hit.included]
        after, recruits = (state, []) if is_last else self._admit(state, hits, self._cut_out, with_near_misses=True)
        new = len(state.included.outside(included))
        after = _counted(after, model, len(included), new, True)
        if recruits:
            return self._trained(after, recruits)
        if is_last and new and number > 1:
            logger.warning("%s: the last round still had new hits; more rounds (-N) may find more.", model.name)
        recruiting.warn_of_drift(draft, model, included)
        least_bits, _ = self._least_bits(model)
        result = replace(result, hits=[hit for hit in result.hits if hit.score_bits >= least_bits])
        return replace(after, pool=[], result=result)

    def _least_bits(self, model: Model) -> tuple[float, float]:
        """Of a hit that is reported, and of one that is included too."""
        digest, thresholds = Digest(model), (self.settings.report, self.settings.include)
        calibration = calibration_for(digest, self.settings)
        report, include = (own.least_bits(digest, calibration, self._space) for own in thresholds)
        return report, max(report, include)

    def _search_all(self, model: Model, loosely: bool) -> Result:
        settings = self.settings
        if loosely:
            spacing = max(_POOL_SPACING, self.targets.residues * len(settings.strands) / _POOL_SITES)
            report_bits, include_bits = self._least_bits(model)
            pool_bits = score_of_e_value(calibration_for(Digest(model), settings), 1, spacing)
            settings = _with_scores(settings, min(report_bits, pool_bits), include_bits)
        return Engine([Digest(model)], settings, self.progress).by_model(self.targets.read())[0]

    def _search_pool(self, model: Model, pool: list[Site]) -> dict[Hit, Site]:
        """The hits that would be included in a search of all the targets, each with the site that holds it."""
        _, bits = self._least_bits(model)
        settings = replace(_with_scores(self.settings, bits, bits), strand=1, truncated=False, alignments=False)
        if settings.has_hmm_filters:
            settings = replace(settings, preset="mid", sensitivity=None)
        chunks = (Chunk(str(at), "", site.codes, True, True) for at, site in enumerate(pool))
        (result,) = Engine([Digest(model)], replace(settings, search_space_mb=None, scheduler=None)).by_model(chunks)
        return {(site := pool[hit.target.number]).on_target(hit): site for hit in result.hits}

    def _cut_out(self, hits: list[Hit]) -> list[Site]:
        return cut_out(self.targets.read(), hits, 20 + hits[0].model.length // 4) if hits else []

    def _admit(
        self, state: State, hits: list[Hit], sites_of: Callable[[list[Hit]], list[Site]], with_near_misses: bool = False
    ) -> tuple[State, list[Member]]:
        """Take note of some hits, best first, and return those that bring something new to train on."""
        open_hits = state.settled.outside(hits)
        whole, chosen, doubtful = recruiting.choose(
            state.draft, [hit for hit in open_hits if hit.included], self.settings.cpu
        )
        if not (chosen or doubtful):
            return replace(state, included=state.included.with_(hit for hit in hits if hit.included)), []
        near = [hit for hit in open_hits if not hit.included][:_POOL_SITES] if with_near_misses else []
        wanted = chosen + doubtful + near
        sites = dict(zip(wanted, sites_of(wanted), strict=True))
        passed = recruiting.extend(state.draft, doubtful, [sites[hit] for hit in doubtful], self.settings.cpu)
        extended = [hit for hit, is_whole in zip(doubtful, passed, strict=True) if is_whole]
        settled = state.settled.with_(whole + extended)
        fresh = settled.outside(doubtful + near)
        pool = [sites[hit] for hit in fresh] + settled.with_(fresh).outside(state.pool)
        included = state.included.with_(hit for hit in hits if hit.included)
        recruits = [recruiting.member_of(hit, sites[hit]) for hit in chosen + extended]
        return replace(state, pool=pool[:_POOL_SITES], included=included, settled=settled), recruits

    def _trained(self, state: State, recruits: list[Member]) -> State:
        members = recruiting.thinned(state.draft, recruits)
        return replace(state, draft=state.draft.trained_on(members, self.settings.cpu))


def _blurred_and_sharp(draft: Draft, model: Model) -> Iterator[Model]:
    """A model that is open to remote relatives may give a near one too few bits, so the pool gets a second try."""
    yield model
    yield draft.model(effective=_SHARPENING * model.effective_sequences)


def _looked_up(sites: dict[Hit, Site], hits: list[Hit]) -> list[Site]:
    return [sites[hit] for hit in hits]


def _with_scores(settings: IterateSettings, report_bits: float, include_bits: float) -> IterateSettings:
    unset = replace(settings, e_value=None, include_e_value=None, cutoff=None)
    return replace(unset, score_bits=report_bits, include_score_bits=include_bits)


def _counted(state: State, model: Model, hits: int, new: int, is_full: bool) -> State:
    rounds = (*state.rounds, Round(hits, new, model.length, model.pair_count, is_full))
    where = "all targets" if is_full else "the pool"
    message = "%s, round %d (%s): %d hits, %d new, %d pairs"
    logger.info(message, model.name, len(rounds), where, hits, new, model.pair_count)
    return replace(state, rounds=rounds)
