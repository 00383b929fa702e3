"""Make the example in data/ from a genome: a stretch of it, the tRNAs in the rest, aligned, and one of them.

    python scripts/make_example.py RF00005.sto NC_008253.fna.gz data

The first argument, Rfam's tRNA seed, serves only to find and align the genes. The genome is E. coli 536, which
Debian ships in bowtie-examples.
"""

from dataclasses import replace
from pathlib import Path

import click

import cmkit

STRETCH = 50_000


@click.command(help=__doc__)
@click.argument("seed", type=click.Path(exists=True))
@click.argument("genome_file", type=click.Path(exists=True))
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
def main(seed: str, genome_file: str, folder: Path) -> None:
    model = cmkit.build(seed)
    (genome,) = cmkit.read_sequences(genome_file)
    accession = genome.name.strip("|").split("|")[-1]
    hits = sorted(cmkit.search(model, [genome], e_value=1e-6), key=lambda hit: hit.start)

    def within(start: int) -> list[cmkit.Hit]:
        return [hit for hit in hits if start <= hit.start and hit.end <= start + STRETCH]

    start = max(range(0, len(genome) - STRETCH, 10_000), key=lambda at: len({hit.residues for hit in within(at)}))
    seen = {hit.residues for hit in within(start)}
    genes = []
    for hit in hits:
        if hit.residues not in seen:
            seen.add(hit.residues)
            first, last = (hit.start + 1, hit.end)[:: hit.strand]
            genes.append(cmkit.Sequence(f"{accession}/{first}-{last}", hit.residues))

    alignment = cmkit.align(model, genes, local=False, truncated=False, posteriors=False).alignment
    notes = [("ID", "tRNA"), ("DE", "tRNA genes of Escherichia coli 536, found and aligned by cmkit")]
    alignment = replace(alignment, file_notes=notes, column_notes={"SS_cons": alignment.column_notes["SS_cons"]})
    cmkit.write_alignments(alignment, folder / "trna.sto")
    cmkit.write_sequences(genes[0], folder / "query.fa")
    description = f"Escherichia coli 536, {accession} from {start + 1} to {start + STRETCH}"
    stretch = cmkit.Sequence("stretch", genome.residues[start : start + STRETCH], description)
    cmkit.write_sequences(stretch, folder / "genome.fa", dna=True)
    click.echo(f"{len(genes)} aligned tRNAs; {len(within(start))} others in {description}")


if __name__ == "__main__":
    main()
