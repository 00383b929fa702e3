"""The cmfetch command."""

import click

from cmkit.cli import options
from cmkit.cli.base import Command
from cmkit.cli.defaults import as_infernal
from cmkit.formats.io.sink import is_stream
from cmkit.formats.models.name_lists import read_keys


@click.command(cls=Command, example="cmfetch Rfam.cm tRNA > trna.cm\ncmfetch -f -o some.cm Rfam.cm accessions.txt")
@click.argument("cmfile", type=options.INPUT)
@click.argument("key", required=False, shell_complete=options.INPUT.shell_complete)
@click.option("-f", "is_file", is_flag=True, help="KEY is a file with a name or an accession on each line.")
@click.option("-o", "output", type=options.OUTPUT, default="-", help="Write here instead of standard output.")
@click.option("-O", "to_key", is_flag=True, help="Write to a file named KEY.")
@click.option("--index", is_flag=True, help="Write CMFILE.ssi for Infernal's cmfetch. This one needs no index.")
@options.exclusive("-o", "-O", "--index")
@options.exclusive("-f", "-O", "--index")
def command(cmfile: str, key: str | None, is_file: bool, output: str, to_key: bool, index: bool) -> None:
    """Take the model whose name or accession is KEY out of CMFILE."""
    if index != (key is None):
        raise click.UsageError("--index takes no KEY." if index else "Missing argument 'KEY'.")
    from cmkit.api.models import fetch_as_infernal, fetch_models, index_models

    if key is None:
        click.echo(f"Indexed {index_models(cmfile)} CMs.\nSSI index written to file {cmfile}.ssi")
        return
    if is_file:
        options.check_files([cmfile, key], [output])
    output = key if to_key else output
    if is_file and as_infernal():
        models = fetch_as_infernal(cmfile, list(read_keys(key)), output)
    else:
        models = fetch_models(cmfile, read_keys(key) if is_file else key, output=output)
    if not is_stream(output):
        click.echo(f"Retrieved {len(models)} CMs." if is_file else f"Retrieved CM {key}.")
