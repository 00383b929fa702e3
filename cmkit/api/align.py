"""Aligning sequences to a model: what cmalign does."""

from dataclasses import dataclass

from cmkit.aligning.job import AlignSettings, SequenceScore, align_each
from cmkit.aligning.seed import NO_SEED, Seed, assemble, seed_of
from cmkit.api.inputs import Alignments, Models, Sequences, as_alignments, as_model, as_sequences
from cmkit.api.options import checked
from cmkit.formats.alignments.files import only_alignment
from cmkit.model.cm import Model
from cmkit.sequences import Alignment


@dataclass(frozen=True)
class AlignResult:
    alignment: Alignment
    #: One for each sequence that was aligned, in order. They follow the rows of `seed_alignment`, which have none.
    scores: list[SequenceScore]


@checked
def align(
    model: Models,
    sequences: Sequences,
    *,
    optimal_accuracy: bool = False,
    local: bool = True,
    truncated: bool = True,
    both_strands: bool = False,
    posteriors: bool = True,
    seed_alignment: Alignments | None = None,
    match_only: bool = False,
    banded: bool = True,
    tau: float = AlignSettings.tau,
    matrix_mb: float = AlignSettings.matrix_mb,
    cpu: int | None = None,
    scheduler: str | None = None,
) -> AlignResult:
    """Align sequences to one model, by CYK unless `optimal_accuracy`.

    `seed_alignment` is the alignment that the model was built from; its rows are included as they stand.
    `matrix_mb` is each thread's memory budget. `scheduler` is the address of a dask scheduler.
    """
    settings = AlignSettings(
        optimal_accuracy=optimal_accuracy,
        local=local,
        truncated=truncated,
        both_strands=both_strands,
        posteriors=posteriors,
        banded=banded,
        tau=tau,
        matrix_mb=matrix_mb,
    )
    model = as_model(model)
    seed = read_seed(model, seed_alignment)
    outcomes = list(align_each(model, as_sequences(sequences), settings, cpu, scheduler))
    alignment = assemble(model, seed, [outcome.row for outcome in outcomes], match_only=match_only)
    return AlignResult(alignment, [outcome.score for outcome in outcomes])


def read_seed(model: Model, given: Alignments | None, keep_structure: bool = False) -> Seed:
    if given is None:
        return NO_SEED
    return seed_of(model, only_alignment(as_alignments(given, check_structure=keep_structure)), keep_structure)
