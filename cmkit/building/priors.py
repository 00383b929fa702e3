"""Dirichlet priors on transitions and emissions. The figures in priors.json are Nawrocki and Eddy's, as it records."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from cmkit.building.settings import PriorName
from cmkit.kernels.arrays import Floats
from cmkit.kernels.codes import END
from cmkit.kernels.families.mixture import weigh_components
from cmkit.model.tree import NODE_NAMES, STATE_NAMES, Tree

#: Without a prior this is still added to every count, since each state of a model file must be reachable.
_TRACE = 1e-6


@dataclass(frozen=True, eq=False)
class Mixture:
    """Dirichlet components: their probabilities [k] and their parameters [k, symbols]."""

    weights: Floats
    alphas: Floats

    def _joint(self, counts: Floats) -> Floats:
        return weigh_components(np.array(counts, order="C"), self.alphas) + np.log(self.weights)

    def log_evidence(self, counts: Floats) -> Floats:
        """The natural logarithm of the probability of each row of counts [n, symbols]."""
        joint = self._joint(counts)
        best = joint.max(axis=1)
        return best + np.log(np.exp(joint - best[:, None]).sum(axis=1))

    def posterior_mean(self, counts: Floats) -> Floats:
        """The expected probabilities, given each row of counts [n, symbols]."""
        joint = self._joint(counts)
        shares = np.exp(joint - joint.max(axis=1, keepdims=True))
        shares /= counts.sum(axis=1, keepdims=True) + self.alphas.sum(axis=1)
        means = counts * shares.sum(axis=1, keepdims=True) + shares @ self.alphas
        return means / means.sum(axis=1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Prior:
    #: Pseudocounts [node type, state type, next node's type, child].
    transitions: Floats
    pair: Mixture
    single: Mixture
    #: For what is left of a pair when one side is deleted.
    half_pair: Mixture

    def transition_counts(self, tree: Tree) -> Floats:
        """Pseudocounts [states, 6]; zeros for the states that make no choice."""
        next_type = np.append(tree.node_type[1:], END)[tree.state_node]
        return self.transitions[tree.node_type[tree.state_node], tree.state_type, next_type]


@cache
def _figures() -> dict[str, Any]:
    return json.loads(Path(__file__).with_name("priors.json").read_text(encoding="utf-8"))


def _mixture(entry: dict[str, Any]) -> Mixture:
    return Mixture(np.array(entry["weights"]), np.array(entry["alpha"]))


@cache
def named_prior(name: PriorName, has_pairs: bool = True) -> Prior:
    figures = _figures()
    variant = figures["zero_basepair"] if name == "mixture" and not has_pairs else figures
    table = np.zeros((len(NODE_NAMES), len(STATE_NAMES), len(NODE_NAMES), 6))
    for key, by_next in [*figures["transitions"].items(), *variant["transitions"].items()]:
        node, state = key.split("_")
        for below, alphas in by_next.items():
            table[NODE_NAMES.index(node), STATE_NAMES.index(state), NODE_NAMES.index(below), : len(alphas)] = alphas
    if name in ("laplace", "none"):
        count = 1.0 if name == "laplace" else _TRACE
        return Prior(
            np.where(table > 0, count, 0.0), *(Mixture(np.ones(1), np.full((1, size), count)) for size in (16, 4, 4))
        )
    return Prior(table, _mixture(figures["pair"]), _mixture(variant["singlet"]), _mixture(variant["other_singlet"]))


@cache
def filter_prior() -> tuple[Floats, Mixture]:
    """The filter HMM's seven transition pseudocounts, and its prior on match emissions."""
    figures = _figures()["filter_hmm"]
    return np.array(figures["match"] + figures["insert"] + figures["delete"]), _mixture(figures["match_emission"])
