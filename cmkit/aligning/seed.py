"""The alignment that a model was built from, in the layout of the model: by itself, or above new rows."""

from dataclasses import replace
from typing import NamedTuple

from cmkit.aligning.layout import Row, fixed_rows, lay_out_rows
from cmkit.errors import InputError
from cmkit.kernels.arrays import Floats
from cmkit.model.cm import Model
from cmkit.names import distinct_names
from cmkit.sequences import Alignment
from cmkit.structure import UNPAIRED, pairs_of, parse_structure, to_wuss
from cmkit.version import __version__


class Seed(NamedTuple):
    """What the alignment that a model was built from adds to a new one."""

    rows: list[Row]
    accessions: dict[int, str]
    structure: str | None


NO_SEED = Seed([], {}, None)


def seed_of(model: Model, alignment: Alignment, keep_structure: bool) -> Seed:
    # Only this option needs the modules that build models.
    from cmkit.building.builder import checksum
    from cmkit.building.columns import code_matrix, fault_in

    columns = model.alignment_columns
    if columns is None or model.checksum is None:
        raise InputError(f"model {model.name} has no MAP or no CKSUM, to place an alignment by.", "Build it again.")
    if checksum(code_matrix(alignment)) != model.checksum or columns.max() >= alignment.width:
        cause = f"this is not the alignment that model {model.name} was built from: their checksums differ."
        raise fault_in(alignment, cause, "Give that alignment, or build the model from this one.")
    structure = None
    if keep_structure:
        if "SS_cons" not in alignment.column_notes:
            raise fault_in(alignment, "there is no #=GC SS_cons line to copy.", "Leave out --mapstr.")
        structure = _structure_at(alignment.column_notes["SS_cons"], columns.tolist())
        # The model also has the pseudoknots of further lines, such as SS_cons_1.
        if further := [pair for pair in model.pseudoknots if all(structure[end] in UNPAIRED for end in pair)]:
            partners, pseudoknots = parse_structure(structure)
            structure = to_wuss(partners, [*pseudoknots, *further])
    return Seed(list(fixed_rows(alignment, columns)), alignment.row_notes.get("AC", {}), structure)


def _structure_at(text: str, columns: list[int]) -> str:
    """The marks of these columns, with `.` for one whose partner is not among them."""
    partners, pseudoknots = parse_structure(text)
    marks, kept = list(text), set(columns)
    for left, right in (*pairs_of(partners), *pseudoknots):
        if left not in kept or right not in kept:
            marks[left] = marks[right] = "."
    return "".join(marks[column] for column in columns)


def assemble(model: Model, seed: Seed, rows: list[Row], **style: bool) -> Alignment:
    """The seed's rows and then the new ones, in a style that `lay_out_rows` knows."""
    alignment = lay_out_rows(model, seed.rows + rows, structure=seed.structure, **style)
    if seed.rows:
        alignment.names = distinct_names(alignment.names)
    if seed.accessions:
        alignment.row_notes = {"AC": seed.accessions, **alignment.row_notes}
    alignment.file_notes.append(("AU", f"cmkit {__version__}"))
    return alignment


def annotate(model: Model, alignment: Alignment, weights: Floats) -> Alignment:
    """The alignment as the model saw it: with its name, consensus columns and structure, and the sequence weights."""
    assert model.alignment_columns is not None
    laid_out = lay_out_rows(model, list(fixed_rows(alignment, model.alignment_columns)))
    row_notes = {**alignment.row_notes, "WT": {row: f"{weight:.2f}" for row, weight in enumerate(weights)}}
    file_notes = [("ID", model.name), *(note for note in alignment.file_notes if note[0] != "ID")]
    return replace(laid_out, file_notes=file_notes, row_notes=row_notes)
