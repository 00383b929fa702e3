"""The state of an iterated search on disk, from which a run that was killed goes on."""

import hashlib
import os
import pickle
import sys
from dataclasses import is_dataclass, replace
from typing import Any

import numpy as np

from cmkit.errors import InputError
from cmkit.formats.io.sink import check_output, open_output
from cmkit.formats.io.source import FilePath
from cmkit.iterating.query import Query
from cmkit.iterating.settings import IterateSettings
from cmkit.iterating.sites import Database
from cmkit.iterating.state import State
from cmkit.log import logger
from cmkit.version import __version__

_OTHER_KINDS = {
    ("collections", "Counter"),
    ("cmkit.sequences", "Sequence"),
    ("numpy", "dtype"),
    ("numpy", "ndarray"),
    ("numpy._core.multiarray", "_reconstruct"),
    ("numpy._core.multiarray", "scalar"),
}


class _DataUnpickler(pickle.Unpickler):
    """Makes only arrays and our own records, so that a file from elsewhere cannot run code."""

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) in _OTHER_KINDS:
            return super().find_class(module, name)
        kind = getattr(sys.modules.get(module), name, None) if module.startswith("cmkit.") else None
        if isinstance(kind, type) and kind.__module__ == module and (is_dataclass(kind) or issubclass(kind, tuple)):
            return kind
        raise pickle.UnpicklingError(f"{module}.{name} is not data")


class Checkpoint:
    """One query's file. Its name is a hash of all that the result depends on, so no other run can take it up."""

    def __init__(self, folder: FilePath, query: Query, targets: Database, settings: IterateSettings) -> None:
        own = replace(settings, cpu=None, scheduler=None, checkpoint=None)
        parts = __version__, np.__version__, query.name, query.alignment.names, query.alignment.rows, targets.digest
        notes = query.alignment.file_notes, query.structure, query.columns.tolist(), own
        key = hashlib.sha256(repr((parts, notes)).encode())
        if query.model:
            key.update(query.model.transitions.tobytes() + query.model.emissions.tobytes())
        self._path = os.path.join(folder, f"{key.hexdigest()[:24]}.round")
        try:
            os.makedirs(folder, exist_ok=True)
        except OSError as error:
            raise InputError(f"cannot make this folder: {error.strerror}.", path=os.fspath(folder)) from None
        check_output(self._path)

    def load(self) -> State | None:
        if not os.path.exists(self._path):
            return None
        with open(self._path, "rb") as stream:
            try:
                state = _DataUnpickler(stream).load()
            except Exception:  # damage shows as almost any kind of error
                state = None
        if not isinstance(state, State):
            raise InputError("this checkpoint is damaged.", "Delete it, and the query starts afresh.", self._path)
        logger.info("%s: round %d is taken from %s", state.draft.query.name, len(state.rounds), self._path)
        return state

    def save(self, state: State) -> None:
        with open_output(self._path, binary=True) as stream:
            pickle.dump(state, stream, protocol=4)
