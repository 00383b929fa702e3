"""Fitting and storing the networks that judge base pairs."""

import json
from pathlib import Path

import numpy as np

from cmkit.kernels.arrays import Floats
from cmkit.training.network import Network

UNITS, BATCH, STEPS = 24, 512, 8000


def fit(
    features: np.ndarray, shares: Floats, weights: Floats, rng: np.random.Generator, decay: float, noise: float
) -> Network:
    """Adam on the cross-entropy, with a falling step. Features are standardised meanwhile, and blurred by `noise`."""
    mean, spread = features.mean(axis=0, dtype=float), features.std(axis=0, dtype=float) + 0.05
    count = features.shape[1]
    hidden, output = rng.normal(0, 0.5 / np.sqrt(count), (count, UNITS)), rng.normal(0, 0.1, UNITS)
    network = Network(hidden, np.zeros(UNITS), output, np.zeros(count), np.array([-2.0]))
    moments = [np.zeros((2, *part.shape)) for part in network]
    for step, batch in enumerate(rng.choice(len(shares), (STEPS, BATCH), p=weights / weights.sum()), 1):
        inputs = (features[batch] - mean) / spread + (rng.normal(0, noise, (BATCH, count)) if noise else 0)
        units, errors = network.units(inputs), (network.probabilities(inputs) - shares[batch]) / BATCH
        back = np.outer(errors, network.output) * (units > 0)
        slopes = inputs.T @ back, back.sum(axis=0), errors @ units, errors @ inputs, errors.sum(keepdims=True)
        for part, slope, moment, pull in zip(network, slopes, moments, (decay, 0, decay, decay, 0), strict=True):
            slope += pull * part
            moment += np.array([0.1 * (slope - moment[0]), 0.01 * (slope**2 - moment[1])])
            part -= 0.004 * (1 - step / STEPS) * moment[0] / (np.sqrt(moment[1] / (1 - 0.99**step)) + 1e-8)
    hidden, linear = network.hidden / spread[:, None], network.linear / spread
    return Network(hidden, network.offsets - mean @ hidden, network.output, linear, network.bias - mean @ linear)


def write(network: Network, credit: str, path: Path) -> None:
    figures = {name: (np.round(part, 3) + 0.0).tolist() for name, part in network._asdict().items()}
    path.write_text(json.dumps({"source": credit, **figures}).replace("], ", "],\n").replace('", "', '",\n"') + "\n")
