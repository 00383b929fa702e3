"""Models from alignments: what cmbuild does."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from cmkit.api.inputs import Alignments, as_alignments
from cmkit.api.options import taking
from cmkit.building.builder import assemble_model, default_name
from cmkit.building.family import Family, prepare_family
from cmkit.building.settings import BuildOptions, BuildSettings
from cmkit.errors import InputError
from cmkit.formats.alignments.files import only_alignment
from cmkit.model.cm import Model
from cmkit.sequences import Alignment


def alignments_to_build(given: Alignments, settings: BuildSettings) -> Iterator[Alignment]:
    return as_alignments(given, check_structure=settings.structure == "given")


def build_each(alignments: Iterable[Alignment], common: BuildSettings) -> Iterator[tuple[Model, Family]]:
    """Each alignment's model, and the family as it saw it. The function below and the command both go through this."""
    for number, alignment in enumerate(alignments, 1):
        settings = common
        if number > 1 and common.name:
            cause = "-n names one model, and a second alignment starts here."
            raise InputError(cause, "Name each with a #=GF ID line instead.", alignment.path, alignment.line)
        if number > 1 and not alignment.note("ID"):
            settings = replace(common, name=f"{default_name(alignment)}-{number}")
        if settings.refine:
            from cmkit.training.trainer import refine_alignment

            family, counts = refine_alignment(alignment, settings)
        else:
            family = prepare_family(alignment, settings)
            counts = family.count(settings)
        yield assemble_model(family, counts, settings), family


def with_consensus_as_reference(model: Model) -> Model:
    hmm = replace(model.filter_hmm, reference=model.consensus)
    return replace(model, reference=model.consensus, filter_hmm=hmm)


@taking(BuildOptions, BuildSettings)
def build(alignment: Alignments, settings: BuildSettings) -> Model:
    """Build a model, E-values included, from one alignment or from one sequence with its dot-bracket line."""
    model, _ = next(build_each([only_alignment(alignments_to_build(alignment, settings))], settings))
    return model
