"""Alignments, from and to a file in any of their formats."""

from collections.abc import Iterator
from importlib import import_module
from typing import IO

from cmkit.chunks import join_chunks
from cmkit.errors import InputError
from cmkit.formats.alignments.readers import parse_rows
from cmkit.formats.io.kinds import ALIGNMENTS, NAMED_ROWS
from cmkit.formats.io.source import FilePath, Source, open_source
from cmkit.formats.sequences.files import assemble, pieces_in
from cmkit.names import Warnings
from cmkit.sequences import Alignment, Sequence
from cmkit.version import __version__

#: Each format's module, its writer there, and that writer's options. A search imports none of them.
_WRITERS: dict[str, tuple[str, str, dict[str, object]]] = {
    "stockholm": ("stockholm", "write_stockholm", {}),
    "pfam": ("stockholm", "write_stockholm", {"interleaved": False}),
    "afa": ("aligned_fasta", "write_aligned_fasta", {}),
    "a2m": ("aligned_fasta", "write_a2m", {}),
    "a3m": ("a3m", "write_a3m", {}),
    "clustal": ("clustal", "write_clustal", {}),
    "clustallike": ("clustal", "write_clustal", {"program": f"cmkit ({__version__})"}),
    "phylip": ("phylip", "write_phylip", {}),
    "phylips": ("phylip", "write_phylip", {"interleaved": False}),
    "psiblast": ("blocks", "write_psiblast", {}),
    "selex": ("blocks", "write_selex", {}),
}


def read_alignments(path: FilePath, *, check_structure: bool = True) -> Iterator[Alignment]:
    """The alignments of a Stockholm, SELEX, Clustal, PHYLIP, aligned FASTA or A2M file.

    A sequence with its structure (dot-bracket, CT or BPSEQ) is an alignment of one row. An unbalanced consensus
    structure is refused, unless `check_structure` is off.
    """
    with open_source(path) as source:
        yield from alignments_in(source, check_structure)


def alignments_in(source: Source, check_structure: bool = True) -> Iterator[Alignment]:
    source.require(ALIGNMENTS, "an alignment (such as Stockholm, Clustal or aligned FASTA)")
    if source.kind in NAMED_ROWS:
        return parse_rows(source, check_structure)
    from cmkit.formats.alignments.aligned_fasta import parse_aligned_fasta

    return parse_aligned_fasta(source, check_structure)


def read_family(path: FilePath) -> Alignment | list[Sequence]:
    """The one alignment of a file, or its sequences if they are not aligned."""
    from cmkit.formats.alignments.aligned_fasta import is_aligned, to_alignment
    from cmkit.formats.sequences.records import parts_of_records, read_records

    with open_source(path) as source:
        if source.kind in NAMED_ROWS:
            return only_alignment(alignments_in(source))
        if source.kind not in ALIGNMENTS:
            return list(join_chunks(pieces_in(source)))
        records = read_records(source)
        if is_aligned(records):
            return to_alignment(records, source, True)
        if any(record.structures for record in records):
            Warnings(source.name).add("these sequences are not aligned, so their structures are not used")
        return list(join_chunks(assemble(parts_of_records(records), source.name)))


def only_alignment(alignments: Iterator[Alignment]) -> Alignment:
    first, second = next(alignments, None), next(alignments, None)
    if first is None:
        raise InputError("there is no alignment.")
    if second is not None:
        raise InputError("a second alignment starts here.", "Give one family at a time.", second.path, second.line)
    return first


def write_alignment(alignment: Alignment, stream: IO[str], format: str = "stockholm") -> None:
    """Write in any format of `cmalign --outformat`, named in either case."""
    if format.lower() not in _WRITERS:
        raise InputError(f"{format} is not an alignment format.", f"Choose from {', '.join(_WRITERS)}.")
    module, writer, options = _WRITERS[format.lower()]
    getattr(import_module(f"cmkit.formats.alignments.{module}"), writer)(alignment, stream, **options)
