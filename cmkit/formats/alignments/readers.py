"""The reader of each format that holds only alignments. Each is imported when its format is met."""

from collections.abc import Iterator
from importlib import import_module

from cmkit.formats.io.source import Source
from cmkit.sequences import Alignment


def parse_rows(source: Source, with_structure: bool) -> Iterator[Alignment]:
    """The alignments of a file of a kind in NAMED_ROWS. With `with_structure`, the consensus must balance."""
    name = source.kind.name.lower()
    return getattr(import_module(f"cmkit.formats.alignments.{name}"), f"parse_{name}")(source, with_structure)
