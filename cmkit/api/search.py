"""Searching sequences with models: what cmsearch and cmscan do."""

from collections.abc import Iterator

from cmkit.api.inputs import Alignments, Models, Sequences
from cmkit.api.options import taking
from cmkit.api.searcher import Search
from cmkit.errors import InputError
from cmkit.searching.hits import Hit
from cmkit.searching.settings import SearchOptions, SearchSettings


@taking(SearchOptions, SearchSettings)
def search(models: Models | Alignments, targets: Sequences, settings: SearchSettings) -> list[Hit]:
    """As cmsearch: the hits of each model in turn, best first. E-values count chance hits of one model in all targets.

    An alignment may stand for a model. The targets are read once, and never held in memory as a whole.
    """
    job = _removing(models, settings)
    return job.kept([hit for result in job.by_model(targets) for hit in result.hits])


@taking(SearchOptions, SearchSettings)
def scan(models: Models | Alignments, targets: Sequences, settings: SearchSettings) -> Iterator[Hit]:
    """As cmscan: each target's hits once it is done, best first. E-values count those of all models in one target."""
    job = _removing(models, settings)
    return (hit for result in job.by_target(targets) for hit in job.kept(result.hits))


def _removing(models: Models | Alignments, settings: SearchSettings) -> Search:
    """Without a table to name them in, clans serve only to remove overlaps."""
    if settings.clans is not None and not settings.remove_overlaps:
        raise InputError("clans has no effect without remove_overlaps=True.")
    return Search(models, settings)
