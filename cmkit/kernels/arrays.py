"""The arrays that kernels take and return. Importing this does not load numba."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike as ArrayLike
    from numpy.typing import DTypeLike as DTypeLike
    from numpy.typing import NDArray as NDArray
else:  # numpy.typing takes a twentieth of a small search to import
    ArrayLike, DTypeLike, NDArray = Any, Any, np.ndarray

Codes = NDArray[np.uint8]
Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.int64]

_CACHE_LINE = 64


def aligned_empty(shape: int | tuple[int, ...], dtype: DTypeLike = np.uint8) -> Any:
    """As `np.empty`, but starting where a cache line does."""
    return _aligned(np.empty, shape, np.dtype(dtype))


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike) -> Any:
    return _aligned(np.zeros, shape, np.dtype(dtype))


def _aligned(allocate: Any, shape: int | tuple[int, ...], dtype: np.dtype) -> Any:
    size = dtype.itemsize * (math.prod(shape) if isinstance(shape, tuple) else shape)
    raw = allocate(size + _CACHE_LINE, dtype=np.uint8)
    return raw[-raw.__array_interface__["data"][0] % _CACHE_LINE :][:size].view(dtype).reshape(shape)
