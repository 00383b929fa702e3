"""A second process that compiles the covariance model's kernels while a first search compiles those of its filters.

They meet only in the cache, so nothing is lost if this one fails, comes too late, or cannot be started.
"""

import os
import subprocess
import sys
import threading
from contextlib import suppress

import numpy as np

import cmkit
from cmkit.dp.matrix import Matrix
from cmkit.dp.tables import Ends, Tables
from cmkit.model.cm import Parameters
from cmkit.model.tree import tree_from_pairs

#: The pipe to each stays open as long as this process lives.
_started: list[subprocess.Popen[bytes]] = []


def start() -> None:
    source = f"import sys; sys.path.insert(0, sys.argv[1]); from {__name__} import main; main()"
    command = [sys.executable, "-P", "-c", source, os.path.dirname(cmkit.__path__[0])]
    with suppress(OSError):
        quiet = subprocess.DEVNULL
        _started.append(subprocess.Popen(command, stdin=subprocess.PIPE, stdout=quiet, stderr=quiet))


def call_kernels() -> None:
    """In the order in which a search needs them."""
    tree = tree_from_pairs([3, -1, -1, 0, -1])
    transitions, emissions = (np.full((tree.state_count, count), 1 / count) for count in (6, 16))
    model = Parameters(tree=tree, transitions=transitions, emissions=emissions, null=np.full(4, 0.25))
    matrix = Matrix(Tables(model, local=True), np.zeros(5, np.uint8), Ends())
    matrix.best_parses(cyk=False, floor_bits=0.0, is_modest=True)
    matrix.cyk()
    matrix.posterior()


def main() -> None:
    def leave_with_the_search() -> None:
        os.read(0, 1)
        os._exit(0)

    threading.Thread(target=leave_with_the_search, daemon=True).start()
    call_kernels()
