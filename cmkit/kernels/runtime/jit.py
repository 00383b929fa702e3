"""The decorators that compile kernels.

All of them release the GIL and use numpy's rules for division. A factory of specialised kernels must give each its
own `__qualname__` before decorating it, since that name is the key of the cache and the name of the machine code.
"""

from collections.abc import Callable
from typing import Any

import numba

from cmkit.kernels.runtime.cache import KernelCache
from cmkit.kernels.runtime.linking import Helper

# Not blanket fastmath: scores of minus infinity must survive.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract", "nsz"}, "no_cfunc_wrapper": True}


def _cached(function: Callable[..., Any], **options: bool) -> Callable[..., Any]:
    compiled = numba.njit(**_OPTIONS, **options)(function)
    compiled._cache = KernelCache(function)
    return compiled


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that Python or other kernels call, cached on disk. It may allocate arrays."""
    return _cached(function)


def lean_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that neither allocates nor returns an array, and so counts no references to those it is given."""
    return _cached(function, _nrt=False)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that only kernels call. It cannot allocate, and LLVM may inline it."""
    return Helper(function, {**_OPTIONS, "_nrt": False})


def inline(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that LLVM always inlines, so that constant arguments select its branches at no cost."""
    return Helper(function, {**_OPTIONS, "_nrt": False, "forceinline": True})
