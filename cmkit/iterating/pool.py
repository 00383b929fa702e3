"""Searching a few sites in place of all the targets, with the thresholds of a search of them all."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from cmkit.alphabet import Codes
from cmkit.calibration.lines import calibrate
from cmkit.chunks import Chunk
from cmkit.filters.digest import Digest
from cmkit.iterating.draft import Draft
from cmkit.iterating.settings import IterateSettings
from cmkit.iterating.sites import Site
from cmkit.model.cm import Model
from cmkit.model.evalues import score_of_e_value
from cmkit.searching.engine import Engine
from cmkit.searching.hits import Hit
from cmkit.searching.planning import calibration_for, least_bits
from cmkit.training.aligners import WHOLE

#: The pool keeps what chance gives once in this many residues, but no more sites than the second number.
_SPACING, MOST_SITES = 500_000, 20_000
#: A hit goes on trial if its E-value in the targets' true size is at most this many times that of inclusion.
_LENIENCY = 10
#: The effort of calibrating a model for the pool and for a full pass, where cmbuild's is 1.
_EFFORT, _FULL_EFFORT = 0.05, 0.3
#: The factor on the effective number of sequences, for the second search.
_SHARPENING = 2.5
#: A full pass takes a sharper model if that includes this share more of the members.
_REGAINED_SHARE = 0.05
#: The members on trial are left out in this many turns.
_FOLDS = 4


class Least(NamedTuple):
    """The least scores, in bits, at which a hit of one model is reported, included, put on trial and pooled."""

    report: float
    include: float
    #: What the best of the first members needs. One chance hit to a repeat would bring in its copies.
    start: float
    trial: float
    pool: float

    def is_tried(self, hit: Hit) -> bool:
        """Whether it is good for a trial at least."""
        return hit.included or hit.score_bits >= self.trial

    def is_started_by(self, hits: Iterable[Hit]) -> bool:
        return any(hit.included or hit.score_bits >= self.start for hit in hits)


@dataclass(frozen=True)
class Pooling:
    settings: IterateSettings
    #: Of all the targets, on the strands that are searched.
    residues: int

    def least(self, model: Model) -> Least:
        settings, digest = self.settings, Digest(model)
        calibration, thresholds = calibration_for(digest, settings), (settings.report, settings.include)
        space = settings.search_space_mb * 1e6 if settings.search_space_mb else self.residues
        report, include = (least_bits(digest, settings, own, space) for own in thresholds)
        include = start = trial = max(report, include)
        if all(own.score_bits is None and own.cutoff is None for own in thresholds):
            e_value = min(own.e_value for own in thresholds)
            start, trial = (
                min(score_of_e_value(calibration, min(factor * e_value, 1), self.residues), include)
                for factor in (1, _LENIENCY)
            )
        pool = score_of_e_value(calibration, 1, max(_SPACING, self.residues / MOST_SITES))
        return Least(report, include, start, trial, min(pool, trial))

    def searches(self, draft: Draft, model: Model, sites: list[Site]) -> Iterator[tuple[dict[Hit, Site], Least]]:
        """The hits that are good for a trial at least, each with its site: of the draft's model, and of a sharper one.

        A model that is open to remote relatives may give a near one too few bits.
        """
        yield self.search(model, sites)
        yield self.search(_sharper(draft, model), sites)

    def for_full_pass(self, draft: Draft, model: Model) -> Model:
        """The draft's model, calibrated; or a sharper one, if members that came in by such would be lost again."""
        if not model.calibrations:
            model = calibrate(model, effort=_FULL_EFFORT, cpu=self.settings.cpu)
        members = [member.sequence.codes for member in draft.members if member.ends == WHOLE and not member.trial]

        def included_by(model: Model) -> int:
            return len({hit.target.number for hit in self._hits(model, members) if hit.included})

        included, least_gain = included_by(model) if members else 0, max(_REGAINED_SHARE * len(members), 1)
        while included + least_gain <= len(members):
            sharper = calibrate(_sharper(draft, model), effort=_FULL_EFFORT, cpu=self.settings.cpu)
            if (more := included_by(sharper)) < included + least_gain:
                break
            model, included = sharper, more
        return model

    def failures(self, draft: Draft) -> list[int]:
        """The numbers of the members on trial that a model of the others does not include."""
        tried = {at: member.trial for at, member in enumerate(draft.members) if member.trial}
        failed = []
        for first in range(min(_FOLDS, len(tried))):
            fold = list(tried)[first::_FOLDS]
            others = draft.without(fold)
            for found, _ in self.searches(others, others.model(), [tried[at] for at in fold]):
                fold = [at for at in fold if not any(hit.included and site is tried[at] for hit, site in found.items())]
                if not fold:
                    break
            failed += fold
        return failed

    def search(self, model: Model, sites: list[Site]) -> tuple[dict[Hit, Site], Least]:
        model = calibrate(model, effort=_EFFORT, cpu=self.settings.cpu)
        hits = self._hits(model, [site.codes for site in sites])
        return {(site := sites[hit.target.number]).on_target(hit): site for hit in hits}, self.least(model)

    def _hits(self, model: Model, sequences: list[Codes]) -> list[Hit]:
        least = self.least(model)
        settings = replace(self.settings.with_scores(least.trial, least.include), search_space_mb=None, scheduler=None)
        settings = replace(settings, strand=1, truncated=False, alignments=False)
        if settings.has_hmm_filters:
            settings = replace(settings, preset="mid", sensitivity=None)
        chunks = (Chunk(str(at), "", codes, True, True) for at, codes in enumerate(sequences))
        (result,) = Engine([Digest(model)], settings).by_model(chunks)
        return result.hits


def _sharper(draft: Draft, model: Model) -> Model:
    return draft.model(effective=_SHARPENING * model.effective_sequences)
