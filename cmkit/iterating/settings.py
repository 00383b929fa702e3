"""Every option of an iterated search, declared once."""

from dataclasses import dataclass, replace
from os import PathLike
from typing import Literal

from cmkit.errors import require_choice
from cmkit.searching.settings import SearchOptions, SearchSettings


@dataclass(frozen=True, kw_only=True)
class IterateOptions(SearchOptions):
    """rounds=15: the most rounds.
    structure="given": keep the query's structure if it has one; "infer" learns one in any case; "none" uses no pairs.
    mask_repeats=True: let simple repeats in the query, such as a poly(A) tail, score nothing.
    checkpoint: a folder in which each round is saved, so that the same call goes on after the last one.
    The other keywords are those of `search`.
    """

    rounds: int = 15
    structure: Literal["given", "infer", "none"] = "given"
    mask_repeats: bool = True
    checkpoint: str | PathLike[str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("structure", self.structure, ("given", "infer", "none"))


@dataclass(frozen=True, kw_only=True)
class IterateSettings(IterateOptions, SearchSettings):
    """With the options that only the command has."""

    def with_scores(self, report_bits: float, include_bits: float) -> "IterateSettings":
        """With these two thresholds in place of any others."""
        unset = replace(self, e_value=None, include_e_value=None, cutoff=None)
        return replace(unset, score_bits=report_bits, include_score_bits=include_bits)
