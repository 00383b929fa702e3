"""What the public functions accept as input: a path, our own objects, or Biopython's, alone or in any iterable."""

import io
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from itertools import chain, islice
from typing import Any

from cmkit.errors import InputError
from cmkit.formats.alignment_files import only_alignment, read_alignments, read_family
from cmkit.formats.folded import WithStructures, folded_rows, partners_in, read_folded
from cmkit.formats.model_files import read_models, read_models_or_alignments
from cmkit.formats.residues import Header, Parts, to_row
from cmkit.formats.rows import Line, check_widths
from cmkit.formats.sequence_files import assemble, part_of_text, parts_of_rows, read_pieces
from cmkit.formats.source import FilePath, name_of
from cmkit.model.cm import Model
from cmkit.names import distinct_names
from cmkit.pieces import Piece, join_pieces
from cmkit.scfg.results import Folded, Parsed
from cmkit.searching.hits import Hit, as_sequence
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
    if isinstance(given, io.IOBase | bytes):
        raise _wrong_type(given, "cmkit's or Biopython's objects")
    if isinstance(given, Mapping):
        return given.values()
    is_single = _is_path(given) or _is_alignment(given) or _is_biopython(given, "SeqRecord", "Seq", "MutableSeq")
    return [given] if is_single or not isinstance(given, Iterable) else given


def _wrong_type(given: object, wanted: str) -> TypeError:
    return TypeError(f"expected a path or {wanted}, not {type(given).__name__}")


def paths_in(*given: object) -> list[FilePath]:
    """The files among some inputs, which no output may replace. An iterator is left unread."""
    items = (item for one in given for item in (one if isinstance(one, list | tuple | set) else [one]))
    return [item for item in items if isinstance(item, str | os.PathLike)]


@contextmanager
def naming_file(given: object) -> Iterator[None]:
    """Jobs know no files. Make a fault that has no place name the one that its input came from."""
    try:
        yield
    except InputError as error:
        if error.path or not isinstance(given, str | os.PathLike):
            raise
        raise InputError(error.cause, error.remedy, name_of(given)) from None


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
    elif isinstance(item, Hit):
        yield from _parts_of(as_sequence(item, item.model.name))
    elif isinstance(item, Folded | Parsed):
        yield from _parts_of(item.sequence)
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
    name = _one_word("" if name in (None, "<unknown id>") else name)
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
    """Sequences with the structures that their file, their alignment or their folding gives them."""
    if _is_path(given):
        return read_folded(given)  # type: ignore[arg-type]
    items = list(_items(given))
    if items and all(isinstance(item, Folded | Parsed) for item in items):
        pairs = ((item.sequence, item.structure) for item in items)
        return [(one, [partners_in(one.name, one.residues, structure)]) for one, structure in pairs]
    family = as_family(items)
    return folded_rows([family], family.path) if isinstance(family, Alignment) else [(one, []) for one in family]


def _to_alignment(item: Any) -> Alignment:
    """An alignment that can be written and read again: names and tags of one word, and lines of one width."""
    if isinstance(item, Folded | Parsed):
        item = Alignment([item.sequence.name], [item.sequence.residues], column_notes={"SS_cons": item.structure})
    if not _is_alignment(item):
        raise _wrong_type(item, "an alignment")
    given = item if isinstance(item, Alignment) else _from_biopython(item)
    if not given.rows or isinstance(given.rows, str) or len(given.rows) != len(given.names):
        raise InputError("an alignment needs a list of rows, and a name for each.", path=given.path)
    names = distinct_names(map(_one_word, given.names), given.path)
    for notes in (*given.row_notes.values(), *given.residue_notes.values()):
        if not isinstance(notes, Mapping) or not all(row in range(len(names)) for row in notes):
            raise InputError("row_notes and residue_notes hold, for each tag, a text by the number of its row.")
    lines = [(name, to_row(row, name, None, None)) for name, row in zip(names, given.rows, strict=True)]
    marks = [*given.column_notes.items()]
    marks += [(f"{tag} of {names[at]}", text) for tag, own in given.residue_notes.items() for at, text in own.items()]
    lines += [*zip(names, given.rows, strict=True), *marks, *((tag, "".join(text.split())) for tag, text in marks)]
    check_widths([[Line(name, text, 0)] for name, text in lines], given.path)
    file_notes = given.file_notes.items() if isinstance(given.file_notes, Mapping) else given.file_notes
    return replace(
        given,
        names=names,
        file_notes=[(_one_word(tag), " ".join(text.split())) for tag, text in file_notes],
        column_notes=_by_word(given.column_notes),
        row_notes=_by_word(given.row_notes),
        residue_notes=_by_word(given.residue_notes),
    )


def _by_word(notes: dict[str, Any]) -> dict[str, Any]:
    return {_one_word(tag): own for tag, own in notes.items()}


def _one_word(name: object) -> str:
    return "_".join(str(name).split()) or "unnamed"


def _from_biopython(given: Any) -> Alignment:
    headers = [_header_of(record) for record in getattr(given, "sequences", given)]
    descriptions = {row: header.description for row, header in enumerate(headers) if header.description}
    notes, columns = getattr(given, "annotations", None) or {}, getattr(given, "column_annotations", None) or {}
    return Alignment(
        [header.name for header in headers],
        [str(getattr(row, "seq", row)) for row in given],
        file_notes=[(tag, str(notes[key])) for key, tag in _FILE_TAGS.items() if key in notes],
        column_notes={tag: "".join(columns[key]) for key, tag in _COLUMN_TAGS.items() if key in columns},
        row_notes={"DE": descriptions} if descriptions else {},
    )
