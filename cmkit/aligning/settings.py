"""Every option of aligning, declared once. The command's flags are named after these fields."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AlignOptions:
    """`seed_alignment` is the alignment that the model was built from; its rows are included as they stand.
    `matrix_mb` is each thread's memory budget. `scheduler` is the address of a dask scheduler.
    """

    optimal_accuracy: bool = False
    local: bool = True
    truncated: bool = True
    both_strands: bool = False
    posteriors: bool = True
    seed_alignment: Any = None
    match_only: bool = False
    banded: bool = True
    tau: float = 1e-7
    matrix_mb: float = 640.0
    cpu: int | None = None
    scheduler: str | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AlignSettings(AlignOptions):
    """With the options that only the command has."""

    #: Score a fragment as if the model had only the part that it covers: the price of choosing one is refunded.
    free_ends: bool = False
    #: The probabilities of starting an insertion before or after the model, and of going on with one.
    flank_opening: float | None = None
    flank_extending: float | None = None
    #: Copy the structure line of `seed_alignment`.
    seed_structure: bool = False
    mark_missing: bool = False
    dna: bool = False
    keep_parses: bool = False

    @property
    def may_truncate(self) -> bool:
        return self.truncated or self.free_ends
