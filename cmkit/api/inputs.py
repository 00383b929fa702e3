"""What the public functions accept as input: a path, our own objects, or Biopython's, alone or in any iterable."""

import os
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from cmkit.errors import InputError
from cmkit.formats.alignment_files import only_alignment, read_alignments, read_family
from cmkit.formats.folded import WithStructures, folded_rows, read_folded
from cmkit.formats.model_files import read_models, read_models_or_alignments
from cmkit.formats.residues import Header, Parts, to_row
from cmkit.formats.rows import Line, check_widths
from cmkit.formats.sequence_files import assemble, part_of_text, parts_of_rows, read_pieces
from cmkit.formats.source import FilePath
from cmkit.model.cm import Model
from cmkit.names import distinct_names
from cmkit.pieces import Piece, join_pieces
from cmkit.sequences import Alignment, Sequence

Models = FilePath | Model | Iterable[FilePath | Model]
#: Any stands for Biopython's SeqRecord, Seq, MultipleSeqAlignment and Alignment, whose import we put off.
Sequences = FilePath | Sequence | Alignment | Iterable[Any] | Any
Alignments = FilePath | Alignment | Iterable[Any] | Any

_COLUMN_TAGS = {
    "secondary_structure": "SS_cons",
    "consensus secondary structure": "SS_cons",
    "reference_annotation": "RF",
    "reference coordinate annotation": "RF",
}
_FILE_TAGS = {"identifier": "ID", "accession": "AC", "definition": "DE"}


def _is_path(given: object) -> bool:
    return isinstance(given, str | os.PathLike)


def _is_biopython(given: object, *names: str) -> bool:
    return any(kind.__module__.startswith("Bio.") and kind.__name__ in names for kind in type(given).__mro__)


def _is_alignment(given: object) -> bool:
    return isinstance(given, Alignment) or _is_biopython(given, "MultipleSeqAlignment", "Alignment")


def _items(given: Any) -> Iterable[Any]:
    """One thing, or the things of a collection."""
    is_single = _is_path(given) or _is_alignment(given) or _is_biopython(given, "SeqRecord", "Seq", "MutableSeq")
    return [given] if is_single or not isinstance(given, Iterable) else given


def _wrong_type(given: object, wanted: str) -> TypeError:
    return TypeError(f"expected a path or {wanted}, not {type(given).__name__}")


def as_models(given: Models) -> Iterator[Model]:
    for item in _items(given):
        if not (_is_path(item) or isinstance(item, Model)):
            raise _wrong_type(item, "a Model")
        yield from read_models(item) if _is_path(item) else [item]


def as_model(given: Models) -> Model:
    """The one model that is given."""
    models = list(islice(as_models(given), 2))
    if len(models) != 1:
        cause = f"there is {'more than one' if models else 'no'} model, where exactly one is needed."
        raise InputError(cause, "Take one out with cmfetch.", str(given) if _is_path(given) else None)
    return models[0]


def as_models_or_alignments(given: Models | Alignments) -> Iterator[Model | Alignment]:
    for item in _items(given):
        if _is_path(item):
            yield from read_models_or_alignments(item)
        else:
            yield item if isinstance(item, Model) else _to_alignment(item)


def as_pieces(given: Sequences) -> Iterator[Piece]:
    """As from a file: names are made distinct, and empty sequences are skipped."""
    if _is_path(given):
        return read_pieces(given)  # type: ignore[arg-type]
    return assemble(chain.from_iterable(map(_parts_of, _items(given))), None)


def as_sequences(given: Sequences) -> Iterator[Sequence]:
    return join_pieces(as_pieces(given))


def _parts_of(item: Any) -> Parts:
    if isinstance(item, Sequence):
        yield part_of_text(_header_of(item), item.residues)
    elif _is_path(item):
        for piece in read_pieces(item):
            yield Header(piece.name, piece.description) if piece.is_first else None, bytearray(piece.codes)
    elif _is_alignment(item):
        yield from parts_of_rows(_to_alignment(item))
    elif _is_biopython(item, "SeqRecord", "Seq", "MutableSeq"):
        letters = getattr(item, "seq", item)
        yield part_of_text(_header_of(item), str(letters) if letters is not None and letters.defined else "")
    else:
        raise _wrong_type(item, "sequences")


def _header_of(record: Any) -> Header:
    """Biopython repeats the name in the description, and has placeholders for both."""
    name, description = getattr(record, "id", getattr(record, "name", None)), getattr(record, "description", "")
    words = [] if description == "<unknown description>" else description.split()
    name = "_".join([] if name in (None, "<unknown id>") else str(name).split()) or "unnamed"
    return Header(name, " ".join(words[1:] if words[:1] == [name] else words))


def as_alignments(given: Alignments, *, check_structure: bool = True) -> Iterator[Alignment]:
    for item in _items(given):
        yield from read_alignments(item, check_structure=check_structure) if _is_path(item) else [_to_alignment(item)]


def as_family(given: Sequences | Alignments) -> Alignment | list[Sequence]:
    """One alignment, or unaligned sequences."""
    if _is_path(given):
        return read_family(given)  # type: ignore[arg-type]
    items = list(_items(given))
    if items and all(map(_is_alignment, items)):
        return only_alignment(as_alignments(items))
    return list(as_sequences(items))


def as_folded(given: Sequences | Alignments) -> list[WithStructures]:
    """Sequences with the structures that their file or their alignment gives them."""
    if _is_path(given):
        return read_folded(given)  # type: ignore[arg-type]
    family = as_family(given)
    return folded_rows([family], family.path) if isinstance(family, Alignment) else [(one, []) for one in family]


def _to_alignment(item: Any) -> Alignment:
    if not _is_alignment(item):
        raise _wrong_type(item, "an alignment")
    alignment = item if isinstance(item, Alignment) else _from_biopython(item)
    if not alignment.rows or len(alignment.rows) != len(alignment.names):
        raise InputError("an alignment needs at least one row, and a name for each.", path=alignment.path)
    rows = [(name, to_row(row, name, None, None)) for name, row in zip(alignment.names, alignment.rows, strict=True)]
    rows += [*zip(alignment.names, alignment.rows, strict=True), *alignment.column_notes.items()]
    check_widths([[Line(name, text, 0)] for name, text in rows], alignment.path)
    return alignment


def _from_biopython(given: Any) -> Alignment:
    headers = [_header_of(record) for record in getattr(given, "sequences", given)]
    descriptions = {row: header.description for row, header in enumerate(headers) if header.description}
    notes, columns = getattr(given, "annotations", None) or {}, getattr(given, "column_annotations", None) or {}
    return Alignment(
        distinct_names(header.name for header in headers),
        [str(getattr(row, "seq", row)) for row in given],
        file_notes=[(tag, str(notes[key])) for key, tag in _FILE_TAGS.items() if key in notes],
        column_notes={tag: "".join(columns[key]) for key, tag in _COLUMN_TAGS.items() if key in columns},
        row_notes={"DE": descriptions} if descriptions else {},
    )
