"""Every option of building a model, declared once. The commands' flags are named after these fields."""

from dataclasses import dataclass
from typing import Literal, get_args

from cmkit.errors import InputError

Weighting = Literal["position", "tree", "cluster", "given", "none"]
StructureSource = Literal["given", "infer", "mi", "none"]
PriorName = Literal["mixture", "mixture-only", "laplace", "none"]

MOST_EFFECTIVE = 1e9


@dataclass(frozen=True, kw_only=True)
class BuildOptions:
    """`structure` is "given" (the annotation, or failing that "infer"), "infer", "mi" or "none". `hand` takes the
    consensus columns from the RF line. `effective` is the total weight of the sequences: a number, "all", or
    "entropy" for the one that gives `entropy_bits` a position.
    """

    #: Instead of the alignment's ID, or failing that the name of its file.
    name: str | None = None
    #: Take the consensus columns from the RF line, not by `symfrac`.
    hand: bool = False
    #: The share of the sequence weight that must have a residue in a consensus column.
    symfrac: float = 0.5
    #: A row that spans less than this share of the alignment is a fragment, whose terminal gaps are not deletions.
    fragthresh: float = 0.5
    #: "given" is the annotation if there is any, and otherwise "infer"; "mi" uses mutual information alone.
    structure: StructureSource = "given"

    weighting: Weighting = "position"
    #: What the weights add up to: a number, "all" for the number of rows, or "entropy" to meet the target below.
    effective: float | Literal["entropy", "all"] = "entropy"
    #: The target, in bits a position: at least this (by default 0.59, or 0.38 without pairs), and more if the model
    #: is too short to reach `entropy_sigma` in all.
    entropy_bits: float | None = None
    #: Fit the four lines from which E-values come.
    calibrate: bool = True
    cpu: int | None = None


@dataclass(frozen=True, kw_only=True)
class BuildSettings(BuildOptions):
    """With the options that only the commands have. The defaults give Infernal's models."""

    #: Improve the alignment first, as training does.
    refine: bool = False
    #: The identity at which "cluster" weighting links two rows.
    cluster_identity: float = 0.62
    entropy_sigma: float = 45.0
    least_effective: float = 0.1
    most_effective: float | None = None

    #: "mixture" has a variant for models without pairs, which "mixture-only" never uses.
    prior: PriorName = "mixture"
    #: Learn the inserts before the first and after the last position, which otherwise keep their priors.
    learn_flanks: bool = False

    window_beta: float = 1e-7
    band_betas: tuple[float, float] = (1e-7, 1e-15)
    begin_probability: float = 0.05
    end_probability: float = 0.05

    #: Make the filter HMM a projection of the model, as it always is without pairs.
    projected_filter: bool = False
    filter_entropy_bits: float = 0.38
    #: How many random sequences fit the filter's glocal scores, and their length in consensus lengths: by
    #: default 2, and at least 100 residues.
    glocal_samples: int = 200
    glocal_length_factor: float | None = None

    def __post_init__(self) -> None:
        for field, kind in (("structure", StructureSource), ("weighting", Weighting), ("prior", PriorName)):
            if getattr(self, field) not in get_args(kind):
                raise InputError(f"{field} is {getattr(self, field)!r}.", f"Choose from {', '.join(get_args(kind))}.")
        if self.effective not in ("entropy", "all") and (
            isinstance(self.effective, str) or not 0 <= self.effective <= MOST_EFFECTIVE
        ):
            raise InputError(f"effective is {self.effective!r}.", "Give 'entropy', 'all' or a number of sequences.")
        if self.most_effective is not None and (not self.most_effective or self.most_effective < self.least_effective):
            raise InputError("the most sequences (--emaxseq) must be above 0, and at least the fewest (--eminseq).")
        if self.band_betas[0] < self.band_betas[1]:
            raise InputError("the first tail loss (--beta1) must be at least the second (--beta2).")
