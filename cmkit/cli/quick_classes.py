"""Keeping the bytecode of the methods that dataclasses and named tuples write for themselves.

Python compiles those at every start, which is a fifteenth of a small job. Here each text is compiled once, and kept
beside the kernels. Since the text is the key, nothing can be stale.
"""

import collections
import dataclasses
import marshal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib.util import MAGIC_NUMBER
from typing import Any

from cmkit.kernels.runtime import cache

_NAME = f"methods-{MAGIC_NUMBER.hex()}-{sys.flags.optimize}.{sys.implementation.cache_tag}"
#: With more texts than all commands have, the file holds those of earlier versions too, and starts afresh.
_MOST_TEXTS = 2000


def _run(known: dict[str, bytes], mode: str, source: Any, *namespaces: Any) -> Any:
    """In place of `eval` or `exec`."""
    if isinstance(source, str):
        if mode + source not in known:
            known[mode + source] = marshal.dumps(compile(source, "<string>", mode, dont_inherit=True))
        source = marshal.loads(known[mode + source])
    return eval(source, *namespaces)


@contextmanager
def kept_methods() -> Iterator[None]:
    """For the classes that are defined meanwhile."""
    folder = cache.chosen_folder()
    payload = cache.read_checked(folder, _NAME) if folder and cache.is_trusted(folder) else None
    known = marshal.loads(payload) if payload else {}
    count, hooks = len(known), {"eval": vars(collections), "exec": vars(dataclasses)}
    for mode, names in hooks.items():
        names[mode] = partial(_run, known, mode)
    try:
        yield
    finally:
        for mode, names in hooks.items():
            names.pop(mode, None)
    if folder and len(known) > count and cache.prepare(folder):
        with suppress(OSError):
            cache.write_checked(folder, _NAME, marshal.dumps(known if len(known) < _MOST_TEXTS else {}))
