"""A3M, as structure predictors read it (AlphaFold 3, docs/input.md).

It is FASTA whose first record is the query. Every other has an upper-case letter or '-' for each residue of the query,
and lower case for what it inserts. Rows are not wrapped, since some readers take a line for a row.
"""

from typing import IO

import numpy as np

from cmkit.formats.alignments.rows import descriptions_of
from cmkit.formats.sequences.residues import GAPS
from cmkit.sequences import Alignment

_AS_DASHES = str.maketrans(GAPS, "-" * len(GAPS))
_DASH, _LOWER_CASE = ord("-"), 0x20


def write_a3m(alignment: Alignment, stream: IO[str]) -> None:
    is_query = _letters(alignment.rows[0]) != _DASH
    for name, description, row in zip(alignment.names, descriptions_of(alignment), alignment.rows, strict=True):
        letters = _letters(row)
        shown = np.where(is_query, letters, letters | _LOWER_CASE)[is_query | (letters != _DASH)]
        stream.write(f">{name} {description}".rstrip() + f"\n{shown.tobytes().decode()}\n")


def _letters(row: str) -> np.ndarray:
    return np.frombuffer(row.upper().translate(_AS_DASHES).encode(), dtype=np.uint8)
