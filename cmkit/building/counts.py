"""How often the rows of an alignment use each transition and emission of a model."""

from dataclasses import dataclass

import numpy as np

from cmkit.alphabet import GAP, LETTERS, MISSING, SHARES, Codes
from cmkit.building.columns import code_counts
from cmkit.building.priors import Prior
from cmkit.building.rows import PlacedRows, insert_visits, own_positions, place_rows, split_states
from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.codes import BIF, END, IL, IR, MATL, MATP, MATR
from cmkit.model.tree import Tree, among


@dataclass(frozen=True, eq=False)
class Counts:
    """Weighted counts, observed or expected, laid out as the probabilities of `Parameters` are."""

    transitions: Floats
    emissions: Floats
    #: The weight of the sequences that were counted.
    weight: float

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(
            self.transitions + other.transitions, self.emissions + other.emissions, self.weight + other.weight
        )

    def __sub__(self, other: "Counts") -> "Counts":
        transitions, emissions = self.transitions - other.transitions, self.emissions - other.emissions
        return Counts(np.maximum(transitions, 0), np.maximum(emissions, 0), self.weight - other.weight)

    def without_flanks(self) -> "Counts":
        """As if nothing had been inserted before the first position or after the last."""
        transitions = self.transitions.copy()
        transitions[0, 2:] += transitions[1, 2:] + transitions[2, 1:5]
        transitions[0, :2] = transitions[1:3] = 0
        return Counts(transitions, self.emissions, self.weight)


def count_rows(tree: Tree, codes: Codes, columns: Indices, weights: Floats, prior: Prior, repair: bool) -> Counts:
    """Nothing is counted where data are missing. With `repair`, a deletion next to an insertion becomes a match."""
    transitions = np.zeros((tree.state_count, 6))
    letters = []
    for block, rows in place_rows(codes, columns):
        rows = rows.repaired(flanks_too=False) if repair else rows
        transitions += _count_transitions(tree, rows, weights[block])
        letters.append(rows.letters)
    return Counts(transitions, _count_emissions(tree, np.vstack(letters), weights, prior), float(weights.sum()))


def _count_transitions(tree: Tree, rows: PlacedRows, weights: Floats) -> Floats:
    splits = split_states(tree, rows)
    unknown = np.logical_or(*own_positions(tree, rows.missing))
    known = ~unknown & ~np.roll(unknown, -1, axis=1) & ~among(tree.node_type, (BIF, END))
    weight = weights[:, None] * known
    counts = np.zeros(tree.state_count * 6)

    def add(source: Indices, target: Indices, amount: Floats) -> None:
        places = np.broadcast_to(6 * source + target - tree.first_child[source], amount.shape)
        counts[:] += np.bincount(places[amount > 0], amount[amount > 0], len(counts))

    # From the next node back: what follows IR, what follows IL, and what follows the split state.
    following = np.roll(splits, -1, axis=1)
    for kind in (IR, IL):
        states, visits = insert_visits(tree, rows, kind)
        add(states, states, weight * (visits - 1))
        add(states, following, weight * (visits > 0))
        following = np.where(visits > 0, states, following)
    add(splits, following, weight)
    return counts.reshape(-1, 6)


def _count_emissions(tree: Tree, letters: Codes, weights: Floats, prior: Prior) -> Floats:
    emissions = np.zeros((tree.state_count, 16))
    singles = code_counts(letters, weights) @ SHARES
    for kind, positions in ((MATL, tree.node_start), (MATR, tree.node_end - 1)):
        emissions[tree.node_state[tree.node_type == kind], :4] = singles[positions[tree.node_type == kind]]

    paired, size = tree.node_type == MATP, len(LETTERS)
    states = tree.node_state[paired]
    joint = np.zeros((len(states), size, size))
    for table, left, right in zip(joint, tree.node_start[paired], tree.node_end[paired] - 1, strict=True):
        table.flat[:] = np.bincount(letters[:, left].astype(int) * size + letters[:, right], weights, size * size)
    emissions[states + 1, :4] = joint[:, :, GAP] @ SHARES
    emissions[states + 2, :4] = joint[:, GAP, :] @ SHARES
    pairs = SHARES.T @ joint @ SHARES
    if joint[:, MISSING].any() or joint[:, :, MISSING].any():
        # A base whose partner is missing is shared among the partners as the whole pairs suggest.
        means = prior.pair.posterior_mean(pairs.reshape(-1, 16)).reshape(-1, 4, 4)
        pairs += (joint[:, :, MISSING] @ SHARES)[:, :, None] * means / means.sum(axis=2, keepdims=True)
        pairs += (joint[:, MISSING, :] @ SHARES)[:, None, :] * means / means.sum(axis=1, keepdims=True)
    emissions[states] = pairs.reshape(-1, 16)
    return emissions
