"""Small arrays by numpy's core alone, which is quicker than the rest to import and to call."""

from typing import Any

import numpy as np

from cmkit.kernels.arrays import ArrayLike, Indices, NDArray


def side_by_side(*columns: ArrayLike) -> NDArray[Any]:
    """The table that has these columns."""
    return np.array(columns).T.copy()


def edges_of(sizes: ArrayLike) -> Indices:
    """Where each of some parts starts if they lie end to end, and where the last one ends."""
    return np.concatenate(([0], np.cumsum(sizes, dtype=np.int64)))
