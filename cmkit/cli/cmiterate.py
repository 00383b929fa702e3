"""cmiterate: from one sequence to its family."""

import os
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import click

from cmkit.cli import options
from cmkit.cli.base import Command, command_line
from cmkit.cli.options import INPUT, OUTPUT, switch
from cmkit.cli.search_options import shared_options


@click.command(
    cls=Command, example="cmiterate -A family.sto --cmout family.cm --tblout hits.tbl query.fa genomes.fa.gz"
)
@click.argument("cmfile", type=INPUT, metavar="QUERY")
@click.argument("seqfile", type=INPUT, metavar="TARGETS")
@click.option("-N", "rounds", type=click.IntRange(min=1), metavar="N", help="Stop after N rounds. [default: 15]")
@click.option("-A", "alignment", type=OUTPUT, metavar="FILE", help="Write the query and the included hits, aligned.")
@click.option("--a3m", type=OUTPUT, metavar="FILE", help="Write them as A3M, in the columns of the query.")
@click.option("--cmout", type=OUTPUT, metavar="FILE", help="Save the model of the last round.")
@click.option("--checkpoint", type=click.Path(), metavar="DIR", help="Save each round here, and go on from the last.")
@switch("--infer-ss", "Learn the structure even if the query has one.", structure="infer")
@switch("--noss", "Use no base pairs.", structure="none")
@switch("--keep-repeats", "Let simple repeats in the query score.", mask_repeats=False)
@options.exclusive("--infer-ss", "--noss")
@shared_options
def command(alignment: str | None, a3m: str | None, cmout: str | None, **given: Any) -> None:
    """Find the relatives of each QUERY in TARGETS: search, train on the included hits, and repeat until none is new.

    QUERY holds sequences, with or without structures, or alignments, or models. Outputs are of the last round.
    """
    from cmkit.api.iterate import Iterating
    from cmkit.cli.progress import progress
    from cmkit.cli.search_outputs import Outputs
    from cmkit.cli.search_run import search_settings
    from cmkit.errors import InputError
    from cmkit.formats.alignments.files import write_alignment
    from cmkit.formats.io.sink import OutputGroup, is_standard_output
    from cmkit.formats.models.files import write_model
    from cmkit.iterating.settings import IterateSettings

    if given["windows_only"]:
        raise click.UsageError("--trmF3 gives no hits to train on.")
    paths = {"pfam" if given["notextw"] else "stockholm": alignment, "a3m": a3m, "cm": cmout}
    if any(map(is_standard_output, paths.values())):
        given["report"] = given["report"] or os.devnull
    with OutputGroup() as group:
        outputs = Outputs("cmiterate", SimpleNamespace(**given, alignment=None), group)
        streams = {kind: group.open(path) for kind, path in paths.items() if path}
        settings = search_settings(given, outputs.need_alignments or bool(alignment or a3m), IterateSettings)
        job = Iterating(given["cmfile"], settings)
        if a3m and len(job.queries) > 1:
            cause = f"--a3m writes one family, and here are {len(job.queries)} queries."
            raise InputError(cause, "Give one at a time, or use -A.", given["cmfile"])
        with progress("searching", None, "nt") as advance:
            search, results, families = job.run(given["seqfile"], advance)
        outputs.write_by_model(search, results)
        for family in families:
            for kind, stream in streams.items():
                if kind == "cm":
                    write_model(replace(family.model, commands=(command_line(),)), stream)
                else:
                    write_alignment(family.alignment, stream, kind)
        outputs.finish()
