"""The Sequence Ontology (SO) type of a family: what its seed states, or else what its name leaves in no doubt."""

import re
from collections.abc import Iterable
from functools import cache
from os.path import commonprefix

from cmkit.model.cm import Model

UNSURE = "ncRNA"
TERM = r"[A-Za-z][A-Za-z0-9_]*"

#: Rfam's classes, as on a `TP` line, and the term of each. One that is not here has that of the class above it.
_CLASSES = {
    "Cis-reg": "regulatory_region",
    "Cis-reg frameshift_element": "cis_regulatory_frameshift_element",
    "Cis-reg IRES": "internal_ribosome_entry_site",
    "Cis-reg riboswitch": "riboswitch",
    "Gene antisense": "antisense_RNA",
    "Gene CRISPR": "CRISPR",
    "Gene miRNA": "pre_miRNA",
    "Gene ribozyme": "ribozyme",
    "Gene rRNA": "rRNA",
    "Gene snRNA": "snRNA",
    "Gene snRNA snoRNA": "snoRNA",
    "Gene snRNA snoRNA CD-box": "C_D_box_snoRNA",
    "Gene snRNA snoRNA HACA-box": "H_ACA_box_snoRNA",
    "Gene tRNA": "tRNA",
    "Intron": "intron",
}
#: The class that a term implies, for holding a `DR SO` line against the `TP` line.
_IMPLIED = {term: words for words, term in _CLASSES.items()} | {
    "antisense_RNA": "Gene",
    "lincRNA": "Gene",
    "small_regulatory_ncRNA": "Gene",
    "five_prime_UTR": "Cis-reg",
    "three_prime_UTR": "Cis-reg",
}
#: Terms, by number, that are no kind of RNA: a gene, a transcript, a genome, a structure, a repeat, an attribute.
_VAGUE = {77, 122, 233, 655, 673, 704, 726, 1032, 1201, 1263, 1641}

#: Words that make the subject of a description a neighbour, a host, a part or a likeness of what it names.
_DOUBT = r"\blike\b|associated|activat|\bbinding\b|derived|\bhost\b|conserved region|\bsRNA\b|\bsmall RNA\b|pseudoknot"
#: The first pattern that occurs in "name description" decides, with underscores read as spaces.
_RULES = (
    (r"riboswitch", "riboswitch"),
    (r"\bIRES\b|ribosom\w+ entry", "internal_ribosome_entry_site"),
    (r"\bSECIS\b|selenocysteine insertion", "SECIS_element"),
    (r"frameshift", "cis_regulatory_frameshift_element"),
    (r"\bCRISPR\b.*repeat", "CRISPR"),
    (
        r"(?<!spliced )\bleader\b(?! RNA)|(?<![a-z])UTR\b|\bthermo(meter|sensor|regulator)"
        r"|\bcis-(acting|regulatory)|\bregulatory element|\bpackaging signal",
        "regulatory_region",
    ),
    (r"\btmRNA|transfer-messenger", "tmRNA"),
    (r"\b(mt-?)?tRNAs?\d*\b|\btransfer RNA", "tRNA"),
    (r"\bsnoR|\bscaRNA|small nucleolar|small Cajal", "snoRNA"),
    (r"\b([LS]SU|\d+S|subunit) (rRNA|ribosomal RNA)\b", "rRNA"),
    (r"\bRNase ?MRP", "RNase_MRP_RNA"),
    (r"\bRNase ?P\b", "RNase_P_RNA"),
    (r"signal recognition particle RNA|\bSRP$|\bSRP RNA", "SRP_RNA"),
    (r"telomerase", "telomerase_RNA"),
    (r"spliceosomal RNA|small nuclear RNA", "snRNA"),
    (r"group II\b.*intron", "group_II_intron"),
    (r"group I\b.*intron", "group_I_intron"),
    (r"hammerhead", "hammerhead_ribozyme"),
    (r"ribozyme", "ribozyme"),
    (r"microRNA|^mir-?\d", "pre_miRNA"),
    (r"\bvault\b", "vault_RNA"),
    (r"^Y RNA\b", "Y_RNA"),
)
_KEYS = (
    ("^five_prime_UTR", "5'UTR"),
    ("^three_prime_UTR", "3'UTR"),
    ("_tRNA$", "tRNA"),
    ("_rRNA$", "rRNA"),
    ("intron$", "intron"),
    ("RNA$|ribozyme$", "ncRNA"),
    ("regulatory|recoding|entry_site|thermometer", "regulatory"),
)


def feature_type(model: Model) -> str:
    """An SO term; ncRNA unless the model's seed or its name gives a surer one."""
    return model.so_term or type_by_name(f"{model.name} {model.description or ''}".strip())


def flat_file_key(term: str) -> str:
    """The key of the INSDC feature table under which a term falls."""
    return next((key for pattern, key in _KEYS if re.search(pattern, term)), "misc_feature")


@cache
def type_by_name(text: str) -> str:
    words = text.replace("_", " ")
    if re.search(_DOUBT, words, re.IGNORECASE):
        return UNSURE
    return next((term for pattern, term in _RULES if re.search(pattern, words, re.IGNORECASE)), UNSURE)


def stated_type(notes: Iterable[tuple[str, str]]) -> str | None:
    """The term of an alignment's `DR SO` lines, or else of its `TP` line. If they differ, it is what they share."""
    notes = list(notes)
    stated = " ".join(text for tag, text in notes if tag == "TP").replace(";", " ").split()
    references = [re.match(r"SO; *(?:SO:)?(\d{1,9}); *([^;]*)", text) for tag, text in notes if tag == "DR"]
    for number, name in (found.groups() for found in references if found):
        # A number is more often right than the name beside it. SO:0000374 is spelt in three ways in Rfam.
        term = "ribozyme" if int(number) == 374 else name.strip()
        if int(number) not in _VAGUE and re.fullmatch(TERM, term):
            implied = _IMPLIED.get(term, "").split()
            shared = list(commonprefix([implied, stated]))
            return term if shared in (implied, stated) else _term_of(shared)
    return _term_of(stated) if stated else None


def _term_of(words: list[str]) -> str:
    classes = (" ".join(words[:count]) for count in range(len(words), 0, -1))
    return next((_CLASSES[name] for name in classes if name in _CLASSES), UNSURE)
