"""Tab-separated values that a CSV reader takes row for row, and that a spreadsheet does not evaluate."""

import re
from typing import IO

#: A sign alone is a strand, and a signed number is a number.
_FORMULA = r"[=@]|[-+](?!(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|inf)?$)"


def write_tsv_row(stream: IO[str], *cells: object) -> None:
    stream.write("\t".join(map(_as_text, map(str, cells))) + "\n")


def _as_text(cell: str) -> str:
    """An apostrophe goes before what would be a formula. A cell with quotes is quoted, as in RFC 4180."""
    cell = " ".join(cell.split())
    if cell.startswith(("=", "@", "+", "-")) and re.match(_FORMULA, cell):
        cell = f"'{cell}"
    return '"{}"'.format(cell.replace('"', '""')) if '"' in cell else cell
