"""The part of a search that runs on the threads, or on a cluster's workers."""

import threading
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cmkit.filters.batch import Batch
from cmkit.model.cm import Model
from cmkit.searching.matches import Match
from cmkit.searching.pipeline import search_batch
from cmkit.searching.query import Query
from cmkit.searching.settings import SearchSettings

#: Models stay prepared between batches until they have this many states in all. The others are prepared each time.
_KEPT_STATES = 100_000


class Task(NamedTuple):
    batch: Batch
    #: The size of the search space that sets the filters.
    z_mb: float
    #: For each model to search with, by its number: the least score that could be reported.
    least_bits: dict[int, float]


class Outcome(NamedTuple):
    model_number: int
    matches: list[Match]
    stages: Counter[str]


class Worker:
    """Runs tasks, on any number of threads at once."""

    def __init__(self, models: list[Model], settings: SearchSettings) -> None:
        self._models = models
        self._settings = settings
        self._is_kept = np.cumsum([model.tree.state_count for model in models]) <= _KEPT_STATES
        self._kept: dict[int, Query] = {}
        self._locks = [threading.Lock() for _ in models]

    def __reduce__(self) -> tuple[Any, ...]:
        return Worker, (self._models, self._settings)

    def __call__(self, task: Task) -> list[Outcome]:
        outcomes = []
        for number, bits in task.least_bits.items():
            matches, stages = search_batch(self._query(number), task.batch, task.z_mb, bits)
            outcomes.append(Outcome(number, [self._compact(match) for match in matches], stages))
        return outcomes

    def _compact(self, match: Match) -> Match:
        """The match in little memory, since every one of a million reads may have one until the search ends."""
        parse = match.parse
        if parse is None or not self._settings.alignments:
            return replace(match, parse=None)
        steps = parse.steps.astype(np.promote_types(np.int16, np.min_scalar_type(-1 - parse.steps.max())))
        return replace(match, parse=replace(parse, steps=steps))

    def _query(self, number: int) -> Query:
        with self._locks[number]:
            query = self._kept.get(number) or Query(self._models[number], self._settings)
            if self._is_kept[number]:
                self._kept[number] = query
            return query
