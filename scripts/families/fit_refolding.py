"""Fit the network with which cmtrain and cmiterate choose their last structure, and measure it on other families.

    python scripts/families/fit_refolding.py SEEDS --write cmkit/training/refolding.json

SEEDS is a folder of Rfam seed alignments named RF00001.sto and so on. Samples of those in
cmkit/building/pairing.sources.tsv are aligned afresh, and the network learns in what share of the rows each pair of
columns is a trusted pair. Without --write, the installed network is tested on the families whose numbers do not divide
by four.
"""

import argparse
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from fit_pairing import SOURCES, families, listed_families
from networks import fit, write

from cmkit.alphabet import Codes
from cmkit.building.columns import code_matrix, is_residue
from cmkit.building.family import Family
from cmkit.building.weights import identities, position_weights
from cmkit.kernels.arrays import Floats
from cmkit.sequences import Sequence
from cmkit.structure import Pairs, pairs_of
from cmkit.training.aligners import WHOLE
from cmkit.training.consensus import Comparisons
from cmkit.training.loop import BLURRED, Loop
from cmkit.training.refolding import filled_pairs, judged_pairs, refold

CREDIT = f"Fitted by scripts/families/fit_refolding.py to seed alignments of Rfam 14.9 (CC0) in {SOURCES.name}."
SETTINGS = replace(BLURRED, cpu=0)
#: The rows of a sample, and how many of them make the model that all are aligned to.
ROWS, COMPARED = 30, 10
#: A family is diverse with this many rows of at most this mean identity. It is sampled several times.
DIVERSE_ROWS, DIVERSE_IDENTITY, DIVERSE_SAMPLES = 12, 0.8, 3


class Example(NamedTuple):
    family: Family
    #: [columns, columns]: the rows in which two consensus columns are a trusted pair, and those that fill both.
    trusted: Floats
    filled: Floats
    #: The trusted pairs of all the rows, in any columns.
    total: float

    def pair_f(self, pairs: Pairs) -> float:
        return 2 * sum(self.trusted[pair] for pair in pairs) / (self.total + sum(self.filled[pair] for pair in pairs))


def example_of(rows: Codes, pairs: Pairs) -> Example:
    """These rows of a seed, aligned by a short form of training."""
    sequences = [Sequence(str(at), row[is_residue(row)]) for at, row in enumerate(rows)]
    loop = Loop(sequences, np.ones(len(rows)), SETTINGS, [WHOLE] * len(rows), viterbi=False, most_iterations=1)
    some = loop.among(np.arange(min(COMPARED, len(rows))))
    codes = Comparisons(some.codes, 0).align(list(range(len(some.codes))))
    alignment = loop.align(some.fit(replace(some, weights=position_weights(codes)).of_codes(codes)))
    family = replace(loop, weights=position_weights(code_matrix(alignment))).prepare(alignment)

    moved = np.full(rows.shape, -1)
    moved[is_residue(rows)] = np.nonzero(is_residue(family.codes))[1]
    places = moved[:, np.array(pairs)].reshape(-1, 2)
    trusted = np.zeros((alignment.width, alignment.width))
    np.add.at(trusted, tuple(places[places.min(axis=1) >= 0].T), 1)
    filled = filled_pairs(family.codes[:, family.columns]).astype(float)
    return Example(family, trusted[np.ix_(family.columns, family.columns)], filled, trusted.sum())


def is_diverse(rows: Codes) -> bool:
    return len(rows) >= DIVERSE_ROWS and identities(rows)[np.triu_indices(len(rows), 1)].mean() <= DIVERSE_IDENTITY


def training_examples(folder: Path, rng: np.random.Generator) -> Iterator[Example]:
    """Each family as many rows, and as one to three."""
    for codes, pairs in list(listed_families(folder)):
        distinct = np.unique(codes, axis=0)
        sizes = [ROWS] * (DIVERSE_SAMPLES if is_diverse(rng.permutation(distinct)[:ROWS]) else 1)
        yield from (example_of(rng.permutation(distinct)[:size], pairs) for size in (*sizes, rng.integers(1, 4)))


def table_of(example: Example) -> tuple[Floats, Floats, Floats]:
    """For each judged pair: its features, the share of the rows in which it is right, and its weight in the fit."""
    left, right, features = judged_pairs(example.family.codes, example.family.weights, example.family.columns)
    filled = example.filled[left, right]
    weights = filled / (example.total + 5 * len(example.family.codes))
    return features, example.trusted[left, right] / np.maximum(filled, 1), weights


def report(folder: Path, rng: np.random.Generator) -> None:
    scores = []
    for _, codes, pairs in families(folder, False):
        if is_diverse(rows := rng.permutation(np.unique(codes, axis=0))[:ROWS]):
            example = example_of(rows, pairs)
            own = example.family
            found = pairs_of(own.tree.partners), refold(own.codes, own.weights, own.columns)
            scores.append(list(map(example.pair_f, found)))
    print(f"Mean base-pair F on {len(scores)} other diverse families, aligned afresh")
    for label, mean in zip(("as cmbuild infers it", "refolded"), np.mean(scores, axis=0), strict=True):
        print(f"{mean:.3f}  {label}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("seeds", type=Path)
    parser.add_argument("--write", type=Path, help="fit, and write the network here")
    arguments = parser.parse_args()
    rng = np.random.default_rng(1)
    if arguments.write:
        tables = [table_of(example) for example in training_examples(arguments.seeds, rng)]
        features, shares, weights = map(np.concatenate, zip(*tables, strict=True))
        write(fit(features, shares, weights, rng, decay=1e-3, noise=0), CREDIT, arguments.write)
    else:
        report(arguments.seeds, rng)


if __name__ == "__main__":
    main()
