"""The records of our pressed files, which hold values exactly and are quick to read.

A record is the size of a header, the header in JSON, and for each type of array one bit for each element that says
whether it is other than 0, followed by those that are. Integers take 32 bits.
"""

import json
import math
from dataclasses import fields
from typing import Any

import numpy as np

from cmkit.model.cm import Calibration, FilterHMM, Model, Tail
from cmkit.model.tree import Tree

_STORED_AS = {"int64": "int32"}
_TAILS = ("msv", "viterbi", "forward", "glocal_forward")


def pack(*groups: dict[str, Any]) -> bytes:
    """Each value is an array, or what JSON can hold."""
    arrays: dict[str, list[tuple[int, str, Any]]] = {}
    plain = [{name: value for name, value in group.items() if not isinstance(value, np.ndarray)} for group in groups]
    for number, group in enumerate(groups):
        for name in sorted(group.keys() - plain[number].keys()):
            arrays.setdefault(group[name].dtype.name, []).append((number, name, group[name]))
    layout, content = [], b""
    for kind, members in arrays.items():
        flat = np.concatenate([array.ravel() for _, _, array in members])
        stored = flat[flat != 0].astype(np.dtype(_STORED_AS.get(kind, kind)).newbyteorder("<"))
        places = [(number, name, array.shape) for number, name, array in members]
        layout.append((kind, stored.dtype.str, len(flat), len(stored), places))
        content += np.packbits(flat != 0).tobytes() + stored.tobytes()
    header = json.dumps([plain, layout], default=np.generic.item).encode()
    return len(header).to_bytes(4, "little") + header + content


def unpack(record: bytes) -> list[dict[str, Any]]:
    """The groups that were packed, with lists in place of tuples."""
    at = 4 + int.from_bytes(record[:4], "little")
    groups, layout = json.loads(record[4:at].decode())
    for kind, stored_kind, size, count, places in layout:
        marks = np.frombuffer(record, np.uint8, (size + 7) // 8, at)
        flat, stored = np.zeros(size, kind), np.frombuffer(record, stored_kind, count, at + len(marks))
        flat[np.unpackbits(marks, count=size).view(np.bool_)] = stored
        at, end = at + len(marks) + stored.nbytes, 0
        for number, name, shape in places:
            start, end = end, end + math.prod(shape)
            groups[number][name] = flat[start:end].reshape(shape)
    return list(groups)


def pack_model(model: Model) -> bytes:
    parts = (model, model.tree, model.filter_hmm)
    own, tree, hmm = ({field.name: getattr(part, field.name) for field in fields(part)} for part in parts)
    del own["tree"], own["filter_hmm"]
    return pack(own, tree, hmm)


def calibrations_of(group: dict[str, Any]) -> dict[str, Calibration]:
    """Those of a group that has been unpacked."""
    return {mode: Calibration(*line) for mode, line in group["calibrations"].items()}


def unpack_model(record: bytes) -> Model:
    own, tree, hmm = unpack(record)
    own["calibrations"] = calibrations_of(own)
    own["pseudoknots"] = tuple(map(tuple, own["pseudoknots"]))
    own["commands"], own["band_betas"] = tuple(own["commands"]), tuple(own["band_betas"])
    hmm.update({name: Tail(*hmm[name]) for name in _TAILS})
    return Model(**own, tree=Tree(**tree), filter_hmm=FilterHMM(**hmm))
