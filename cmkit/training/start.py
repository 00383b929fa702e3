"""Finding a family's alignment from unaligned sequences: several starts, and then ways out of a local optimum."""

import math
from dataclasses import replace

import numpy as np

from cmkit.alphabet import Codes, decode
from cmkit.building.columns import code_matrix
from cmkit.building.counts import Counts
from cmkit.building.estimation import estimate, prior_for
from cmkit.building.family import Family, prepare_family
from cmkit.building.weights import position_weights, sequence_weights
from cmkit.model.cm import Parameters
from cmkit.model.sampling import raise_rows
from cmkit.sequences import Alignment, Sequence
from cmkit.structure import Pairs
from cmkit.training.aligners import WHOLE
from cmkit.training.consensus import Comparisons, Opinions
from cmkit.training.loop import BLURRED, Loop, Scored
from cmkit.training.progressive import align_sequences
from cmkit.training.samples import evenly

#: The fewest and the most sequences, and between those the residues, of the search and of a start's first alignment.
_SEARCHED, _ALIGNED = (20, 120, 20_000), (6, 32, 5_000)
#: The same, of a family whose final alignment comes from comparing each two of its sequences.
_COMPARED = (10, 50, 7_000)
#: The same, of the first alignment of a rough model.
_ROUGH = (4, 11, 3_000)
#: Longer sequences are compared by their bases alone.
_LONG = 600
#: The share of the sequences that each start but the first aligns.
_LATER_SHARE = 0.6
#: For the starts in turn: the effective number of sequences, and the power of the transitions.
_ANNEALINGS = (5.0, 0.6), (50.0, 0.35), (1.5, 0.6)
_ANNEALING_STEPS = 3
#: A column that many rows lack draws in its neighbours' residues, so annealing keeps only those this well filled.
_ANNEALING_SYMFRAC = 0.7


def search(loop: Loop, starts: int, rng: np.random.Generator) -> tuple[Loop, Family, Opinions | None]:
    """The loop with its sequences weighted, and the best alignment of them that is found.

    If they are whole, and few enough for each two to be compared, the alignments of all the starts come too.
    """
    length = float(np.median([len(codes) for codes in loop.codes]))
    some = loop.among(np.sort(rng.permutation(len(loop.sequences))[: _how_many(length, *_SEARCHED)]))
    comparisons, first = Comparisons(some.codes, loop.settings.cpu), _usual_rows(some, rng)
    is_varied = len({codes.tobytes() for codes in some.codes}) > 1
    found: list[Scored] = []
    for start in range(starts if is_varied else 1):
        if start and length > _LONG:
            alignment = max(found, key=lambda scored: scored.bits).family.alignment
        else:
            rows = sorted(rng.permutation(first)[: math.ceil(len(first) * (_LATER_SHARE if start else 1))].tolist())
            model = _first_model(some, rows, comparisons if length <= _LONG else None)
            some, alignment = (some, some.align(model)) if start else adopt(some, model)
        found.append(_anneal(some, alignment, f"start {start + 1}", *_ANNEALINGS[start % len(_ANNEALINGS)]))
    best = max(found, key=lambda scored: scored.bits).family
    if len(some.sequences) < len(loop.sequences):
        loop, alignment = adopt(loop, some.fit(best))
        return loop, loop.prepare(alignment), None
    is_small = len(some.sequences) <= _how_many(length, *_COMPARED) and max(map(len, some.codes)) <= _LONG
    opinions = Opinions(some, [scored.family for scored in found], comparisons)
    return some, best, opinions if is_varied and is_small and set(some.ends) == {WHOLE} else None


def rough_model(wholes: list[Codes], cpu: int | None) -> Parameters:
    """Of whole sequences, untrained: a few are aligned with each other, and then all to the model of those."""
    sequences = [Sequence(str(row), codes) for row, codes in enumerate(wholes)]
    count, length = len(wholes), float(np.median(list(map(len, wholes))))
    loop = Loop(sequences, np.ones(count), replace(BLURRED, cpu=cpu), [WHOLE] * count, viterbi=True, most_iterations=0)
    rows = evenly(range(count), _how_many(length, *_ROUGH))
    loop, alignment = adopt(loop, _first_model(loop, rows, Comparisons(loop.codes, cpu) if length <= _LONG else None))
    return loop.fit(loop.prepare(alignment))


def adopt(loop: Loop, model: Parameters, pseudoknots: Pairs = ()) -> tuple[Loop, Alignment]:
    """Align the sequences to a model, and weight them by that alignment."""
    alignment = loop.align(model, pseudoknots)
    return replace(loop, weights=sequence_weights(alignment, code_matrix(alignment), loop.settings)), alignment


def _how_many(length: float, fewest: int, most: int, residues: int) -> int:
    return int(np.clip(residues // length, fewest, most))


def _usual_rows(loop: Loop, rng: np.random.Generator) -> list[int]:
    """Some distinct sequences of ordinary length."""
    distinct = {codes.tobytes(): row for row, codes in enumerate(loop.codes)}
    median = sorted(map(len, loop.codes))[len(loop.codes) // 2]
    usual = [row for codes, row in distinct.items() if 2 / 3 <= len(codes) / median <= 3 / 2]
    return rng.permutation(usual)[: _how_many(median, *_ALIGNED)].tolist()


def _first_model(loop: Loop, rows: list[int], comparisons: Comparisons | None) -> Parameters:
    """From a progressive alignment of these sequences."""
    sequences = [loop.sequences[row].codes for row in rows]
    codes = comparisons.align(rows) if comparisons else align_sequences(sequences, cpu=loop.settings.cpu)
    alignment = Alignment([str(row) for row in range(len(codes))], [decode(row) for row in codes])
    return loop.fit(prepare_family(alignment, loop.settings, position_weights(codes)))


def _anneal(loop: Loop, alignment: Alignment, stage: str, effective: float, power: float) -> Scored:
    """Train only the emissions for a while, with gaps cheap everywhere, and then climb.

    Learnt transitions hold each gap where most sequences have it now. Without them, a whole group can move its gap.
    """
    strict = replace(loop, settings=replace(loop.settings, symfrac=max(loop.settings.symfrac, _ANNEALING_SYMFRAC)))
    family = strict.prepare(alignment)
    tree, prior = family.tree, prior_for(family.tree, loop.settings)

    def loose(counts: Counts) -> Parameters:
        counts = replace(counts, transitions=np.zeros_like(counts.transitions))
        model = estimate(tree, counts, prior, min(effective, counts.weight))
        return replace(model, transitions=raise_rows(model.transitions, power))

    model = loose(family.count(loop.settings))
    for _ in range(_ANNEALING_STEPS):
        model = loose(loop.expect(model, stage).counts)
    settled = strict.climb(strict.prepare(loop.align(model)), stage)
    return loop.climb(loop.prepare(settled.family.alignment), stage)
