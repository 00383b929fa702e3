"""A model made ready for one search."""

from functools import cached_property

from cmkit.dp.tables import Tables
from cmkit.filters.tables import FilterTables
from cmkit.kernels.arrays import Floats
from cmkit.model.cm import Model
from cmkit.searching.scan import Scans, scans_of
from cmkit.searching.settings import SearchSettings


class Query:
    """Cheap to make, since a stage's tables are made when something first reaches it. Safe to share among threads."""

    def __init__(self, model: Model, settings: SearchSettings) -> None:
        self.model, self.settings = model, settings
        self.hmm_only = settings.uses_hmm_only(model)
        self.filters = FilterTables(model)

    @cached_property
    def tables(self) -> Tables:
        """For the banded kernels."""
        return Tables(self.model, self.settings.local)

    @cached_property
    def hmm_tables(self) -> tuple[Floats, Floats]:
        """For hits of the filter HMM alone."""
        return self.filters.profile.posterior_tables("local")

    @cached_property
    def scans(self) -> Scans:
        return scans_of(self.model, self.settings)
