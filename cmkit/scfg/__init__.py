"""General stochastic context-free grammars: docs/python.md lists these names.

Each is loaded when it is first used, so that the modules of this package can be imported without the file formats.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cmkit.api.scfg import *  # noqa: F403

__all__ = [  # noqa: F405
    *("read_grammar", "write_grammar", "from_text", "from_model"),
    *("check", "cnf", "sample", "score", "parse", "train", "refine", "scan", "fold"),
    *("Grammar", "Diagnosis", "Folded", "Parsed", "Score", "Window"),
]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module("cmkit.api.scfg"), name)


def __dir__() -> list[str]:
    return __all__
