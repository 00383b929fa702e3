"""Aligning many sequences to one model, in order, on threads or on a cluster."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

from cmkit.aligning.aligner import Aligner
from cmkit.aligning.layout import Row, row_of
from cmkit.aligning.settings import AlignSettings
from cmkit.alphabet import Codes, reverse_complement
from cmkit.dp.banding import longest_banded
from cmkit.dp.posteriors import HmmPosteriors
from cmkit.dp.tables import ANY_PART, Tables
from cmkit.errors import InputError
from cmkit.kernels.codes import MODE_L, MODE_R, MODE_T
from cmkit.limits import matrix_budget_mb
from cmkit.model.cm import Parameters
from cmkit.model.parse import Parse
from cmkit.names import Warnings
from cmkit.parallel import batches, ordered_map
from cmkit.sequences import Sequence

AnyModel = TypeVar("AnyModel", bound=Parameters)

#: A sequence that scores less than this for each residue has its other strand looked at.
_WEAK_BITS_PER_RESIDUE = 0.5
#: The lead at which the other strand is reported.
_FAR_BETTER_BITS = 10.0
#: The lead under the profile HMM at which the other strand is not worth aligning.
_DECISIVE_BITS = 30.0
#: Residues in one task on threads, and on a cluster.
_TASK_RESIDUES, _CLUSTER_TASK_RESIDUES = 1_000, 10_000


@dataclass(frozen=True, slots=True)
class SequenceScore:
    """How one sequence fits the model."""

    name: str
    length: int
    #: The consensus positions [model_start, model_end), from the first that holds a residue to the last.
    model_start: int
    model_end: int
    #: Whether the RNA is cut short at its 5' and at its 3' end.
    cut_5: bool
    cut_3: bool
    score_bits: float
    mean_posterior: float | None
    #: -1 if the reverse complement was aligned, else 1.
    strand: int
    seconds: float = field(compare=False)


class Outcome(NamedTuple):
    row: Row
    score: SequenceScore
    #: The score of the reverse complement, where that was not aligned but had to be looked at.
    reverse_bits: float
    parse: Parse | None


def align_each(
    model: Parameters,
    sequences: Iterable[Sequence],
    settings: AlignSettings,
) -> Iterator[Outcome]:
    """Align sequences as they are read, and warn of those that seem to be the wrong way round."""
    warnings = Warnings(None)
    tasks = batches(sequences, len, _CLUSTER_TASK_RESIDUES if settings.scheduler else _TASK_RESIDUES)
    for outcomes in ordered_map(
        _Worker(model, replace(settings, seed_alignment=None)), tasks, settings.cpu, settings.scheduler
    ):
        for outcome in outcomes:
            if outcome.reverse_bits > max(outcome.score.score_bits, 0) + _FAR_BETTER_BITS:
                warnings.add(
                    f"{outcome.score.name} scores {outcome.score.score_bits:.1f} bits, but {outcome.reverse_bits:.1f}"
                    " reverse-complemented; --both-strands turns it round"
                )
            yield outcome


def with_flank_inserts(model: AnyModel, opening: float, extending: float) -> AnyModel:
    """The model with other probabilities of starting an insertion before or after it, and of going on with one.

    As in Infernal 1.1.5, the first node's match state gets 3/4 of what is left, and its other states share the rest.
    """
    transitions = model.transitions.copy()
    for state, to_inserts in enumerate(([opening, opening], [extending, opening], [extending])):
        if sum(to_inserts) >= 1:
            raise InputError("the probabilities of a flank's insertions add up to 1 or more.", "Give smaller ones.")
        others = model.tree.child_count[state] - len(to_inserts) - 1
        onward = [0.75, *[0.25 / others] * others] if others else [1.0]
        row = [*to_inserts, *((1 - sum(to_inserts)) * share for share in onward)]
        transitions[state, : len(row)] = row
    return replace(model, transitions=transitions)


class _Worker:
    """Aligns a group of sequences. Threads share one."""

    def __init__(self, model: Parameters, settings: AlignSettings) -> None:
        self._model, self._settings = model, settings
        self._aligner = Aligner(
            model,
            local=settings.local,
            truncated=settings.may_truncate,
            banded=settings.banded,
            tau=settings.tau,
            matrix_mb=settings.matrix_mb,
        )
        self._profile_tables = Tables(model, local=True)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Worker, (self._model, self._settings)

    def __call__(self, group: list[Sequence]) -> list[Outcome]:
        return [self._align(sequence) for sequence in group]

    def _align(self, sequence: Sequence) -> Outcome:
        settings, started = self._settings, time.perf_counter()
        refund = math.log2(self._model.length * (self._model.length + 1) / 2) if settings.free_ends else 0.0
        reverse_bits, aligned = -math.inf, sequence
        if settings.both_strands:
            aligned, parse = self._better_strand(sequence)
        else:
            parse = self._parse(sequence)
            if parse.score_bits < _WEAK_BITS_PER_RESIDUE * len(sequence):
                reverse_bits = self._reverse_bits(sequence.codes)
        row = row_of(self._model.tree, aligned, parse)
        score = SequenceScore(
            sequence.name,
            len(sequence),
            *row.span,
            parse.mode in (MODE_R, MODE_T),
            parse.mode in (MODE_L, MODE_T),
            parse.score_bits + refund,
            None if parse.posteriors is None else float(parse.posteriors.sum()) / max(len(sequence), 1),
            1 if aligned is sequence else -1,
            time.perf_counter() - started,
        )
        return Outcome(row, score, reverse_bits + refund, parse if settings.keep_parses else None)

    def _parse(self, sequence: Sequence) -> Parse:
        settings = self._settings
        return self._aligner.parse(
            sequence.codes,
            optimal_accuracy=settings.optimal_accuracy,
            posteriors=settings.posteriors,
            name=sequence.name,
        )

    def _better_strand(self, sequence: Sequence) -> tuple[Sequence, Parse]:
        description = f"{sequence.description} (reverse complement)".lstrip()
        turned = Sequence(sequence.name, reverse_complement(sequence.codes), description)
        lead = self._profile_bits(sequence.codes) - self._profile_bits(turned.codes)
        strands = [sequence] if lead > _DECISIVE_BITS else [turned] if lead < -_DECISIVE_BITS else [sequence, turned]
        return max(((strand, self._parse(strand)) for strand in strands), key=lambda both: both[1].score_bits)

    def _reverse_bits(self, codes: Codes) -> float:
        """The score of the reverse complement, unless the profile HMM finds it no better than chance or `codes`."""
        turned = reverse_complement(codes)
        profile_bits = self._profile_bits(turned)
        if profile_bits <= 0 or profile_bits <= self._profile_bits(codes):
            return -math.inf
        if self._settings.optimal_accuracy:
            return self._aligner.inside_bits(turned)
        return self._aligner.parse(turned, posteriors=False).score_bits

    def _profile_bits(self, codes: Codes) -> float:
        """A quick score without base pairs, of any part of the model against any part of the sequence."""
        tables = self._profile_tables
        longest = longest_banded(tables, matrix_budget_mb(self._settings.matrix_mb) * 1e6)
        starts = range(0, max(len(codes), 1), longest)
        return max(
            HmmPosteriors(tables, codes[start : start + longest].copy(), ANY_PART).score_bits for start in starts
        )
