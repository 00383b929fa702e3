"""The cmstat command."""

import sys
from typing import Any

import click

from cmkit.cli import options
from cmkit.cli.base import BANNER, Command

_PROBABILITY = click.FloatRange(0, 1, min_open=True)


def _title(
    e_value: float | None, p_value: float | None, score_bits: float | None, cutoff: str | None, mb: float
) -> str:
    database = f"in a database of size {mb:.6f} Mb"
    if e_value is not None:
        return f"cmsearch bit scores corresponding to E-value of {e_value:g} {database}"
    if p_value is not None:
        return f"bit scores corresponding to P-value of {p_value:g}"
    score = f"{cutoff} bit score thresholds" if cutoff else f"a bit score of {score_bits:.2f} "
    return f"cmsearch E-values corresponding to {score} {database}"


@click.command(cls=Command, example="cmstat Rfam.cm\ncmstat --key tRNA -E 0.01 -Z 9.3 Rfam.cm")
@click.argument("cmfile", type=options.INPUT)
@click.option("-E", "e_value", type=options.POSITIVE, metavar="X", help="Print the bit scores of this E-value.")
@click.option("-P", "p_value", type=_PROBABILITY, metavar="X", help="Print the bit scores of this P-value.")
@click.option("-T", "score_bits", type=float, metavar="X", help="Print the E-values of this bit score.")
@click.option("--cut_ga", "cutoff", flag_value="GA", help="Print the E-values of each model's GA cutoff.")
@click.option("--cut_tc", "cutoff", flag_value="TC", help="Print the E-values of each model's TC cutoff.")
@click.option("--cut_nc", "cutoff", flag_value="NC", help="Print the E-values of each model's NC cutoff.")
@click.option("-Z", "mb", type=options.POSITIVE, default=10.0, metavar="MB", help="The search space. [default: 10]")
@click.option("--key", metavar="KEY", help="Only the model with this name or accession.")
@click.option("--hmmonly", is_flag=True, help="Describe each model's filter HMM.")
@click.option("--nohmmonly", is_flag=True, help="Describe the covariance model even if it has no base pairs.")
@options.exclusive("-E", "-P", "-T", "--cut_ga", "--cut_tc", "--cut_nc")
@options.exclusive("--hmmonly", "--nohmmonly")
def command(cmfile: str, mb: float, key: str | None, hmmonly: bool, nohmmonly: bool, **threshold: Any) -> None:
    """Print a line of figures for each model in CMFILE."""
    from cmkit.api.models import fetch_models, summarise_models
    from cmkit.formats.reports.model_table import write_summaries, write_thresholds

    models = cmfile if key is None else fetch_models(cmfile, key)
    hmm_only = hmmonly if hmmonly or nohmmonly else None
    summaries = summarise_models(models, search_space_mb=mb, hmm_only=hmm_only, **threshold)
    sys.stdout.write(f"# cmstat :: display summary statistics for CMs\n{BANNER}\n#{' -' * 36}\n")
    if all(value is None for value in threshold.values()):
        write_summaries(summaries, sys.stdout)
    else:
        title, with_cutoff = _title(mb=mb, **threshold), threshold["cutoff"] is not None
        write_thresholds(summaries, sys.stdout, title=title, hmm_only=hmmonly, with_cutoff=with_cutoff)
