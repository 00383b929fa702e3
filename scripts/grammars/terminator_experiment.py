"""Compare ways of recognising terminators by two-fold cross-validation, print a table and draw the curves.

    python scripts/grammars/terminator_experiment.py DATA PICTURE

DATA holds terminators/positives.fa and negatives.fa: windows of E. coli, a terminator's 3' end at position 51.
"""

import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from math import log2
from pathlib import Path

import numpy as np
from train_grammars import untrained_terminator

from cmkit import scfg
from cmkit.formats.sequences.files import read_sequences
from cmkit.kernels.arrays import Floats
from cmkit.scfg.defaults import HEURISTICS
from cmkit.sequences import Sequence

WINDOW = 56
ADDED = (0, 5, 10, 15, 20, 25)
SEED = 1
MARKOV_ORDER = 3
#: A context that was seen this often counts as much as the next shorter one.
MARKOV_TRUST = 30
COMPLEMENTARITY = {"GC": 3, "CG": 3, "AU": 2, "UA": 2, "GU": 1, "UG": 1}
MISMATCH = -4


def windows(path: Path) -> list[Sequence]:
    return [Sequence(one.name, one.codes[:WINDOW]) for one in read_sequences(path)]


def markov_bits(train: list[Sequence], tests: list[Sequence]) -> Floats:
    """An interpolated Markov model with its own counts at each position, against a uniform background."""
    places = [(at, order) for at in range(WINDOW) for order in range(min(at, MARKOV_ORDER) + 1)]
    texts = [one.residues for one in train]
    words = Counter((at, text[at - order : at + 1]) for text in texts for at, order in places)
    contexts = Counter((at, text[at - order : at]) for text in texts for at, order in places)

    def bits(text: str) -> float:
        chances = [0.25] * WINDOW
        for at, order in places:
            seen, context = words[at, text[at - order : at + 1]], contexts[at, text[at - order : at]]
            chances[at] = (seen + MARKOV_TRUST * chances[at]) / (context + MARKOV_TRUST)
        return sum(log2(4 * chance) for chance in chances)

    return np.array([bits(one.residues) for one in tests])


def complementarity(tests: list[Sequence]) -> Floats:
    """The best stem without bulges, round a loop of 3 to 10, scored by its pairs wherever they lie."""
    table = np.array([[COMPLEMENTARITY.get(left + right, MISMATCH) for right in "ACGU"] for left in "ACGU"])
    codes, best = np.array([one.codes for one in tests]), np.zeros(len(tests))
    for loop in range(3, 11):
        stems = np.zeros((len(tests), WINDOW - loop + 1))
        for distance in range(loop + 1, WINDOW, 2):
            stems = stems[:, 1:-1] + table[codes[:, :-distance], codes[:, distance:]]
            best = np.maximum(best, stems.max(axis=1))
    return best


def methods(train: list[Sequence], tests: list[Sequence]) -> Iterator[tuple[str, Floats]]:
    def bits(grammar: scfg.Grammar | str) -> Floats:
        return np.array([score.score_bits for score in scfg.score(grammar, tests)])

    yield "complementarity", complementarity(tests)
    yield "interpolated Markov model", markov_bits(train, tests)
    yield "untrained", bits(untrained_terminator())
    yield "built-in", bits("terminator")
    trained = scfg.train(untrained_terminator(), train)
    yield "trained", bits(trained)
    for by in HEURISTICS:
        for added, grammar in enumerate(scfg.refine(trained, train, add=ADDED[-1], by=by, seed=SEED)):
            if added in ADDED[1:]:
                yield f"{by} +{added}", bits(grammar)


def cross_validate(positives: list[Sequence], negatives: list[Sequence]) -> dict[str, Floats]:
    """For each method and terminator, the share of the negatives that score at least as much."""
    shuffled = [positives[at] for at in np.random.default_rng(SEED).permutation(len(positives))]
    rates: dict[str, list[float]] = defaultdict(list)
    for train, held_out in ((shuffled[::2], shuffled[1::2]), (shuffled[1::2], shuffled[::2])):
        for name, scores in methods(train, held_out + negatives):
            rates[name] += [float(np.mean(scores[len(held_out) :] >= score)) for score in scores[: len(held_out)]]
    return {name: np.sort(found) for name, found in rates.items()}


def draw(rates: dict[str, Floats], path: str) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 4.4), layout="constrained")
    curves, growth = figure.subplots(1, 2, width_ratios=(3, 2))
    grid = np.geomspace(2e-4, 1, 400)
    styles = {"complementarity": "k:", "interpolated Markov model": "k--", "untrained": "C7-", "trained": "k-"}
    refined = {f"{by} +{ADDED[-1]}": f"C{number}-" for number, by in enumerate(HEURISTICS)}
    for name, style in (styles | refined).items():
        curves.semilogx(grid, 100 * (rates[name] <= grid[:, None]).mean(axis=1), style, label=name)
    curves.set(xlabel="false positive rate", ylabel="terminators found (%)", xlim=(grid[0], 1), ylim=(0, 101))
    curves.legend(loc="lower right")
    for number, by in enumerate(HEURISTICS):
        stages = [rates[f"{by} +{added}" if added else "trained"] for added in ADDED]
        for limit, style in ((0.01, "o-"), (0.001, "s--")):
            found = [100 * np.mean(stage <= limit) for stage in stages]
            growth.plot(ADDED, found, f"C{number}{style}", label=f"{by}, {limit:.1%} false")
    growth.set(xlabel="nonterminals added", ylabel="terminators found (%)")
    growth.legend(ncols=3, fontsize="x-small", loc="lower center", bbox_to_anchor=(0.5, 1))
    figure.savefig(path, dpi=100)


def main() -> None:
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    folder = Path(sys.argv[1]) / "terminators"
    rates = cross_validate(windows(folder / "positives.fa"), windows(folder / "negatives.fa"))
    print("| method | found at 0.1% false | found at 1% false | area under the curve |\n|---|---|---|---|")
    for name, found in rates.items():
        print(f"| {name} | {np.mean(found <= 0.001):.1%} | {np.mean(found <= 0.01):.1%} | {1 - found.mean():.4f} |")
    draw(rates, sys.argv[2])


if __name__ == "__main__":
    main()
