"""A made-up family with a bifurcation and a pseudoknot, and sequences that use it in every way."""

SEED = """\
# STOCKHOLM 1.0
#=GF ID toy
#=GS a DE the first
#=GS b AC X1234
a            GGGCAAGCUUCGGCAACCGGAAACGG.AGCCCAUUG
b            GCGCAAGCUUCGGCAACCGGAAACGGUAGCGCAUUG
c            GAGCUAGGUUCGCCAACCGGUAACGG.AGCUCAUUG
d            GAGC-AGGUACGCCAACAGGUAACUG.AGCUCA-UG
#=GC SS_cons <<<<..<<.AA.>>..<<<....>>>..>>>>.aa.
//
"""
SEQUENCES = {
    "whole": "GGGCAAGCUUCGGCAACCGGAAACGGAGCCCAUUG",
    "left": "GGGCAAGCUUCGGCAACCGG",
    "right": "CGGCAACCGGAAACGGAGCCCAUUG",
    "middle": "UUCGGCAACCGGAA",
    "with_flanks_and_an_insertion": "UUUUUGGGCAAGCUUCGGCAACCGGAAACGGUCUAGCCCAUUGCCC",
    "local_end": "GGGCAAGCUUCGGCAAUAUAUAUAUAUAUAUAUAUAUAUAUAUUUUAGCCCAUUG",
    "degenerate": "GGGCNAGCUUCGGCAACCGGARACGGAGCCCAUUG",
}


def fasta(sequences):
    return "".join(f">{name} about {name}\n{residues}\n" for name, residues in sequences.items())


def write_files(folder, infernal):
    """Write toy.sto and toy.fa, and toy.cm as Infernal builds it."""
    (folder / "toy.sto").write_text(SEED)
    (folder / "toy.fa").write_text(fasta(SEQUENCES))
    infernal("cmbuild", "toy.cm", "toy.sto")


def score_rows(text):
    """The fields of each sequence in cmalign's table of scores."""
    return [line.split() for line in text.splitlines() if not line.startswith("#")]
