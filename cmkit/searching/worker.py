"""The part of a search that runs on the threads, or on a cluster's workers."""

from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cmkit.filters import tuning
from cmkit.filters.batch import Batch
from cmkit.filters.cascade import Cascade, Seeding
from cmkit.filters.digest import Digest
from cmkit.filters.seeds import may_have_seeds
from cmkit.kernels.hmm.ungapped import Seeds
from cmkit.searching.matches import Match
from cmkit.searching.pipeline import search_batch
from cmkit.searching.query import Query
from cmkit.searching.settings import SearchSettings

#: Models stay prepared between batches until they have this many states in all. The others are prepared each time.
_KEPT_STATES = 100_000
_BRIEF_RESIDUES = 500


class Task(NamedTuple):
    batch: Batch
    #: For each model to search with, by its number: its filters, and the least score that could be reported.
    models: dict[int, tuple[Cascade, float]]
    seeding: Seeding


class Outcome(NamedTuple):
    model_number: int
    matches: list[Match]
    stages: Counter[str]


class Worker:
    """Runs tasks, on any number of threads at once."""

    def __init__(self, digests: list[Digest], settings: SearchSettings) -> None:
        self._digests = digests
        self._settings = settings
        self._is_kept = np.cumsum([digest.state_count for digest in digests]) <= _KEPT_STATES
        self._kept: dict[int, Query] = {}
        #: Their hits refer to these models, so they stay loaded.
        self._with_hits: set[int] = set()
        self._indexes: dict[tuple[tuple[int, Cascade], ...], Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Worker, (self._digests, self._settings)

    def __call__(self, task: Task) -> list[Outcome]:
        outcomes = []
        models = self._hopeful(task) if task.seeding == "scan" else task.models
        seeds = [None] * len(models) if task.seeding == "scan" else self._shared_seeds(task)
        for (number, (cascade, bits)), own in zip(models.items(), seeds, strict=True):
            matches, stages = search_batch(self._query(number), task.batch, cascade, bits, own)
            if matches:
                self._with_hits.add(number)
            elif not self._is_kept[number] and number not in self._with_hits:
                self._digests[number].unload()
            outcomes.append(Outcome(number, [self._compact(match) for match in matches], stages))
        return outcomes

    def is_brief(self, task: Task) -> bool:
        """Whether a thread would cost more than it saves: the batch is tiny, and few models will get far with it."""
        return (
            len(task.batch.codes) <= _BRIEF_RESIDUES
            and self._settings.has_hmm_filters
            and (len(self._digests) == 1 or all(cascade.needs_seeds for cascade, _ in task.models.values()))
        )

    def _hopeful(self, task: Task) -> dict[int, tuple[Cascade, float]]:
        """The models that are left if the batch is so small that most have no seed in it."""
        if len(task.batch.codes) > tuning.SHORT_QUERY_RESIDUES:
            return task.models
        asked = {n: (self._digests[n], one.seed_threshold) for n, (one, _) in task.models.items() if one.needs_seeds}
        answers = dict(zip(asked, may_have_seeds(list(asked.values()), task.batch), strict=True)) if asked else {}
        return {number: own for number, own in task.models.items() if answers.get(number, True)}

    def _shared_seeds(self, task: Task) -> list[Seeds]:
        from cmkit.filters.index import build_index, indexed_filter
        from cmkit.filters.panels import panel_filter

        key = tuple((number, cascade) for number, (cascade, _) in task.models.items())
        members = [(self._digests[number], cascade) for number, cascade in key]
        if task.seeding == "panels":
            return panel_filter(members, task.batch)
        if key not in self._indexes:
            self._indexes[key] = build_index(members)
        return indexed_filter(self._indexes[key], task.batch)

    def _compact(self, match: Match) -> Match:
        """The match in little memory, since every one of a million reads may have one until the search ends."""
        parse = match.parse
        if parse is None or not self._settings.alignments:
            return match._replace(parse=None)
        steps = parse.steps.astype(np.promote_types(np.int16, np.min_scalar_type(-1 - parse.steps.max())))
        return match._replace(parse=replace(parse, steps=steps))

    def _query(self, number: int) -> Query:
        query = self._kept.get(number) or Query(self._digests[number], self._settings)
        return self._kept.setdefault(number, query) if self._is_kept[number] else query
