"""A model made ready for one search."""

from typing import TYPE_CHECKING

from cmkit.dp.tables import Tables
from cmkit.filters.digest import Digest
from cmkit.filters.tables import FilterTables
from cmkit.kernels.arrays import Floats
from cmkit.lazy import cached_property
from cmkit.model.cm import Model
from cmkit.model.scores import pairing_bits
from cmkit.searching.settings import SearchSettings

if TYPE_CHECKING:
    from cmkit.searching.scan import Scans


class Query:
    """Cheap to make, since a stage's tables are made when something first reaches it. Safe to share among threads."""

    def __init__(self, digest: Digest, settings: SearchSettings) -> None:
        self.digest, self.settings = digest, settings
        self.hmm_only = settings.uses_hmm_only(digest)

    @cached_property
    def model(self) -> Model:
        return self.digest.model

    @cached_property
    def filters(self) -> FilterTables:
        return FilterTables(self.model)

    @cached_property
    def projected_filters(self) -> FilterTables:
        from cmkit.filters.projected import projected_hmm

        return FilterTables(self.model, projected_hmm(self.model, self.digest.projected_tails))

    @cached_property
    def tables(self) -> Tables:
        """For the banded kernels."""
        return Tables(self.model, self.settings.local)

    @cached_property
    def pairing_bits(self) -> float:
        """What the model's pairs add on average to the scores of their columns."""
        emissions = self.model.emissions[self.tables.is_pair]
        return float((emissions * pairing_bits(emissions)).sum())

    @cached_property
    def hmm_tables(self) -> tuple[Floats, Floats]:
        """For hits of the filter HMM alone."""
        return self.filters.profile.posterior_tables("local")

    @cached_property
    def scans(self) -> "Scans":
        from cmkit.searching.scan import Scans

        return Scans(self.model, self.settings)
