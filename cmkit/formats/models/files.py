"""Models, from a text, binary or pressed file. Each format is imported when it is met, to start up sooner."""

import mmap
import os
import re
from collections.abc import Iterable, Iterator
from typing import IO, TYPE_CHECKING

from cmkit.errors import InputError
from cmkit.formats.io.kinds import ALIGNMENTS, MODELS, Kind
from cmkit.formats.io.source import FilePath, Source, decode_text, open_source
from cmkit.log import logger
from cmkit.model.cm import Model
from cmkit.sequences import Alignment

if TYPE_CHECKING:
    from cmkit.filters.digest import Digest


def read_models(path: FilePath) -> Iterator[Model]:
    """The models of a text or binary file, one at a time, with every value checked.

    If the file is gone, those of the pressed file PATH.i1m are read.
    """
    for item in _read(path, with_alignments=False):
        if not isinstance(item, Alignment):
            yield item if isinstance(item, Model) else item.model


def read_queries(path: FilePath) -> Iterator["Digest | Model | Alignment"]:
    """The models of a file, as their digests if it is pressed; or the alignments from which models can be built."""
    return _read(path, with_alignments=True)


def _read(path: FilePath, with_alignments: bool) -> Iterator["Digest | Model | Alignment"]:
    def reread() -> list[Model]:
        with open_source(path) as source:
            return list(models_in(source))

    if path != "-" and os.path.isfile(f"{os.fspath(path)}.i1p"):
        from cmkit.formats.models.pressed import read_pressed

        if digests := read_pressed(os.fspath(path), reread):
            yield from digests
            return
    with open_source(_or_pressed(path)) as source:
        if with_alignments and _is_family(source):
            from cmkit.formats.alignments.files import alignments_in

            yield from alignments_in(source)
        else:
            yield from models_in(source)


def _is_family(source: Source) -> bool:
    """FASTA without a gap or a structure near its start is most likely a target that was put in the wrong place."""
    if source.kind is Kind.FASTA:
        return re.search(rb"(?m)^[^>;#\n]*?[-.(<]", source.head) is not None
    return source.kind in ALIGNMENTS


def _or_pressed(path: FilePath) -> FilePath:
    pressed = f"{os.fspath(path)}.i1m"
    return pressed if path != "-" and not os.path.exists(path) and os.path.exists(pressed) else path


def models_in(source: Source) -> Iterator[Model]:
    source.require(MODELS, "a model file")
    if source.kind is Kind.BINARY_MODEL:
        from cmkit.formats.models.binary import parse_binary

        return parse_binary(source.blocks, source.name)
    from cmkit.formats.models.text import split_entries

    return (entry.parse() for entry in split_entries(source))


def find_models(path: FilePath, keys: Iterable[str], required: bool = True) -> list[tuple[Model, str]]:
    """The first model with each name or accession, and its text, in the order of the file. No others are parsed."""
    from cmkit.formats.models.text import format_model, split_entries

    missing, found = dict.fromkeys(keys), []

    def is_wanted(*own: str | None) -> bool:
        return [missing.pop(key) for key in set(own) if key in missing] != []

    with open_source(_or_pressed(path)) as source:
        if source.kind is Kind.MODEL:
            entries = (e for e in split_entries(source) if is_wanted(e.header.text("NAME"), e.header.text("ACC")))
            matches = ((entry.parse(), decode_text(entry.text)) for entry in entries)
        else:
            models = (model for model in models_in(source) if is_wanted(model.name, model.accession))
            matches = ((model, format_model(model)) for model in models)
        while missing and (match := next(matches, None)):
            found.append(match)
    if missing:
        listed = ", ".join(list(missing)[:10]) + (f" and {len(missing) - 10} more" if len(missing) > 10 else "")
        if required:
            raise source.error(f"no model has the name or accession {listed}.", "cmstat lists those of a file.")
        logger.warning("%s: no model has the name or accession %s", source.name, listed)
    return found


def locate_models(path: FilePath) -> list[tuple[str, str | None, int]]:
    """The name, accession and offset of each model in a plain text file."""
    from cmkit.formats.models.text import split_entries

    with open_source(path) as source:
        source.require({Kind.MODEL}, "a text model file")
        keys = [(entry.header.text("NAME") or "", entry.header.text("ACC")) for entry in split_entries(source)]
    offsets = []
    if os.path.isfile(path):
        with open(path, "rb") as stream, mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content:
            offsets = [found.start() for found in re.finditer(rb"INFERNAL1/a(?<![^\r\n]INFERNAL1/a)", content)]
    if len(offsets) != len(keys):
        raise InputError(
            "only a plain text file can be indexed.", "cmfetch needs no index: go on without.", source.name
        )
    return [(name, accession, offset) for (name, accession), offset in zip(keys, offsets, strict=True)]


def write_model(model: Model, stream: IO[str]) -> None:
    """Write a model and its filter HMM as INFERNAL1/a text."""
    from cmkit.formats.models.text import format_model

    stream.write(format_model(model))
