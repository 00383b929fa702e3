"""An alignment made ready for counting: its weights, its consensus columns and its structure."""

from collections import defaultdict
from dataclasses import dataclass, replace

from cmkit import limits
from cmkit.alphabet import Codes
from cmkit.building.columns import (
    code_matrix,
    column_note,
    family_extent,
    fault_in,
    filled_columns,
    mark_fragments,
    marked_columns,
)
from cmkit.building.counts import Counts, count_rows
from cmkit.building.covariation import infer_structure, mutual_information_structure
from cmkit.building.estimation import prior_for
from cmkit.building.settings import BuildSettings
from cmkit.building.weights import sequence_weights
from cmkit.errors import InputError
from cmkit.kernels.arrays import Floats, Indices
from cmkit.kernels.codes import MATP
from cmkit.log import logger
from cmkit.model.tree import Tree, tree_from_pairs
from cmkit.sequences import Alignment
from cmkit.structure import UNPAIRED, Pairs, pairs_among, pairs_of, parse_structure, partners_of

_ALL = slice(None)


@dataclass(frozen=True, eq=False)
class Family:
    alignment: Alignment
    #: [rows, columns], with the ends of fragments marked as missing.
    codes: Codes
    weights: Floats
    columns: Indices
    tree: Tree
    pseudoknots: Pairs

    def count(self, settings: BuildSettings, rows: slice = _ALL) -> Counts:
        prior, repair = prior_for(self.tree, settings), MATP not in self.tree.node_type and settings.prior == "mixture"
        return count_rows(self.tree, self.codes[rows], self.columns, self.weights[rows], prior, repair)

    def with_pairs(self, pairs: Pairs) -> "Family":
        return replace(self, tree=tree_from_pairs(partners_of(pairs, len(self.columns))))


def prepare_family(alignment: Alignment, settings: BuildSettings, weights: Floats | None = None) -> Family:
    codes = code_matrix(alignment)
    extent = family_extent(codes, _annotated_columns(alignment, settings))
    weights = sequence_weights(alignment, codes, settings, extent) if weights is None else weights
    codes = mark_fragments(codes, settings.fragthresh, extent)
    columns = marked_columns(alignment) if settings.hand else filled_columns(codes, weights, settings.symfrac)
    if len(columns) < 2:
        remedy = "Mark more in the RF line." if settings.hand else "Check the alignment, or lower --symfrac."
        raise fault_in(alignment, f"a model needs two consensus columns, and here there are {len(columns)}.", remedy)
    limits.check(len(columns), limits.MODEL_LENGTH, "the number of consensus columns", path=alignment.path)

    pairs: Pairs = ()
    pseudoknots: Pairs = ()
    if settings.structure == "given" and (given := annotated_structure(alignment, weights)):
        pairs, pseudoknots = (pairs_among(kind, columns) for kind in given)
    elif settings.structure != "none":
        remedy = "Give an SS_cons line, or use --noss."
        limits.check(len(columns), limits.CUBIC_LENGTH, "the number of columns to fold", remedy, alignment.path)
        method = mutual_information_structure if settings.structure == "mi" else infer_structure
        pairs = method(codes[:, columns], weights)
        if settings.structure == "given":
            logger.info("%s has no structure; %d base pairs were inferred.", _label(alignment), len(pairs))
    if 2 * len(pairs) == len(columns) and pairs[-1][0] == len(pairs) - 1:
        logger.warning("%s is one stem without a loop; its innermost pair is left unpaired.", _label(alignment))
        pairs = pairs[:-1]
    return Family(alignment, codes, weights, columns, tree_from_pairs(partners_of(pairs, len(columns))), pseudoknots)


def _annotated_columns(alignment: Alignment, settings: BuildSettings) -> list[int]:
    paired = [at for at, mark in enumerate(alignment.column_notes.get("SS_cons", "")) if mark not in UNPAIRED]
    return [*paired, *(marked_columns(alignment).tolist() if settings.hand else ())]


def _label(alignment: Alignment) -> str:
    return alignment.note("ID") or "The alignment"


def annotated_structure(alignment: Alignment, weights: Floats) -> tuple[Pairs, Pairs] | None:
    """The nested and the pseudoknot pairs of SS_cons, or else those that most of the rows' own SS lines have."""
    if (consensus := column_note(alignment, "SS_cons")) is not None:
        return _with_further_lines(alignment, *_read_pairs(alignment, consensus, "SS_cons"))
    own = alignment.residue_notes.get("SS")
    if not own:
        return None
    support: tuple[dict[tuple[int, int], float], ...] = defaultdict(float), defaultdict(float)
    for row, text in own.items():
        for votes, pairs in zip(support, _read_pairs(alignment, text, f"{alignment.names[row]}'s SS"), strict=True):
            for pair in pairs:
                votes[pair] += weights[row]
    # Any two pairs with a majority each stand together in some row, so they cannot clash.
    majority = weights[list(own)].sum() * (0.5 + 1e-9)
    nested, knotted = (tuple(sorted(pair for pair in votes if votes[pair] > majority)) for votes in support)
    if len(alignment.rows) > 1:
        logger.info("%s has no SS_cons; its SS lines agree on %d base pairs.", _label(alignment), len(nested))
    return nested, knotted


def _with_further_lines(alignment: Alignment, nested: Pairs, pseudoknots: Pairs) -> tuple[Pairs, Pairs]:
    """R-scape and R2R put each pseudoknot on a line of its own, such as SS_cons_1. A column keeps its first pair."""
    taken = {column for pair in (*nested, *pseudoknots) for column in pair}
    for tag in (tag for tag in alignment.column_notes if tag.startswith("SS_cons_")):
        try:
            pairs = [pair for kind in _read_pairs(alignment, column_note(alignment, tag) or "", tag) for pair in kind]
        except InputError as error:
            logger.warning("%s goes without %s: %s", _label(alignment), tag, error.cause.splitlines()[0])
            continue
        free = [pair for pair in pairs if taken.isdisjoint(pair)]
        if clashes := set(pairs) - {*free, *nested, *pseudoknots}:
            cause = "whose columns have other partners"
            logger.warning("%s goes without %d pairs of %s, %s.", _label(alignment), len(clashes), tag, cause)
        pseudoknots = tuple(sorted([*pseudoknots, *free]))
        taken.update(*free)
    return nested, pseudoknots


def _read_pairs(alignment: Alignment, text: str, label: str) -> tuple[Pairs, Pairs]:
    try:
        partners, pseudoknots = parse_structure(text, label)
    except InputError as error:
        raise fault_in(alignment, error.cause, error.remedy) from None
    return pairs_of(partners), pseudoknots
