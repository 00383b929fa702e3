"""Giving models their E-value parameters: what cmcalibrate does."""

from cmkit.api.inputs import Models, as_models
from cmkit.api.options import checked
from cmkit.calibration import lines
from cmkit.calibration.simulation import Simulation
from cmkit.model.cm import Model


@checked
def calibrate(
    models: Models, *, megabases: float | None = None, seed: int = lines.SEED, cpu: int | None = None
) -> list[Model]:
    """The models with new E-value parameters. No file is changed; `write_models` saves them.

    By default they are estimated, in a few seconds each. With `megabases`, they are fitted to a simulation of that
    much random sequence, as Infernal's are to one of 1.6.
    """
    simulation = None if megabases is None else Simulation(megabases=megabases)
    return [
        lines.calibrate(model, effort=lines.THOROUGH, simulation=simulation, seed=seed, cpu=cpu)
        for model in as_models(models)
    ]
