"""cmmotif: the structural motifs that RNAs share."""

import click

from cmkit.cli import options
from cmkit.cli.base import Command
from cmkit.cli.progress import progress
from cmkit.log import logger


@click.command("cmmotif", cls=Command, example="cmmotif -o found utrs.fa\ncmsearch found/motif1.cm genome.fa")
@click.argument("seqs", type=options.INPUT)
@click.option(
    "-o", "output", required=True, metavar="DIR", type=click.Path(readable=False), help="The folder to write to."
)
@click.option("--background", type=options.INPUT, help="RNAs that are not expected to hold the motif.")
@click.option(
    "--motifs", type=click.IntRange(1, 20), default=3, show_default=True, metavar="N", help="Report up to N motifs."
)
@click.option(
    "--seed", type=click.IntRange(min=0), default=0, show_default=True, metavar="N", help="Seed the random choices."
)
@options.cpu
def command(seqs: str, output: str, background: str | None, motifs: int, seed: int, cpu: int | None) -> None:
    """Find a short structure that the RNAs in SEQS share.

    SEQS holds plain sequences, or sequences with structures from RNAfold, RNAsubopt or Stockholm. DIR gets
    motifs.tsv, report.html and, best first, motif1.sto, motif1.cm and motif1.svg.
    """
    from cmkit.api.motif import find_motifs_with
    from cmkit.formats.reports.motifs import verdict

    with progress("finding motifs", 1) as advance:
        found = find_motifs_with(seqs, output, background, motifs, seed, cpu, advance)
    logger.info(verdict(found))
