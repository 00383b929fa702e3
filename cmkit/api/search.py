"""Searching sequences with models: what cmsearch and cmscan do."""

import logging
from collections.abc import Callable, Iterator, Mapping

from cmkit.api.inputs import Alignments, Models, Sequences, as_chunks, as_models_or_alignments
from cmkit.api.options import taking
from cmkit.errors import InputError
from cmkit.formats.models.name_lists import read_clans
from cmkit.model.cm import Model
from cmkit.searching.engine import Engine
from cmkit.searching.hits import Hit, Result
from cmkit.searching.overlaps import Overlap, find_overlaps, without_losers
from cmkit.searching.settings import SearchOptions, SearchSettings
from cmkit.sequences import Alignment

logger = logging.getLogger("cmkit")

#: Told of each further amount of the targets' residues that is done.
Progress = Callable[[float], object]


class Search:
    """Models that are ready to search with. The functions below and the commands all go through this."""

    def __init__(self, models: Models | Alignments, settings: SearchSettings) -> None:
        self.settings = settings
        clans = settings.clans
        self.clans = clans if clans is None or isinstance(clans, Mapping) else read_clans(clans)
        self.models = [_with_e_values(item, settings) for item in as_models_or_alignments(models)]
        if not self.models:
            raise InputError("there is no model to search with.")
        for model in self.models:
            settings.report.check(model)
        if self.clans and not any(model.name in self.clans for model in self.models):
            logger.warning("%s names none of the models", "clans" if clans is self.clans else clans)

    def by_model(self, targets: Sequences, progress: Progress = lambda _: None) -> list[Result]:
        return Engine(self.models, self.settings, progress).by_model(as_chunks(targets))

    def by_target(self, targets: Sequences, progress: Progress = lambda _: None) -> Iterator[Result]:
        return Engine(self.models, self.settings, progress).by_target(as_chunks(targets))

    def overlaps(self, hits: list[Hit]) -> dict[Hit, Overlap]:
        return find_overlaps(hits, self.clans if self.settings.within_clans else None)

    def kept(self, hits: list[Hit]) -> list[Hit]:
        """Of all the hits of some targets, those that `remove_overlaps` leaves."""
        return without_losers(hits, self.overlaps(hits)) if self.settings.remove_overlaps else hits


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


def _with_e_values(item: Model | Alignment, settings: SearchSettings) -> Model:
    """The model of an alignment is built, and one that lacks E-values is calibrated."""
    if not isinstance(item, Model):
        from cmkit.api.build import build

        model = build(item, cpu=settings.cpu)
        logger.info("built the model %s from its alignment; cmbuild would save it", model.name)
        return model
    if not item.calibrations and not settings.uses_hmm_only(item):
        from cmkit.calibration.lines import calibrate

        logger.info("calibrating %s, which has no E-value parameters; cmcalibrate would save them", item.name)
        return calibrate(item, cpu=settings.cpu)
    return item
