"""Interleaved PHYLIP, which is only written."""

from typing import IO

from cmkit.formats.sequences.residues import GAPS
from cmkit.sequences import Alignment

_BLOCK_WIDTH = 60
_NAME_WIDTH = 10
_DASHES = str.maketrans(GAPS, "-" * len(GAPS))


def write_phylip(alignment: Alignment, stream: IO[str]) -> None:
    """Names are cut to the format's ten characters, unless two would then be the same."""
    names = [name[:_NAME_WIDTH] for name in alignment.names]
    if len(set(names)) < len(names):
        names = alignment.names
    margin = max([_NAME_WIDTH, *map(len, names)])
    stream.write(f" {len(names)} {alignment.width}")
    for start in range(0, alignment.width, _BLOCK_WIDTH):
        stream.write("\n")
        for name, row in zip(names, alignment.rows, strict=True):
            label = "" if start else f"{name:<{margin}} "
            stream.write(f"{label}{row[start : start + _BLOCK_WIDTH].upper().translate(_DASHES)}\n")
