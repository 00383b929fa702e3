"""Giving models their E-value parameters: what cmcalibrate does."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from cmkit.api.inputs import Models, as_models
from cmkit.api.options import taking
from cmkit.calibration import lines
from cmkit.calibration.simulation import Simulation
from cmkit.model.cm import Model


@dataclass(frozen=True, kw_only=True)
class CalibrateOptions:
    """By default they are estimated, in a few seconds each. With `megabases`, they are fitted to a simulation of that
    much random sequence, as Infernal's are to one of 1.6.
    """

    megabases: float | None = None
    seed: int = lines.SEED
    cpu: int | None = None


@dataclass(frozen=True, kw_only=True)
class CalibrateSettings(CalibrateOptions):
    """With the options that only the command has."""

    #: Other fields of `Simulation`. Any of them calls for one.
    shaping: dict[str, Any] = field(default_factory=dict)

    @property
    def simulation(self) -> Simulation | None:
        fields: dict[str, Any] = self.shaping | ({} if self.megabases is None else {"megabases": self.megabases})
        return Simulation(**fields) if fields else None


def calibrate_each(
    models: Models, settings: CalibrateSettings, advance: Callable[[float], object] = lambda _: None
) -> Iterator[Model]:
    """The function below and the command both go through this. `advance` is told each share of a model that is done."""
    simulation, seed, cpu = settings.simulation, settings.seed, settings.cpu
    for model in as_models(models):
        yield lines.calibrate(model, effort=lines.THOROUGH, simulation=simulation, seed=seed, cpu=cpu, advance=advance)


@taking(CalibrateOptions, CalibrateSettings)
def calibrate(models: Models, settings: CalibrateSettings) -> list[Model]:
    """The models with new E-value parameters. No file is changed; `write_models` saves them."""
    return list(calibrate_each(models, settings))
