"""cmemit: sequences drawn from models."""

from typing import Any

import click

from cmkit import limits
from cmkit.cli import options
from cmkit.cli.base import Command

_LENGTH = click.IntRange(1, limits.SEQUENCE_LENGTH)


@click.command("cmemit", cls=Command, example="cmemit -N 100 --seed 1 trna.cm > samples.fa")
@click.argument("cmfile", type=options.INPUT)
@click.option("-o", "output", type=options.OUTPUT, default="-", help="Write here instead of standard output.")
@click.option("-N", "count", type=click.IntRange(min=1), default=10, show_default=True, help="Sequences a model.")
@click.option("-u", is_flag=True, expose_value=False, help="Write unaligned FASTA. [default]")
@click.option("-a", "aligned", is_flag=True, help="Write an alignment.")
@click.option("-c", "consensus", is_flag=True, help="Write only the consensus sequence.")
@click.option("-l", "local", is_flag=True, help="Sample from the local model.")
@click.option("-e", "embedding", type=_LENGTH, metavar="N", help="With --iid, embed each in N random residues.")
@click.option("--iid", is_flag=True, expose_value=False, help="With -e, make the four bases equally likely.")
@click.option("--u5p", "truncated_5", is_flag=True, help="Cut each sequence at a random start.")
@click.option("--u3p", "truncated_3", is_flag=True, help="Cut each sequence at a random end.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="Make the run repeatable. [default: 0, any]")
@click.option("--exp", "exponent", type=options.POSITIVE, default=1.0, help="Raise the probabilities to this power.")
@click.option("--rna", is_flag=True, expose_value=False, help="Write U. [default]")
@click.option("--dna", is_flag=True, help="Write T.")
@click.option("--idx", "first_number", type=click.IntRange(min=0), default=1, help="Number the sequences from here.")
@click.option("--outformat", type=options.ALIGNMENT_FORMAT, default="stockholm", help="The format for -a.")
@click.option("--hmmonly", is_flag=True, help="With -c, take the filter HMM's consensus, as without pairs.")
@click.option("--nohmmonly", is_flag=True, help="With -c, never take the filter HMM's consensus.")
@options.refused("cut the alignment afterwards, or use --u5p and --u3p.", "--a5p=", "--a3p=")
@options.refused("-a shows how each sequence was made.", "--tfile=")
@options.exclusive("-u", "-a", "-c")
@options.exclusive("-a", "-c", "-e")
@options.exclusive("-a", "-c", "--u5p")
@options.exclusive("-a", "-c", "--u3p")
@options.exclusive("--rna", "--dna")
@options.exclusive("--hmmonly", "--nohmmonly")
@options.requires("-e", "--iid")
@options.requires("--iid", "-e")
@options.requires("--outformat", "-a")
@options.requires("--hmmonly", "-c")
def command(
    cmfile: str,
    output: str,
    aligned: bool,
    consensus: bool,
    outformat: str,
    hmmonly: bool,
    nohmmonly: bool,
    seed: int,
    **given: Any,
) -> None:
    """Sample sequences from each model in CMFILE."""
    from cmkit.aligning.emitting import EmitSettings
    from cmkit.api.emit import Emitting
    from cmkit.formats.alignments.files import write_alignment
    from cmkit.formats.io.sink import open_output
    from cmkit.formats.models.files import read_models
    from cmkit.formats.sequences.fasta import write_fasta, write_rows
    from cmkit.model.consensus import consensus_letters

    settings = options.settings_from(EmitSettings, given, seed=seed or None)
    if settings.embedding and settings.truncated_5 and settings.truncated_3:
        raise click.UsageError("with -e, a sequence can be cut at only one end.")
    job = Emitting(settings)
    with open_output(output) as stream:
        for model in read_models(cmfile):
            if consensus:
                of_hmm = (hmmonly or not (model.pair_count or nohmmonly)) and model.filter_hmm.consensus
                letters = of_hmm or consensus_letters(model)
                letters = letters.translate(str.maketrans("Uu", "Tt")) if settings.dna else letters
                write_rows([(f"{model.name}-{'hmm' if of_hmm else 'cm'}consensus", "", letters)], stream)
            elif aligned:
                write_alignment(job.aligned(model), stream, outformat)
            else:
                write_fasta(job.unaligned(model), stream, dna=settings.dna)
