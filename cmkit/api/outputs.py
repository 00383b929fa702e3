"""Writing alignments and sequences to files, whole or not at all."""

from itertools import chain, islice

from cmkit.api.inputs import Alignments, Sequences, as_alignments, as_sequences, sparing
from cmkit.api.options import checked
from cmkit.errors import InputError
from cmkit.formats.alignments.files import write_alignment
from cmkit.formats.io.sink import open_output
from cmkit.formats.io.source import FilePath
from cmkit.formats.sequences.fasta import write_fasta


@checked
def write_alignments(alignments: Alignments, output: FilePath, *, format: str = "stockholm") -> None:
    """Write alignments as stockholm or pfam, or one as afa, a2m, clustal or phylip."""
    with open_output(output) as stream:
        for number, alignment in enumerate(as_alignments(sparing(alignments, output), check_structure=False)):
            if number and format.lower() not in ("stockholm", "pfam"):
                raise InputError(f"a file in {format} format holds one alignment.", "Write several as Stockholm.")
            write_alignment(alignment, stream, format)


@checked
def write_sequences(sequences: Sequences, output: FilePath, *, dna: bool = False) -> None:
    """Write FASTA, with U or else with T. An empty list gives an empty file."""
    items = sparing(sequences, output)
    with open_output(output) as stream:
        if first := list(islice(items, 1)):
            write_fasta(as_sequences(chain(first, items)), stream, dna=dna)
