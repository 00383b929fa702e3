"""The four E-value lines of a model, estimated from a short sample or fitted to a full simulation."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from cmkit.calibration.predictor import features_of, installed_predictor
from cmkit.calibration.sample import sample_size, take_sample
from cmkit.calibration.simulation import Simulation, simulate, simulation_cost
from cmkit.dp.scan_tables import operations_per_residue
from cmkit.errors import InputError
from cmkit.model.cm import Model

SEED = 181
#: The effort when E-values are all that is asked for. Beside building or searching, it is 1.
THOROUGH = 4.0
#: For forecasts: what a core does in a second, and what Python and the kernels take before any work.
_SAMPLE_SPEED, _SIMULATION_SPEED, _START_SECONDS, _START_BYTES = 25e9, 12e9, 0.25, 45e6


class Cost(NamedTuple):
    seconds: float
    memory_bytes: float


def calibrate(
    model: Model,
    *,
    effort: float = 1.0,
    simulation: Simulation | None = None,
    seed: int = SEED,
    cpu: int | None = None,
    advance: Callable[[float], object] = lambda share: None,
) -> Model:
    """The model with new lines. `effort` scales an estimate's sample; `advance` is told each share that is done."""
    if simulation:
        return simulate(model, simulation, seed, cpu, advance)
    sample = take_sample(model, effort, seed, cpu)
    if len(sample.scores) < 2:
        raise InputError(f"the model {model.name} matches no random sequence at all, so it can have no E-values.")
    advance(1)
    return replace(model, calibrations=installed_predictor().lines(features_of(model, sample), sample))


def predict_cost(model: Model, effort: float, simulation: Simulation | None, threads: int) -> Cost:
    """What `calibrate` takes on a typical machine."""
    if simulation:
        operations, thread_bytes = simulation_cost(model, simulation)
        seconds = operations / _SIMULATION_SPEED
    else:
        scan, residues = sample_size(model, effort)
        seconds, thread_bytes = (
            residues * operations_per_residue(scan.tables.nodes) / _SAMPLE_SPEED,
            scan.memory_bytes(),
        )
    return Cost(_START_SECONDS + seconds / threads, _START_BYTES + threads * thread_bytes)
