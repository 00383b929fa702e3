"""Models that are ready to search with. The functions and the commands all go through this."""

from collections.abc import Callable, Iterator, Mapping

from cmkit.api.inputs import Alignments, Models, Sequences, as_chunks, as_queries
from cmkit.errors import InputError
from cmkit.filters.cascade import percent
from cmkit.filters.digest import Digest
from cmkit.filters.tuning import LOW_SHARE
from cmkit.formats.models.name_lists import read_clans
from cmkit.log import logger
from cmkit.model.cm import Model
from cmkit.searching.engine import Engine
from cmkit.searching.hits import Hit, Result
from cmkit.searching.overlaps import Overlap, find_overlaps, without_losers
from cmkit.searching.settings import SearchSettings
from cmkit.sequences import Alignment

#: Told of each further amount of the targets' residues that is done.
Progress = Callable[[float], object]
_MOST_NAMED = 20


class Search:
    def __init__(self, models: Models | Alignments, settings: SearchSettings) -> None:
        self.settings = settings
        clans = settings.clans
        self.clans = clans if clans is None or isinstance(clans, Mapping) else read_clans(clans)
        self.digests = [_with_e_values(item, settings) for item in as_queries(models)]
        if not self.digests:
            raise InputError("there is no model to search with.")
        report = settings.report
        for digest in self.digests:
            report.check(digest)
        if self.clans and not any(digest.name in self.clans for digest in self.digests):
            logger.warning("%s names none of the models", "clans" if clans is self.clans else clans)

    def by_model(self, targets: Sequences, progress: Progress = lambda _: None) -> list[Result]:
        engine = Engine(self.digests, self.settings, progress)
        results = engine.by_model(as_chunks(targets))
        self.warn_of_low_shares(engine.shares)
        return results

    def by_target(self, targets: Sequences, progress: Progress = lambda _: None) -> Iterator[Result]:
        engine = Engine(self.digests, self.settings, progress)
        yield from engine.by_target(as_chunks(targets))
        self.warn_of_low_shares(engine.shares)

    def warn_of_low_shares(self, shares: list[float]) -> None:
        """Whoever chose the filters knows that they lose hits. Whoever did not is told."""
        settings = self.settings
        low = sorted(
            (share, digest.name) for share, digest in zip(shares, self.digests, strict=True) if share < LOW_SHARE
        )
        if (
            low
            and settings.preset == "default"
            and settings.sensitivity is None
            and not (settings.p_values or settings.hmm_only)
        ):
            named = ", ".join(f"{name} ({percent(share)})" for share, name in low[:_MOST_NAMED])
            named += f" and {len(low) - _MOST_NAMED} more models, which the report lists" * (len(low) > _MOST_NAMED)
            logger.warning(
                f"the filters are expected to keep under {LOW_SHARE:.0%} of the hits of {named}; "
                "--sensitivity 0.99 finds more, in more time"
            )

    def overlaps(self, hits: list[Hit]) -> dict[Hit, Overlap]:
        return find_overlaps(hits, self.clans if self.settings.within_clans else None)

    def kept(self, hits: list[Hit]) -> list[Hit]:
        """Of all the hits of some targets, those that `remove_overlaps` leaves."""
        return without_losers(hits, self.overlaps(hits)) if self.settings.remove_overlaps else hits


def _with_e_values(item: Digest | Model | Alignment, settings: SearchSettings) -> Digest:
    """The model of an alignment is built, and one that lacks E-values is calibrated."""
    if isinstance(item, Alignment):
        from cmkit.api.build import build

        item = build(item, cpu=settings.cpu)
        logger.info("built the model %s from its alignment; cmbuild would save it", item.name)
    digest = item if isinstance(item, Digest) else Digest(item)
    if not digest.is_calibrated and not settings.uses_hmm_only(digest):
        from cmkit.calibration.lines import calibrate

        logger.info("calibrating %s, which has no E-value parameters; cmcalibrate would save them", digest.name)
        return Digest(calibrate(digest.model, cpu=settings.cpu))
    return digest
