"""Expectation maximisation of a model's probabilities, for a tree that stays as it is."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cmkit.aligning.aligner import Aligner
from cmkit.alphabet import SHARES, Codes
from cmkit.building.counts import Counts
from cmkit.kernels.arrays import Floats
from cmkit.kernels.codes import MODE_J, MP, B, E
from cmkit.model.cm import Parameters
from cmkit.model.parse import Parse
from cmkit.model.tree import EMITS_LEFT, EMITS_RIGHT
from cmkit.parallel import ordered_map
from cmkit.training.aligners import tasks_of


class Expectation(NamedTuple):
    #: The score of each sequence.
    bits: Floats
    counts: Counts


def no_counts(model: Parameters) -> Counts:
    return Counts(np.zeros_like(model.transitions), np.zeros_like(model.emissions), 0.0)


def expect(
    aligners: Sequence[Aligner], sequences: list[Codes], weights: Floats, *, viterbi: bool = False, cpu: int | None = 0
) -> Expectation:
    """The E step: Inside scores and weighted expected counts, or with `viterbi` those of the best parses.

    `building.estimation.estimate` or `fit_parameters` is the M step. Each sequence has its aligner, all of one model.
    """
    model = aligners[0].model

    def count(rows: np.ndarray) -> Expectation:
        bits, total = np.empty(len(rows)), no_counts(model)
        for at, row in enumerate(rows):
            if viterbi:
                parse = aligners[row].parse(sequences[row], posteriors=False)
                bits[at], used = parse.score_bits, count_parse(model, sequences[row], parse)
            else:
                bits[at], transitions, emissions = aligners[row].expected_counts(sequences[row])
                used = transitions, emissions
            total += Counts(weights[row] * used[0], weights[row] * used[1], weights[row])
        return Expectation(bits, total)

    bits, total = [], no_counts(model)
    for part in ordered_map(count, tasks_of(sequences), cpu):
        bits.append(part.bits)
        total += part.counts
    return Expectation(np.concatenate(bits), total)


def count_parse(model: Parameters, codes: Codes, parse: Parse) -> tuple[Floats, Floats]:
    """The transitions and the emissions that a parse without local ends uses, where it is not cut off."""
    tree = model.tree
    states, starts, ends, modes = parse.steps.T
    kinds, whole = tree.state_type[states], modes == MODE_J
    transitions, emissions = np.zeros_like(model.transitions), np.zeros_like(model.emissions)
    child = states[1:] - tree.first_child[states[:-1]]
    moved = (whole & (kinds != B) & (kinds != E))[:-1] & (child >= 0) & (child < tree.child_count[states[:-1]])
    np.add.at(transitions, (states[:-1][moved], child[moved]), 1)
    paired = whole & (kinds == MP)
    emissions[states[paired]] = np.einsum(
        "na,nb->nab", SHARES[codes[starts[paired]]], SHARES[codes[ends[paired] - 1]]
    ).reshape(-1, 16)
    for emits, places in ((EMITS_LEFT, starts), (EMITS_RIGHT, ends - 1)):
        single = whole & (kinds != MP) & (emits[kinds] > 0)
        np.add.at(emissions[:, :4], states[single], SHARES[codes[places[single]]])
    return transitions, emissions
