"""One pass over the targets with every model. cmsearch and cmscan differ only in what they call a query.

The search space sets the filters and the least score of a reported hit, but a stream's size is known only at its end.
So each batch is searched in the space that is known a fixed distance ahead of it. That space never exceeds the final
one, so no reportable hit is lost, and it depends on the input alone: not on threads, files or pipes.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import NamedTuple

import numpy as np

from cmkit.alphabet import Codes
from cmkit.chunks import Chunk
from cmkit.dp.overlaps import best_apart
from cmkit.filters.tables import longest_hit
from cmkit.kernels.arrays import Floats
from cmkit.model.cm import Calibration, Model
from cmkit.model.evalues import calibration_of, e_value, hmm_calibration
from cmkit.parallel import ordered_map
from cmkit.searching.batching import Place, StrandBatch, TargetBatch, overlapping, pack, read_ahead
from cmkit.searching.hits import Hit, Result, Target, rank_key
from cmkit.searching.matches import Match
from cmkit.searching.pipeline import filter_limits
from cmkit.searching.settings import SearchSettings
from cmkit.searching.thresholds import Threshold
from cmkit.searching.worker import Task, Worker

#: Sizes of the search space from which filters may tighten. The first stands for all smaller ones.
_SIZES_MB = (1, 2, 20, 200, 2000, 20_000)
_READ_AHEAD = 10_000_000
#: Residues between the cuts of a long sequence, with HMM filters and without.
_FILTERED_STEP, _UNFILTERED_STEP = 1 << 18, 1 << 14
#: Many models make many tasks of any batch, and a large batch spreads the cost of preparing them.
_MODELS_PER_STEP, _LEAST_STEPS_IN_BATCH, _MOST_STEPS_IN_BATCH = 25, 2, 32
#: On a cluster, a batch travels with models of about this many consensus positions in all.
_POSITIONS_IN_REMOTE_TASK = 10_000


class _Found(NamedTuple):
    model_number: int
    place: Place
    match: Match
    codes: Codes


class Engine:
    """A search of one stream. `progress` is told of each further amount of the targets' residues that is done."""

    def __init__(
        self, models: list[Model], settings: SearchSettings, progress: Callable[[float], object] = lambda _: None
    ) -> None:
        self._models = models
        self._settings = settings
        self._progress = progress
        self._calibrations = [self._calibration(model) for model in models]
        self._filtered = settings.has_hmm_filters
        by_limits = groupby(_SIZES_MB, lambda size: filter_limits(settings, size, hmm_only=False))
        #: The sizes at which the filters change. Targets of one tier share a batch.
        self._tiers_mb = np.array([next(sizes) for _, sizes in by_limits])
        self._stages: list[Counter[str]] = [Counter() for _ in models]

    def by_model(self, chunks: Iterable[Chunk]) -> list[Result]:
        """The hits of each model. The search space is all the targets."""
        by_model: list[list[_Found]] = [[] for _ in self._models]
        count = residues = 0
        for target, finds in self._search(chunks, by_target=False):
            count += 1
            residues += target.length
            for found in finds:
                by_model[found.model_number].append(found)
        residues *= len(self._settings.strands)
        return [
            Result(model, self._hits(finds, residues), count, residues, stages)
            for model, finds, stages in zip(self._models, by_model, self._stages, strict=True)
        ]

    def by_target(self, chunks: Iterable[Chunk]) -> Iterator[Result]:
        """The hits of each target, as soon as it is done. The search space is that target, once for each model."""
        for target, finds in self._search(chunks, by_target=True):
            residues = target.length * len(self._settings.strands)
            yield Result(target, self._hits(finds, residues * len(self._models)), 1, residues, Counter())

    def _calibration(self, model: Model) -> Calibration:
        settings = self._settings
        if settings.uses_hmm_only(model):
            return hmm_calibration(model)
        return calibration_of(model, glocal=not settings.local, cyk=settings.cyk)

    def _search(self, chunks: Iterable[Chunk], by_target: bool) -> Iterator[tuple[Target, list[_Found]]]:
        """Each target with what was found in it, in the order of the input."""
        settings, groups = self._settings, self._model_groups()
        #: For each task in flight: its batch on the top strand and as searched, and how many tasks the former has.
        sent: deque[tuple[TargetBatch, StrandBatch, int]] = deque()

        def tasks() -> Iterator[Task]:
            for top, spaces in self._batches(chunks, by_target):
                searched = list(self._on_strands(top, spaces))
                for stranded, z_mb, space in searched:
                    for group in groups:
                        sent.append((top, stranded, len(searched) * len(groups)))
                        yield Task(
                            stranded.batch, z_mb, {n: self._least_bits(settings.report, n, space) for n in group}
                        )

        finds: dict[Target, list[_Found]] = defaultdict(list)
        done = 0
        worker = Worker(self._models, settings)
        for outcomes in ordered_map(worker, tasks(), settings.cpu, settings.scheduler, ahead=len(groups)):
            top, stranded, task_count = sent.popleft()
            for number, matches, stages in outcomes:
                self._stages[number].update(stages)
                for match in matches:
                    place = stranded.place(match.start, match.end)
                    codes = stranded.batch.codes[match.start : match.end].copy()
                    finds[place.target].append(_Found(number, place, match, codes))
            self._progress(top.residues / task_count)
            done = (done + 1) % task_count
            if not done:
                for target, is_last in zip(top.targets, top.is_last.tolist(), strict=True):
                    if is_last:
                        yield target, _best_apart(finds.pop(target)) if target in finds else []

    def _model_groups(self) -> list[list[int]]:
        """The numbers of the models that share a task. Long models go first, so that the threads finish together."""
        most = _POSITIONS_IN_REMOTE_TASK if self._settings.scheduler and self._filtered else 0
        groups: list[list[int]] = []
        room = 0
        for number, model in sorted(enumerate(self._models), key=lambda pair: -pair[1].length):
            if model.length > room:
                groups.append([])
                room = most
            groups[-1].append(number)
            room -= model.length
        return groups

    def _batches(self, chunks: Iterable[Chunk], by_target: bool) -> Iterator[tuple[TargetBatch, Floats]]:
        """Each batch, with the search space that is known by then for each of its chunks."""
        settings = self._settings
        longest = max(map(longest_hit, self._models))
        if self._filtered:
            # A filter's window reaches beyond the hit that it holds.
            overlap, step = 2 * longest, settings.step or _FILTERED_STEP
            size = step * min(max(len(self._models) // _MODELS_PER_STEP, _LEAST_STEPS_IN_BATCH), _MOST_STEPS_IN_BATCH)
        else:
            overlap = longest
            size = step = settings.step or max(_UNFILTERED_STEP, 16 * overlap)
        packed = pack(overlapping(chunks, step, overlap), size)
        for top, known in read_ahead(packed, 0 if settings.search_space_mb else _READ_AHEAD, within_target=by_target):
            if by_target:
                lengths = np.array([target.length for target in top.targets]) * len(self._models)
            else:
                lengths = np.full(len(top.targets), known)
            yield (
                top,
                np.full(len(lengths), settings.search_space_mb * 1e6)
                if settings.search_space_mb
                else lengths * float(len(settings.strands)),
            )

    def _on_strands(self, top: TargetBatch, spaces: Floats) -> Iterator[tuple[StrandBatch, float, float]]:
        """What is searched of a batch, each with the tier of its filters in Mb and the least of its search spaces."""
        settings = self._settings
        sizes_mb = np.full(len(spaces), settings.filter_mb) if settings.filter_mb else spaces / 1e6
        tiers = self._tiers_mb[self._tiers_mb[1:].searchsorted(sizes_mb, "right")]
        # Without filters even one short sequence is slow, so each strand gets a thread.
        strand_groups = [settings.strands] if self._filtered else [(strand,) for strand in settings.strands]
        for tier in sorted(set(tiers.tolist())):
            chosen = tiers == tier
            for strands in strand_groups:
                yield StrandBatch(top, chosen, strands), float(tier), float(spaces[chosen].min())

    def _least_bits(self, threshold: Threshold, number: int, space: float) -> float:
        return threshold.least_bits(self._models[number], self._calibrations[number], space)

    def _hits(self, finds: list[_Found], residues: int) -> list[Hit]:
        """What is reported of `finds` in a search space of that many residues, best first."""
        settings = self._settings
        space = settings.search_space_mb * 1e6 if settings.search_space_mb else residues
        hits = [
            Hit(
                model=self._models[number],
                **place._asdict(),
                score_bits=match.score_bits,
                bias_bits=match.bias_bits,
                e_value=e_value(self._calibrations[number], match.score_bits, space),
                inclusion_bits=self._least_bits(settings.include, number, space),
                model_start=match.model_start,
                model_end=match.model_end,
                cut_5=match.truncated_5,
                cut_3=match.truncated_3,
                pass_number=match.pass_number,
                codes=codes,
                parse=match.parse,
            )
            for number, place, match, codes in finds
            if match.score_bits >= self._least_bits(settings.report, number, space)
        ]
        return sorted(hits, key=rank_key)


def _best_apart(finds: list[_Found]) -> list[_Found]:
    """Of one target's finds, those that no better one of their model and strand overlaps. Earlier passes win ties."""

    def rivals(found: _Found) -> tuple[int, int]:
        return found.model_number, -found.place.strand

    kept = []
    for _, members in groupby(sorted(finds, key=lambda found: (rivals(found), found.match.pass_number)), rivals):
        group = list(members)
        spans = [(found.place.start, found.place.end, found.match.score_bits) for found in group]
        kept += [group[number] for number in best_apart(*zip(*spans, strict=True))]
    return kept
