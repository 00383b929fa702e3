"""Calibration by full simulation: an exponential is fitted to the best chance hits of each kind of score."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from cmkit.calibration.background import SEQUENCE_LENGTH, draw_bases, genomic_sequence
from cmkit.dp.scan import LEAST_SURE_BITS, Scan
from cmkit.dp.scan_tables import operations_per_residue
from cmkit.errors import InputError
from cmkit.kernels.arrays import Floats
from cmkit.kernels.scan.semirings import BestBits, Odds, Semiring, SummedBits
from cmkit.model.cm import Calibration, Model
from cmkit.model.lengths import length_bands
from cmkit.parallel import ordered_map

#: The hits in a megabase that form the fitted tail, as in Infernal.
LOCAL_TAIL, GLOCAL_TAIL = 750, 250
#: The greatest slope, for tails whose scores are all alike.
_STEEPEST = 20.0


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """How to calibrate by full simulation. The defaults are Infernal's."""

    megabases: float = 1.6
    #: The hits in a megabase that are fitted; or, if `tail_share` is given, that share of all hits.
    local_tail: int = LOCAL_TAIL
    glocal_tail: int = GLOCAL_TAIL
    tail_share: float | None = None
    #: The tail loss of the length bands; None searches without bands.
    beta: float | None = 1e-15
    null3: bool = True
    #: Whether bases come from the model's null, instead of from a model of genomes.
    from_null: bool = False

    def __post_init__(self) -> None:
        if not 0.01 <= self.megabases <= 160:
            raise InputError(f"a simulation of {self.megabases:g} Mb is out of range.", "Choose from 0.01 to 160 Mb.")
        if min(self.local_tail, self.glocal_tail) < 1 or not (self.tail_share is None or 0 < self.tail_share <= 1):
            raise InputError("the tail to fit is empty, or more than all hits.")
        if self.beta is not None and not 1e-30 <= self.beta <= 0.5:
            raise InputError(f"a tail loss of {self.beta:g} is out of range.", "Choose from 1e-30 to 0.5.")

    @property
    def sequence_count(self) -> int:
        return round(self.megabases * 1e6 / SEQUENCE_LENGTH)


def tail_line(slope: float, tail_start: float, residues: int, hits: int, tail_hits: int) -> Calibration:
    """The line by which `tail_hits` of the hits in that many residues reach `tail_start`."""
    tail_mass = tail_hits / hits
    return Calibration(slope, tail_start + math.log(tail_mass) / slope, tail_start, residues, hits, tail_mass)


def simulate(
    model: Model, simulation: Simulation, seed: int, cpu: int | None, advance: Callable[[float], object]
) -> Model:
    """The model with simulated lines. `advance` is told each share of the work that has been done."""
    residues = simulation.sequence_count * SEQUENCE_LENGTH
    lines: dict[str, Calibration] = {}

    def scores_of(scan: Scan, number: int) -> Floats:
        rng = np.random.default_rng([seed, number])
        if simulation.from_null:
            return scan.scores(draw_bases(model.null[None], np.zeros(SEQUENCE_LENGTH, dtype=np.int64), rng))
        return scan.scores(genomic_sequence(rng))

    for mode in ("LC", "GC", "LI", "GI"):
        semiring: Semiring = BestBits() if mode[1] == "C" else Odds()
        # Inside is never below CYK, so CYK's tail tells whether odds will do.
        if mode == "GI" and lines["GC"].tail_start < LEAST_SURE_BITS:
            semiring = SummedBits()
        scan, found = _scan_for(model, simulation, semiring, local=mode[0] == "L"), []
        for scores in ordered_map(partial(scores_of, scan), range(simulation.sequence_count), cpu):
            found.append(scores.astype(np.float32))
            advance(1 / (4 * simulation.sequence_count))
        scores = np.concatenate(found)
        wanted = (simulation.local_tail if mode[0] == "L" else simulation.glocal_tail) * residues / 1e6
        if simulation.tail_share is not None:
            wanted = simulation.tail_share * len(scores)
        if len(scores) < 2:
            cause = f"{residues:,} random residues hold too few hits of {model.name} for a fit."
            raise InputError(cause, "Simulate more with -L, or calibrate without a simulation.")
        count = min(max(round(wanted), 2), len(scores))
        tail = np.partition(scores, -count)[-count:].astype(np.float64)
        slope = 1 / max(float(tail.mean() - tail.min()), 1 / _STEEPEST)
        lines[mode] = tail_line(slope, float(tail.min()), residues, len(scores), count)
    return replace(model, calibrations=lines)


def simulation_cost(model: Model, simulation: Simulation) -> tuple[float, int]:
    """The operations of all four searches, and the bytes that a thread needs."""
    scan = _scan_for(model, simulation, Odds(), local=True)
    return 4 * simulation.megabases * 1e6 * operations_per_residue(scan.tables.nodes), scan.memory_bytes()


def _scan_for(model: Model, simulation: Simulation, semiring: Semiring, local: bool) -> Scan:
    bands = None if simulation.beta is None else length_bands(model, simulation.beta)
    omega = model.null3_omega if simulation.null3 else 0.0
    return Scan(model, semiring, local=local, window=min(model.window, SEQUENCE_LENGTH), bands=bands, null3=omega)
