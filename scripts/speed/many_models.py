"""Time the annotation of genomes with more and more models, on one thread and on two.

    python scripts/speed/many_models.py RFAM_FOLDER GENOME... --models 45 --models 180

RFAM_FOLDER holds calibrated models, at any depth. Those of up to 600 columns are taken in a random order, and again
under new names if more are asked for than there are. Run it on an otherwise idle machine, after `cmkit compile`.
"""

import random
import sys
import tempfile
from dataclasses import replace
from itertools import cycle, islice
from pathlib import Path

import click
from benchmark import SCAN, table_rows, timed

import cmkit

LONGEST = 600


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("genomes", nargs=-1, required=True, type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--models", "counts", multiple=True, default=(45, 180, 717), help="May be given several times.")
@click.option("--threads", multiple=True, default=(1, 2), help="May be given several times.")
def main(folder: Path, genomes: tuple[Path, ...], counts: tuple[int, ...], threads: tuple[int, ...]) -> None:
    paths = sorted((*folder.rglob("RF*.cm"), *folder.rglob("RF*.cm.gz")))
    random.Random(1).shuffle(paths)
    pool = [model for path in paths for model in cmkit.read_models(path) if model.length <= LONGEST]
    click.echo("| models | target | Mb | threads | seconds | peak MB | hits |\n|---|---|---|---|---|---|---|")
    for count in counts:
        with tempfile.TemporaryDirectory() as scratch:
            models, table = f"{scratch}/models.cm", f"{scratch}/hits.tbl"
            chosen = enumerate(islice(cycle(pool), count))
            cmkit.write_models([replace(one, name=f"{one.name}.{n}", accession=None) for n, one in chosen], models)
            timed([sys.executable, "-m", "cmkit", "cmpress", models], max(threads))
            for genome in genomes:
                megabases = sum(map(len, cmkit.read_sequences(genome))) / 1e6
                for cores in threads:
                    options = [*SCAN.split(), "--cpu", str(cores), "--tblout", table]
                    seconds, peak_mb = timed([sys.executable, "-m", "cmkit", *options, models, str(genome)], cores)
                    figures = f"{seconds:.2f} | {peak_mb:.0f} | {len(table_rows(table))}"
                    click.echo(f"| {count} | {genome.name} | {megabases:.1f} | {cores} | {figures} |")


if __name__ == "__main__":
    main()
