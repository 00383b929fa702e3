"""What a search needs of a model until something passes its first filter. Pressed files store it."""

import os
import zlib
from functools import cache
from typing import Any

import numpy as np

from cmkit.filters.profile import Profile
from cmkit.filters.tables import FilterTables, longest_hit
from cmkit.filters.tuning import STRUCTURES
from cmkit.kernels.arrays import Floats, NDArray, Singles
from cmkit.kernels.hmm.lanes import Bytes
from cmkit.kernels.runtime.cache import package_digest
from cmkit.lazy import cached_property
from cmkit.model.cm import Calibration, Model, Tail
from cmkit.model.evalues import hmm_calibration


@cache
def recipe_checksum() -> int:
    """Of the code that makes and stores a digest. One that was stored by other code might give other results."""
    package, checksum = os.path.dirname(os.path.dirname(__file__)), zlib.crc32(package_digest())
    for folder in ("filters", "formats/models", "model"):
        for name in sorted(name for name in os.listdir(f"{package}/{folder}") if name.endswith(".py")):
            with open(f"{package}/{folder}/{name}", "rb", buffering=0) as file:
                checksum = zlib.crc32(file.read(), checksum)
    return checksum


class Digest:
    """Each table is made, and its code imported, when it is first needed. Safe to share among threads."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.name, self.cutoffs, self.is_calibrated = model.name, model.cutoffs, bool(model.calibrations)
        self.length, self.longest = model.length, longest_hit(model)
        self.pair_count, self.state_count = model.pair_count, model.tree.state_count
        #: Kept here by `fitting.cutoff_cascade`.
        self.cutoff_fits: dict[str, list[float]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Digest, (self.model,)

    @cached_property
    def calibrations(self) -> dict[str, Calibration]:
        return self.model.calibrations

    @cached_property
    def hmm_calibration(self) -> Calibration:
        return hmm_calibration(self.model)

    @cached_property
    def ungapped_tail(self) -> Tail:
        return self.model.filter_hmm.msv

    @cached_property
    def ungapped_table(self) -> Bytes:
        return Profile(self.model.filter_hmm).ungapped_table

    @cached_property
    def word_table(self) -> Bytes:
        return Profile(self.model.filter_hmm).word_table

    @cached_property
    def word_rates(self) -> Singles:
        from cmkit.kernels.hmm.words import word_rates

        return word_rates(self.word_table).astype(np.float32)

    @cached_property
    def sample_scores(self) -> NDArray[np.float16]:
        """What the filters make of the model's samples: see `filters.samples`."""
        from cmkit.filters.samples import filter_scores, fitting_samples

        return filter_scores(FilterTables(self.model), fitting_samples(self.model))

    @cached_property
    def projected_tails(self) -> Floats:
        from cmkit.filters.projected import projected_tails

        return projected_tails(self.model)

    @cached_property
    def projected_scores(self) -> NDArray[np.float16]:
        """The same with the model's own projection as the HMM."""
        from cmkit.filters.projected import projected_hmm
        from cmkit.filters.samples import filter_scores, fitting_samples

        tables = FilterTables(self.model, projected_hmm(self.model, self.projected_tails))
        return filter_scores(tables, fitting_samples(self.model))

    @cached_property
    def structure_costs(self) -> Floats:
        """Nanoseconds for a residue, with each of the structure filter's bands."""
        from cmkit.filters.structure import coarse_model, nanoseconds_per_residue

        return np.array([nanoseconds_per_residue(coarse_model(self.model, beta)) for beta, _ in STRUCTURES])

    @cached_property
    def structure_scores(self) -> NDArray[np.float16]:
        """[bands, samples], in bits."""
        from cmkit.filters.samples import fitting_samples
        from cmkit.filters.structure import coarse_model, structure_peaks

        batch = fitting_samples(self.model).batch
        peaks = [structure_peaks(coarse_model(self.model, beta), batch, batch.chunks()) for beta, _ in STRUCTURES]
        return np.array(peaks, dtype=np.float16)

    def unload(self) -> None:
        """Let go of the model, if it can be read again."""

    def tables(self) -> dict[str, NDArray[Any]]:
        """Those that have been made so far."""
        return {name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)}
