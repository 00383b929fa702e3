"""One pass over the targets with every model. cmsearch and cmscan differ only in what they call a query.

The search space sets the filters and the least score of a reported hit, but a stream's size is known only at its end.
So each block is searched in the space that is known a fixed distance ahead of it. That space never exceeds the final
one, so no reportable hit is lost, and it depends on the input alone: not on threads, files or pipes.
"""

from bisect import bisect_left
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import NamedTuple

import numpy as np

from cmkit.alphabet import Codes
from cmkit.filters.settings import Match, Settings
from cmkit.filters.stages import longest_hit
from cmkit.filters.tuning import filter_limits
from cmkit.kernels.arrays import Floats
from cmkit.model.cm import Calibration, Model
from cmkit.model.evalues import calibration_of, e_value, hmm_calibration
from cmkit.parallel import ordered_map
from cmkit.pieces import Piece
from cmkit.searching.blocks import Block, Part, Place, cut, pack, read_ahead
from cmkit.searching.hits import Hit, Result, Target, rank_key
from cmkit.searching.pipeline import uses_hmm_only
from cmkit.searching.searcher import Searcher, Task
from cmkit.searching.thresholds import Threshold

#: Sizes of the search space from which filters may tighten. The first stands for all smaller ones.
_SIZES_MB = (1, 2, 20, 200, 2000, 20_000)
_READ_AHEAD = 10_000_000
#: Residues between the cuts of a long sequence, with HMM filters and without.
_FILTERED_STEP, _UNFILTERED_STEP = 1 << 18, 1 << 14
#: Many models make many tasks of any block, and a large block spreads the cost of preparing them.
_MODELS_PER_STEP, _LEAST_STEPS_IN_BLOCK, _MOST_STEPS_IN_BLOCK = 25, 2, 32
#: On a cluster, a batch travels with models of about this many consensus positions in all.
_POSITIONS_IN_REMOTE_TASK = 10_000


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Everything about a search but its models and targets."""

    settings: Settings = field(default_factory=Settings)
    report: Threshold = Threshold(10.0)
    include: Threshold = Threshold(0.01)
    strands: tuple[int, ...] = (1, -1)
    #: The search space in place of the true one: for E-values and filters, and for the filters alone.
    z_mb: float | None = None
    filter_mb: float | None = None
    cpu: int | None = None
    scheduler: str | None = None
    #: Residues between the cuts of a long sequence, in place of the number that suits the filters.
    step: int | None = None


class _Found(NamedTuple):
    model_number: int
    place: Place
    match: Match
    codes: Codes


class Engine:
    """A search of one stream. `progress` is told of each further amount of the targets' residues that is done."""

    def __init__(self, models: list[Model], plan: Plan, progress: Callable[[float], object] = lambda _: None) -> None:
        for model in models:
            plan.report.check(model)
        self._models = models
        self._plan = plan
        self._progress = progress
        self._calibrations = [self._calibration(model) for model in models]
        self._filtered = plan.settings.has_hmm_filters
        by_limits = groupby(_SIZES_MB, lambda size: filter_limits(plan.settings, size, hmm_only=False))
        #: The sizes at which the filters change. Targets of one tier share a batch.
        self._tiers_mb = np.array([next(sizes) for _, sizes in by_limits])
        self._stages: list[Counter[str]] = [Counter() for _ in models]

    def by_model(self, pieces: Iterable[Piece]) -> list[Result]:
        """The hits of each model. The search space is all the targets."""
        by_model: list[list[_Found]] = [[] for _ in self._models]
        count = residues = 0
        for target, finds in self._search(pieces, by_target=False):
            count += 1
            residues += target.length
            for found in finds:
                by_model[found.model_number].append(found)
        residues *= len(self._plan.strands)
        return [
            Result(model, self._hits(finds, residues), count, residues, stages)
            for model, finds, stages in zip(self._models, by_model, self._stages, strict=True)
        ]

    def by_target(self, pieces: Iterable[Piece]) -> Iterator[Result]:
        """The hits of each target, as soon as it is done. The search space is that target, once for each model."""
        for target, finds in self._search(pieces, by_target=True):
            residues = target.length * len(self._plan.strands)
            yield Result(target, self._hits(finds, residues * len(self._models)), 1, residues, Counter())

    def _calibration(self, model: Model) -> Calibration:
        settings = self._plan.settings
        if uses_hmm_only(model, settings):
            return hmm_calibration(model)
        return calibration_of(model, glocal=settings.glocal, cyk=settings.cyk)

    def _search(self, pieces: Iterable[Piece], by_target: bool) -> Iterator[tuple[Target, list[_Found]]]:
        """Each target with what was found in it, in the order of the input."""
        plan, groups = self._plan, self._model_groups()
        #: For each task in flight: its block and part, and how many tasks that block has.
        sent: deque[tuple[Block, Part, int]] = deque()

        def tasks() -> Iterator[Task]:
            for block, spaces in self._blocks(pieces, by_target):
                parts = list(self._parts(block, spaces))
                for part, z_mb, space in parts:
                    for group in groups:
                        sent.append((block, part, len(parts) * len(groups)))
                        yield Task(part.batch, z_mb, {n: self._least_bits(plan.report, n, space) for n in group})

        finds: dict[Target, list[_Found]] = defaultdict(list)
        done = 0
        searcher = Searcher(self._models, plan.settings)
        for outcomes in ordered_map(searcher, tasks(), plan.cpu, plan.scheduler, ahead=len(groups)):
            block, part, task_count = sent.popleft()
            for number, matches, stages in outcomes:
                self._stages[number].update(stages)
                for match in matches:
                    place = part.place(match.start, match.end)
                    codes = part.batch.codes[match.start : match.end].copy()
                    finds[place.target].append(_Found(number, place, match, codes))
            self._progress(block.residues / task_count)
            done = (done + 1) % task_count
            if not done:
                for target, is_last in zip(block.targets, block.is_last.tolist(), strict=True):
                    if is_last:
                        yield target, _best_apart(finds.pop(target)) if target in finds else []

    def _model_groups(self) -> list[list[int]]:
        """The numbers of the models that share a task. Long models go first, so that the threads finish together."""
        most = _POSITIONS_IN_REMOTE_TASK if self._plan.scheduler and self._filtered else 0
        groups: list[list[int]] = []
        room = 0
        for number, model in sorted(enumerate(self._models), key=lambda pair: -pair[1].length):
            if model.length > room:
                groups.append([])
                room = most
            groups[-1].append(number)
            room -= model.length
        return groups

    def _blocks(self, pieces: Iterable[Piece], by_target: bool) -> Iterator[tuple[Block, Floats]]:
        """Each block, with the search space that is known by then for each of its segments."""
        plan = self._plan
        longest = max(map(longest_hit, self._models))
        if self._filtered:
            # A filter's window reaches beyond the hit that it holds.
            overlap, step = 2 * longest, plan.step or _FILTERED_STEP
            size = step * min(max(len(self._models) // _MODELS_PER_STEP, _LEAST_STEPS_IN_BLOCK), _MOST_STEPS_IN_BLOCK)
        else:
            overlap = longest
            size = step = plan.step or max(_UNFILTERED_STEP, 16 * overlap)
        blocks = pack(cut(pieces, step, overlap), size)
        for block, known in read_ahead(blocks, 0 if plan.z_mb else _READ_AHEAD, within_target=by_target):
            if by_target:
                lengths = np.array([target.length for target in block.targets]) * len(self._models)
            else:
                lengths = np.full(len(block.targets), known)
            yield block, np.full(len(lengths), plan.z_mb * 1e6) if plan.z_mb else lengths * float(len(plan.strands))

    def _parts(self, block: Block, spaces: Floats) -> Iterator[tuple[Part, float, float]]:
        """The batches of a block, each with the tier of its filters in Mb and the least of its search spaces."""
        plan = self._plan
        sizes_mb = np.full(len(spaces), plan.filter_mb) if plan.filter_mb else spaces / 1e6
        tiers = self._tiers_mb[self._tiers_mb[1:].searchsorted(sizes_mb, "right")]
        # Without filters even one short sequence is slow, so each strand gets a thread.
        strand_groups = [plan.strands] if self._filtered else [(strand,) for strand in plan.strands]
        for tier in sorted(set(tiers.tolist())):
            chosen = tiers == tier
            for strands in strand_groups:
                yield Part(block, chosen, strands), float(tier), float(spaces[chosen].min())

    def _least_bits(self, threshold: Threshold, number: int, space: float) -> float:
        return threshold.least_bits(self._models[number], self._calibrations[number], space)

    def _hits(self, finds: list[_Found], residues: int) -> list[Hit]:
        """What is reported of `finds` in a search space of that many residues, best first."""
        plan = self._plan
        space = plan.z_mb * 1e6 if plan.z_mb else residues
        hits = [
            Hit(
                model=self._models[number],
                **place._asdict(),
                score_bits=match.score_bits,
                bias_bits=match.bias_bits,
                e_value=e_value(self._calibrations[number], match.score_bits, space),
                inclusion_bits=self._least_bits(plan.include, number, space),
                model_start=match.model_start,
                model_end=match.model_end,
                cut_5=match.cut_5,
                cut_3=match.cut_3,
                pass_number=match.pass_number,
                codes=codes,
                parse=match.parse,
            )
            for number, place, match, codes in finds
            if match.score_bits >= self._least_bits(plan.report, number, space)
        ]
        return sorted(hits, key=rank_key)


def _best_apart(finds: list[_Found]) -> list[_Found]:
    """Of one target's finds, best first, those that share no residue with a kept one of their model and strand."""

    def rivals(found: _Found) -> tuple[int, int]:
        return found.model_number, -found.place.strand

    def order(found: _Found) -> tuple[float, ...]:
        return *rivals(found), -found.match.score_bits, found.place.start, found.place.end, found.match.pass_number

    kept = []
    for _, group in groupby(sorted(finds, key=order), rivals):
        taken: list[tuple[int, int]] = []
        for found in group:
            start, end = found.place.start, found.place.end
            at = bisect_left(taken, (end,))
            if at == 0 or taken[at - 1][1] <= start:
                taken.insert(at, (start, end))
                kept.append(found)
    return kept
