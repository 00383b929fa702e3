"""Every option of a search, declared once. The commands' flags are named after these fields."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Literal, get_args

from cmkit.errors import InputError, require_choice
from cmkit.filters.digest import Digest
from cmkit.limits import matrix_budget_mb
from cmkit.model.cm import Model
from cmkit.searching.matches import PASS_3, PASS_5, PASS_ANYWHERE, PASS_BOTH, PASS_WHOLE
from cmkit.searching.thresholds import Threshold

Preset = Literal["default", "rfam", "mid", "nohmm", "max"]
Cutoff = Literal["GA", "TC", "NC"]

_PASSES = {
    "ends": (PASS_WHOLE, PASS_5, PASS_3, PASS_BOTH),
    "5'": (PASS_WHOLE, PASS_5),
    "3'": (PASS_WHOLE, PASS_3),
    "any": (PASS_WHOLE, PASS_5, PASS_3, PASS_BOTH, PASS_ANYWHERE),
    "inner": (PASS_WHOLE, PASS_ANYWHERE),
    "only": (PASS_ANYWHERE,),
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SearchOptions:
    """e_value=10, score_bits: report hits up to this E-value, or else from this score on.
    include_e_value=0.01, include_score_bits: the same for the hits that are included as significant.
    cutoff: "GA", "TC" or "NC", to report and include by each model's own score in place of those four.
    search_space_mb: the size of the search, in place of the true one.
    preset="default": the filters. From strict to none: "rfam", "default", "mid", "nohmm", "max".
    sensitivity: the share of each model's hits that the default filters must be expected to keep, at any cost.
    local=True: match any part of a model, not only the whole.
    cyk=False: score the best parse, not the sum over all.
    null3=True: correct the covariance model's scores for biased composition.
    hmm_only: score with the HMM alone. By default only a model without base pairs is scored so.
    truncated=True: find RNAs that the end of a sequence cuts short.
    strand: 1 or -1, to search only that one.
    alignments=True: keep each hit's alignment to its model. Without them a search takes less time and memory.
    remove_overlaps=False: drop a hit if a better one of another model overlaps it.
    clans: a clan file, or each model's clan by its name. Only hits of one clan then remove each other.
    cpu, scheduler: the number of threads, or the address of a dask scheduler.
    """

    e_value: float | None = None
    score_bits: float | None = None
    include_e_value: float | None = None
    include_score_bits: float | None = None
    cutoff: Cutoff | None = None
    search_space_mb: float | None = None
    preset: Preset = "default"
    sensitivity: float | None = None
    local: bool = True
    cyk: bool = False
    null3: bool = True
    hmm_only: bool | None = None
    truncated: bool = True
    strand: Literal[1, -1] | None = None
    alignments: bool = True
    remove_overlaps: bool = False
    clans: str | PathLike[str] | Mapping[str, str] | None = None
    cpu: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        require_choice("preset", self.preset, get_args(Preset))
        if self.cutoff is not None:
            require_choice("cutoff", self.cutoff, get_args(Cutoff))
        for names in (("e_value", "score_bits", "cutoff"), ("include_e_value", "include_score_bits", "cutoff")):
            if len(present := [name for name in names if getattr(self, name) is not None]) > 1:
                raise InputError(f"{' and '.join(present)} cannot be used together.", "Choose one.")
        if self.sensitivity is not None and self.preset != "default":
            raise InputError("sensitivity and preset cannot be used together.", "Choose one.")
        if self.hmm_only and (not self.local or self.preset in ("nohmm", "max")):
            cause = "hmm_only cannot be used with local=False, or with a preset that has no HMM."
            raise InputError(cause, "Choose one.")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SearchSettings(SearchOptions):
    """With the options that only the commands have."""

    #: Where a hit may be truncated, as a key of `_PASSES`.
    truncation: str = "ends"
    matrix_mb: float = 512.0
    #: The size of the search for the filters alone.
    filter_mb: float | None = None
    #: P-values that replace a filter's own, by Infernal's option name: F1, F3, hmmF1 and so on.
    p_values: Mapping[str, float] = field(default_factory=dict)
    #: With the HMM alone, report the windows that pass its Forward filter instead of hits.
    windows_only: bool = False
    #: With the HMM alone, whether its filter discounts what an envelope owes to its composition.
    bias_filter: bool = True
    #: With the HMM alone, whether scores are corrected for composition. `null3` is the covariance model's correction.
    null2: bool = True
    #: Whether only hits of one clan compete, if clans are given.
    within_clans: bool = True
    #: Residues between the starts of a long sequence's chunks, in place of the number that suits the filters.
    step: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "matrix_mb", matrix_budget_mb(self.matrix_mb))

    @property
    def has_hmm_filters(self) -> bool:
        return self.preset not in ("nohmm", "max")

    @property
    def passes(self) -> tuple[int, ...]:
        return _PASSES[self.truncation] if self.truncated else (PASS_WHOLE,)

    @property
    def strands(self) -> tuple[int, ...]:
        return (self.strand,) if self.strand else (1, -1)

    @property
    def report(self) -> Threshold:
        """A window has no E-value to be judged by."""
        return Threshold(math.inf if self.windows_only else self.e_value or 10.0, self.score_bits, self.cutoff)

    @property
    def include(self) -> Threshold:
        e_value = math.inf if self.windows_only else self.include_e_value or 0.01
        return Threshold(e_value, self.include_score_bits, self.cutoff)

    def uses_hmm_only(self, model: Model | Digest) -> bool:
        """Whether the filter HMM's own hits are the result. Unless asked for, they are for a model without pairs."""
        if self.hmm_only is not None:
            return self.hmm_only
        return self.has_hmm_filters and self.local and not model.pair_count
