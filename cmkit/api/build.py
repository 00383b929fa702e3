"""Models from alignments."""

from typing import Literal

from cmkit.api.inputs import Alignments, as_alignments
from cmkit.api.options import checked
from cmkit.building.builder import build_model
from cmkit.building.settings import BuildSettings, StructureSource, Weighting
from cmkit.formats.alignments.files import only_alignment
from cmkit.model.cm import Model


@checked
def build(
    alignment: Alignments,
    *,
    name: str | None = None,
    structure: StructureSource = "given",
    hand: bool = False,
    symfrac: float = 0.5,
    fragthresh: float = 0.5,
    weighting: Weighting = "position",
    effective: float | Literal["entropy", "all"] = "entropy",
    entropy_bits: float | None = None,
    calibrate: bool = True,
    cpu: int | None = None,
) -> Model:
    """Build a model, E-values included, from one alignment or from one sequence with its dot-bracket line.

    `structure` is "given" (the annotation, or failing that "infer"), "infer", "mi" or "none". `hand` takes the
    consensus columns from the RF line. `effective` is the total weight of the sequences: a number, "all", or
    "entropy" for the one that gives `entropy_bits` a position.
    """
    settings = BuildSettings(
        name=name,
        structure=structure,
        hand=hand,
        symfrac=symfrac,
        fragthresh=fragthresh,
        weighting=weighting,
        effective=effective,
        entropy_bits=entropy_bits,
        calibrate=calibrate,
        cpu=cpu,
    )
    return build_model(only_alignment(as_alignments(alignment, check_structure=structure == "given")), settings)
