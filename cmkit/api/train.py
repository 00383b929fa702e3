"""Learning a family."""

import os
from dataclasses import replace
from typing import Literal

from cmkit.api.inputs import Alignments, Models, Sequences, as_family, as_model, naming_file, paths_in
from cmkit.api.options import checked
from cmkit.building.builder import name_from_path
from cmkit.building.settings import BuildSettings, PriorName, StructureSource, Weighting
from cmkit.sequences import Alignment
from cmkit.training.trainer import Training, TrainSettings, train_model


@checked
def train(
    sequences: Sequences | Alignments,
    *,
    init: Models | None = None,
    name: str | None = None,
    structure: StructureSource = "given",
    fix_structure: bool = False,
    viterbi: bool = False,
    prior: PriorName = "mixture",
    weighting: Weighting = "position",
    effective: float | Literal["entropy", "all"] | None = None,
    starts: int = 3,
    iterations: int = 30,
    seed: int = 1,
    calibrate: bool = True,
    cpu: int | None = None,
) -> Training:
    """Learn a model, an alignment and a consensus structure from related RNAs, aligned or not.

    Training starts from the `init` model if there is one, or else from the alignment, or else from nothing, `starts`
    times. `fix_structure` trains only the probabilities; `viterbi` counts only each sequence's best parse. `prior` is
    "mixture", "laplace", or "none" for maximum likelihood; with the last two, `effective` is "all" unless it is given.
    `iterations` limits each stage. The other options mean what they do in `build`.
    """
    build = BuildSettings(
        name=name,
        structure=structure,
        prior=prior,
        weighting=weighting,
        effective=default_effective(prior) if effective is None else effective,
        calibrate=calibrate,
        cpu=cpu,
    )
    settings = TrainSettings(
        fix_structure=fix_structure, viterbi=viterbi, starts=starts, most_iterations=iterations, seed=seed
    )
    return train_with(sequences, init, build, settings)


def default_effective(prior: PriorName) -> Literal["entropy", "all"]:
    """Scaling the counts would change what plus-one and maximum likelihood mean, so there it must be asked for."""
    return "all" if prior in ("laplace", "none") else "entropy"


def train_with(
    sequences: Sequences | Alignments, init: Models | None, build: BuildSettings, settings: TrainSettings
) -> Training:
    source, first = as_family(sequences), None if init is None else as_model(init)
    if not (build.name or first or isinstance(source, Alignment)) and (paths := paths_in(sequences)):
        build = replace(build, name=name_from_path(os.fspath(paths[0])))
    with naming_file(sequences):
        return train_model(source, build, settings, first)
