"""From a short sample and a model's make-up to its four E-value lines.

The sample fixes how high local Inside scores lie, but says too little of their slope. So the slope at each depth of
the tail has a prior, from a regression on published calibrations, which the sample updates as far as its size
warrants. The other three lines come from the same regression. scripts/calibration/fit_calibration.py fits it.
"""

import json
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from cmkit.calibration.sample import DEPTHS, Sample
from cmkit.calibration.simulation import GLOCAL_TAIL, LOCAL_TAIL, Simulation, tail_line
from cmkit.kernels.arrays import Floats
from cmkit.kernels.codes import MATL, MATP, MATR
from cmkit.model.cm import Calibration, Model
from cmkit.model.tree import among

#: The lines are written as if for a simulation of the usual size.
RESIDUES = round(Simulation.megabases * 1e6)
#: A glocal line is predicted by the score that chance reaches at this rate, which is near where thresholds lie.
GLOCAL_ANCHOR = 1e-9
MODES = ("LI", "LC", "GI", "GC")


class Predictor(NamedTuple):
    """A regression on features, which are clipped to the range that it was fitted on, and on bumps around centres."""

    least: Floats
    greatest: Floats
    mean: Floats
    deviation: Floats
    centres: Floats
    #: [terms, outputs]. The outputs are the log scale of local Inside at each of DEPTHS, and then three for each of
    #: MODES: a level, a log scale and the log of the hits. See `lines`.
    weights: Floats
    #: Of the true log scales about their predictions.
    covariance: Floats

    def terms(self, features: Floats) -> Floats:
        """[models, features] to [models, terms]."""
        standard = (np.clip(features, self.least, self.greatest) - self.mean) / self.deviation
        distances = ((standard[:, None] - self.centres) ** 2).mean(axis=2)
        return np.column_stack((np.ones(len(standard)), standard, np.exp(-distances / 2)))

    def lines(self, features: Floats, sample: Sample) -> dict[str, Calibration]:
        """LI's level and scale are corrections to the sample's, and LC's to LI's. The glocal ones stand alone."""
        prior, rest = np.split(self.terms(features[None])[0] @ self.weights, [len(DEPTHS)])
        observed, counts = sample.scales()
        surprise = np.log(np.maximum(observed, 0.05)) - prior
        noise = np.diag(1 / np.maximum(counts, 1e-6))
        scales = np.exp(prior + self.covariance @ np.linalg.solve(self.covariance + noise, surprise))
        levels, log_scales, log_hits = rest.reshape(4, 3).T
        local_start = sample.levels()[1] + scales[1] * np.log(DEPTHS[1] / DEPTHS[0]) + levels[0]
        scales = np.append(scales[0] * np.exp(np.cumsum(log_scales[:2])), np.exp(log_scales[2:]))
        tails = np.array([LOCAL_TAIL, LOCAL_TAIL, GLOCAL_TAIL, GLOCAL_TAIL]) / 1e6
        starts = np.append(
            [local_start, local_start + levels[1]], (levels - scales * np.log(tails / GLOCAL_ANCHOR))[2:]
        )

        # These bounds hold in a model unlike any that was fitted: CYK is below Inside, and glocal hardly above local.
        starts[2] = min(starts[2], local_start + scales[0] * np.log(LOCAL_TAIL / GLOCAL_TAIL) + 0.5)
        starts[[1, 3]] = np.minimum(starts[[1, 3]], starts[[0, 2]])
        counts = np.rint(np.array([np.clip(np.exp(log_hits), tails, 1), tails]) * RESIDUES).astype(np.int64)
        rows = zip(MODES, scales.tolist(), starts.tolist(), *counts.tolist(), strict=True)
        return {mode: tail_line(1 / scale, start, RESIDUES, hits, tail) for mode, scale, start, hits, tail in rows}


@cache
def installed_predictor() -> Predictor:
    fields = json.loads(files("cmkit.calibration").joinpath("predictor.json").read_text())
    return Predictor(**{name: np.array(fields[name]) for name in Predictor._fields})


def features_of(model: Model, sample: Sample) -> Floats:
    """The model's size, information, composition and readiness for gaps, and what a sample measures precisely."""
    tree, length = model.tree, max(model.length, 1)
    singles = model.emissions[tree.node_state[among(tree.node_type, (MATL, MATR))], :4]
    pairs = model.emissions[tree.node_state[tree.node_type == MATP]].reshape(-1, 4, 4)
    columns = np.concatenate([singles, pairs.sum(axis=1), pairs.sum(axis=2)])
    composition = columns.mean(axis=0)
    bits = _information(singles, model.null) + _information(pairs, np.outer(model.null, model.null))
    emitting = tree.node_state[among(tree.node_type, (MATP, MATL, MATR))]
    gaps = 1 - model.transitions[emitting].max(axis=1)
    return np.array(
        [
            np.log(length),
            np.log(max(bits, 1)),
            bits / length,
            _information(columns, model.null) / length,
            model.pair_count / length,
            composition[1] + composition[2],
            _information(composition, model.null),
            np.log(gaps.mean() + 1e-4),
            np.log(gaps + 1e-4).mean(),
            np.log(max(sample.hit_rate, 1e-3)),
            *sample.levels()[2:],
        ]
    )


def _information(probabilities: Floats, null: Floats) -> float:
    return float((probabilities * np.log2(np.maximum(probabilities, 1e-12) / null)).sum())
