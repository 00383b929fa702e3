"""From a search's settings to each model's cascade, and to the tasks that share the models out."""

import math
from collections.abc import Iterable
from functools import partial
from itertools import chain, groupby

from cmkit.filters import tuning
from cmkit.filters.cascade import Cascade, Seeding
from cmkit.filters.digest import Digest
from cmkit.filters.fitting import Fit, cutoff_cascade
from cmkit.filters.tuning import Limits
from cmkit.lazy import cached_property
from cmkit.model.cm import Calibration
from cmkit.model.evalues import score_of_e_value
from cmkit.parallel import batches, ordered_map
from cmkit.searching.settings import SearchSettings
from cmkit.searching.thresholds import Threshold

#: Sizes of the search space from which the filters may change.
_SIZES_MB = (0, tuning.TINY_MB, tuning.SMALL_MB, 20, 200, 2000, 20_000)
#: Infernal's names for the filters.
_OPTIONS = {"F1": "ungapped", "F2": "gapped", "F3": "local", "F4": "glocal"}
#: A task has models of about this many columns: for each residue of its batch; at least on a cluster, where the
#: batch has to travel; and at most.
_TASK_CELLS, _REMOTE_COLUMNS, _MOST_COLUMNS = 30_000_000, 10_000, 20_000


def preset_limits(settings: SearchSettings, z_mb: float, hmm_only: bool) -> Limits:
    """The preset's limits for a search space of this size, with those that the settings give in their place."""
    default = tuning.TINY if z_mb < tuning.TINY_MB else tuning.SMALL if z_mb < tuning.SMALL_MB else tuning.DEFAULT
    limits = tuning.HMM_ONLY if hmm_only else {"rfam": tuning.RFAM, "mid": tuning.MID}.get(settings.preset, default)
    if settings.preset == "mid":
        limits = limits._replace(strong=default.strong)
    names = {("hmm" if hmm_only else "") + option: stage for option, stage in _OPTIONS.items()}
    limits = limits._replace(**{names[name]: p for name, p in settings.p_values.items() if name in names})
    # Whoever sets the CYK filter wants to decide on the hits that an estimate of its score would discard.
    if "F6" in settings.p_values or limits.glocal >= 1:
        return limits._replace(stem_bits=-math.inf, chance_hits=math.inf)
    return limits


def tiers_mb(settings: SearchSettings) -> list[float]:
    """The sizes at which the filters do change, by their preset or by the score of an E-value."""
    if not (settings.has_hmm_filters or settings.hmm_only):
        return [0]
    is_fixed = settings.cutoff or settings.score_bits is not None or settings.search_space_mb
    by_limits = groupby(
        _SIZES_MB, lambda size: (preset_limits(settings, size, hmm_only=False), is_fixed or max(size, tuning.SMALL_MB))
    )
    return [next(sizes) for _, sizes in by_limits]


def calibration_for(digest: Digest, settings: SearchSettings) -> Calibration:
    if settings.uses_hmm_only(digest):
        return digest.hmm_calibration
    return digest.calibrations[("L" if settings.local else "G") + ("C" if settings.cyk else "I")]


def least_bits(digest: Digest, settings: SearchSettings, threshold: Threshold, space: float) -> float:
    """The least score that passes in a search of `space` residues. It never falls as the space grows."""
    if threshold.cutoff is not None:
        return digest.cutoffs[threshold.cutoff]
    if threshold.score_bits is not None:
        return threshold.score_bits
    return score_of_e_value(calibration_for(digest, settings), threshold.e_value, space)


def _fitted_cutoff(settings: SearchSettings) -> str | None:
    return settings.cutoff if settings.preset == "rfam" and not settings.p_values else None


def fitted_cascade(digest: Digest, settings: SearchSettings, z_mb: float) -> Cascade:
    """For a tier of search spaces, and the least score that the smallest of them would report."""
    hmm_only = settings.uses_hmm_only(digest)
    if not (settings.has_hmm_filters or hmm_only):
        return Cascade(Limits())
    if (cutoff := _fitted_cutoff(settings)) and not hmm_only:
        return cutoff_cascade(digest, cutoff)
    limits = preset_limits(settings, z_mb, hmm_only)
    space = 1e6 * (settings.search_space_mb or max(z_mb, tuning.SMALL_MB))
    fit = Fit(digest, least_bits(digest, settings, settings.report, space), hmm_only)
    if settings.sensitivity is not None:
        return fit.cheapest(limits, settings.sensitivity)
    if settings.p_values or settings.preset == "mid" or settings.hmm_only:
        return fit.as_given(limits)
    if settings.preset == "rfam":
        return fit.tightened(limits, tuning.TIGHTENING_LOSS, tuning.RFAM_MARGIN_BITS)
    return fit.best_buy(limits, tuning.PRICE)


class Plan:
    """The cascades of all models in one tier, and the numbers of those that share each index of words."""

    def __init__(self, digests: list[Digest], settings: SearchSettings, z_mb: float) -> None:
        self._digests, self._is_remote = digests, bool(settings.scheduler)
        self._is_filtered = settings.has_hmm_filters
        fit = partial(fitted_cascade, settings=settings, z_mb=z_mb)
        if (cutoff := _fitted_cutoff(settings)) and all(cutoff in digest.cutoff_fits for digest in digests):
            self.cascades = list(map(fit, digests))  # threads would only slow this down
        else:
            groups = batches(digests, lambda one: one.length, 2000)
            parts = ordered_map(lambda part: list(map(fit, part)), groups, settings.cpu)
            self.cascades = list(chain.from_iterable(parts))
        # Long models go first, so that the threads finish together.
        self._by_length = sorted(range(len(digests)), key=lambda number: -digests[number].length)

    @cached_property
    def indexed(self) -> list[list[int]]:
        indexed = [number for number, cascade in enumerate(self.cascades) if cascade.word_threshold]
        if len(indexed) < tuning.LEAST_SHARING_MODELS:
            return []
        total = sum(self.cascades[number].word_rate for number in indexed)
        count = max(math.ceil(total / tuning.WORDS_PER_INDEX), 1)
        return [indexed[first::count] for first in range(count)]

    @cached_property
    def _in_panels(self) -> list[list[int]]:
        from cmkit.filters.panels import packed

        taken = set(chain.from_iterable(self.indexed))
        lengths = {
            number: self._digests[number].length
            for number, cascade in enumerate(self.cascades)
            if cascade.limits.ungapped <= tuning.LOOSEST_PANEL_P_VALUE and number not in taken
        }
        return list(packed(lengths)) if len(lengths) >= tuning.LEAST_SHARING_MODELS else []

    def groups(self, residues: int) -> list[tuple[list[int], Seeding]]:
        """For a batch of this size: the numbers of the models of each task, and how their seeds are found."""
        indexed, in_panels = (self.indexed, self._in_panels) if residues >= tuning.LEAST_SHARING_RESIDUES else ([], [])
        taken = set(chain(*indexed, *in_panels))
        columns = max(_TASK_CELLS // max(residues, 1), _REMOTE_COLUMNS * self._is_remote) * self._is_filtered
        columns, lengths = min(columns, _MOST_COLUMNS), [digest.length for digest in self._digests]
        runs = batches(in_panels, lambda group: sum(lengths[number] for number in group), columns)
        ways: dict[Seeding, Iterable[list[int]]] = {
            "index": indexed,
            "scan": batches(
                (number for number in self._by_length if number not in taken), lengths.__getitem__, columns
            ),
            "panels": (list(chain.from_iterable(run)) for run in runs),
        }
        return [(group, way) for way, groups in ways.items() for group in groups]
