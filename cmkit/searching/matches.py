"""What a search finds within one batch, and the passes in which it looks."""

from typing import NamedTuple

from cmkit.model.parse import Parse

#: Infernal's passes: whole hits; truncated at the 5' end, the 3' end or both ends of a sequence; truncated anywhere;
#: HMM only.
PASS_WHOLE, PASS_5, PASS_3, PASS_BOTH, PASS_ANYWHERE, PASS_HMM = range(1, 7)


class Match(NamedTuple):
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
    truncated_5: bool = False
    truncated_3: bool = False
    #: Of the hit's own residues, with posteriors. Always there if the settings ask for alignments.
    parse: Parse | None = None
