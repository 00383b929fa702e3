"""Writing alignments and sequences to files, whole or not at all."""

from cmkit.api.inputs import Alignments, Sequences, as_alignments, as_sequences, paths_in
from cmkit.api.options import checked
from cmkit.formats.alignment_files import write_alignment
from cmkit.formats.fasta import write_fasta
from cmkit.formats.sink import open_output
from cmkit.formats.source import FilePath


@checked
def write_alignments(alignments: Alignments, output: FilePath, *, format: str = "stockholm") -> None:
    """Write one alignment or several, as stockholm, pfam, afa, a2m, clustal or phylip."""
    with open_output(output, paths_in(alignments)) as stream:
        for alignment in as_alignments(alignments, check_structure=False):
            write_alignment(alignment, stream, format)


@checked
def write_sequences(sequences: Sequences, output: FilePath, *, dna: bool = False) -> None:
    """Write FASTA, with U or else with T."""
    with open_output(output, paths_in(sequences)) as stream:
        write_fasta(as_sequences(sequences), stream, dna=dna)
