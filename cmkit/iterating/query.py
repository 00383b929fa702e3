"""A query of any kind, as the rows that stand for it in every alignment of its family."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from cmkit import limits
from cmkit.aligning.layout import fixed_rows, lay_out_rows, row_of
from cmkit.alphabet import SHARES
from cmkit.building.columns import Mask, code_counts
from cmkit.building.family import prepare_family
from cmkit.building.settings import BuildSettings
from cmkit.dp.tables import Ends
from cmkit.errors import InputError
from cmkit.iterating.repeats import simple_repeats
from cmkit.iterating.settings import IterateSettings
from cmkit.kernels.arrays import Indices
from cmkit.log import logger
from cmkit.model.cm import Model
from cmkit.model.consensus import consensus_letters
from cmkit.model.sampling import sample
from cmkit.sequences import Alignment, Sequence
from cmkit.structure import Pairs, pairs_of
from cmkit.training.aligners import WHOLE, marked_ends

#: A model's own sequences are gone, so this many samples of it take their place in training.
_SAMPLES = 20


@dataclass(frozen=True, eq=False)
class Query:
    name: str
    alignment: Alignment
    #: The alignment's consensus columns. Every model of the family has them all, and none beyond the outer two.
    columns: Indices
    ends: list[Ends]
    #: The nested pairs and the pseudoknots among the columns, if they are to be kept.
    structure: tuple[Pairs, Pairs] | None
    #: For each of the columns, whether it is to score nothing.
    is_masked: Mask
    #: How many of the rows are the user's, and not samples.
    shown: int
    #: What the first round searches with, if the query is a model.
    model: Model | None

    @property
    def may_move(self) -> bool:
        """Whether it is one whole sequence that no given structure and no mask ties to its columns."""
        return self.ends == [WHOLE] and self.structure is None and not self.is_masked.any()


def prepare_query(given: Model | Alignment, name: str, settings: IterateSettings) -> Query:
    """A sequence comes as an alignment of one row."""
    model, alignment = (given, _rows_of_model(given)) if isinstance(given, Model) else (None, given)
    if alignment.width < 2:
        raise InputError(f"{name} has only one residue.", "Give a whole RNA as the query.", alignment.path)
    is_kept = settings.structure == "given" and ("SS_cons" in alignment.column_notes or "SS" in alignment.residue_notes)
    family = prepare_family(alignment, BuildSettings(hand=bool(model), structure="given" if is_kept else "none"))
    remedy = "The query should be the RNA alone. Are the arguments swapped?"
    limits.check(len(family.columns), limits.CUBIC_LENGTH, f"the length of {name}", remedy, alignment.path)
    is_masked = np.zeros(len(family.columns), dtype=np.bool_)
    if settings.mask_repeats and not model:
        bases = code_counts(family.codes[:, family.columns], family.weights) @ SHARES
        is_masked = simple_repeats(bases.argmax(axis=1).astype(np.uint8))
    if is_masked.any():
        edges = np.flatnonzero(np.diff(is_masked, prepend=False, append=False)).reshape(-1, 2)
        spans = ", ".join(f"{start + 1}-{end}" for start, end in edges)
        logger.warning("%s has simple repeats at %s, which will score nothing (see --keep-repeats).", name, spans)
    return Query(
        name=name,
        alignment=alignment,
        columns=family.columns,
        ends=marked_ends(family.codes),
        structure=(pairs_of(family.tree.partners), family.pseudoknots)
        if is_kept or settings.structure == "none"
        else None,
        is_masked=is_masked,
        shown=1 if model else len(alignment.rows),
        model=replace(model, name=name) if model and settings.structure != "none" else None,
    )


def _rows_of_model(model: Model) -> Alignment:
    """Its consensus sequence, and then samples."""
    rows = list(fixed_rows(Alignment([model.name], [consensus_letters(model)]), np.arange(model.length)))
    samples = (drawn for drawn in islice(sample(model, np.random.default_rng(1)), _SAMPLES) if len(drawn[0]))
    rows += [row_of(model.tree, Sequence(f"sample{at}", codes), parse) for at, (codes, parse) in enumerate(samples)]
    alignment = lay_out_rows(replace(model, reference=None), rows)
    notes = {"AC": model.accession, "DE": model.description} | {tag: str(bits) for tag, bits in model.cutoffs.items()}
    alignment.file_notes = [(tag, text) for tag, text in notes.items() if text]
    return alignment
