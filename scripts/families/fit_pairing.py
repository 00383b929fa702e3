"""Fit the weights with which cmkit infers a consensus structure, and measure them on other families.

    python scripts/families/fit_pairing.py SEEDS --write cmkit/building/pairing.json

SEEDS is a folder of Rfam seed alignments named RF00001.sto and so on. Those in cmkit/building/pairing.sources.tsv are
fitted, by conditional maximum likelihood; --choose first rewrites that list, from the families whose numbers divide by
four. Without --write, the installed weights are tested on the families whose numbers do not.
"""

import argparse
import json
import sys
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from accuracy import is_fitted, pair_f

from cmkit.alphabet import GAP, Codes
from cmkit.building import folding
from cmkit.building.builder import checksum
from cmkit.building.columns import code_matrix, filled_columns, is_residue
from cmkit.building.covariation import (
    Candidates,
    PairingWeights,
    find_candidates,
    infer_structure,
    mutual_information_structure,
)
from cmkit.building.folding import SMALL_LOOP, LoopScores, fold
from cmkit.building.weights import position_weights
from cmkit.formats.alignments.files import read_alignments
from cmkit.kernels.arrays import Floats
from cmkit.structure import Pairs, pairs_among, pairs_of, parse_structure, partners_of
from cmkit.training.progressive import align_sequences

HAIRPINS = 14
SOURCES = Path(__file__).parents[2] / "cmkit" / "building" / "pairing.sources.tsv"
CREDIT = f"Fitted by scripts/families/fit_pairing.py to the seed alignments of Rfam 14.9 (CC0) in {SOURCES.name}."


@dataclass
class Example:
    """Consensus columns, with their trusted pairs."""

    codes: Codes
    weights: Floats
    pairs: Pairs


def example_of(codes: Codes, pairs: Pairs) -> Example:
    weights = position_weights(codes)
    columns = filled_columns(codes, weights, 0.5)
    return Example(codes[:, columns], weights, pairs_among(pairs, columns))


def realigned(codes: Codes, pairs: Pairs) -> Example:
    """The rows aligned afresh without their structure, and the pairs that most of them still have in common."""
    fresh = align_sequences([row[is_residue(row)] for row in codes])
    moved = np.full(codes.shape, -1)
    moved[is_residue(codes)] = np.nonzero(fresh != GAP)[1]
    kept = []
    for pair in pairs:
        places, counts = np.unique(moved[:, pair], axis=0, return_counts=True)
        if 2 * counts.max() > len(codes) and places[counts.argmax()].min() >= 0:
            kept.append(tuple(places[counts.argmax()].tolist()))
    return example_of(fresh, tuple(kept))


def read_family(path: Path) -> tuple[Codes, Pairs]:
    alignment = next(read_alignments(path))
    return code_matrix(alignment), pairs_of(parse_structure(alignment.column_notes["SS_cons"])[0])


def families(folder: Path, fitted: bool) -> Iterator[tuple[str, Codes, Pairs]]:
    """Those of one half with at least 5 rows, at least 5 pairs and a mean length of at most 200."""
    for path in sorted(folder.glob("RF*.sto")):
        if is_fitted(path) == fitted:
            codes, pairs = read_family(path)
            if len(pairs) >= 5 and len(codes) >= 5 and is_residue(codes).sum(axis=1).mean() <= 200:
                yield path.stem, codes, pairs


def write_list(chosen: Iterable[tuple[str, Codes, Pairs]], sources: Path = SOURCES) -> None:
    rows = [f"{accession}\t{checksum(codes)}\n" for accession, codes, _ in chosen]
    sources.write_text("accession\tchecksum\n" + "".join(rows))


def listed_families(folder: Path, sources: Path = SOURCES) -> Iterator[tuple[Codes, Pairs]]:
    for accession, wanted in map(str.split, sources.read_text().splitlines()[1:]):
        path = folder / f"{accession}.sto"
        family = read_family(path) if path.exists() else None
        if family is None or checksum(family[0]) != int(wanted):
            sys.exit(f"{path}, which {sources} lists, is missing or of another release.")
        yield family


def training_examples(folder: Path, rng: np.random.Generator) -> Iterator[Example]:
    """Each family whole, as one sequence, and as a few rows that are aligned no better than training's start."""
    for codes, pairs in list(listed_families(folder)):
        yield example_of(codes, pairs)
        yield example_of(rng.permutation(codes)[:1], pairs)
        yield realigned(rng.permutation(codes)[: rng.integers(3, 13)], pairs)


def shapes(features: int) -> dict[str, tuple[int, ...]]:
    pairs = {"own": (features,), "stack": (7, 7), "end": (2, 7), "mismatch": (2, 4, 4)}
    interior = (SMALL_LOOP + 1, SMALL_LOOP + 1)
    return {**pairs, "hairpin": (HAIRPINS,), "interior": interior, "wide": (), "branching": (), "unpaired": ()}


def weights_of(values: dict[str, Any]) -> PairingWeights:
    own, stack, end, mismatch, *loops = values.values()
    return PairingWeights(own, stack, end, mismatch, LoopScores(*loops))


def feature_sums(pairs: Candidates, uses: Floats) -> list[Floats]:
    """The features of the pairs, summed as often as each is STACKED, CLOSING and OPENING."""
    kinds, ends = pairs.kinds[:-1], uses[1:]
    mismatch = [
        (pairs.bases[pairs.left + step].T * used) @ pairs.bases[pairs.right - step]
        for used, step in zip(ends, (1, -1), strict=True)
    ]
    stack = (kinds.T * uses[0]) @ pairs.kinds[pairs.inner]
    return [(uses[0] + uses[1]) @ pairs.own, stack, ends @ kinds, np.array(mismatch)]


def observed(candidates: Candidates, example: Example) -> list[Floats]:
    """The feature sums of the trusted structure, less the pairs that are no candidates."""
    number = {pair: at for at, pair in enumerate(zip(candidates.left.tolist(), candidates.right.tolist(), strict=True))}
    pairs = [pair for pair in example.pairs if pair in number]
    partners = partners_of(pairs, example.codes.shape[1])
    uses = np.zeros((3, len(number)))
    hairpin, interior, other = np.zeros(HAIRPINS), np.zeros((SMALL_LOOP + 1, SMALL_LOOP + 1)), np.zeros(3)
    for left, right in pairs:
        is_stacked = partners[left + 1] == right - 1
        uses[:, number[left, right]] = is_stacked, not is_stacked, (left - 1, right + 1) not in pairs
        branches, free, at = [], 0, left + 1
        while at < right:
            branches += [at] * int(partners[at] > at)
            free, at = free + (partners[at] < 0), max(at, partners[at]) + 1
        if not branches:
            hairpin[min(free, HAIRPINS - 1)] += 1
            other[2] += max(free - HAIRPINS + 1, 0)
        elif len(branches) > 1:
            other += 0, 1, free
        elif max(sides := (branches[0] - left - 1, right - partners[branches[0]] - 1)) > SMALL_LOOP:
            other += 1, 0, free
        else:
            interior[sides] += not is_stacked
    return [*feature_sums(candidates, uses), hairpin, interior, *other]


def expected(candidates: Candidates, columns: int, weights: PairingWeights) -> list[Floats]:
    """The same sums, averaged over all structures. The families are too short for `fold` to scale anything."""
    loops, left, right = weights.loops, candidates.left, candidates.right
    ensemble = fold(columns, left, right, weights.scores(candidates), loops)

    def flow(target: int, source: int, shrink: int, shift: int) -> float:
        slopes = ensemble.slopes[target, shrink:, : columns - shift]
        return float(np.einsum("di,di", slopes, ensemble.tables[source, :-shrink, shift:]))

    sizes = right - left - 1
    listed = np.minimum(sizes, HAIRPINS - 1)
    hairpins = ensemble.slopes[folding.LOOP, right - left, left]
    hairpins = hairpins * np.exp(loops.hairpin[listed] + loops.unpaired * (sizes - listed))
    sides = list(np.ndindex(loops.interior.shape))
    small = np.array([flow(folding.LOOP, folding.BRANCH, a + b + 2, a + 1) for a, b in sides])
    interior = small * np.exp(loops.interior.ravel()) * np.any(sides, axis=1)
    not_wide = small * np.exp(loops.wide + loops.unpaired * np.sum(sides, axis=1))
    wide = np.exp(loops.wide) * flow(folding.LOOP, folding.ONE, 2, 1) - not_wide.sum()
    branching = np.exp(loops.branching) * flow(folding.LOOP, folding.MANY, 2, 1)
    free = np.exp(loops.unpaired) * (flow(folding.FIRST, folding.FIRST, 1, 0) + flow(folding.ONE, folding.ONE, 1, 1))
    free += hairpins @ (sizes - listed) - not_wide @ np.sum(sides, axis=1)
    uses = np.array([ensemble.probabilities(table, left, right) for table in range(folding.LOOP)])
    by_size = np.bincount(listed, hairpins, HAIRPINS).astype(float)
    return [*feature_sums(candidates, uses), by_size, interior.reshape(loops.interior.shape), wide, branching, free]


def fit(examples: list[Example], rng: np.random.Generator, epochs: int) -> PairingWeights:
    """Adam, on batches of eight, with a falling step."""
    found = [find_candidates(example.codes, example.weights) for example in examples]
    targets = [observed(*both) for both in zip(found, examples, strict=True)]
    values = {name: np.zeros(shape) for name, shape in shapes(found[0].own.shape[1]).items()}
    for name in ("hairpin", "interior", "wide", "branching"):
        values[name] -= 3
    moments = {name: np.zeros((2, *value.shape)) for name, value in values.items()}
    order = np.concatenate([rng.permutation(len(examples)) for _ in range(epochs)])
    batches = np.array_split(order, len(order) // 8)
    for step, batch in enumerate(batches, 1):
        sums = [expected(found[at], examples[at].codes.shape[1], weights_of(values)) for at in batch]
        for part, (name, value) in enumerate(values.items()):
            slope = sum(targets[at][part] - own[part] for at, own in zip(batch, sums, strict=True)) - 0.005 * value
            moments[name] += np.array([0.1 * (slope - moments[name][0]), 0.02 * (slope**2 - moments[name][1])])
            mean, square = moments[name][0] / (1 - 0.9**step), moments[name][1] / (1 - 0.98**step)
            rate = 0.01 if name == "unpaired" else 0.08
            value += rate * (1 - step / len(batches)) * mean / np.sqrt(square + 1e-8)
    return weights_of(values)


def write(weights: PairingWeights, path: Path) -> None:
    figures = asdict(weights)
    loops = figures.pop("loops")
    rounded = [{name: np.round(value, 3).tolist() for name, value in part.items()} for part in (figures, loops)]
    text = json.dumps({"source": CREDIT, "pairs": rounded[0], "loops": rounded[1]})
    path.write_text(text.replace('], "', '],\n"').replace('", "', '",\n"') + "\n")


def report(folder: Path, rng: np.random.Generator) -> None:
    scores = []
    for _, codes, pairs in families(folder, False):
        rows = [rng.permutation(codes)[:count] for count in (1, 5)]
        cases = [(example_of(own, pairs), infer_structure) for own in (*rows, codes)]
        cases.append((cases[-1][0], mutual_information_structure))
        scores.append([pair_f(set(case.pairs), set(method(case.codes, case.weights))) for case, method in cases])
    labels = ("one row", "five rows", "whole seed", "whole seed, mutual information alone")
    print(f"Mean base-pair F on {len(scores)} other families")
    for label, mean in zip(labels, np.mean(scores, axis=0), strict=True):
        print(f"{mean:.3f}  {label}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("seeds", type=Path)
    parser.add_argument("--write", type=Path, help="fit, and write the weights here")
    parser.add_argument("--choose", action="store_true", help="first rewrite the list of families to fit")
    parser.add_argument("--epochs", type=int, default=6)
    arguments = parser.parse_args()
    rng = np.random.default_rng(1)
    if arguments.choose:
        write_list(families(arguments.seeds, True))
    if arguments.write:
        write(fit(list(training_examples(arguments.seeds, rng)), rng, arguments.epochs), arguments.write)
    else:
        report(arguments.seeds, rng)


if __name__ == "__main__":
    main()
