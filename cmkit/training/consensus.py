"""The alignment of a small family that has the most residue pairs expected to be right.

A model's best parses agree with the model that they made, right or wrong, and know nothing of which sequences are
close relatives. So here each sequence is aligned to models that leave it out, the posteriors of all the starts are
averaged, and they guide a direct comparison of each two sequences. The comparisons with and without that guide, and the
guide itself, have an equal say.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from cmkit.alphabet import Codes
from cmkit.building.columns import is_residue
from cmkit.building.estimation import effective_number, estimate, prior_for
from cmkit.building.family import Family
from cmkit.lazy import cached_property
from cmkit.parallel import ordered_map
from cmkit.training.aligners import aligners_for
from cmkit.training.lone_folds import lone_table, pairing_table
from cmkit.training.loop import Loop
from cmkit.training.merging import AllMatches, Matches, expected_pairs
from cmkit.training.own_folds import Homologs, own_pairings
from cmkit.training.pairwise import Folded, fitted_stages, folded, run_stage
from cmkit.training.placing import placed
from cmkit.training.progressive import align_by_matches
from cmkit.training.refolding import MOST_COLUMNS, best_pairs, by_row, filled_pairs, weighed_table

_FOLDS = 10
#: The share of a sequence's own fold in its pair probabilities, beside the folds of the alignments.
_OWN_FOLD_SHARE = 0.3


@dataclass(frozen=True)
class Comparisons:
    """Each two of some sequences, compared without a model when they are first needed."""

    sequences: list[Codes]
    cpu: int | None
    _matches: AllMatches = field(default_factory=dict)
    _folds: dict[int, np.ndarray] = field(default_factory=dict)

    def fold(self, row: int) -> np.ndarray:
        if row not in self._folds:
            self._folds[row] = lone_table(self.sequences[row])
        return self._folds[row]

    def matches(self, rows: list[int]) -> AllMatches:
        """By the places of two rows in `rows`, which rise."""
        views = {row: folded(self.sequences[row], self.fold(row)) for row in rows}

        def compare(pair: tuple[int, int]) -> Matches:
            posteriors = None
            for stage in fitted_stages()[:-1]:
                posteriors = run_stage(stage, views[pair[0]], views[pair[1]], posteriors)
            assert posteriors is not None
            return Matches.of(posteriors)

        wanted = [pair for pair in combinations(rows, 2) if pair not in self._matches]
        self._matches.update(zip(wanted, ordered_map(compare, wanted, self.cpu), strict=True))
        return {(a, b): self._matches[rows[a], rows[b]] for a, b in combinations(range(len(rows)), 2)}

    def align(self, rows: list[int]) -> Codes:
        return align_by_matches([self.sequences[row] for row in rows], self.matches(rows))


@dataclass(frozen=True)
class Opinions:
    """What some alignments of the loop's sequences say of each."""

    loop: Loop
    families: list[Family]
    comparisons: Comparisons

    @cached_property
    def places(self) -> list[np.ndarray]:
        """For each sequence, [residues, the positions of every family]: its posteriors under the others' models."""
        by_family = [self._left_out(family) for family in self.families]
        return [np.hstack(own) for own in zip(*by_family, strict=True)]

    @cached_property
    def views(self) -> list[Folded]:
        by_family = [_pairing_by_row(family) for family in self.families]
        return [
            folded(codes, _OWN_FOLD_SHARE * self.comparisons.fold(row) + (1 - _OWN_FOLD_SHARE) * np.mean(own, axis=0))
            for row, (codes, *own) in enumerate(zip(self.loop.codes, *by_family, strict=True))
        ]

    def guide(self, a: int, b: int) -> np.ndarray:
        """The probability that a residue of one sequence and a residue of another have the same position."""
        return self.places[a] @ self.places[b].T / len(self.families)

    def _left_out(self, family: Family) -> list[np.ndarray]:
        loop, tree, rows = self.loop, family.tree, range(len(self.loop.sequences))
        total, prior = family.count(loop.settings), prior_for(tree, loop.settings)
        effective = effective_number(tree, total, loop.settings)

        def place(fold: slice) -> Iterable[tuple[int, np.ndarray]]:
            rest = total - family.count(loop.settings, fold)
            aligners = aligners_for(estimate(tree, rest if rest.weight > 1e-6 else total, prior, effective), loop.ends)
            return [(row, aligners[row].match_posteriors(loop.sequences[row].codes)) for row in rows[fold]]

        folds = [slice(first, None, _FOLDS) for first in rows[:_FOLDS]]
        found = dict(item for part in ordered_map(place, folds, loop.settings.cpu) for item in part)
        return [found[row] for row in rows]


def consensus_matches(opinions: Opinions) -> AllMatches:
    views, _ = opinions.views, opinions.places
    unguided = opinions.comparisons.matches(list(range(len(views))))

    def compare(pair: tuple[int, int]) -> Matches:
        guide = opinions.guide(*pair)
        direct = unguided[pair].dense(guide.shape)
        guided = run_stage(fitted_stages()[-1], views[pair[0]], views[pair[1]], direct, guide)
        return Matches.of((direct + guided + guide) / 3)

    return dict(zip(unguided, ordered_map(compare, unguided, opinions.comparisons.cpu), strict=True))


def homologs_in(family: Family, matches: AllMatches) -> Homologs:
    codes, weights, columns = family.codes, family.weights, family.columns
    consensus = by_row(weighed_table(codes, weights, columns), codes, columns)
    return Homologs([row[is_residue(row)] for row in codes], weights, matches, consensus)


def folded_together(loop: Loop, family: Family, matches: AllMatches) -> Family:
    """Fold each sequence, align them again so that their pairs share columns, and take those pairs as the structure."""
    if loop.settings.structure != "infer" or len(family.columns) > MOST_COLUMNS:
        return loop.as_aligned(family)
    pairings = own_pairings(homologs_in(family, matches), loop.settings.cpu)
    family = loop.of_codes(align_by_matches(loop.codes, matches, pairings))
    rows, columns = np.flatnonzero(family.weights > 0), family.columns
    group = {row: np.flatnonzero(is_residue(family.codes[row])) for row in rows.tolist()}
    expected = expected_pairs(group, pairings, family.codes.shape[1])[np.ix_(columns, columns)]
    pairs = best_pairs(expected, filled_pairs(family.codes[np.ix_(rows, columns)]))
    codes, moved = placed(family.codes, columns[np.array(pairs, dtype=np.int64).reshape(-1, 2)], matches, pairings)
    kept = np.union1d(moved[columns], np.flatnonzero(is_residue(codes).any(axis=0)))
    family = replace(loop.of_codes(codes[:, kept]), columns=kept.searchsorted(moved[columns]))
    return loop.as_aligned(family.with_pairs(pairs))


def _pairing_by_row(family: Family) -> list[np.ndarray]:
    return by_row(pairing_table(family.codes[:, family.columns], family.weights), family.codes, family.columns)
