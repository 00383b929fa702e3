"""From a query to its family: what cmiterate does."""

import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from cmkit.api.checkpoint import Checkpoint
from cmkit.api.database import open_database
from cmkit.api.inputs import Alignments, Models, Sequences, as_sequences, items_of
from cmkit.api.objects import is_alignment, to_alignment
from cmkit.api.options import taking
from cmkit.api.searcher import Progress, Search
from cmkit.building.builder import default_name
from cmkit.errors import InputError
from cmkit.formats.models.name_lists import read_clans
from cmkit.formats.queries import read_query_file
from cmkit.iterating.draft import Draft
from cmkit.iterating.query import Query, prepare_query
from cmkit.iterating.result import Relatives
from cmkit.iterating.rounds import Rounds
from cmkit.iterating.settings import IterateOptions, IterateSettings
from cmkit.iterating.state import State
from cmkit.model.cm import Model
from cmkit.names import distinct_names
from cmkit.scfg.results import Folded, Parsed
from cmkit.searching.hits import Result
from cmkit.sequences import Alignment, Sequence

Queries = Sequences | Alignments | Models


class Iterating:
    """Queries that are ready to search with. The function below and the command both go through this."""

    def __init__(self, queries: Queries, settings: IterateSettings) -> None:
        if isinstance(settings.clans, str | os.PathLike):
            settings = replace(settings, clans=read_clans(settings.clans))
        self.settings = settings
        given = [_as_family(query) for item in items_of(queries) for query in _queries_in(item)]
        if not given:
            raise InputError("there is no query.")
        names = distinct_names(map(_name_of, given))
        self.queries = [prepare_query(*both, settings) for both in zip(given, names, strict=True)]

    def run(
        self, targets: Sequences, progress: Progress = lambda _: None
    ) -> tuple[Search, list[Result], list[Relatives]]:
        """The search with the last models, each one's result, and what `remove_overlaps` leaves of each family."""
        with open_database(targets) as database:
            ends = [self._last_round(query, Rounds(database, self.settings, progress)) for query in self.queries]
        results = [result for result, _ in ends]
        search = Search([relatives.model for _, relatives in ends], self.settings)
        search.warn_of_low_shares([min(result.shares) for result in results])
        kept = set(search.kept([hit for result in results for hit in result.hits]))
        return search, results, [replace(own, hits=[hit for hit in own.hits if hit in kept]) for _, own in ends]

    def _last_round(self, query: Query, rounds: Rounds) -> tuple[Result, Relatives]:
        folder = self.settings.checkpoint
        checkpoint = None if folder is None else Checkpoint(folder, query, rounds.targets, self.settings)
        state = (checkpoint and checkpoint.load()) or State(Draft.of(query))
        while state.result is None:
            state = rounds.after(state)
            if checkpoint:
                checkpoint.save(state)
        result = state.result
        assert isinstance(result.query, Model)
        return result, Relatives(result.query, result.hits, state.rounds, state.draft.query_rows()[: query.shown])


@taking(IterateOptions, IterateSettings)
def iterate(queries: Queries, targets: Sequences, settings: IterateSettings) -> list[Relatives]:
    """As cmiterate: for each query, search and train on the included hits in turn, until nothing new is included.

    A query is a sequence, with or without a structure, an alignment or a model.
    """
    return Iterating(queries, settings).run(targets)[2]


def _queries_in(item: Any) -> Iterator[Model | Alignment | Sequence]:
    if isinstance(item, str | os.PathLike):
        return read_query_file(item)
    if isinstance(item, Model):
        return iter([item])
    return iter([to_alignment(item)]) if is_alignment(item) or isinstance(item, Folded | Parsed) else as_sequences(item)


def _as_family(query: Model | Alignment | Sequence) -> Model | Alignment:
    if not isinstance(query, Sequence):
        return query
    return Alignment([query.name], [query.residues], row_notes={"DE": {0: query.description}})


def _name_of(query: Model | Alignment) -> str:
    if isinstance(query, Model):
        return query.name
    return query.note("ID") or (query.names[0] if len(query.names) == 1 else default_name(query))
