"""What a search finds."""

from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from cmkit.alphabet import SHARES, Codes, decode
from cmkit.errors import InputError
from cmkit.model.cm import Model
from cmkit.model.parse import Parse
from cmkit.searching.matches import PASS_HMM
from cmkit.sequences import Alignment, Sequence

if TYPE_CHECKING:
    from Bio.SeqFeature import SeqFeature

_GC_SHARE = SHARES[:, 1] + SHARES[:, 2]
_KEY_WIDTH = 15


@dataclass(eq=False, slots=True)
class Target:
    """A sequence that was searched. Its residues are not kept."""

    name: str
    description: str
    #: Its place in the input, counted from 0.
    number: int
    length: int = 0


@dataclass(frozen=True, eq=False, slots=True, kw_only=True)
class Hit:
    """A stretch of a target that a model matches. Positions count from 0, and an end is the first position left out."""

    model: Model
    target: Target
    #: On the top strand, whichever strand the hit is on, so `start` is less than `end`.
    start: int
    end: int
    #: 1 or -1.
    strand: int
    #: The score after the correction for biased composition, and that correction.
    score_bits: float
    bias_bits: float
    e_value: float
    #: The least score that is included as significant, for this model in this search.
    inclusion_bits: float
    #: The consensus positions that the hit covers.
    model_start: int
    model_end: int
    #: Whether the RNA is cut short at its own 5' or 3' end.
    cut_5: bool
    cut_3: bool
    #: Infernal's number for the pass of the pipeline that found the hit.
    pass_number: int
    codes: Codes = field(repr=False)
    parse: Parse | None = field(repr=False)

    @property
    def included(self) -> bool:
        return bool(self.score_bits >= self.inclusion_bits)

    @property
    def residues(self) -> str:
        """Upper-case RNA letters, from the hit's 5' end to its 3' end."""
        return decode(self.codes)

    @property
    def gc_fraction(self) -> float:
        return float(_GC_SHARE[self.codes].mean())

    @property
    def hmm_only(self) -> bool:
        """Whether the score is that of the model's HMM, which knows no structure."""
        return self.pass_number == PASS_HMM

    def to_alignment(self) -> Alignment:
        """The hit as one row, with the model's consensus and structure and the posterior of each residue."""
        return alignment_of([self])

    def to_feature(self) -> "SeqFeature":
        """The hit as a Biopython feature, typed by a Sequence Ontology term.

        GenBank and EMBL files have room for 15 characters. A longer term gives way to their own key for such a
        feature, and is kept in the qualifier `so_term`.
        """
        from Bio.SeqFeature import AfterPosition, BeforePosition, SeqFeature, SimpleLocation

        from cmkit.model.ontology import feature_type, flat_file_key

        cut_start, cut_end = (self.cut_5, self.cut_3)[:: self.strand]
        start = BeforePosition(self.start) if cut_start else self.start
        end = AfterPosition(self.end) if cut_end else self.end
        term = feature_type(self.model)
        key = term if len(term) <= _KEY_WIDTH else flat_file_key(term)
        qualifiers = {
            "model": self.model.name,
            "accession": self.model.accession,
            "product": self.model.description,
            "score": f"{self.score_bits:.1f}",
            "evalue": f"{self.e_value:.2g}",
            "so_term": None if key == term else term,
        }
        return SeqFeature(
            SimpleLocation(start, end, self.strand),
            type=key,
            qualifiers={name: [value] for name, value in qualifiers.items() if value},
        )


@dataclass(eq=False, repr=False)
class Result:
    """The hits of one query, best first: a model against every target, or a target against every model."""

    query: Model | Target
    hits: list[Hit]
    target_count: int
    #: The residues searched, each strand counted.
    residues: int
    #: What passed each stage of the filters. Empty for a target, since short targets are filtered together.
    stages: Counter[str]
    #: For the model, or each of those of a target: the share of its hits that the filters are expected to keep.
    shares: list[float]


def file_span(hit: Hit) -> tuple[int, int]:
    """The hit's 5' and 3' residue on the top strand, counted from 1."""
    return (hit.start + 1, hit.end) if hit.strand > 0 else (hit.end, hit.start + 1)


def as_sequence(hit: Hit, description: str) -> Sequence:
    """The hit's residues under the name `target/from-to`."""
    first, last = file_span(hit)
    return Sequence(f"{hit.target.name}/{first}-{last}", hit.codes, description)


def alignment_of(hits: list[Hit]) -> Alignment:
    """Some hits of one model, aligned to it."""
    from cmkit.aligning.layout import lay_out

    parses = [hit.parse for hit in hits if hit.parse]
    if len(parses) < len(hits):
        raise InputError("these hits were found without their alignments.", "Search with alignments=True.")
    alignment = lay_out(hits[0].model, [as_sequence(hit, hit.target.description) for hit in hits], parses)
    alignment.file_notes.insert(0, ("ID", hits[0].model.name))
    return alignment


def rank_key(hit: Hit) -> tuple[float, float, int, int]:
    """Sorts hits best first. Copies of one sequence differ in the last digits, and go by their places."""
    return float(f"{hit.e_value:.4e}"), -round(hit.score_bits, 4), hit.target.number, file_span(hit)[0]
