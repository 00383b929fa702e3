"""cmalign's lists of the residues outside consensus columns: insertions (--ifile) and local ends (--elfile)."""

from collections.abc import Iterable
from typing import IO

from cmkit.aligning.layout import Row
from cmkit.formats.reports.alignment_scores import model_bounds
from cmkit.model.cm import Model
from cmkit.model.parse import INSERT
from cmkit.names import escape_name

_HEADER = """\
# {title} information file created by cmalign.
# After these comments come the model's name and its consensus length, a line for each sequence, and then '//'.
# A sequence's line gives its name, its length, and the first and the last consensus position that holds one of
# its residues (-1 if none does). Three numbers follow for each run of {what}: the consensus
# position before the run (0 if there is none), the position of its first residue in the sequence, and its length.
#
"""


def write_insertions(model: Model, named_rows: Iterable[tuple[str, Row]], kind: int, stream: IO[str]) -> None:
    """`kind` is INSERT or LOCAL_END."""
    if kind == INSERT:
        stream.write(_HEADER.format(title="Insert", what="inserted residues"))
    else:
        stream.write(_HEADER.format(title="EL state (local end) insert", what="residues in a local end"))
    stream.write(f"{model.name} {model.length}\n")
    for name, row in named_rows:
        first, last = model_bounds(*row.span)
        runs = "".join(f"  {boundary} {start + 1} {length}" for boundary, start, length in row.runs(kind))
        stream.write(f"{escape_name(name)} {len(row.sequence)} {first} {last}{runs}\n")
    stream.write("//\n")
