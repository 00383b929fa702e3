"""Other folds for a bare query, whose relatives may lack many of the pairs that were predicted for it.

A relative is hard to tell from chance under a wrong fold, and often clear under the right one. So some folds are drawn
from the query's ensemble, and its near misses choose among them.
"""

from itertools import chain

import numpy as np

from cmkit.alphabet import Codes
from cmkit.dp.tables import Tables
from cmkit.iterating.draft import Draft
from cmkit.iterating.wholeness import best_hit_bits
from cmkit.parallel import ordered_map
from cmkit.structure import Pairs, pairs_of
from cmkit.training.lone_folds import sampled_folds

#: How many folds are drawn by each grammar, how many of all are tried, and on how many near misses.
_GRAMMARS, _DRAWS, _FOLDS, _SITES = ("zuker", "zuker-energy"), 100, 32, 8
#: What the best of those folds gains by chance. They share most of their pairs, so it is half of log2(_FOLDS).
CHOICE_BITS = 2.5
#: A longer query has too many folds for a few to help, and its residues alone tell more.
LONGEST = 200
#: One fold stands for another as far as their F to this power.
_LIKENESS_POWER = 4


def refolded_for(draft: Draft, sites: list[Codes], cpu: int | None) -> Draft:
    """With the other fold that gives the highest score to one of these near misses, which come best first."""
    codes, positions = draft.family.codes[0, draft.family.columns[draft.own]], draft.own.tolist()
    rng = np.random.default_rng(1)
    drawn = chain.from_iterable(sampled_folds(codes, grammar, _DRAWS, rng) for grammar in _GRAMMARS)
    folds = [tuple((positions[left], positions[right]) for left, right in pairs) for pairs in drawn]
    others = list(map(draft.with_pairs, varied(folds, pairs_of(draft.family.tree.partners), _FOLDS)))

    def best_bits(other: Draft) -> float:
        tables = Tables(other.model(), local=True)
        return max(best_hit_bits(tables, site) for site in sites[:_SITES])

    return others[np.argmax(list(ordered_map(best_bits, others, cpu)))]


def varied(folds: list[Pairs], known: Pairs, count: int) -> list[Pairs]:
    """At least one and at most `count` of the folds, which together with a known one stand best for them all."""
    numbers = {pair: at for at, pair in enumerate(dict.fromkeys(chain(known, *folds)))}
    has_pair = np.zeros((len(folds) + 1, len(numbers)))
    for row, pairs in zip(has_pair, (*folds, known), strict=True):
        row[[numbers[pair] for pair in pairs]] = 1
    sizes = has_pair.sum(axis=1)
    likeness = ((2 * has_pair @ has_pair.T + 1) / (sizes[:, None] + sizes + 1))[:, :-1] ** _LIKENESS_POWER
    chosen, covered = [], likeness[-1]
    for _ in range(count):
        chosen.append(int(np.maximum(likeness[:-1], covered).sum(axis=1).argmax()))
        covered = np.maximum(covered, likeness[chosen[-1]])
    return [folds[at] for at in dict.fromkeys(chosen)]
