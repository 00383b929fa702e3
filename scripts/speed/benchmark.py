"""Race cmkit against Infernal, as whole commands, and compare what they find.

    python scripts/speed/benchmark.py RFAM_FOLDER GENOME [JOB]...

RFAM_FOLDER holds, at any depth, calibrated models (RF00005.cm or .cm.gz) and seed alignments (RF00005.sto) named by
accession. Some jobs name their families; the others draw them at random. Run it on an otherwise idle machine,
after `cmkit compile`.
"""

import os
import random
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import chdir
from dataclasses import dataclass
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

import click

import cmkit
from cmkit.alphabet import encode
from cmkit.formats.sequences.fasta import write_fasta

TRNA, SSU, LSU = "RF00005", "RF00177", "RF02541"
BACTERIAL = [TRNA, "RF00001", "RF00010", "RF00174"]
SIGNIFICANT = 1e-4


class Timing(NamedTuple):
    seconds: float
    peak_mb: float


class Outcome(NamedTuple):
    theirs: Timing
    ours: Timing
    agreement: str


def timed(argv: list[str], cores: int) -> Timing:
    """Run a command on its first cores."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    start = time.perf_counter()
    process = subprocess.Popen(argv, stdout=subprocess.DEVNULL, preexec_fn=lambda: os.sched_setaffinity(0, allowed))
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise click.ClickException(f"{' '.join(argv)} failed")
    return Timing(time.perf_counter() - start, usage.ru_maxrss / 1000)


def table_rows(path: str) -> list[list[str]]:
    return [line.split() for line in Path(path).read_text().splitlines() if not line.startswith("#")]


def compare_hits(theirs: list[list[str]], ours: list[list[str]]) -> str:
    """How many of Infernal's significant hits we have, and at how many our score is within 1 bit or 1%."""

    def overlap(one: list[str], other: list[str]) -> bool:
        (a, b), (c, d) = (sorted(map(int, row[7:9])) for row in (one, other))
        return (one[0], one[2], one[9]) == (other[0], other[2], other[9]) and a <= d and c <= b

    wanted = [row for row in theirs if float(row[15]) <= SIGNIFICANT]
    gaps = [[abs(float(row[14]) - float(hit[14])) for row in ours if overlap(row, hit)] for hit in wanted]
    close = sum(min(own, default=1e9) <= max(1, float(hit[14]) / 100) for own, hit in zip(gaps, wanted, strict=True))
    return f"{sum(map(bool, gaps))} of {len(wanted)} hits, {close} with its score"


@dataclass
class Race:
    """Works in the current folder."""

    models: dict[str, Path]
    seeds: dict[str, Path]
    genome: cmkit.Sequence
    infernal: Path
    seed: int

    def draw(self, count: int | None, longest: int = 450, least_pairs: int = 1) -> list[str]:
        """Families that have a seed."""
        names = sorted(self.models.keys() & self.seeds.keys() - set(BACTERIAL))
        random.Random(self.seed).shuffle(names)
        models = ((name, next(cmkit.read_models(self.models[name]))) for name in names)
        fitting = (name for name, model in models if model.pair_count >= least_pairs and model.length <= longest)
        return list(islice(fitting, count))

    def members(self, family: str) -> Iterator[cmkit.Sequence]:
        return cycle(cmkit.read_sequences(self.seeds[family]))

    def prepare(self, families: list[str], sequences: Iterable[cmkit.Sequence]) -> None:
        if missing := [name for name in families if name not in self.models]:
            raise click.ClickException(f"the folder has no model of {', '.join(missing)}")
        cmkit.write_models([self.models[name] for name in families], "models.cm")
        with open("sequences.fa", "w") as stream:
            renamed = (cmkit.Sequence(f"s{number}", one.codes) for number, one in enumerate(sequences))
            write_fasta(renamed, stream, dna=True)

    def run_ours(self, line: str, cores: int = 1) -> Timing:
        return timed([sys.executable, "-m", "cmkit", *line.split()], cores)

    def run_theirs(self, line: str, cores: int = 1) -> Timing:
        program, *arguments = line.split()
        return timed([str(self.infernal / program), *arguments], cores)

    def search(
        self, command: str, families: list[str], targets: list[cmkit.Sequence], cores: int = 1, runs: int = 1
    ) -> Outcome:
        self.prepare(families, targets)
        line = f"{command} --cpu {cores if cores > 1 else 0} --tblout hits.tbl models.cm sequences.fa"
        timings, tables = [], []
        for run in (self.run_ours, self.run_theirs):
            if command.startswith("cmscan"):
                run("cmpress -F models.cm", cores)
            timings.append(sorted(run(line, cores) for _ in range(runs))[runs // 2])
            tables.append(table_rows("hits.tbl"))
        return Outcome(timings[1], timings[0], compare_hits(tables[1], tables[0]))

    def call(self, command: str, families: list[str], cores: int = 1) -> Outcome:
        """On one tRNA, as a client calls for each gene."""
        return self.search(command, families, [next(self.members(TRNA))], cores, runs=15)

    def pieces(self, length: int, step: int) -> list[cmkit.Sequence]:
        codes = self.genome.codes
        return [cmkit.Sequence("", codes[at : at + length]) for at in range(0, len(codes) - length, step)]

    def exact(self) -> Outcome:
        """60 kb of the genome, with twenty members of the seed."""
        stretches = zip(self.pieces(3000, len(self.genome) // 20), self.members(TRNA), strict=False)
        letters = "".join(spacer.residues + member.residues for spacer, member in stretches)
        return self.search("cmsearch --max", [TRNA], [cmkit.Sequence("", encode(letters))])

    def align(self, family: str, count: int) -> Outcome:
        self.prepare([family], islice(self.members(family), count))
        timings, scores = [], []
        for run in (self.run_theirs, self.run_ours):
            timings.append(run("cmalign --cpu 0 --cyk --sfile scores.txt models.cm sequences.fa"))
            scores.append([float(row[6]) for row in table_rows("scores.txt")])
        no_worse = sum(ours >= theirs - 0.05 for theirs, ours in zip(*scores, strict=True))
        return Outcome(timings[0], timings[1], f"{no_worse} of {count} parses score at least as well")

    def ready(self) -> Outcome:
        """Infernal calibrates on 1/80 of its usual sample, and that time is multiplied by 80."""
        line = f"cmbuild -F models.cm {self.seeds[TRNA]}"
        ours, built = self.run_ours(line), self.run_theirs(line)
        calibrated = self.run_theirs("cmcalibrate --cpu 0 -L 0.02 models.cm")
        return Outcome(Timing(built.seconds + 80 * calibrated.seconds, calibrated.peak_mb), ours, "")


SCAN = "cmscan --rfam --cut_ga --nohmmonly --noali"
JOBS: dict[str, Callable[[Race], Outcome]] = {
    "small": lambda race: race.call("cmsearch -g --toponly", [TRNA]),
    "query": lambda race: race.call(SCAN, sorted(race.models), cores=2),
    "one": lambda race: race.search("cmsearch", [TRNA], [race.genome], runs=3),
    "search": lambda race: race.search("cmsearch", BACTERIAL + race.draw(12), [race.genome]),
    "annotate": lambda race: race.search(SCAN, BACTERIAL + race.draw(200), [race.genome], cores=2),
    "glocal": lambda race: race.search(f"{SCAN} -g", BACTERIAL + race.draw(200), [race.genome], cores=2),
    "rfam": lambda race: race.search(SCAN, BACTERIAL + race.draw(None, 600, 0), [race.genome], cores=2),
    "reads": lambda race: race.search(
        "cmsearch --hmmonly --noali -Z 1000", [SSU, LSU, "RF00001"], race.pieces(150, 46)
    ),
    "rrna": lambda race: race.search("cmsearch --rfam", [SSU, LSU], [race.genome]),
    "contigs": lambda race: race.search("cmsearch", BACTERIAL + race.draw(4), race.pieces(500, 1000)),
    "exact": Race.exact,
    "align-short": lambda race: race.align(TRNA, 950),
    "align-long": lambda race: race.align(SSU, 40),
    "ready": Race.ready,
}


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, resolve_path=True, path_type=Path))
@click.argument("genome", type=click.Path(exists=True, dir_okay=False))
@click.argument("jobs", nargs=-1, type=click.Choice(list(JOBS)))
@click.option("--infernal", default="/usr/lib/infernal", type=Path, help="The folder of Infernal's programs.")
@click.option("--seed", default=1, help="Draws the families.")
def main(folder: Path, genome: str, jobs: tuple[str, ...], infernal: Path, seed: int) -> None:
    models, seeds = (
        {path.name[:7]: path for pattern in patterns for path in folder.rglob(pattern)}
        for patterns in (("RF*.cm", "RF*.cm.gz"), ("RF*.sto",))
    )
    race = Race(models, seeds, max(cmkit.read_sequences(genome), key=len), infernal.resolve(), seed)
    click.echo("| job | Infernal | cmkit | ratio | cmkit's memory | agreement |\n|---|---|---|---|---|---|")
    for job in jobs or JOBS:
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            theirs, ours, agreement = JOBS[job](race)
        times = f"{theirs.seconds:.3g} s | {ours.seconds:.3g} s | {theirs.seconds / ours.seconds:.3g}x"
        click.echo(f"| {job} | {times} | {ours.peak_mb:.0f} MB | {agreement} |")


if __name__ == "__main__":
    main()
