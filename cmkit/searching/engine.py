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
from cmkit.filters.digest import Digest
from cmkit.kernels.arrays import Floats
from cmkit.model.evalues import e_value
from cmkit.parallel import ordered_map
from cmkit.searching.batching import Place, StrandBatch, TargetBatch, overlapping, pack, read_ahead
from cmkit.searching.hits import Hit, Result, Target, rank_key
from cmkit.searching.matches import Match
from cmkit.searching.planning import Plan, calibration_for, least_bits, tiers_mb
from cmkit.searching.settings import SearchSettings
from cmkit.searching.worker import Task, Worker

_READ_AHEAD = 10_000_000
#: Residues between the cuts of a long sequence, with HMM filters and without.
_FILTERED_STEP, _UNFILTERED_STEP = 1 << 18, 1 << 14
#: Many models make many tasks of any batch, and a large batch spreads the cost of preparing them and fills the lanes
#: of the late filters. So a batch has a step for each model up to the first figure, and then one for each 50 up to
#: the second.
_BATCH_STEPS = 16, 32
#: A long model's few windows take as long one at a time as a vector of them does. So there is also a step for each so
#: many residues of the longest hit.
_LONGEST_PER_STEP = 400


class _Found(NamedTuple):
    model_number: int
    place: Place
    match: Match
    codes: Codes


class Engine:
    """A search of one stream. `progress` is told of each further amount of the targets' residues that is done."""

    def __init__(
        self, digests: list[Digest], settings: SearchSettings, progress: Callable[[float], object] = lambda _: None
    ) -> None:
        self._digests = digests
        self._settings = settings
        self._progress = progress
        self._filtered = settings.has_hmm_filters
        #: Targets of one tier share a batch.
        self._tiers_mb = np.array(tiers_mb(settings))
        self._plans: dict[float, Plan] = {}
        self._stages: dict[int, Counter[str]] = defaultdict(Counter)
        #: Each model's least expected sensitivity in any tier so far.
        self.shares = [1.0] * len(digests)

    def by_model(self, chunks: Iterable[Chunk]) -> list[Result]:
        """The hits of each model. The search space is all the targets."""
        by_model: list[list[_Found]] = [[] for _ in self._digests]
        count = residues = 0
        for target, finds in self._search(chunks, by_target=False):
            count += 1
            residues += target.length
            for found in finds:
                by_model[found.model_number].append(found)
        residues *= len(self._settings.strands)
        return [
            Result(
                digest.model, self._hits(finds, residues), count, residues, self._stages[number], [self.shares[number]]
            )
            for number, (digest, finds) in enumerate(zip(self._digests, by_model, strict=True))
        ]

    def by_target(self, chunks: Iterable[Chunk]) -> Iterator[Result]:
        """The hits of each target, as soon as it is done. The search space is that target, once for each model."""
        for target, finds in self._search(chunks, by_target=True):
            residues = target.length * len(self._settings.strands)
            yield Result(target, self._hits(finds, residues * len(self._digests)), 1, residues, Counter(), self.shares)

    def _tier_of(self, spaces: Floats) -> Floats:
        sizes_mb = np.full(len(spaces), self._settings.filter_mb) if self._settings.filter_mb else spaces / 1e6
        return self._tiers_mb[self._tiers_mb[1:].searchsorted(sizes_mb, "right")]

    def _plan(self, tier_mb: float) -> Plan:
        if tier_mb not in self._plans:
            plan = self._plans[tier_mb] = Plan(self._digests, self._settings, tier_mb)
            self.shares = [min(share, cascade.share) for share, cascade in zip(self.shares, plan.cascades, strict=True)]
        return self._plans[tier_mb]

    def _search(self, chunks: Iterable[Chunk], by_target: bool) -> Iterator[tuple[Target, list[_Found]]]:
        """Each target with what was found in it, in the order of the input."""
        settings, report = self._settings, self._settings.report
        #: For each task in flight: its batch on the top strand and as searched, and how many tasks the former has.
        sent: deque[tuple[TargetBatch, StrandBatch, int]] = deque()

        def tasks() -> Iterator[Task]:
            for top, spaces in self._batches(chunks, by_target):
                work = [
                    (stranded, plan, space, group)
                    for stranded, plan, space in self._on_strands(top, spaces)
                    for group in plan.groups(len(stranded.batch.codes))
                ]
                for stranded, plan, space, (numbers, seeding) in work:
                    sent.append((top, stranded, len(work)))
                    models = {
                        n: (plan.cascades[n], least_bits(self._digests[n], settings, report, space)) for n in numbers
                    }
                    yield Task(stranded.batch, models, seeding)

        finds: dict[Target, list[_Found]] = defaultdict(list)
        done = 0
        worker = Worker(self._digests, settings)
        ahead = len(self._digests) if self._filtered else 0
        for outcomes in ordered_map(
            worker, tasks(), settings.cpu, settings.scheduler, ahead=ahead, is_brief=worker.is_brief
        ):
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

    def _batches(self, chunks: Iterable[Chunk], by_target: bool) -> Iterator[tuple[TargetBatch, Floats]]:
        """Each batch, with the search space that is known by then for each of its chunks."""
        settings = self._settings
        longest = max(digest.longest for digest in self._digests)
        if self._filtered:
            # A filter's window reaches beyond the hit that it holds.
            overlap, step = 2 * longest, settings.step or _FILTERED_STEP
            count, (few, most) = len(self._digests), _BATCH_STEPS
            size = step * min(max(count, 2, longest // _LONGEST_PER_STEP), few + count // 50, most)
        else:
            overlap = longest
            size = step = settings.step or max(_UNFILTERED_STEP, 16 * overlap)
        packed = pack(overlapping(chunks, step, overlap), size)
        for top, known in read_ahead(packed, 0 if settings.search_space_mb else _READ_AHEAD, within_target=by_target):
            if by_target:
                lengths = np.array([target.length for target in top.targets]) * len(self._digests)
            else:
                lengths = np.full(len(top.targets), known)
            yield (
                top,
                np.full(len(lengths), settings.search_space_mb * 1e6)
                if settings.search_space_mb
                else lengths * float(len(settings.strands)),
            )

    def _on_strands(self, top: TargetBatch, spaces: Floats) -> Iterator[tuple[StrandBatch, Plan, float]]:
        """What is searched of a batch, each with the plan of its tier and the least of its search spaces."""
        settings = self._settings
        tiers = self._tier_of(spaces)
        # Without filters even one short sequence is slow, so each strand gets a thread.
        strand_groups = [settings.strands] if self._filtered else [(strand,) for strand in settings.strands]
        for tier in sorted(set(tiers.tolist())):
            chosen = tiers == tier
            for strands in strand_groups:
                yield StrandBatch(top, chosen, strands), self._plan(tier), float(spaces[chosen].min())

    def _hits(self, finds: list[_Found], residues: int) -> list[Hit]:
        """What is reported of `finds` in a search space of that many residues, best first."""
        settings, report, include = self._settings, self._settings.report, self._settings.include
        space = settings.search_space_mb * 1e6 if settings.search_space_mb else residues
        hits = [
            Hit(
                model=self._digests[number].model,
                **place._asdict(),
                score_bits=match.score_bits,
                bias_bits=match.bias_bits,
                e_value=e_value(calibration_for(self._digests[number], settings), match.score_bits, space),
                inclusion_bits=least_bits(self._digests[number], settings, include, space),
                model_start=match.model_start,
                model_end=match.model_end,
                cut_5=match.truncated_5,
                cut_3=match.truncated_3,
                pass_number=match.pass_number,
                codes=codes,
                parse=match.parse,
            )
            for number, place, match, codes in finds
            if match.score_bits >= least_bits(self._digests[number], settings, report, space)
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
