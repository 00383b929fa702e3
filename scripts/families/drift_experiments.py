"""Whether cmiterate drifts in real genomes, printed as tables.

    python scripts/families/drift_experiments.py DATA common
    python scripts/families/drift_experiments.py DATA human

`common` searches with random queries that hold something that the targets are full of. `human` searches with one row of
a seed, bare and with a piece of an Alu element, for other rows that are planted in human DNA. DATA holds seeds/,
models/ and genomes/, as docs/data.md describes them.
"""

import argparse
from itertools import pairwise
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from fit_own_folds import distinct
from iteration_experiments import found_and_false, planted_in, tested_families
from training_experiments import print_heading, print_row

import cmkit
from cmkit.alphabet import Codes, decode
from cmkit.building.columns import is_residue


def human_and_alus(data: Path) -> tuple[cmkit.Sequence, list[str]]:
    """And the first 120 residues of some of its Alu elements, which descend from the SRP RNA and are its best hits."""
    (dna,) = cmkit.read_sequences(data / "genomes" / "22_20-21M.fa")
    return dna, [hit.residues[:120] for hit in cmkit.search(data / "models" / "RF00017.cm.gz", dna, cpu=0)[:200]]


def pieces(wholes: list[str], length: int, count: int, rng: np.random.Generator) -> list[str]:
    return [own[(at := rng.integers(len(own) - length + 1)) : at + length] for own in rng.choice(wholes, count)]


def hits_and_members(letters: str, targets: list[cmkit.Sequence]) -> tuple[int, int]:
    (found,) = cmkit.iterate(cmkit.Sequence("query", letters), targets, alignments=False, cpu=0)
    return found.rounds[-1].hits, found.model.sequence_count - 1


def common(data: Path, draws: int) -> None:
    """Each query is 100 random residues, with the common thing at either end or in the middle."""
    rng, (dna, alus) = np.random.default_rng(1), human_and_alus(data)
    names = "yeast_chrI_II.fa.gz", "celegans_1pct.fa.gz"
    others = [sequence for name in names for sequence in cmkit.read_sequences(data / "genomes" / name)]
    trnas = [hit.residues for hit in cmkit.search(data / "models" / "RF00005.cm.gz", others, cpu=0) if hit.included]
    cases = [
        ("nothing", [""] * draws, others),
        ("poly(A)", ["A" * 40] * draws, others),
        ("(CAG)n", ["CAG" * 20] * draws, others),
        ("the worm's telomere", ["UUAGGC" * 10] * draws, others),
        ("40 residues of a tRNA", pieces(trnas, 40, draws, rng), others),
        ("a tRNA", rng.choice(trnas, draws).tolist(), others),
        *((f"{size} residues of an Alu element", pieces(alus, size, draws, rng), [dna]) for size in (30, 45, 60, 90)),
    ]
    print_heading("the query holds", "hits, median", "queries that trained on any", "the most trained on")
    for label, parts, targets in cases:
        rests = (np.split(rng.integers(4, size=100, dtype=np.uint8), [50 * (draw % 3)]) for draw in range(draws))
        jobs = [(part.join(map(decode, rest)), targets) for part, rest in zip(parts, rests, strict=True)]
        with Pool() as pool:
            hits, members = np.transpose(pool.starmap(hits_and_members, jobs, 1))
        print_row(label, f"{np.median(hits):.0f}", f"{np.count_nonzero(members)} of {draws}", max(members))


def outcome(seed: int, codes: Codes, piece: str, dna: str) -> tuple[float, int, bool]:
    """The share of the rows that is included, the other included hits, and whether the model has drifted.

    It has if it is trained on ten more hits than there are rows.
    """
    rows = np.random.default_rng(seed).permutation(distinct(codes))[:60]
    own, *others = (decode(row[is_residue(row)]) for row in rows)
    cuts = np.linspace(0, len(dna), len(others) + 2, dtype=np.int64)
    genome, starts, ends = planted_in([dna[start:end] for start, end in pairwise(cuts)], others)
    query = cmkit.Sequence("query", own + piece if seed % 2 else piece + own)
    (found,) = cmkit.iterate(query, genome, alignments=False, cpu=0)
    return *found_and_false(found.hits, starts, ends), found.model.sequence_count > len(rows) + 10


def human(data: Path) -> None:
    rng, (dna, alus), families = np.random.default_rng(1), human_and_alus(data), tested_families(data)
    print_heading("query", "queries", "relatives found", "queries with over 10 other hits", "queries that drifted")
    for label, size, some in (("a row", 0, families), ("a row and 35 residues of an Alu element", 35, families[::3])):
        parts = pieces(alus, size, len(some), rng)
        jobs = [(seed, codes, part, dna.residues) for (seed, codes, _), part in zip(some, parts, strict=True)]
        with Pool() as pool:
            shares, false, drifted = np.transpose(pool.starmap(outcome, jobs, 1))
        print_row(label, len(jobs), f"{shares.mean():.1%}", (false > 10).sum(), np.count_nonzero(drifted))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("experiment", choices=("common", "human"))
    parser.add_argument("--draws", type=int, default=12)
    arguments = parser.parse_args()
    if arguments.experiment == "common":
        common(arguments.data, arguments.draws)
    else:
        human(arguments.data)


if __name__ == "__main__":
    main()
