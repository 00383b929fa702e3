"""cmtrain: a family learnt by EM."""

from dataclasses import replace
from typing import Any

import click

from cmkit.building.settings import BuildSettings
from cmkit.cli import build_options, options
from cmkit.cli.base import Command, command_line

_COUNT = click.IntRange(min=1)


@click.command("cmtrain", cls=Command, example="cmtrain -O family.sto family.cm homologs.fa")
@click.argument("cmfile", type=options.OUTPUT)
@click.argument("seqfile", type=options.INPUT)
@click.option("-O", "aligned", type=options.OUTPUT, help="Save the final alignment, as Stockholm.")
@click.option("--init", type=options.INPUT, help="Start from this model.")
@click.option("--fix-structure", is_flag=True, help="Keep the columns and pairs; train only the probabilities.")
@click.option("--viterbi", is_flag=True, help="Count only each sequence's best parse.")
@click.option("--map", "laplace", is_flag=True, help="Add one to each count, instead of using Dirichlet mixtures.")
@click.option("--ml", is_flag=True, help="Add nothing to the counts: maximum likelihood.")
@click.option("--starts", type=_COUNT, default=3, show_default=True, help="Fresh starts from unaligned sequences.")
@click.option("--iterations", type=_COUNT, default=30, show_default=True, help="The most for each stage.")
@click.option("--seed", type=click.IntRange(min=0), default=1, show_default=True, help="Decides the starts.")
@build_options.shared
@options.exclusive("--map", "--ml")
def command(
    cmfile: str,
    seqfile: str,
    aligned: str | None,
    init: str | None,
    fix_structure: bool,
    viterbi: bool,
    laplace: bool,
    ml: bool,
    starts: int,
    iterations: int,
    seed: int,
    force: bool,
    **values: Any,
) -> None:
    """Learn a model, an alignment and a structure from the related RNAs in SEQFILE, and write the model to CMFILE.

    SEQFILE holds unaligned sequences, or an alignment with or without a structure.
    """
    from cmkit.api.train import default_effective, train_with
    from cmkit.formats.alignments.files import write_alignment
    from cmkit.formats.io.sink import OutputGroup
    from cmkit.formats.models.files import write_model
    from cmkit.training.trainer import TrainSettings

    build_options.refuse_to_replace(cmfile, force)
    if laplace or ml:
        values["prior"] = "none" if ml else "laplace"
        is_scaled = not options.given_options().isdisjoint(("--eent", "--eset", "--ere", "--esigma", "--emaxseq"))
        values.update({} if is_scaled else {"effective": default_effective(values["prior"])})
    settings = TrainSettings(
        fix_structure=fix_structure, viterbi=viterbi, starts=starts, most_iterations=iterations, seed=seed
    )
    trained = train_with(seqfile, init, options.settings_from(BuildSettings, values), settings)
    with OutputGroup() as outputs:
        model = replace(trained.model, commands=(command_line(),))
        write_model(model, outputs.open(cmfile))
        if aligned:
            write_alignment(trained.alignment, outputs.open(aligned))
