"""One model against one batch: filters, then the scorer that the settings call for."""

from collections import Counter
from functools import cached_property

from cmkit.filters.cascade import Sieve
from cmkit.filters.settings import Batch, Match, Settings
from cmkit.filters.stages import Filters
from cmkit.filters.tuning import filter_limits
from cmkit.model.cm import Model
from cmkit.searching.envelopes import EnvelopeScorer
from cmkit.searching.hmm_hits import HmmScorer
from cmkit.searching.scan import Scanner


def uses_hmm_only(model: Model, settings: Settings) -> bool:
    """Whether the filter HMM's own hits are the result. Unless asked for, they are for a model without pairs."""
    if settings.hmm_only is not None:
        return settings.hmm_only
    return settings.has_hmm_filters and not (settings.glocal or model.pair_count)


class Pipeline:
    """Cheap to make, since each stage is prepared when something first reaches it. Safe to share among threads."""

    def __init__(self, model: Model, settings: Settings) -> None:
        self._model, self._settings = model, settings
        self._hmm_only = uses_hmm_only(model, settings)
        self._filters = Filters(model)
        self._hmm_scorer = HmmScorer(self._filters, settings)

    @cached_property
    def _scorer(self) -> EnvelopeScorer:
        return EnvelopeScorer(self._model, self._settings)

    @cached_property
    def _scanner(self) -> Scanner:
        return Scanner(self._model, self._settings)

    def search(self, batch: Batch, z_mb: float, min_bits: float) -> tuple[list[Match], Counter[str]]:
        """The matches of at least `min_bits`, which may overlap, and how many windows passed each stage."""
        settings = self._settings
        if not (settings.has_hmm_filters or self._hmm_only):
            return self._scanner.search(batch, min_bits), Counter()
        limits = filter_limits(settings, z_mb, self._hmm_only)
        sieve = Sieve(self._filters, batch, limits)
        if self._hmm_only:
            scorer, windows = self._hmm_scorer, sieve.windows()
            if settings.windows_only:
                matches = scorer.whole_windows(batch.codes, windows)
            else:
                matches = scorer.hits(batch.codes, windows, limits)
            return [match for match in matches if match.score_bits >= min_bits], sieve.stages
        envelopes = sieve.envelopes(settings, min_bits)
        return self._scorer.score(batch.codes, envelopes, min_bits) if len(envelopes) else [], sieve.stages
