"""A model's filters, as they are set for one search."""

from typing import Literal, NamedTuple

from cmkit.filters.tuning import Limits

#: Where a model's ungapped seeds come from: a scan of its own, or an index of words or panels that it shares.
Seeding = Literal["scan", "index", "panels"]


class Structure(NamedTuple):
    """The structure filter's length bands, by their place in `tuning.STRUCTURES`, and the score that it asks for."""

    bands: int
    least_bits: float


class Cascade(NamedTuple):
    """Up to three ways to the covariance model. A hit needs to pass only one."""

    #: Of the stored HMM, and of the model's own projection.
    limits: Limits
    projected: Limits | None = None
    structure: Structure | None = None
    #: Whether the covariance model also scans the whole target, as under --nohmm.
    exhaustive: bool = False
    #: The score that the first limit asks of an ungapped alignment.
    seed_threshold: int = 0
    #: The score that a word needs if the ungapped filter goes through an index; 0 if it may not.
    word_threshold: int = 0
    #: How many such words a place in random sequence has.
    word_rate: float = 0.0
    #: The share of the model's hits above the threshold that is expected to pass.
    share: float = 1.0

    @property
    def needs_seeds(self) -> bool:
        """Whether every way starts with the ungapped filter."""
        return self.limits.ungapped < 1 and not (self.projected or self.structure or self.exhaustive)


def percent(share: float) -> str:
    """Rounded down, so that only a search without filters claims 100%."""
    return f"{int(100 * share)}%"
