"""Which hits are reported, and which of those are included as significant."""

from typing import NamedTuple

from cmkit.errors import InputError
from cmkit.filters.digest import Digest


class Threshold(NamedTuple):
    """The model's own `cutoff` (GA, TC or NC) if one is named, or else a score if one is given, or else an E-value."""

    e_value: float
    score_bits: float | None = None
    cutoff: str | None = None

    def check(self, model: Digest) -> None:
        if self.cutoff is not None and self.cutoff not in model.cutoffs:
            raise InputError(
                f"the model {model.name} has no {self.cutoff} cutoff.",
                f"Add a {self.cutoff} line to it, or set the threshold as an E-value (-E) or a score (-T).",
            )
