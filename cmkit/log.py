"""The logger named "cmkit". Most runs say nothing, so `logging` is imported only with the first message."""

from collections.abc import Callable
from threading import Lock
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from logging import Logger

#: Each is called once, before the next message.
preparations: list[Callable[["Logger"], None]] = []
_lock = Lock()


def prepared() -> "Logger":
    """Call this before using a library that logs, too, so that a command can keep its messages out."""
    import logging

    own = logging.getLogger("cmkit")
    with _lock:
        while preparations:
            preparations.pop()(own)
    return own


class _Deferred:
    def __getattr__(self, name: str) -> Any:
        return getattr(prepared(), name)


logger: "Logger" = _Deferred()  # type: ignore[assignment]
