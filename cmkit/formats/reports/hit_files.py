"""Files of hits that know nothing of the run. Each is a flag of the commands and a format of `write_hits`."""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple, Protocol, TextIO

from cmkit.formats.sequences.fasta import write_fasta
from cmkit.searching.hits import Hit, as_sequence


class HitWriter(Protocol):
    def write(self, hits: list[Hit], /) -> None:
        """Add all the hits of some targets."""


class FastaWriter:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, hits: list[Hit]) -> None:
        write_fasta((as_sequence(hit, hit.model.name) for hit in hits), self._stream)


class HitFormat(NamedTuple):
    open: Callable[[TextIO], HitWriter]
    #: Whether the commands give it only the hits that are included as significant.
    included_only: bool


def _feature_writer(name: str) -> Callable[[TextIO], HitWriter]:
    """A class of `hit_features`, which most searches need not import."""
    return lambda stream: getattr(import_module("cmkit.formats.reports.hit_features"), name)(stream)


#: By the name of the flag.
HIT_FORMATS = {
    "tsv": HitFormat(_feature_writer("TsvWriter"), included_only=False),
    "gff": HitFormat(_feature_writer("GffWriter"), included_only=True),
    "bed": HitFormat(_feature_writer("BedWriter"), included_only=True),
    "fasta": HitFormat(FastaWriter, included_only=True),
}
