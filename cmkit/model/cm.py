"""A covariance model with everything that its file holds. Parameters are those of the global model."""

from dataclasses import dataclass, field
from typing import NamedTuple

from cmkit.kernels.arrays import Floats, Indices
from cmkit.model.tree import Tree


class Tail(NamedTuple):
    """The location and the slope (lambda) of a distribution of bit scores."""

    location: float
    slope: float


class Calibration(NamedTuple):
    """One ECM line: `hits` were seen in `residues` of random sequence, `tail_mass` of them above `tail_start`."""

    slope: float
    location: float
    tail_start: float
    residues: int
    hits: int
    tail_mass: float


@dataclass(frozen=True, eq=False, repr=False)
class FilterHMM:
    """The profile HMM that follows a model in its file. Row k is node k; node 0 has no match state."""

    #: Probabilities: [length + 1, 4], [length + 1, 4] and [length + 1, 7] (MM MI MD IM II DM DD).
    match: Floats
    insert: Floats
    transitions: Floats
    #: Mean residue frequencies (COMPO).
    composition: Floats
    max_length: int
    effective_sequences: float
    msv: Tail
    viterbi: Tail
    forward: Tail
    #: Stored among the covariance model's lines, as EFP7GF.
    glocal_forward: Tail
    #: One letter or number for each position.
    consensus: str | None = None
    structure: str | None = None
    reference: str | None = None
    alignment_columns: Indices | None = None

    @property
    def length(self) -> int:
        return len(self.match) - 1


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Parameters:
    """The part of a model that gives a sequence its score."""

    tree: Tree
    #: Probabilities [states, 6], in the order of each state's children; unused places hold 0.
    transitions: Floats
    #: Probabilities [states, 16]. A pair is at 4 * left + right; single residues use the first four places.
    emissions: Floats
    null: Floats
    begin_probability: float = 0.05
    end_probability: float = 0.05
    end_loop_bits: float = -0.08926734

    @property
    def length(self) -> int:
        """The number of consensus positions."""
        return self.tree.length

    @property
    def pair_count(self) -> int:
        return int((self.tree.partners >= 0).sum()) // 2


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model(Parameters):
    """A covariance model of one RNA family."""

    name: str
    #: Length limits [states, 4]: least at `band_betas[1]`, least at `[0]`, greatest at `[0]`, greatest at `[1]`.
    bands: Indices
    #: The longest hit that is expected (W).
    window: int
    filter_hmm: FilterHMM
    accession: str | None = None
    description: str | None = None
    #: For each consensus position: its letter, its RF letter, and its column in the alignment, counted from 0.
    consensus: str | None = None
    reference: str | None = None
    alignment_columns: Indices | None = None
    #: Pairs of consensus positions that cross the model's own. They are annotation, and take no part in scores.
    pseudoknots: tuple[tuple[int, int], ...] = ()
    #: The Sequence Ontology term that the family's alignment stated.
    so_term: str | None = None
    date: str | None = None
    commands: tuple[str, ...] = ()
    window_beta: float = 1e-7
    band_betas: tuple[float, float] = (1e-7, 1e-15)
    null2_omega: float = 2.0**-16
    null3_omega: float = 2.0**-16
    sequence_count: int = 0
    effective_sequences: float = 0.0
    checksum: int | None = None
    #: Bit scores by tag: GA, TC and NC.
    cutoffs: dict[str, float] = field(default_factory=dict)
    #: Empty, or all of LC, GC, LI and GI: local or glocal, CYK or Inside.
    calibrations: dict[str, Calibration] = field(default_factory=dict)

    def _repr_svg_(self) -> str:
        """Jupyter shows a model as its picture."""
        import cmkit

        return cmkit.draw_model(self).to_svg()

    def __repr__(self) -> str:
        return f"<Model {self.name}: {self.length} columns, {self.pair_count} pairs>"
