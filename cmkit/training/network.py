"""The small networks that judge base pairs, and how they see the pairs around one."""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from cmkit.kernels.arrays import Floats, Indices

#: The pairs whose evidence a pair sees, by their steps from it, in groups that are averaged: itself, its helix inwards
#: and outwards, and the helices one column off.
_NEIGHBOURS = (
    [(0, 0)],
    *([(sign * step, -sign * step) for step in steps] for sign in (1, -1) for steps in ((1,), (2,), (3, 4, 5))),
    [(0, 1), (0, -1), (1, 0), (-1, 0)],
    [(1, -2), (2, -1)],
    [(-1, 2), (-2, 1)],
)
_REACH = 5


class Network(NamedTuple):
    """One hidden layer of rectified units, beside a linear term."""

    #: [features, units] and [units].
    hidden: Floats
    offsets: Floats
    #: [units], [features] and [1].
    output: Floats
    linear: Floats
    bias: Floats

    def units(self, features: Floats) -> Floats:
        return np.maximum(features @ self.hidden + self.offsets, 0)

    def probabilities(self, features: Floats) -> Floats:
        return (1 + np.tanh((self.units(features) @ self.output + features @ self.linear + self.bias) / 2)) / 2


@cache
def fitted_network(name: str) -> Network:
    figures = json.loads(Path(__file__).with_name(name).read_text(encoding="utf-8"))
    return Network(*(np.array(figures[field]) for field in Network._fields))


def surroundings(tables: np.ndarray, left: Indices, right: Indices) -> Floats:
    """[pairs, features], from tables [left, right, kinds]."""
    around = np.pad(tables, ((_REACH, _REACH), (_REACH, _REACH), (0, 0)))
    means = [np.mean([around[left + _REACH + a, right + _REACH + b] for a, b in own], axis=0) for own in _NEIGHBOURS]
    return np.hstack(means)


def probability_features(own: Floats) -> Floats:
    return np.hstack((own, np.log(own + 1e-4) / 5, np.log(1.0001 - own) / 5))


def place_features(left: Indices, right: Indices, length: int) -> Floats:
    span = right - left
    ends = np.exp(-left / 3), np.exp((right + 1 - length) / 3)
    return np.column_stack((np.log(span) / 3, span / length, span < 6, *ends))
