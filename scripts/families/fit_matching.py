"""Fit the weights with which cmtrain compares two RNAs.

    python scripts/families/fit_matching.py SEEDS cmkit/training/matching.json

SEEDS is a folder of Rfam seed alignments named RF00001.sto and so on. The diverse ones of 50 to 250 residues among
those in cmkit/building/pairing.sources.tsv are fitted. Each stage in turn is given the posteriors of the stage before,
and is fitted so that every residue's true partner, or its having none, is as probable as can be.
"""

import argparse
import json
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from fit_pairing import SOURCES, listed_families

from cmkit.alphabet import Codes, decode
from cmkit.building.columns import is_residue
from cmkit.building.weights import identities
from cmkit.kernels.arrays import Floats
from cmkit.sequences import Alignment, Sequence
from cmkit.training.aligners import WHOLE
from cmkit.training.consensus import Comparisons, Opinions
from cmkit.training.loop import BLURRED, Loop
from cmkit.training.pairwise import Folded, Stage, features, fitted_stages, folded, pair_posteriors, run_stage

CREDIT = f"Fitted by scripts/families/fit_matching.py to seed alignments of Rfam 14.9 (CC0) in {SOURCES.name}."
#: Added to a probability before its logarithm is taken, since the seeds have errors too.
FLOOR = 0.02
ROWS, GUIDED_FAMILIES = 15, 40


class Example(NamedTuple):
    one: Folded
    other: Folded
    before: np.ndarray | None
    guide: np.ndarray | None
    #: The two rows of the seed.
    rows: Codes

    def truth(self) -> tuple[tuple[np.ndarray, np.ndarray], np.ndarray, np.ndarray]:
        """The matched residues, and those of each sequence that have no match."""
        one, other = is_residue(self.rows)
        return (np.flatnonzero(other[one]), np.flatnonzero(one[other])), ~other[one], ~one[other]


def families(folder: Path, rng: np.random.Generator) -> Iterator[Codes]:
    for codes, pairs in listed_families(folder):
        rows = rng.permutation(np.unique(codes, axis=0))[:ROWS]
        is_diverse = len(rows) == ROWS and identities(rows)[np.triu_indices(ROWS, 1)].mean() <= 0.78
        if is_diverse and len(pairs) >= 10 and 50 <= is_residue(rows).sum(axis=1).mean() <= 250:
            yield rows


def chances(example: Example, posteriors: Floats) -> list[Floats]:
    matched, lone, other_lone = example.truth()
    return [
        FLOOR + own for own in (posteriors[matched], 1 - posteriors[lone].sum(1), 1 - posteriors[:, other_lone].sum(0))
    ]


def objective(example: Example, posteriors: Floats) -> float:
    matched, *lone = (np.log(own).sum() for own in chances(example, posteriors))
    return (matched + sum(lone) / 2) / len(posteriors)


def slopes(example: Example, values: Floats, gaps_tried: slice) -> Floats:
    """Of the objective, by the weights and by the logarithms of some of the six gap weights, which end `values`."""
    own = list(features(*example[:4]))
    scores = sum((weight * feature for weight, feature in zip(values[:-6], own, strict=True)), np.zeros(1))
    odds, gaps = np.exp(scores), np.exp(values[-6:]).reshape(3, 2)
    posteriors = pair_posteriors(odds, gaps)
    by_posterior = np.zeros(odds.shape)
    (matched, lone, other_lone), shares = example.truth(), chances(example, posteriors)
    by_posterior[matched] = 1 / shares[0]
    by_posterior[lone] -= 0.5 / shares[1][:, None]
    by_posterior[:, other_lone] -= 0.5 / shares[2]
    # The derivatives of posteriors by scores are symmetric, so one nudge gives them all (Domke 2010).
    by_score = (pair_posteriors(odds * (1 + 1e-5 * by_posterior), gaps) - posteriors) / 1e-5 / len(odds)
    found = np.append([(by_score * feature).sum() for feature in own], np.zeros(6))
    for at in range(6)[gaps_tried]:
        nudged = gaps * (1 + 1e-4 * (np.arange(6) == at).reshape(3, 2))
        found[at - 6] = (objective(example, pair_posteriors(odds, nudged)) - objective(example, posteriors)) / 1e-4
    return found


def fit(examples: list[Example], start: Stage, rng: np.random.Generator, steps: int = 450) -> Stage:
    """Adam, on batches of three, with a falling step."""
    added = len(list(features(*examples[0][:4]))) - len(start.weights)
    values = np.concatenate((start.weights, np.full(added, 0.2), np.log(start.gaps).ravel()))
    rates = np.append(np.full(len(values) - 6, 0.06), [0.06, 0.02] * 3)
    mean, square = np.zeros((2, len(values)))
    for step in range(1, steps + 1):
        slope = sum(slopes(examples[rng.integers(len(examples))], values, slice(at, None, 3)) for at in range(3))
        mean, square = mean + 0.1 * (slope - mean), square + 0.02 * (slope**2 - square)
        values += rates * (1 - step / steps) * mean / (1 - 0.9**step) / np.sqrt(square / (1 - 0.98**step) + 1e-10)
    # Scaling every residue's weight changes no posterior. This scale keeps a long gap from overflowing.
    weights, gaps = values[:-6], np.exp(values[-6:]).reshape(3, 2)
    scale = 0.99 / gaps[:, 1].max()
    weights[0] += 2 * np.log(scale)
    return Stage(weights.round(3), (scale * gaps).round(5))


def unguided_examples(rows: Codes) -> Iterator[Example]:
    comparisons = Comparisons([row[is_residue(row)] for row in rows[:5]], 0)
    views = [folded(codes, comparisons.fold(row)) for row, codes in enumerate(comparisons.sequences)]
    return (Example(views[a], views[b], None, None, rows[[a, b]]) for a, b in combinations(range(5), 2))


def guided_examples(rows: Codes) -> Iterator[Example]:
    """With the guide of one short start."""
    sequences = [Sequence(str(at), row[is_residue(row)]) for at, row in enumerate(rows)]
    settings = replace(BLURRED, cpu=0)
    loop = Loop(sequences, np.ones(ROWS), settings, [WHOLE] * ROWS, viterbi=False, most_iterations=2)
    comparisons, every = Comparisons(loop.codes, 0), list(range(ROWS))
    first = Alignment([own.name for own in sequences], list(map(decode, comparisons.align(every))))
    opinions = Opinions(loop, [loop.climb(loop.prepare(first), "start").family], comparisons)
    for (a, b), matches in list(comparisons.matches(every).items())[::7]:
        guide = opinions.guide(a, b)
        yield Example(opinions.views[a], opinions.views[b], matches.dense(guide.shape), guide, rows[[a, b]])


def write(stages: list[Stage], path: Path) -> None:
    listed = [{"weights": stage.weights.tolist(), "gaps": stage.gaps.tolist()} for stage in stages]
    path.write_text(json.dumps({"source": CREDIT, "stages": listed}).replace('{"weights', '\n{"weights') + "\n")
    fitted_stages.cache_clear()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("seeds", type=Path)
    parser.add_argument("output", type=Path, help="the installed file, since the last stage is fitted on the others")
    arguments = parser.parse_args()
    rng = np.random.default_rng(1)
    seeds = list(families(arguments.seeds, rng))
    examples = [example for rows in seeds for example in unguided_examples(rows)]
    stages = [Stage(np.array([-0.6, 1.0, 0.4]), np.array([[0.01, 0.4], [0.0015, 0.9], [0.01, 0.85]]))]
    for number in range(4):
        if number == 3:
            write([*stages[1:], stages[-1]], arguments.output)
            examples = [example for rows in seeds[:GUIDED_FAMILIES] for example in guided_examples(rows)]
        stages.append(fit(examples, stages[-1], rng))
        examples = [example._replace(before=run_stage(stages[-1], *example[:4])) for example in examples]
        mean = np.mean([objective(example, np.asarray(example.before)) for example in examples])
        print(f"stage {number + 1}: {mean:.3f} a residue, on {len(examples)} pairs", flush=True)
    write(stages[1:], arguments.output)


if __name__ == "__main__":
    main()
