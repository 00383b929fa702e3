"""The figures that describe a model, and the scores and E-values that go with a threshold."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cmkit.errors import InputError
from cmkit.kernels.arrays import Floats
from cmkit.kernels.codes import BIF, MATL, MATP, MATR
from cmkit.model.cm import Calibration, Model
from cmkit.model.evalues import e_value, hmm_calibration
from cmkit.model.tree import among


@dataclass(frozen=True)
class ModelSummary:
    """One row of cmstat. If `hmm_only`, it describes the filter HMM, with which such a model is searched."""

    name: str
    accession: str | None
    sequence_count: int
    effective_sequences: float
    length: int
    window: int
    pair_count: int
    bifurcation_count: int
    hmm_only: bool
    #: Mean relative entropy of a position, with the structure and without it.
    cm_entropy_bits: float | None
    hmm_entropy_bits: float
    #: For local Inside, local CYK, glocal Inside and glocal CYK; or the HMM's Forward and Viterbi in the same order.
    scores_bits: tuple[float | None, ...] = ()
    e_values: tuple[float | None, ...] = ()
    #: The score that `e_values` are for.
    threshold_bits: float | None = None


def _divergence_bits(rows: Floats, null: Floats) -> float:
    return float((rows * np.log2(np.where(rows > 0, rows, 1) / null)).sum())


def summarise(model: Model, hmm_only: bool) -> ModelSummary:
    tree, null, hmm = model.tree, model.null, model.filter_hmm
    entropies: tuple[float | None, float]
    if hmm_only:
        entropies = None, _divergence_bits(hmm.match[1:], null) / model.length
        shape = hmm.effective_sequences, model.length, model.window, 0, 0
    else:
        from cmkit.model.projection import project  # brings in the kernels, which the other model tools do without

        emissions = model.emissions[tree.node_state]
        bits = _divergence_bits(emissions[tree.node_type == MATP], np.outer(null, null).ravel())
        bits += _divergence_bits(emissions[among(tree.node_type, (MATL, MATR)), :4], null)
        entropies = bits / model.length, _divergence_bits(project(model)[0][1:], null) / model.length
        bifurcations = int((tree.node_type == BIF).sum())
        shape = model.effective_sequences, model.length, model.window, model.pair_count, bifurcations
    return ModelSummary(model.name, model.accession, model.sequence_count, *shape, hmm_only, *entropies)


def _calibrations(model: Model, hmm_only: bool) -> list[Calibration | None]:
    if hmm_only:
        return [hmm_calibration(model), None, None, None]
    if not model.calibrations:
        raise InputError(f"the model {model.name} has no E-value lines.", "Run cmcalibrate on its file first.")
    return [model.calibrations[mode] for mode in ("LI", "LC", "GI", "GC")]


def _tail_bits(line: Calibration | None, p: float) -> float | None:
    """The score at which the fitted line reaches `p`, even beyond 1, where a search would take any score."""
    return line.location - math.log(max(p, math.ulp(0))) / line.slope if line else None


def with_scores_of_e_value(summary: ModelSummary, model: Model, e: float, residues: float) -> ModelSummary:
    lines = _calibrations(model, summary.hmm_only)
    scores = (_tail_bits(line, e / (e_value(line, -math.inf, residues) or e)) if line else None for line in lines)
    return replace(summary, scores_bits=tuple(scores))


def with_scores_of_p_value(summary: ModelSummary, model: Model, p: float) -> ModelSummary:
    lines = _calibrations(model, summary.hmm_only)
    if forward := summary.hmm_only and lines[0]:
        tails = model.filter_hmm.viterbi, model.filter_hmm.glocal_forward
        lines[1:3] = [forward._replace(location=tail.location, slope=tail.slope) for tail in tails]
    return replace(summary, scores_bits=tuple(_tail_bits(line, p) for line in lines))


def with_e_values(summary: ModelSummary, model: Model, bits: float, residues: float) -> ModelSummary:
    e_values = tuple(e_value(line, bits, residues) if line else None for line in _calibrations(model, summary.hmm_only))
    return replace(summary, e_values=e_values, threshold_bits=bits)
