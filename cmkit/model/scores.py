"""A model's parameters as the algorithms use them: local begins and ends, and emission scores in bits."""

from typing import NamedTuple

import numpy as np

from cmkit.alphabet import SHARES
from cmkit.kernels.arrays import Floats, NDArray
from cmkit.kernels.codes import BEGL, BEGR, BIF, END, MATL, MATP, MATR
from cmkit.model.cm import Parameters
from cmkit.model.tree import among

#: Stands for the logarithm of 0 where scores are averaged, since 0 times infinity is not a number.
_IMPOSSIBLE = -1e30
_PAIR_SHARES = (SHARES[:, None, :, None] * SHARES[:, None]).reshape(-1, 16)


class Configuration(NamedTuple):
    """Probabilities by state. Under local begins state 0 has no transitions; in a global model no state has a begin."""

    transitions: Floats
    begins: Floats
    ends: Floats


def configure(model: Parameters, local: bool) -> Configuration:
    """The transitions, local begins and local ends of the local or the global model."""
    tree = model.tree
    begins, ends = np.zeros(tree.state_count), np.zeros(tree.state_count)
    if not local:
        return Configuration(model.transitions, begins, ends)
    entries = tree.node_state[2:][among(tree.node_type[2:], (MATP, MATL, MATR, BIF))]
    begins[entries] = model.begin_probability / max(len(entries), 1)
    begins[tree.node_state[1]] = 1 - model.begin_probability
    may_end = among(tree.node_type[:-1], (MATP, MATL, MATR, BEGL, BEGR)) & (tree.node_type[1:] != END)
    ends[tree.node_state[:-1][may_end]] = model.end_probability / max(int(may_end.sum()), 1)
    # As in Infernal, the end keeps its whole probability, so the sum is slightly above 1.
    transitions = model.transitions / (1 + ends[:, None])
    transitions[0] = 0
    return Configuration(transitions, begins, ends)


def to_bits(odds: Floats) -> Floats:
    """Logarithms to base 2, with minus infinity for 0."""
    with np.errstate(divide="ignore"):
        return np.log2(odds)


def mean_bits(odds: Floats, weights: Floats) -> Floats:
    """[..., n] odds to [..., m] scores: the mean bits under each row of `weights`, which is [m, n]."""
    if odds.all():
        return np.log2(odds) @ weights.T
    bits = np.maximum(to_bits(odds), _IMPOSSIBLE) @ weights.T
    return np.where(bits < _IMPOSSIBLE / 1000, -np.inf, bits)


def single_bits(emissions: Floats, null: Floats) -> Floats:
    """[n, 4] probabilities to [n, 18] scores by residue code. A degenerate residue scores the mean of its bases."""
    return mean_bits(emissions / null, SHARES)


def pair_bits(emissions: Floats, null: Floats) -> Floats:
    """[n, 16] probabilities to [n, 18, 18] scores by left and right residue code."""
    return mean_bits(emissions / (null[:, None] * null).ravel(), _PAIR_SHARES).reshape(-1, len(SHARES), len(SHARES))


def pairing_bits(emissions: Floats) -> Floats:
    """[n, 16] probabilities to what each pair of bases scores beyond the two bases alone."""
    joint = np.maximum(emissions, 1e-30).reshape(-1, 4, 4)
    return np.log2(joint / (joint.sum(axis=2, keepdims=True) * joint.sum(axis=1, keepdims=True))).reshape(-1, 16)


def null_emissions(is_pair: NDArray[np.bool_], null: Floats) -> Floats:
    """[n, 16]: the null model's probabilities, laid out as the emissions of these states are."""
    return np.where(is_pair[:, None], null.repeat(4), 1) * np.concatenate([null] * 4)
