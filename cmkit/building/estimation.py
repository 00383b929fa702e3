"""From counts to probabilities, and the effective number of sequences that sets how sharp they are."""

import math
from collections.abc import Callable

import numpy as np

from cmkit.building.counts import Counts
from cmkit.building.priors import Mixture, Prior, named_prior
from cmkit.building.settings import BuildSettings
from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.codes import IL, IR, MATL, MATP, MATR, B
from cmkit.model.cm import Parameters
from cmkit.model.tree import Tree

NULL = np.full(4, 0.25)


def prior_for(tree: Tree, settings: BuildSettings) -> Prior:
    return named_prior(settings.prior, MATP in tree.node_type)


def estimate(tree: Tree, counts: Counts, prior: Prior, effective: float | None = None) -> Parameters:
    """Posterior means, with the counts scaled to `effective` sequences if that is given. Inserts emit as the null."""
    scale = 1.0 if effective is None else effective / counts.weight
    transitions = scale * counts.transitions + prior.transition_counts(tree)
    children = np.minimum(tree.first_child[:, None] + np.arange(6), tree.state_count - 1)
    transitions[tree.detached[children] & ~tree.detached[:, None] | (tree.state_type == B)[:, None]] = 0
    transitions /= np.maximum(transitions.sum(axis=1, keepdims=True), 1e-300)

    emissions = np.zeros((tree.state_count, 16))
    emissions[np.isin(tree.state_type, (IL, IR)), :4] = NULL
    for states, mixture, size in _emitters(tree, prior):
        emissions[states, :size] = mixture.posterior_mean(scale * counts.emissions[states, :size])
    return Parameters(tree=tree, transitions=transitions, emissions=emissions, null=NULL)


def _emitters(tree: Tree, prior: Prior) -> list[tuple[Indices, Mixture, int]]:
    """The states that emit a consensus pair, a single position and half a pair, with their priors and alphabets."""
    pairs, singles = (tree.node_state[np.isin(tree.node_type, kinds)] for kinds in (MATP, (MATL, MATR)))
    return [(pairs, prior.pair, 16), (singles, prior.single, 4), (np.append(pairs + 1, pairs + 2), prior.half_pair, 4)]


def evidence_bits(tree: Tree, counts: Counts, prior: Prior) -> float:
    """The log odds of what was counted, averaged over all parameters as the prior weighs them.

    Unlike a score under fitted parameters, this does not rise just because a model has more of them.
    """
    alphas = prior.transition_counts(tree)
    after, log_gamma = alphas + counts.transitions, np.vectorize(math.lgamma, otypes=[float])
    used = (alphas > 0) & (after > alphas)
    rows = used.any(axis=1)
    nats = (log_gamma(after[used]) - log_gamma(alphas[used])).sum()
    nats += (log_gamma(alphas[rows].sum(axis=1)) - log_gamma(after[rows].sum(axis=1))).sum()
    for states, mixture, size in _emitters(tree, prior):
        emitted = counts.emissions[states, :size]
        nats += mixture.log_evidence(emitted).sum() + math.log(size) * emitted.sum()
    return float(nats / math.log(2))


def divergence_bits(distributions: Floats) -> float:
    """The sum of the relative entropies of the rows, against the uniform distribution."""
    return float((distributions * np.log2(distributions * distributions.shape[1])).sum())


def entropy_curve(tree: Tree, counts: Counts, prior: Prior, marginal: bool = False) -> Callable[[float], float]:
    """Bits a consensus position, as a function of the effective number; with `marginal`, as an HMM would see them."""
    pairs, singles, _ = (counts.emissions[states, :size] / counts.weight for states, _, size in _emitters(tree, prior))

    def entropy(effective: float) -> float:
        paired = prior.pair.posterior_mean(effective * pairs)
        if marginal:
            paired = np.vstack([paired.reshape(-1, 4, 4).sum(axis=side) for side in (1, 2)])
        unpaired = prior.single.posterior_mean(effective * singles)
        return (divergence_bits(paired) + divergence_bits(unpaired)) / tree.length

    return entropy


def entropy_target(length: int, least_bits: float, sigma: float) -> float:
    """Bits a position. A short model needs more of them to stand out in a search."""
    return max(least_bits, (sigma + math.log2(length * (length + 1) / 2)) / length)


def solve_effective(entropy: Callable[[float], float], target: float, least: float, most: float) -> float:
    """The effective number that meets the target, within limits. The coarse bisection gives Infernal's figure."""
    if least > 0 and entropy(least) >= target:
        return least
    if entropy(most) <= target:
        return most
    low, high = 0.0, most
    while high - low >= 0.01:
        middle = (low + high) / 2
        low, high = (low, middle) if entropy(middle) > target else (middle, high)
    return (low + high) / 2


def effective_number(tree: Tree, counts: Counts, settings: BuildSettings) -> float:
    if settings.effective == "all":
        return counts.weight
    if settings.effective != "entropy":
        return settings.effective
    least_bits = settings.entropy_bits or (0.59 if MATP in tree.node_type else 0.38)
    target = entropy_target(tree.length, least_bits, settings.entropy_sigma)
    entropy = entropy_curve(tree, counts, prior_for(tree, settings))
    return solve_effective(entropy, target, settings.least_effective, settings.most_effective or counts.weight)


def fit_parameters(tree: Tree, counts: Counts, settings: BuildSettings) -> Parameters:
    """The parameters that cmbuild would make of these counts."""
    counts = counts if settings.learn_flanks else counts.without_flanks()
    return estimate(tree, counts, prior_for(tree, settings), effective_number(tree, counts, settings))
