"""A short local Inside search of random sequence. It is measured in operations, so it is the same on any machine."""

from typing import NamedTuple

import numpy as np

from cmkit.calibration.background import stratified_sequence
from cmkit.dp.scan import Scan
from cmkit.dp.scan_tables import operations_per_residue
from cmkit.kernels.arrays import Floats
from cmkit.kernels.scan.semirings import Odds
from cmkit.model.cm import Model
from cmkit.model.lengths import length_limits
from cmkit.parallel import ordered_map

#: The tail is described at these depths, in hits for each residue. The first is where an ECM line's tail starts.
DEPTHS = np.array([750, 3_000, 10_000, 25_000]) / 1e6
#: An effort of 1 is this many operations, about a second's, but no more and no fewer residues than these.
_OPERATIONS, _MOST_RESIDUES, _FEWEST_RESIDUES = 26e9, 480_000, 24_000
#: The tail losses that give each state's least and greatest length. Local ends make the short lengths matter.
_BETAS = (1e-15, 1e-4)
#: Longer hits are left out. A chance local hit is a scrap, however long the model.
_LONGEST = 250
#: All hits of a first, short piece are counted, and show what score is worth keeping in the others.
_PILOT, _CHUNK = 4_000, 32_000


class Sample(NamedTuple):
    """The scores of the best hits, best first, and how many hits of any score there are for each residue."""

    residues: int
    scores: Floats
    hit_rate: float

    def levels(self) -> Floats:
        """The score at each of DEPTHS."""
        return self.scores[self._ranks()]

    def scales(self) -> tuple[Floats, Floats]:
        """1 / lambda between each of DEPTHS and the one before, and the number of hits that each estimate rests on.

        In an exponential tail, the gap below the k-th best score, times k, has the mean 1 / lambda. These products
        are independent, so the estimates are too.
        """
        ranks = self._ranks()
        products = -np.diff(self.scores) * np.arange(1, len(self.scores))
        counts = np.diff(ranks, prepend=0)
        sums = np.diff(np.append(0, np.cumsum(products))[ranks], prepend=0)
        return sums / np.maximum(counts, 1), counts.astype(np.float64)

    def _ranks(self) -> np.ndarray:
        return np.minimum(np.rint(DEPTHS * self.residues).astype(np.int64), len(self.scores)) - 1


def sample_size(model: Model, effort: float) -> tuple[Scan, int]:
    """The scan of a sample, and the residues that it can afford."""
    limits = length_limits(model, _BETAS)
    bands = limits[:, 0, 0], limits[:, 1, 1]
    window = int(np.clip(bands[1][0], 1, _LONGEST))
    scan = Scan(model, Odds(), local=True, window=window, bands=bands, null3=model.null3_omega)
    affordable = min(_OPERATIONS / max(operations_per_residue(scan.tables.nodes), 1), _MOST_RESIDUES)
    return scan, int(max(effort * affordable, _FEWEST_RESIDUES))


def take_sample(model: Model, effort: float, seed: int, cpu: int | None) -> Sample:
    scan, residues = sample_size(model, effort)

    def scores_of(number: int, length: int, least_bits: float) -> Floats:
        return scan.scores(stratified_sequence(length, np.random.default_rng([seed, number])), least_bits)

    pilot, kept = scores_of(0, _PILOT, -np.inf), int(1.5 * DEPTHS[-1] * _PILOT)
    least_bits = pilot[kept] if len(pilot) > kept else -np.inf
    count = -(-(residues - _PILOT) // _CHUNK)
    length = (residues - _PILOT) // count
    others = ordered_map(lambda number: scores_of(number, length, least_bits), range(1, count + 1), cpu)
    scores = np.sort(np.concatenate([pilot[: kept + 1], *others]))[::-1]
    return Sample(_PILOT + count * length, scores, len(pilot) / _PILOT)
