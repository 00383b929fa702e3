"""Improving a draft as a covariance model on the raw sequences, which frees it from any predicted fold.

It is EM with a zero-or-one-occurrence mixture. A site would confirm itself under a model that had learned from it,
so the RNAs are dealt into groups, and each group is searched with a model of the others' sites.
"""

from collections.abc import Container
from dataclasses import replace

import numpy as np

from cmkit.aligning.aligner import Aligner
from cmkit.building.counts import count_rows
from cmkit.building.estimation import estimate
from cmkit.building.priors import named_prior
from cmkit.building.weights import position_weights
from cmkit.dp.scan import Scan, spans
from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.scan.hits import SCORE
from cmkit.kernels.scan.semirings import BestBits
from cmkit.model.cm import Parameters
from cmkit.model.lengths import length_bands
from cmkit.model.parse import MATCH, placement
from cmkit.model.tree import tree_from_pairs
from cmkit.motif.draft import Draft
from cmkit.motif.rnas import Rna
from cmkit.structure import partners_of

_GROUPS = 4
_BAND_LOSS = 1e-2
#: About what the sum over all of a site's parses adds to the score of the best.
_OTHER_PARSES_BITS = 3.0
#: A young model misses many sites, so while it has trial columns it keeps this many, or half of the RNAs.
_TRIAL_COLUMNS, _TRIAL_SITES = 8, 10
#: The widths of the cores that are sought where the whole motif is not, and the log odds that such a site needs.
_CORE_WIDTHS, _CORE_BITS = (32, 20), 3.0
#: The score of an RNA in which no site scores as much.
_FLOOR_BITS = -25.0


class Estimator:
    """Models of any of a draft's sites."""

    def __init__(self, draft: Draft) -> None:
        self._tree = tree_from_pairs(partners_of(draft.pairs, draft.length))
        spread, self._columns = draft.with_inserts()
        self._rnas, self._letters, self._weights = draft.rnas, spread.letters, position_weights(draft.letters)

    def without(self, left_out: Container[Rna]) -> Parameters:
        weights = self._weights * [rna not in left_out for rna in self._rnas]
        prior = named_prior("mixture")
        return estimate(self._tree, count_rows(self._tree, self._letters, self._columns, weights, prior, False), prior)


def best_sites(model: Parameters, rnas: list[Rna]) -> tuple[Floats, Indices]:
    """For each RNA, the bits of its best site against its own background, and the site's residues [start, end)."""
    bands = length_bands(model, _BAND_LOSS)
    scan = Scan(model, BestBits(), local=False, window=int(bands[1][0]), bands=bands, null3=False)
    edges = np.cumsum([0, *map(len, rnas)])
    found = scan.candidates(np.concatenate([rna.codes for rna in rnas]), edges, _FLOOR_BITS)
    starts, ends = spans(found)
    owners = np.searchsorted(edges, starts, side="right") - 1
    background = np.concatenate([rna.background_bits for rna in rnas])
    scores = found[:, SCORE] - (background[ends + owners] - background[starts + owners])
    order = np.lexsort((-scores, owners))
    best = order[np.unique(owners[order], return_index=True)[1]]
    bits, places = np.full(len(rnas), _FLOOR_BITS), np.zeros((len(rnas), 2), dtype=np.int64)
    bits[owners[best]] = np.maximum(scores[best], _FLOOR_BITS)
    places[owners[best]] = np.column_stack([starts[best], ends[best]]) - edges[owners[best], None]
    return bits, places


def _aligner(model: Parameters) -> Aligner:
    return Aligner(model, local=False, truncated=False, tau=1e-4)


def _align(aligner: Aligner, rna: Rna, start: int, end: int) -> Indices:
    parse = aligner.parse(rna.codes[start:end], posteriors=False)
    kinds, places = placement(aligner.model.tree, parse)
    positions = np.full(aligner.model.length, -1)
    positions[places[kinds == MATCH]] = start + np.flatnonzero(kinds == MATCH)
    return positions


def _membership(bits: Floats, rnas: list[Rna]) -> Floats:
    """The chance that each RNA holds the motif, given the score of its best site, with the share fitted by EM."""
    odds = np.exp2(np.minimum(bits + _OTHER_PARSES_BITS, 100)) / [len(rna) for rna in rnas]
    share = 0.5
    for _ in range(10):
        holds = share * odds / (share * odds + 1 - share)
        share = (holds.sum() + 1) / (len(holds) + 2)
    return holds


def realign(draft: Draft, rnas: list[Rna], rng: np.random.Generator, least: int = 2) -> Draft:
    """The sites that models of the other RNAs' sites find: those that are likely, and at least the `least` best."""
    estimator, members = Estimator(draft), set(draft.rnas)
    order = sorted(rng.permutation(len(rnas)).tolist(), key=lambda at: rnas[at] in members)
    bits, places = np.empty(len(rnas)), np.empty((len(rnas), 2), dtype=np.int64)
    aligners: dict[int, Aligner] = {}
    groups = min(_GROUPS, len(rnas))
    for group in (order[first::groups] for first in range(groups)):
        model = estimator.without({rnas[at] for at in group})
        bits[group], places[group] = best_sites(model, [rnas[at] for at in group])
        aligners |= dict.fromkeys(group, _aligner(model))
    chosen = _membership(bits, rnas) > 0.5
    chosen[np.argsort(-bits, kind="stable")[:least]] = True
    rows = {
        at: _align(aligners[at], rnas[at], *places[at]) for at in np.flatnonzero(chosen & (bits > _FLOOR_BITS)).tolist()
    }
    rows = {at: row for at, row in rows.items() if row.max() >= 0}
    if len(rows) < 2:
        return draft
    return replace(draft, rnas=tuple(rnas[at] for at in rows), positions=np.array(list(rows.values())))


def polish(draft: Draft, rnas: list[Rna], rng: np.random.Generator) -> Draft:
    """A round with trial columns beyond the edges, and one without. Returns the draft with the most evidence."""
    first, trial = draft.reshaped(len(rnas), _TRIAL_COLUMNS)
    second, _ = realign(trial, rnas, rng, max(2, min(len(rnas) // 2, _TRIAL_SITES))).reshaped(len(rnas))
    third, _ = realign(second, rnas, rng).reshaped(len(rnas))
    return max(first, second, third, key=lambda draft: draft.evidence_bits)


def with_partial_sites(draft: Draft, rnas: list[Rna]) -> Draft:
    """Add the RNAs that clearly hold the motif's core. Its flanks may be conserved only among close relatives."""
    members = set(draft.rnas)
    others = [rna for rna in rnas if rna not in members]
    best: dict[Rna, tuple[float, Indices]] = {}
    for width in (width for width in _CORE_WIDTHS if others and width < draft.length):
        columns = draft.core_columns(width)
        model = Estimator(draft.only(columns)).without(())
        aligner = _aligner(model)
        for rna, bits, place in zip(others, *best_sites(model, others), strict=True):
            if bits > max(np.log2(len(rna)) + _CORE_BITS, best.get(rna, (0,))[0]):
                best[rna] = bits, np.full(draft.length, -1)
                best[rna][1][columns] = _align(aligner, rna, *place)
    positions = np.vstack([draft.positions, *(row for _, row in best.values())])
    return replace(draft, rnas=(*draft.rnas, *best), positions=positions)
