"""Objects that a caller made, Biopython's among them, as ours: checked as the content of a file would be."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from cmkit.errors import InputError
from cmkit.formats.sequences.residues import Header, to_row
from cmkit.names import distinct_names
from cmkit.sequences import Alignment, Sequence

#: The keys of Biopython's two Stockholm readers, and their tags.
_COLUMN_TAGS = {
    "secondary_structure": "SS_cons",
    "consensus secondary structure": "SS_cons",
    "reference_annotation": "RF",
    "reference coordinate annotation": "RF",
}
_FILE_TAGS = {
    "identifier": "ID",
    "accession": "AC",
    "definition": "DE",
    "gathering method": "GA",
    "trusted cutoff": "TC",
    "noise cutoff": "NC",
}
_WEIGHT_KEYS = ("GS:WT", "WT")


def _is_of(given: object, package: str, *names: str) -> bool:
    """Told by name, since importing a package that the job may not need takes time."""
    return any(kind.__module__.startswith(f"{package}.") and kind.__name__ in names for kind in type(given).__mro__)


def is_folded(given: object) -> bool:
    return _is_of(given, "cmkit.scfg", "Folded", "Parsed")


def is_record(given: object) -> bool:
    return _is_of(given, "Bio", "SeqRecord", "Seq", "MutableSeq")


def is_alignment(given: object) -> bool:
    return isinstance(given, Alignment) or _is_of(given, "Bio", "MultipleSeqAlignment", "Alignment")


def wrong_type(given: object, wanted: str) -> TypeError:
    return TypeError(f"expected {wanted}, not {type(given).__name__}")


def header_of(record: Any) -> Header:
    """Biopython repeats the name in the description, and has placeholders for both."""
    if isinstance(record, Sequence):
        return Header(_one_word(record.name), " ".join(_text(record.description).split()))
    name, description = getattr(record, "id", None), getattr(record, "description", "")
    words = [] if description == "<unknown description>" else description.split()
    name = _one_word("" if name in (None, "<unknown id>") else name)
    return Header(name, " ".join(words[1:] if words[:1] == [name] else words))


def to_alignment(item: Any) -> Alignment:
    """An alignment that can be written and read again: names and tags of one word, and lines of one width."""
    from cmkit.formats.alignments.rows import Line, check_widths

    if is_folded(item):
        item = Alignment([item.sequence.name], [item.sequence.residues], column_notes={"SS_cons": item.structure})
    if not is_alignment(item):
        raise wrong_type(item, "a path or an alignment")
    given = item if isinstance(item, Alignment) else _from_biopython(item)
    names, rows = distinct_names(map(_one_word, _listed(given.names)), given.path), _listed(given.rows)
    if not any(rows := list(map(_text, rows))) or len(rows) != len(names):
        raise InputError("an alignment needs rows that are not empty, and a name for each.", path=given.path)
    file_notes = given.file_notes.items() if isinstance(given.file_notes, Mapping) else _listed(given.file_notes)
    own = replace(
        given,
        names=names,
        rows=rows,
        file_notes=[(_one_word(tag), " ".join(_text(text).split())) for tag, text in file_notes],
        column_notes={_one_word(tag): _text(text) for tag, text in _entries(given.column_notes)},
        row_notes=_by_row(given.row_notes, len(rows)),
        residue_notes=_by_row(given.residue_notes, len(rows)),
    )
    marks = [*own.column_notes.items()]
    marks += [(f"{tag} of {names[at]}", text) for tag, notes in own.residue_notes.items() for at, text in notes.items()]
    # Each line comes again as a reader would take it, without its spaces.
    lines = [*zip(names, rows, strict=True), *marks]
    lines += [(name, to_row(row, name, None, None)) for name, row in zip(names, rows, strict=True)]
    lines += [(tag, "".join(text.split())) for tag, text in marks]
    check_widths([[Line(name, text, 0)] for name, text in lines], own.path)
    return own


def _one_word(name: object) -> str:
    return "_".join(str(name).split()) or "unnamed"


def _text(given: object) -> str:
    if not isinstance(given, str):
        raise wrong_type(given, "text")
    return given


def _listed(given: Any) -> list[Any]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise wrong_type(given, "a list")
    return list(given)


def _entries(given: object) -> Iterable[tuple[Any, Any]]:
    if not isinstance(given, Mapping):
        raise wrong_type(given, "notes as a dict")
    return given.items()


def _by_row(given: object, count: int) -> dict[str, dict[int, str]]:
    notes = {_one_word(tag): {row: _text(text) for row, text in _entries(own)} for tag, own in _entries(given)}
    if not all(row in range(count) for own in notes.values() for row in own):
        raise InputError("row_notes and residue_notes hold, for each tag, a text by the number of its row.")
    return notes


def _from_biopython(given: Any) -> Alignment:
    records, rows = list(getattr(given, "sequences", given)), [str(getattr(row, "seq", row)) for row in given]
    headers = list(map(header_of, records))
    row_notes: dict[str, dict[int, str]] = {"DE": {}, "WT": {}}
    structures = {}
    for at, (record, header) in enumerate(zip(records, headers, strict=True)):
        if header.description:
            row_notes["DE"][at] = header.description
        for key in getattr(record, "annotations", {}).keys() & _WEIGHT_KEYS:
            row_notes["WT"][at] = str(record.annotations[key])
        if len(marks := getattr(record, "letter_annotations", {}).get("secondary_structure", "")) == len(rows[at]):
            structures[at] = "".join(marks)
    notes, columns = getattr(given, "annotations", None) or {}, getattr(given, "column_annotations", None) or {}
    column_tags = _COLUMN_TAGS | {key: key.removeprefix("GC:") for key in columns if "SS_cons_" in key}
    return Alignment(
        [header.name for header in headers],
        rows,
        file_notes=[(tag, str(notes[key])) for key, tag in _FILE_TAGS.items() if key in notes],
        column_notes={tag: "".join(columns[key]) for key, tag in column_tags.items() if key in columns},
        row_notes={tag: own for tag, own in row_notes.items() if own},
        residue_notes={"SS": structures} if structures else {},
    )
