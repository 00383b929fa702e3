"""What one search task is given, and what it finds. A task is one model against one batch."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from cmkit.alphabet import Codes
from cmkit.kernels.arrays import Indices
from cmkit.model.parse import Parse

#: Infernal's passes: whole hits; cut at the 5' end, the 3' end or both ends of a sequence; cut anywhere; HMM only.
PASS_WHOLE, PASS_5, PASS_3, PASS_BOTH, PASS_ANYWHERE, PASS_HMM = range(1, 7)


@dataclass(frozen=True)
class Settings:
    """How hits are found and scored."""

    preset: Literal["default", "rfam", "mid", "nohmm", "max"] = "default"
    glocal: bool = False
    #: Final scores are CYK's, not Inside's.
    cyk: bool = False
    null3: bool = True
    #: None searches with the HMM alone only if the model has no base pairs.
    hmm_only: bool | None = None
    passes: tuple[int, ...] = (PASS_WHOLE, PASS_5, PASS_3, PASS_BOTH)
    #: Whether each match needs its parse.
    alignments: bool = True
    matrix_mb: float = 512.0
    #: With the HMM alone, report the windows that pass its Forward filter instead of hits.
    windows_only: bool = False
    #: With the HMM alone, whether its filter discounts what an envelope owes to its composition.
    bias_filter: bool = True
    #: P-values that replace a filter's own, by Infernal's option name: F1, F3, hmmF1 and so on.
    thresholds: dict[str, float] = field(default_factory=dict)

    @property
    def has_hmm_filters(self) -> bool:
        return self.preset not in ("nohmm", "max")


@dataclass(frozen=True, eq=False)
class Batch:
    """Pieces of sequence laid end to end. Each is one strand, read 5' to 3', of a sequence or of a part of one."""

    codes: Codes
    #: Piece p is codes[edges[p] : edges[p + 1]].
    edges: Indices
    #: For each piece, whether its 5' and its 3' edge is an end of the sequence, where a hit may be truncated.
    has_start: NDArray[np.bool_]
    has_end: NDArray[np.bool_]


@dataclass(frozen=True, eq=False, slots=True)
class Match:
    """A hit within a batch. Matches of different envelopes or passes may overlap."""

    #: The residues are batch.codes[start:end].
    start: int
    end: int
    #: The score after the composition correction, and that correction.
    score_bits: float
    bias_bits: float
    #: The consensus positions [model_start, model_end).
    model_start: int
    model_end: int
    pass_number: int
    cut_5: bool = False
    cut_3: bool = False
    #: Of the hit's own residues, with posteriors. Always there if the settings ask for alignments.
    parse: Parse | None = None
