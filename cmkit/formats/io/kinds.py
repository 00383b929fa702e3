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
    CT = "a CT file"
    BPSEQ = "a BPSEQ file"
    STOCKHOLM = "a Stockholm alignment"
    CLUSTAL = "a Clustal alignment"
    SELEX = "a SELEX alignment"
    PHYLIP = "a PHYLIP alignment"
    MODEL = "a model file"
    BINARY_MODEL = "a binary model file"
    OLD_MODEL = "a model in a format older than Infernal 1.1's"
    NEW_MODEL = "a model in a format newer than Infernal 1.1's"
    HMM = "a HMMER profile"
    GFF = "GFF annotation"
    PIR = "a PIR file"
    BARE_SEQUENCE = "a sequence without a name line"
    EMPTY = "an empty file"
    BINARY = "a binary file of an unknown kind"
    TEXT = "text in an unknown format"


MODEL_MAGIC = 0xE3EDB0B2
MODELS = frozenset({Kind.MODEL, Kind.BINARY_MODEL})
#: The formats of nothing but alignments. Each is read by `parse_NAME` in `alignments/NAME.py`.
NAMED_ROWS = frozenset({Kind.STOCKHOLM, Kind.CLUSTAL, Kind.SELEX, Kind.PHYLIP})
PAIR_TABLES = frozenset({Kind.CT, Kind.BPSEQ})
ALIGNMENTS = NAMED_ROWS | PAIR_TABLES | {Kind.FASTA, Kind.DOT_BRACKET}
SEQUENCES = ALIGNMENTS | {Kind.FASTQ, Kind.GENBANK, Kind.EMBL}

SWAPPED = "Are the arguments swapped? See --help for their order."
#: What to do about a file that no command reads.
REMEDIES = {
    Kind.OLD_MODEL: "Convert it with the cmconvert of Infernal 1.1, or build it again from its alignment.",
    Kind.NEW_MODEL: "Convert it with the Infernal that wrote it (cmconvert --outfmt 1/a FILE > older.cm), "
    "or build it again from its alignment.",
    Kind.HMM: "Build a covariance model from the family's alignment with cmbuild.",
    Kind.GFF: "Give the sequences that it annotates, as FASTA or GenBank.",
    Kind.PIR: "Convert it to FASTA.",
    Kind.BARE_SEQUENCE: "Put a line such as '>name' before each sequence.",
    Kind.BINARY: "Give plain text, or text under gzip, bzip2, xz or zstd. Unpack a zip or tar archive first.",
    Kind.EMPTY: "Check the step that wrote it.",
}

CLUSTAL_TITLE = rb"(?i:CLUSTAL|[^\n]{0,80}multiple (?:sequence )?alignment)"
_COMMENTS = re.compile(rb"\s*+(?>(?:(?!#\s*STOCKHOLM|#=[A-Z]{2}\s)[#;][^\n]*+\s*+)*)", re.IGNORECASE)
_LETTERS = rb"ACGUTRYMKSWHBVDNXIacgutrymkswhbvdnxi"
#: A name and its residues, with any spaces among them, and any lines of annotation after them.
_ROW = rb"\S++[ \t]++[-._~*%b]{4}[-._~*%b\d \t]*+\n(?>(?:[ \t]*+#[^\n]*+\n)*)" % (_LETTERS, _LETTERS)
#: The few lines of free text that may come before a table of pairs.
_PREAMBLE = rb"(?:[^\n]*+\n\s*+){0,12}?"
#: In the order in which they are tried. The formats without a mark of their own come last.
_OPENINGS = {
    Kind.PIR: rb">(?:P1|F1|DL|DC|RL|RC|N1|N3|XX);[^>*]++\*",
    Kind.FASTA: rb">(?![^\n]*+\n\s*+1[ \t]++\S[ \t]++\d++[ \t]*+\n)",
    Kind.FASTQ: rb"@(?!(?:HD|SQ|PG|RG)\t)",
    Kind.STOCKHOLM: rb"#(?!=(?!G[FSRC]))",
    Kind.MODEL: rb"INFERNAL1/a\s",
    # A binary model starts with "cm" and the number of its format, each byte with its high bit set.
    Kind.NEW_MODEL: rb"INFERNAL(?:1/[b-z]|[2-9])|[\xb3-\xb9]\xb0\xed\xe3|\xe3\xed\xb0[\xb3-\xb9]",
    Kind.OLD_MODEL: rb"INFERNAL",
    Kind.HMM: rb"HMMER\d",
    Kind.GENBANK: rb"LOCUS\s|\S+ +Genetic Sequence Data Bank",
    Kind.EMBL: rb"ID\s++\S[^\n;]*+(?:;|\n\s*+(?:XX|AC|DE|SQ|SV|DT|KW|OS|CC|FH|FT)\s)",
    Kind.CT: _PREAMBLE + rb"1[ \t]++[^\s\d](?:[ \t]++-?\d++){3}\s",
    Kind.BPSEQ: _PREAMBLE + rb"1[ \t]++[^\s\d][ \t]++-?\d++(?:[ \t][^\n]*+)?\n",
    Kind.GFF: rb"(?:[^\t\n]++\t){3}\d++\t\d++\t",
    Kind.PHYLIP: rb"\d++[ \t]++\d++(?:[ \t]++[A-Za-z]{1,2}){0,3}[ \t]*+\n",
    Kind.DOT_BRACKET: rb"(?>(?:[-_]*+[%b][-+._&*%b\d \t]*+\n\s*+)+)x*+[-.(<\[{:,_|+]" % (_LETTERS, _LETTERS),
    Kind.BARE_SEQUENCE: rb"(?i:[ACGUTN]{10}|[ACGUTN]++[ \t]*+\n)",
    Kind.SELEX: rb"#=|(?s:.*?)\n#=(?:CS|RF|SS)\s|(?>(?:%%[^\n]*+\s++)*)(?!%b)%b\s*+(?:%b|\Z|//)"
    % (CLUSTAL_TITLE, _ROW, _ROW),
    Kind.CLUSTAL: rb"%b|[^\n]++\n[ \t]*+\n\s*+%b\s*+%b" % (CLUSTAL_TITLE, _ROW, _ROW),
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
