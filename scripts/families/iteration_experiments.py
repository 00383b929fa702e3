"""Four experiments on cmiterate, printed as tables.

    python scripts/families/iteration_experiments.py DATA families
    python scripts/families/iteration_experiments.py DATA parts
    python scripts/families/iteration_experiments.py DATA remote
    python scripts/families/iteration_experiments.py DATA large --megabases 1000 [--copies 100000]

`families` searches the rows of a seed with one of them, and `parts` with a query that holds one among random residues.
`remote` leaves out the rows that are near to the query.
`large` times whole commands, on random targets that hold the rows of a seed and any number of near copies of the query;
it needs nhmmer, and as much room in TMPDIR. DATA holds seeds/, as docs/data.md describes it.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple

import numpy as np
from accuracy import pair_f, residue_pairs
from fit_own_folds import distinct, suitable_families, trusted_alignment
from training_experiments import print_heading, print_row

import cmkit
from cmkit.alphabet import Codes, decode
from cmkit.building.columns import is_residue
from cmkit.building.weights import identities
from cmkit.kernels.arrays import Indices
from cmkit.structure import Pairs

_DNA = np.frombuffer(b"ACGT", dtype=np.uint8)
FEWEST_RELATIVES = 10


class Design(NamedTuple):
    #: The size that the search is told of.
    megabases: float = 10_000
    #: The random residues around the query, as a share of its length, and between two relatives.
    flank_share: float = 0
    spacing: int = 200
    #: Of a relative with the query.
    most_identity: float = 1


DESIGNS = {
    "families": Design(),
    "parts": Design(megabases=10, flank_share=1.5),
    "remote": Design(spacing=20_000, most_identity=0.7),
}


def tested_families(data: Path) -> list[tuple[int, Codes, Pairs]]:
    """Short and deep ones, of those that the fitted networks leave out for testing. Each has a seed for its draws."""
    return [
        (seed, codes, pairs)
        for seed, (_, codes, pairs) in enumerate(suitable_families(data / "seeds", is_tested=True))
        if len(distinct(codes)) >= 15 and is_residue(codes).sum(axis=1).max() <= 150
    ]


def planted_in(spacers: list[str], genes: list[str]) -> tuple[cmkit.Sequence, Indices, Indices]:
    """A genome with each gene between two spacers, and where the genes start and end."""
    spaced = [spacer + gene for spacer, gene in zip(spacers, [*genes, ""], strict=True)]
    ends = np.cumsum([*map(len, spaced[:-1])])
    return cmkit.Sequence("genome", "".join(spaced)), ends - [*map(len, genes)], ends


def found_and_false(hits: list[cmkit.Hit], starts: Indices, ends: Indices) -> tuple[float, int]:
    """The share of the genes that is included, and the other included hits."""
    spans = np.array([(hit.start, hit.end, hit.strand) for hit in hits if hit.included]).reshape(-1, 3)
    is_on = (spans[:, :1] < ends) & (starts < spans[:, 1:2])
    return is_on[spans[:, 2] > 0].any(axis=0).mean(), (~is_on.any(axis=1)).sum()


def outcomes(seed: int, codes: Codes, pairs: Pairs, design: Design) -> list[tuple[float, ...]]:
    """Search for up to 59 rows with another, unless too few are remote enough. After one round and at the end:

    the share of the rows that is included, the other included hits, whether any hit was trained on, and the F of the
    pairs that the query's row is in.
    """
    rng = np.random.default_rng(seed)
    rows = rng.permutation(distinct(codes))[:60]
    rows = rows[[0, *np.flatnonzero(identities(rows)[0, 1:] <= design.most_identity) + 1]]
    if len(rows) <= FEWEST_RELATIVES:
        return []
    own, *others = (decode(row[is_residue(row)]) for row in rows)
    letters = decode(rng.integers(4, size=int(len(own) * design.flank_share), dtype=np.uint8))
    place = len(letters) * (seed % 3) // 2
    query = cmkit.Sequence("query", letters[:place] + own + letters[place:])
    spacers = [decode(rng.integers(4, size=design.spacing, dtype=np.uint8)) for _ in others]
    genome, starts, ends = planted_in([*spacers, "ACGU"], others)
    trusted = {(left, right) for _, left, right in residue_pairs(trusted_alignment(rows[:1], pairs))}
    figures: list[tuple[float, ...]] = []
    for rounds in (1, 15):
        (found,) = cmkit.iterate(query, genome, rounds=rounds, search_space_mb=design.megabases, cpu=0)
        share, false = found_and_false(found.hits, starts, ends)
        made = {(left - place, right - place) for row, left, right in residue_pairs(found.alignment) if not row}
        inside = {pair for pair in made if any(0 < residue <= len(own) for residue in pair)}
        figures.append((share, false, found.model.sequence_count > 1, pair_f(trusted, inside)))
    return figures


def families(data: Path, design: Design) -> None:
    jobs = [(*family, design) for family in tested_families(data)]
    with Pool() as pool:
        figures = np.array(list(filter(None, pool.starmap(outcomes, jobs, 1))))
    print_heading("rounds", "relatives found", "queries with under half", "false hits", "queries that trained", "F")
    for label, (shares, false, trained, f) in zip(("one", "all"), figures.transpose(1, 2, 0), strict=True):
        counts = (f"{count:.0f}" for count in ((shares < 0.5).sum(), false.sum()))
        print_row(label, f"{shares.mean():.1%}", *counts, f"{trained.sum():.0f} of {len(trained)}", f"{f.mean():.2f}")


def write_targets(path: Path, megabases: int, planted: list[str], rng: np.random.Generator) -> None:
    with open(path, "wb") as stream:
        for number in range(megabases):
            own = [letters.replace("U", "T").encode() for letters in planted[number::megabases]]
            spacers = np.array_split(_DNA[rng.integers(4, size=1_000_000, dtype=np.uint8)], len(own) + 1)
            text = b"".join(spacer.tobytes() + gene for spacer, gene in zip(spacers, [*own, b""], strict=True))
            stream.write(b">contig%d\n" % number)
            stream.writelines(text[at : at + 1000] + b"\n" for at in range(0, len(text), 1000))


def large(data: Path, family: str, megabases: int, copies: int, cpu: int) -> None:
    rng = np.random.default_rng(1)
    query, *relatives = cmkit.read_sequences(data / "seeds" / f"{family}.sto")
    planted = [sequence.residues for sequence in relatives]
    for _ in range(copies):
        changes = rng.integers(4, size=len(query), dtype=np.uint8)
        planted.append(decode(np.where(rng.random(len(query)) < 0.02, changes, query.codes)))
    print(f"{len(planted)} relatives of a query of {len(query)} residues, in {megabases} Mb, on {cpu} threads\n")
    print_heading("command", "hits with E ≤ 0.01", "seconds", "MB")
    with tempfile.TemporaryDirectory() as folder:
        cmkit.write_sequences(query, Path(folder, "query.fa"), dna=True)
        write_targets(Path(folder, "targets.fa"), megabases, planted, rng)
        rest = (
            "--cpu",
            str(cpu),
            "--noali",
            "-o",
            os.devnull,
            "--tblout",
            "hits",
            "query.fa",
            "targets.fa",
        )
        for program, field in ((["nhmmer", "--dna"], 12), ([sys.executable, "-m", "cmkit", "cmiterate"], 15)):
            start = time.perf_counter()
            _, status, usage = os.wait4(subprocess.Popen([*program, *rest], cwd=folder).pid, 0)
            seconds = time.perf_counter() - start
            if status:
                sys.exit(f"{' '.join(program)} failed.")
            rows = [line.split() for line in Path(folder, "hits").read_text().splitlines() if not line.startswith("#")]
            hits = sum(float(row[field]) <= 0.01 for row in rows)
            label = "nhmmer" if program[0] == "nhmmer" else "cmiterate"
            print_row(label, hits, f"{seconds:.0f}", f"{usage.ru_maxrss / 1000:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("experiment", choices=(*DESIGNS, "large"))
    parser.add_argument("--family", default="RF00167")
    parser.add_argument("--megabases", type=int, default=1000)
    parser.add_argument("--copies", type=int, default=0)
    parser.add_argument("--cpu", type=int, default=2)
    arguments = parser.parse_args()
    if arguments.experiment in DESIGNS:
        families(arguments.data, DESIGNS[arguments.experiment])
    else:
        large(arguments.data, arguments.family, arguments.megabases, arguments.copies, arguments.cpu)


if __name__ == "__main__":
    main()
