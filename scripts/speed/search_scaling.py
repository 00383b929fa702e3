"""Measure the time and memory of cmsearch on awkward targets, each at two sizes that differ tenfold.

    python scripts/speed/search_scaling.py RF00005.cm [CASE...]

Copies of the model's consensus are planted in every target. The run fails if one is missed, if ten times the target
takes more than fifteen times the CPU time, or if it takes half as much memory again.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cmkit.api.inputs import as_model
from cmkit.model.consensus import consensus_letters

MEGABASE = 1_000_000
READ_LENGTH = 150
REPEAT_UNITS = (b"A", b"AT", b"GC", b"CAG", b"GGGT", b"TTAGGG", b"AATGG", b"CA", b"GAA", b"ACGT")

#: Gives the text of a FASTA file in parts, from a size, a gene and a source of random numbers.
Maker = Callable[[int, bytes, np.random.Generator], Iterator[bytes]]


def random_dna(length: int, rng: np.random.Generator) -> bytes:
    return np.frombuffer(b"ACGT", dtype=np.uint8)[rng.integers(4, size=length, dtype=np.uint8)].tobytes()


def chromosome(megabases: int, gene: bytes, rng: np.random.Generator) -> Iterator[bytes]:
    """One random sequence on one line, with a gene in each megabase."""
    yield b">chromosome\n"
    for _ in range(megabases):
        yield gene + random_dna(MEGABASE - len(gene), rng)


def reads(thousands: int, gene: bytes, rng: np.random.Generator) -> Iterator[bytes]:
    """Random reads, of which one in a thousand starts with as much of the gene as fits."""
    for thousand in range(thousands):
        letters = gene[:READ_LENGTH] + random_dna(1000 * READ_LENGTH, rng)
        for n in range(1000):
            yield b">read%d\n%s\n" % (1000 * thousand + n, letters[n * READ_LENGTH : (n + 1) * READ_LENGTH])


def gaps(megabases: int, gene: bytes, rng: np.random.Generator) -> Iterator[bytes]:
    """Runs of N, with a gene between each two."""
    yield b">scaffold\n"
    for _ in range(megabases):
        yield gene + b"N" * (MEGABASE - len(gene))


def repeats(megabases: int, gene: bytes, rng: np.random.Generator) -> Iterator[bytes]:
    """Simple repeats of 100 kb each, with a gene in each megabase."""
    yield b">repeats\n"
    for _ in range(megabases):
        yield gene + b"".join(unit * (MEGABASE // len(REPEAT_UNITS) // len(unit)) for unit in REPEAT_UNITS)


def tandem(genes: int, gene: bytes, rng: np.random.Generator) -> Iterator[bytes]:
    """Genes with ten random residues between them."""
    yield b">array\n"
    for _ in range(genes):
        yield gene + random_dna(10, rng)


#: The maker, the smaller size and its unit. A target has one gene for each unit.
CASES: dict[str, tuple[Maker, int, str]] = {
    "chromosome": (chromosome, 25, "Mb"),
    "reads": (reads, 100, "thousand"),
    "gaps": (gaps, 25, "Mb"),
    "repeats": (repeats, 25, "Mb"),
    "tandem": (tandem, 100, "genes"),
}


class Figures(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float
    found: int


def measure(model: str, parts: Iterator[bytes], cpu: int) -> Figures:
    """Genes count as found on the top strand only, since a structure can match the other strand too."""
    with tempfile.TemporaryDirectory() as folder:
        target, bed = Path(folder, "target.fa"), Path(folder, "hits.bed")
        with target.open("wb") as stream:
            stream.writelines(parts)
        options = ["--cpu", str(cpu), "--incE", "1e-6", "-o", str(Path(folder, "report")), "--bed", str(bed)]
        start = time.perf_counter()
        process = subprocess.Popen([sys.executable, "-m", "cmkit", "cmsearch", *options, model, str(target)])
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        if status:
            sys.exit("cmsearch failed")
        megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
        return Figures(seconds, usage.ru_utime + usage.ru_stime, megabytes, bed.read_text().count("\t+\n"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("model")
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"of {', '.join(CASES)}; all by default")
    parser.add_argument("--cpu", type=int, default=2)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")
    gene = consensus_letters(as_model(arguments.model)).upper().encode()
    rng = np.random.default_rng(arguments.seed)
    measure(arguments.model, tandem(1, gene, rng), arguments.cpu)  # compiles the kernels

    print("| target | size | seconds | CPU seconds | peak MB | genes found |\n|---|---|---|---|---|---|")
    passed = True
    for name in arguments.cases or CASES:
        make, size, unit = CASES[name]
        small, large = (measure(arguments.model, make(n, gene, rng), arguments.cpu) for n in (size, 10 * size))
        for genes, figures in ((size, small), (10 * size, large)):
            row = "| {} | {:,} {} | {:.1f} | {:.1f} | {:.0f} | {} of {} |".format(name, genes, unit, *figures, genes)
            print(row, flush=True)
            passed &= figures.found == genes
        passed &= large.cpu_seconds < 15 * small.cpu_seconds and large.megabytes < 1.5 * small.megabytes
    sys.exit(not passed)


if __name__ == "__main__":
    main()
