"""Measure motif discovery: hide short Rfam families in random flanks, and run it on random sequences alone.

    python scripts/families/plant_motifs.py SEEDS --families 12 --random 20

SEEDS is a folder of Rfam seed alignments. The status is 1 if the mean F-measure of the best motif's base pairs is
below 0.65, or if more than a tenth of the random sets give a significant motif.
"""

import argparse
import sys
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from cmkit.api.motif import find_motifs
from cmkit.building.columns import code_matrix
from cmkit.building.weights import identities
from cmkit.formats.alignments.files import read_alignments
from cmkit.formats.sequences.folded import WithStructures, folded_rows
from cmkit.motif.result import Motif
from cmkit.sequences import Sequence
from cmkit.structure import pairs_of

MEMBERS, WITHOUT, FLANKS, MOST_IDENTITY = 16, 4, 160, 0.8


def short_families(paths: list[Path]) -> Iterator[tuple[str, list[WithStructures]]]:
    """Those with enough unlike members, 25 to 70 residues and six pairs."""
    for path in paths:
        alignment = next(read_alignments(path))
        structure, codes = alignment.column_notes["SS_cons"], code_matrix(alignment)[:300]
        if not 25 <= (codes < 4).sum(axis=1).mean() <= 70 or structure.count("<") + structure.count("(") < 6:
            continue
        chosen: list[int] = []
        for row, identity in enumerate(identities(codes)):
            if identity[chosen].max(initial=0) <= MOST_IDENTITY:
                chosen.append(row)
        if len(chosen) >= MEMBERS:
            rows = folded_rows([alignment])
            yield path.name.partition(".")[0], [rows[row] for row in chosen[:MEMBERS]]


def random_codes(rng: np.random.Generator, length: int) -> np.ndarray:
    """Each sequence has a G+C content of its own."""
    strong = rng.uniform(0.3, 0.6)
    return rng.choice(4, length, p=np.array([1 - strong, strong, strong, 1 - strong]) / 2).astype(np.uint8)


def placed_pairs(member: WithStructures, name: str, start: int) -> set[tuple[str, int, int]]:
    return {(name, start + left, start + right) for left, right in pairs_of(member[1][0])}


def plant(members: list[WithStructures], rng: np.random.Generator) -> tuple[float, Motif]:
    sequences, trusted = [Sequence(f"e{number}", random_codes(rng, FLANKS)) for number in range(WITHOUT)], set()
    for number, member in enumerate(members):
        start = int(rng.integers(FLANKS))
        sequences.append(Sequence(f"m{number}", np.insert(random_codes(rng, FLANKS), start, member[0].codes)))
        trusted |= placed_pairs(member, f"m{number}", start)
    best, found = find_motifs(sequences, cpu=0)[0], set()
    for site, row in zip(best.sites, folded_rows([best.alignment]), strict=True):
        found |= placed_pairs(row, site.name, site.start)
    return 2 * len(found & trusted) / (len(found) + len(trusted)), best


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("seeds", type=Path)
    parser.add_argument("--families", type=int, default=12)
    parser.add_argument("--random", type=int, default=20, help="sets of 20 random sequences of 200 residues")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    rng, paths = np.random.default_rng(arguments.seed), sorted(arguments.seeds.glob("*.sto*"))
    measures = []
    for name, members in islice(short_families([paths[at] for at in rng.permutation(len(paths))]), arguments.families):
        started = time.perf_counter()
        measure, best = plant(members, rng)
        measures.append(measure)
        print(f"{name}  F {measure:.2f}  P {best.p_value or 1:.1e}  {time.perf_counter() - started:.1f} s", flush=True)
    false = 0
    for _ in range(arguments.random):
        motifs = find_motifs([Sequence(f"r{number}", random_codes(rng, 200)) for number in range(20)], cpu=0)
        false += any(motif.is_significant for motif in motifs)
        print("random  P", *(f"{motif.p_value:.2g}" for motif in motifs), flush=True)
    if measures:
        print(f"mean F {np.mean(measures):.2f} over {len(measures)} families")
    print(f"{false} of {arguments.random} random sets gave a significant motif")
    return int(sum(measures) < 0.65 * len(measures) or false > arguments.random / 10)


if __name__ == "__main__":
    sys.exit(main())
