"""Each thread's working memory. It is reused, since fresh pages cost more than filling them."""

import threading
from typing import Any

from cmkit.kernels.arrays import aligned_empty
from cmkit.limits import check_memory

_own = threading.local()


def take(size: int, holder: object = None) -> Any:
    """That many bytes. Each call ends the life of what the one before returned."""
    if len(getattr(_own, "memory", ())) < size:
        check_memory(size, "one alignment matrix", "Lower --mxsize.")
        _own.memory = ()
        _own.memory = aligned_empty(size + size // 2)  # what is never used takes only address space
    _own.holder = holder
    return _own.memory[:size]


def scratch(size: int) -> Any:
    """A little more, which `take` leaves alone."""
    if len(getattr(_own, "scratch", ())) < size:
        _own.scratch = aligned_empty(2 * size)
    return _own.scratch[:size]


def held_by(holder: object) -> Any:
    """The memory, if this holder was the last to take it; otherwise None."""
    return _own.memory if getattr(_own, "holder", None) is holder else None
