"""Fit the network that gives each member of a small family its own base pairs, and measure it on other families.

    python scripts/families/fit_own_folds.py SEEDS --write cmkit/training/own_folds.json

SEEDS is a folder of Rfam seed alignments named RF00001.sto and so on. Samples of those in
cmkit/training/own_folds.sources.tsv are aligned as cmtrain does with one start. --choose first rewrites that list: the
suitable families, but for those that it is given and those whose numbers leave 6 when divided by eight. Without
--write, cmtrain is tested on the last.
"""

import argparse
from collections.abc import Iterator
from itertools import chain
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from accuracy import alignment_accuracy, pair_f, residue_pairs
from fit_pairing import listed_families, read_family, write_list
from fit_refolding import DIVERSE_SAMPLES, SETTINGS, is_diverse
from networks import fit, write

from cmkit.alphabet import Codes, decode
from cmkit.building.columns import is_residue
from cmkit.building.family import Family
from cmkit.kernels.arrays import Floats
from cmkit.sequences import Alignment, Sequence
from cmkit.structure import Pairs, partners_of, to_wuss
from cmkit.training.aligners import WHOLE
from cmkit.training.consensus import consensus_matches, folded_together, homologs_in
from cmkit.training.loop import Loop
from cmkit.training.merging import AllMatches
from cmkit.training.own_folds import judged_pairs
from cmkit.training.progressive import align_by_matches
from cmkit.training.start import search

SOURCES = Path(__file__).parents[2] / "cmkit" / "training" / "own_folds.sources.tsv"
CREDIT = f"Fitted by scripts/families/fit_own_folds.py to seed alignments of Rfam 14.9 (CC0) in {SOURCES.name}."
#: The distinct rows that a family needs, and the most in a sample. Every third family also gives a smaller sample.
FEWEST_ROWS, ROWS = 8, 20
DECAY, NOISE = 5e-4, 0.3


def suitable_families(folder: Path, is_tested: bool) -> Iterator[tuple[str, Codes, Pairs]]:
    for path in sorted(folder.glob("RF*.sto")):
        if (int(path.stem.removeprefix("RF")) % 8 == 6) == is_tested:
            codes, pairs = read_family(path)
            if len(pairs) >= 8 and len(distinct(codes)) >= FEWEST_ROWS and is_residue(codes).sum(axis=1).mean() <= 250:
                yield path.stem, codes, pairs


def distinct(codes: Codes) -> Codes:
    return np.array(list({row[is_residue(row)].tobytes(): row for row in codes}.values()))


def aligned(rows: Codes, starts: int) -> tuple[Loop, Family, AllMatches] | None:
    """These rows of a seed as cmtrain has them before it folds each. None if it would not."""
    sequences = [Sequence(str(at), row[is_residue(row)]) for at, row in enumerate(rows)]
    loop = Loop(sequences, np.ones(len(rows)), SETTINGS, [WHOLE] * len(rows), viterbi=False, most_iterations=30)
    loop, _, opinions = search(loop, starts, np.random.default_rng(1))
    if not opinions:
        return None
    matches = consensus_matches(opinions)
    return loop, loop.of_codes(align_by_matches(loop.codes, matches)), matches


def trusted_alignment(rows: Codes, pairs: Pairs) -> Alignment:
    alignment = Alignment([str(at) for at in range(len(rows))], list(map(decode, rows)))
    alignment.column_notes["SS_cons"] = to_wuss(partners_of(pairs, rows.shape[1]))
    return alignment


def training_samples(folder: Path, rng: np.random.Generator) -> Iterator[tuple[Codes, Pairs]]:
    for at, (codes, pairs) in enumerate(list(listed_families(folder, SOURCES))):
        rows = distinct(codes)
        sizes = [ROWS] * (DIVERSE_SAMPLES if is_diverse(rng.permutation(rows)[:ROWS]) else 1)
        for size in sizes if at % 3 else (*sizes, rng.integers(2, FEWEST_ROWS)):
            yield rng.permutation(rows)[:size], pairs


def tables_of(rows: Codes, pairs: Pairs) -> list[tuple[np.ndarray, Floats, Floats]]:
    """For each row, and in it each judged pair: its features, whether it is trusted, and its weight in the fit."""
    if not (found := aligned(rows, starts=1)):
        return []
    trusted, tables = residue_pairs(trusted_alignment(rows, pairs)), []
    for row, (left, right, features) in enumerate(judged_pairs(homologs_in(*found[1:]), 0)):
        is_trusted = [(row, i + 1, j + 1) in trusted for i, j in zip(left.tolist(), right.tolist(), strict=True)]
        weights = np.full(len(left), 1 / (len(trusted) + 5 * len(rows)))
        tables.append((features.astype(np.float32), np.array(is_trusted, dtype=float), weights))
    return tables


def scores_of(rows: Codes, pairs: Pairs) -> list[tuple[float, float]] | None:
    if not (found := aligned(rows, starts=3)):
        return None
    (loop, family, matches), trusted = found, trusted_alignment(rows, pairs)
    results = loop.as_aligned(family), loop.as_aligned(loop.refolded(family)), folded_together(loop, family, matches)
    return [
        (alignment_accuracy(trusted, own.alignment), pair_f(residue_pairs(trusted), residue_pairs(own.alignment)))
        for own in results
    ]


def report(folder: Path, rng: np.random.Generator) -> None:
    samples = [(rng.permutation(distinct(codes))[:ROWS], pairs) for _, codes, pairs in suitable_families(folder, True)]
    with Pool() as pool:
        scores = [own for own in pool.starmap(scores_of, samples, 1) if own]
    print(f"Mean accuracy and base-pair F on {len(scores)} other families")
    labels = "as cmbuild infers it", "refolded", "from each sequence's own fold"
    for label, (accuracy, f) in zip(labels, np.mean(scores, axis=0), strict=True):
        print(f"{accuracy:.3f}  {f:.3f}  {label}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("seeds", type=Path)
    parser.add_argument("--write", type=Path, help="fit, and write the network here")
    parser.add_argument("--choose", nargs="*", metavar="LEFT_OUT", help="rewrite the list, without these families")
    arguments = parser.parse_args()
    rng = np.random.default_rng(1)
    if arguments.choose is not None:
        suitable = suitable_families(arguments.seeds, False)
        write_list((own for own in suitable if own[0] not in arguments.choose), SOURCES)
    if arguments.write:
        with Pool() as pool:
            tables = pool.starmap(tables_of, training_samples(arguments.seeds, rng), 1)
        features, shares, weights = map(np.concatenate, zip(*chain(*tables), strict=True))
        write(fit(features, shares, weights, rng, DECAY, NOISE), CREDIT, arguments.write)
    else:
        report(arguments.seeds, rng)


if __name__ == "__main__":
    main()
