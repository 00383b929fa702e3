"""The profile HMM that is stored with a model, to filter for it."""

import math
from dataclasses import replace

import numpy as np

from cmkit.alphabet import GAP, MISSING, SHARES, Codes
from cmkit.building.columns import code_counts, is_residue, mark_fragments, spanned
from cmkit.building.counts import Counts
from cmkit.building.estimation import (
    NULL,
    divergence_bits,
    entropy_curve,
    entropy_target,
    estimate,
    prior_for,
    solve_effective,
)
from cmkit.building.family import Family
from cmkit.building.priors import filter_prior
from cmkit.building.rows import place_rows
from cmkit.building.settings import BuildSettings
from cmkit.building.weights import position_weights
from cmkit.filters.projected import normalised, projected_parameters
from cmkit.filters.tails import fit_tails
from cmkit.kernels.arrays import Floats
from cmkit.kernels.codes import DD, DM, II, IL, IM, MD, MI, ML, MM, D
from cmkit.model.cm import FilterHMM, Parameters, Tail
from cmkit.model.lengths import length_bands
from cmkit.model.projection import project
from cmkit.model.tree import tree_from_pairs
from cmkit.structure import to_wuss


def build_filter(
    family: Family, counts: Counts, model: Parameters, effective: float, window: int, settings: BuildSettings
) -> FilterHMM:
    """`model` was estimated from `counts` at this effective number, and has this window."""
    if settings.projected_filter or not model.pair_count:
        (match, transitions), max_length = projected_parameters(model), window
    else:
        # Transitions come from an HMM of its own; emissions from the CM, made as sharp as that HMM's.
        transitions, entropy_bits = _estimate_own(family, settings)
        prior = prior_for(model.tree, settings)
        entropy = entropy_curve(model.tree, counts, prior, marginal=True)
        effective = solve_effective(
            entropy, entropy_bits, settings.least_effective, settings.most_effective or counts.weight
        )
        match, _ = project(estimate(model.tree, counts, prior, effective))
        max_length = _max_length(transitions)
    letters = np.where(match[1:].max(axis=1, keepdims=True) >= 0.5, list("ACGU"), list("acgu"))
    unknown = Tail(math.nan, math.log(2) + 1.44 / max(divergence_bits(match[1:]), 1.0))
    hmm = FilterHMM(
        match=match,
        insert=np.tile(NULL, (len(match), 1)),
        transitions=transitions,
        composition=_composition(match, transitions),
        max_length=max_length,
        effective_sequences=effective,
        msv=unknown,
        viterbi=unknown,
        forward=unknown,
        glocal_forward=unknown,
        consensus="".join(letters[np.arange(model.length), match[1:].argmax(axis=1)]),
        structure=to_wuss(model.tree.partners),
        alignment_columns=family.columns,
    )
    rng = np.random.default_rng(181)

    def draw(size: int) -> Codes:
        return rng.integers(4, size=size, dtype=np.uint8)

    return replace(hmm, **fit_tails(hmm, unknown.slope, draw, settings.glocal_samples, settings.glocal_length_factor))


def _estimate_own(family: Family, settings: BuildSettings) -> tuple[Floats, float]:
    """The transitions of an HMM that is estimated from the alignment, and its match states' mean relative entropy."""
    emissions, transitions = _count(family)
    pseudocounts, mixture = filter_prior()

    def entropy(effective: float) -> float:
        return divergence_bits(mixture.posterior_mean(effective * emissions)) / len(emissions)

    target = entropy_target(len(emissions), settings.filter_entropy_bits, 45.0)
    effective = solve_effective(entropy, target, 0.0, len(family.codes))
    return normalised(effective * transitions + pseudocounts), entropy(effective)


def _count(family: Family) -> tuple[Floats, Floats]:
    """Match emissions [length, 4] and transitions [length + 1, 7], for one sequence's worth of weight."""
    codes = np.where(family.codes == MISSING, np.uint8(GAP), family.codes)
    is_fragment = 2 * is_residue(codes).sum(axis=1) <= codes.shape[1]
    codes[is_fragment] = mark_fragments(codes[is_fragment], 1.0)
    weights = position_weights(codes[:, family.columns]) * (family.weights > 0) / len(codes)
    emissions, transitions = np.zeros((len(family.columns), 4)), np.zeros((len(family.columns) + 1, 7))
    for block, rows in place_rows(codes, family.columns):
        rows = rows.repaired(flanks_too=True)
        # The start and the end are matches, unless the row is cut off on that side.
        matched = np.column_stack((codes[block, 0] != MISSING, rows.matched, codes[block, -1] != MISSING))
        seen = spanned(matched)
        counted = seen[:, :-1] & seen[:, 1:]
        before, after, inserts = matched[:, :-1], matched[:, 1:], rows.inserted > 0
        uses: dict[int, np.ndarray] = {
            MM: before & after & ~inserts,
            MI: inserts,
            MD: before & ~after,
            IM: inserts,
            II: rows.inserted - inserts,
            DM: ~before & after,
            DD: ~before & ~after,
        }
        for transition, used in uses.items():
            transitions[:, transition] += np.einsum("r,rc->c", weights[block], used * counted)
        emissions += code_counts(np.where(counted[:, 1:], rows.letters, np.uint8(GAP)), weights[block]) @ SHARES
    return emissions, transitions


def _max_length(transitions: Floats) -> int:
    """The length that paths from the first match state reach with a probability below 1e-7."""
    length = len(transitions) - 1
    tree = tree_from_pairs([-1] * length)
    # The same HMM as a model without pairs, whose states lead to an insert, a match and a deletion.
    chain = np.zeros((tree.state_count, 6))
    padded = np.pad(transitions[1:], ((0, 0), (0, 1)))
    for kind, order in ((ML, [MI, MM, MD]), (D, [-1, DM, DD]), (IL, [II, IM, -1])):
        states = np.flatnonzero((tree.state_type == kind) & (tree.state_node > 0))
        chain[states, :3] = padded[:, order]
        chain[states[-1], :3] = 0, 1, 0
    _, greatest = length_bands(Parameters(tree=tree, transitions=chain, emissions=np.empty(0), null=NULL), 1e-7)
    return min(int(greatest[tree.node_state[1]]) + 1, 20 * length)


def _composition(match: Floats, transitions: Floats) -> Floats:
    """The mean of the emissions, weighted by how often their states are used."""
    used = [1.0]
    for node in transitions[:-1].tolist():
        used.append(used[-1] * (node[MM] + node[MI]) + (1 - used[-1]) * node[DM])
    total = used[1:] @ match[1:] + NULL * (used @ (transitions[:, MI] / transitions[:, IM]))
    return total / total.sum()
