"""What the public functions accept as input: a path, our own objects, or Biopython's, alone or in any iterable."""

import io
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain, groupby, islice
from typing import TYPE_CHECKING, Any

from cmkit.api.objects import header_of, is_alignment, is_folded, is_record, to_alignment, wrong_type
from cmkit.chunks import Chunk, join_chunks
from cmkit.errors import InputError
from cmkit.formats.io.sink import check_output
from cmkit.formats.io.source import FilePath, name_of
from cmkit.formats.models.files import read_models, read_queries
from cmkit.formats.sequences.files import assemble, part_of_text, parts_of_rows, read_chunks
from cmkit.formats.sequences.residues import Header, Parts
from cmkit.model.cm import Model
from cmkit.names import distinct_names
from cmkit.searching.hits import Hit, as_sequence
from cmkit.sequences import Alignment, Sequence

if TYPE_CHECKING:
    from cmkit.filters.digest import Digest
    from cmkit.formats.sequences.folded import WithStructures

Models = FilePath | Model | Iterable[FilePath | Model]
#: Any stands for Biopython's SeqRecord, Seq, MultipleSeqAlignment and Alignment, whose import we put off.
Sequences = FilePath | Sequence | Alignment | Iterable[Any] | Any
Alignments = FilePath | Alignment | Iterable[Any] | Any


def _is_path(given: object) -> bool:
    return isinstance(given, str | os.PathLike)


def items_of(given: Any) -> Iterable[Any]:
    """One thing, or the things of a collection."""
    if isinstance(given, io.IOBase | bytes):
        raise wrong_type(given, "a path, or cmkit's or Biopython's objects")
    if isinstance(given, Mapping):
        return given.values()
    is_single = _is_path(given) or is_alignment(given) or is_record(given)
    return [given] if is_single or not isinstance(given, Iterable) else given


def paths_in(*given: object) -> list[FilePath]:
    """The files among some inputs. An iterator is left unread."""
    return [item for one in given if not isinstance(one, Iterator) for item in items_of(one) if _is_path(item)]


def sparing(given: Any, output: FilePath) -> Iterator[Any]:
    """The things that are given, unless one is the file that `output` would replace."""
    for item in items_of(given):
        if _is_path(item):
            check_output(output, [item])
        yield item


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
    for item in items_of(given):
        if not (_is_path(item) or isinstance(item, Model)):
            raise wrong_type(item, "a path or a Model")
        yield from read_models(item) if _is_path(item) else [item]


def as_model(given: Models) -> Model:
    """The one model that is given."""
    models = list(islice(as_models(given), 2))
    if len(models) != 1:
        cause = f"there is {'more than one' if models else 'no'} model, where exactly one is needed."
        raise InputError(cause, "Take one out with cmfetch.", str(given) if _is_path(given) else None)
    return models[0]


def as_queries(given: Models | Alignments) -> Iterator["Digest | Model | Alignment"]:
    for item in items_of(given):
        if _is_path(item):
            yield from read_queries(item)
        else:
            yield item if isinstance(item, Model) else to_alignment(item)


def as_chunks(given: Sequences) -> Iterator[Chunk]:
    """As from a file: names are made distinct, and empty sequences are skipped."""
    if _is_path(given):
        return read_chunks(given)  # type: ignore[arg-type]
    return assemble(chain.from_iterable(map(_parts_of, items_of(given))), None)


def as_sequences(given: Sequences) -> Iterator[Sequence]:
    return join_chunks(as_chunks(given))


def _parts_of(item: Any) -> Parts:
    if isinstance(item, Sequence):
        yield part_of_text(header_of(item), item.residues)
    elif isinstance(item, Hit):
        yield from _parts_of(as_sequence(item, item.model.name))
    elif is_folded(item):
        yield from _parts_of(item.sequence)
    elif _is_path(item):
        for chunk in read_chunks(item):
            yield Header(chunk.name, chunk.description) if chunk.is_first else None, bytearray(chunk.codes)
    elif is_alignment(item):
        yield from parts_of_rows(to_alignment(item))
    elif is_record(item):
        letters = getattr(item, "seq", item)
        yield part_of_text(header_of(item), str(letters) if letters is not None and letters.defined else "")
    else:
        raise wrong_type(item, "a path or sequences")


def as_alignments(given: Alignments, *, check_structure: bool = True) -> Iterator[Alignment]:
    from cmkit.formats.alignments.files import read_alignments

    for item in items_of(given):
        yield from read_alignments(item, check_structure=check_structure) if _is_path(item) else [to_alignment(item)]


def as_family(given: Sequences | Alignments) -> Alignment | list[Sequence]:
    """One alignment, or unaligned sequences. Several files give their sequences."""
    from cmkit.formats.alignments.files import only_alignment, read_family

    items = list(items_of(given))
    if len(items) == 1 and _is_path(items[0]):
        return read_family(items[0])
    if (items and all(map(is_alignment, items))) or (len(items) == 1 and is_folded(items[0])):
        return only_alignment(as_alignments(items))
    return list(as_sequences(items))


def as_folded(given: Sequences | Alignments) -> "list[WithStructures]":
    """Sequences with the structures that their file, their alignment or their folding gives them."""
    from cmkit.formats.sequences.folded import folded_rows, read_folded

    found: list[WithStructures] = []
    for has_structures, items in groupby(items_of(given), _may_have_structures):
        if not has_structures:
            found += [(sequence, []) for sequence in as_sequences(items)]
            continue
        for item in items:
            found += read_folded(item) if _is_path(item) else folded_rows([to_alignment(item)])
    if not found:
        raise InputError("there are no sequences.")
    names = distinct_names(sequence.name for sequence, _ in found)
    return [(Sequence(name, one.codes, one.description), own) for name, (one, own) in zip(names, found, strict=True)]


def _may_have_structures(item: object) -> bool:
    return _is_path(item) or is_alignment(item) or is_folded(item)
