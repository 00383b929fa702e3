"""What kind of file some content is, told from its first bytes."""

import re
from enum import Enum


class Kind(Enum):
    """Each value completes the sentence "this is ..."."""

    FASTA = "a FASTA file"
    FASTQ = "a FASTQ file"
    GENBANK = "a GenBank file"
    EMBL = "an EMBL file"
    DOT_BRACKET = "a sequence with its structure"
    STOCKHOLM = "a Stockholm alignment"
    CLUSTAL = "a Clustal alignment"
    MODEL = "a model file"
    BINARY_MODEL = "a binary model file"
    OLD_MODEL = "a model in a format other than Infernal 1.1's"
    HMM = "a HMMER profile"
    GFF = "GFF annotation"
    PIR = "a PIR file"
    PHYLIP = "a PHYLIP alignment"
    BARE_SEQUENCE = "a sequence without a name line"
    EMPTY = "an empty file"
    BINARY = "a binary file of an unknown kind"
    TEXT = "text in an unknown format"


MODEL_MAGIC = 0xE3EDB0B2
MODELS = frozenset({Kind.MODEL, Kind.BINARY_MODEL})
ALIGNMENTS = frozenset({Kind.FASTA, Kind.DOT_BRACKET, Kind.STOCKHOLM, Kind.CLUSTAL})
SEQUENCES = ALIGNMENTS | {Kind.FASTQ, Kind.GENBANK, Kind.EMBL}

SWAPPED = "Are the arguments swapped? See --help for their order."
#: What to do about a file that no command reads.
REMEDIES = {
    Kind.OLD_MODEL: "Convert it with the cmconvert of Infernal 1.1, or build it again from its alignment.",
    Kind.HMM: "Build a covariance model from the family's alignment with cmbuild.",
    Kind.GFF: "Give the sequences that it annotates, as FASTA or GenBank.",
    Kind.PIR: "Convert it to FASTA.",
    Kind.PHYLIP: "Convert it to Stockholm, Clustal or aligned FASTA.",
    Kind.BARE_SEQUENCE: "Put a line such as '>name' before each sequence.",
    Kind.BINARY: "Give plain text, or text under gzip, bzip2, xz or zstd. Unpack a zip or tar archive first.",
    Kind.EMPTY: "Check the step that wrote it.",
}

_COMMENTS = re.compile(rb"\s*+(?:(?!#\s*STOCKHOLM|#=G[FSRC]\s)[#;][^\n]*+\s*+)*+", re.IGNORECASE)
_OPENINGS = {
    Kind.PIR: rb">(?:P1|F1|DL|DC|RL|RC|N1|N3|XX);[^>*]++\*",
    Kind.FASTA: rb">",
    Kind.FASTQ: rb"@(?!(?:HD|SQ|PG|RG)\t)",
    Kind.STOCKHOLM: rb"#",
    Kind.MODEL: rb"INFERNAL1/a\s",
    Kind.OLD_MODEL: rb"INFERNAL",
    Kind.HMM: rb"HMMER\d",
    Kind.GENBANK: rb"LOCUS\s|\S+ +Genetic Sequence Data Bank",
    Kind.EMBL: rb"ID\s+\S[^\n]*;",
    Kind.CLUSTAL: rb"CLUSTAL|[^\n]{0,80}multiple sequence alignment",
    Kind.GFF: rb"(?:[^\t\n]++\t){3}\d++\t\d++\t",
    Kind.PHYLIP: rb"\d++[ \t]++\d++[ \t]*+\n",
    Kind.DOT_BRACKET: rb"(?i:(?:[ACGUTRYMKSWHBVDN]++[ \t]*+)++\n\s*+)++[.(<\[{:,_]",
    Kind.BARE_SEQUENCE: rb"(?i:[ACGUTN]{10}|[ACGUTN]++[ \t]*+\n)",
}


def is_binary_model(head: bytes) -> bool:
    return head[:4] in (MODEL_MAGIC.to_bytes(4, "little"), MODEL_MAGIC.to_bytes(4, "big"))


def kind_of(head: bytes) -> Kind:
    """The kind of a file that starts like this, once it is decompressed and decoded. Comments may come first."""
    if is_binary_model(head):
        return Kind.BINARY_MODEL
    if not head.strip():
        return Kind.EMPTY
    comments = _COMMENTS.match(head)
    rest = head[comments.end() if comments else 0 :]
    unknown = Kind.BINARY if b"\0" in head else Kind.TEXT
    return next((kind for kind, opening in _OPENINGS.items() if re.match(opening, rest)), unknown)
