"""Learning a family's model, alignment and structure."""

from dataclasses import dataclass, replace

import numpy as np

from cmkit import limits
from cmkit.building.builder import assemble_model
from cmkit.building.columns import code_matrix, is_residue
from cmkit.building.counts import Counts
from cmkit.building.estimation import fit_parameters
from cmkit.building.family import Family, prepare_family
from cmkit.building.settings import BuildSettings
from cmkit.errors import InputError
from cmkit.kernels.arrays import Floats
from cmkit.log import logger
from cmkit.model.cm import Model
from cmkit.sequences import Alignment, Sequence
from cmkit.training.aligners import ANY_FRAGMENT, WHOLE, marked_ends
from cmkit.training.consensus import consensus_matches, folded_together
from cmkit.training.loop import BLURRED, LEAST_GAIN_BITS, Iteration, Loop
from cmkit.training.misfits import find_misfits
from cmkit.training.progressive import align_by_matches
from cmkit.training.start import adopt, search


@dataclass(frozen=True, kw_only=True)
class TrainSettings:
    #: Keep the columns and pairs of the alignment or of the first model, and train only the probabilities.
    fix_structure: bool = False
    #: Count each sequence's best parse alone.
    viterbi: bool = False
    #: How many times to start afresh from unaligned sequences.
    starts: int = 3
    #: For each stage.
    most_iterations: int = 30
    seed: int = 1


@dataclass(frozen=True)
class Training:
    """What was learnt. The model's MAP and checksum refer to this alignment."""

    model: Model
    alignment: Alignment
    iterations: tuple[Iteration, ...]
    #: The names of the sequences that a model of the others does not recognise.
    misfits: tuple[str, ...]


def train_model(
    source: Alignment | list[Sequence], build: BuildSettings, settings: TrainSettings, first: Model | None = None
) -> Training:
    """Start from the `first` model if there is one, or else from the alignment, or else from nothing."""
    loop = _loop_over(source, build, settings)
    is_trusted, opinions = isinstance(source, Alignment) and first is None, None
    if first is not None:
        loop, alignment = adopt(loop, first, first.pseudoknots)
        family = loop.prepare(alignment, hand=True, structure=build.structure)
        notes = [("ID", first.name), ("AC", first.accession), ("DE", first.description)]
        origin = Alignment([], [], [(tag, text) for tag, text in notes if text])
        reference = first.reference
    elif isinstance(source, Alignment):
        family, origin = prepare_family(source, build), source
        loop, reference = replace(loop, weights=family.weights), _reference(family)
    elif settings.fix_structure or build.hand:
        cause = "these sequences are not aligned, so there are no columns or pairs to keep."
        raise InputError(cause, "Give an alignment or --init MODEL, or leave out --fix-structure and --hand.")
    else:
        loop, family, opinions = search(loop, settings.starts, np.random.default_rng(settings.seed))
        origin, reference = Alignment([], []), None
    if opinions:
        matches = consensus_matches(opinions)
        family = loop.of_codes(align_by_matches(loop.codes, matches))
    elif not settings.fix_structure:
        family = loop.climb(family, "realign").family

    misfits = find_misfits(loop, family)
    if 2 * len(misfits) >= len(loop.sequences):
        logger.warning("These sequences do not look like one family; the model will recognise little but them.")
    elif misfits and not is_trusted:
        logger.warning("What does not fit is aligned, but has no weight in the model.")
        loop = replace(loop, weights=_without(loop.weights, misfits))
        family = replace(family, weights=loop.weights)
        if not (opinions or settings.fix_structure):
            family = loop.climb(loop.prepare(family.alignment), "realign").family

    if opinions:
        family = folded_together(loop, loop.of_codes(family.codes), matches)
    elif not settings.fix_structure:
        family = loop.refolded(family)
    family, counts = _finish(loop, family, build, origin, reference, realign=not opinions)
    names = tuple(loop.sequences[row].name for row in misfits)
    model = assemble_model(family, counts, build)
    model = replace(model, so_term=first.so_term) if first else model
    return Training(model, family.alignment, tuple(loop.history), names)


def refine_alignment(alignment: Alignment, build: BuildSettings) -> tuple[Family, Counts]:
    """The same loop for cmbuild, which keeps an annotated structure: the new alignment and its expected counts."""
    family = prepare_family(alignment, build)
    loop = replace(_loop_over(alignment, build, TrainSettings()), weights=family.weights)
    if build.structure == "given" and ("SS_cons" in alignment.column_notes or "SS" in alignment.residue_notes):
        loop = replace(loop, settings=replace(loop.settings, structure="given"))
    return _finish(loop, loop.climb(family, "realign").family, build, alignment, _reference(family))


def _loop_over(source: Alignment | list[Sequence], build: BuildSettings, settings: TrainSettings) -> Loop:
    marked = None
    if isinstance(source, Alignment):
        codes = code_matrix(source)
        marked, rows = marked_ends(codes), enumerate(zip(source.names, codes, strict=True))
        descriptions = source.row_notes.get("DE", {})
        source = [Sequence(name, row[is_residue(row)], descriptions.get(at, "")) for at, (name, row) in rows]
    if not source:
        raise InputError("there are no sequences to train on.")
    longest = max(source, key=len)
    limits.check(len(longest), limits.CUBIC_LENGTH, f"the length of {longest.name}", "Train on the RNAs alone.")
    searching = replace(
        BLURRED,
        hand=build.hand,
        symfrac=build.symfrac,
        structure="infer" if build.structure == "given" else build.structure,
        weighting=build.weighting,
        cluster_identity=build.cluster_identity,
        cpu=build.cpu,
    )
    least_whole = build.fragthresh * float(np.median([len(sequence) for sequence in source]))
    ends = [
        ANY_FRAGMENT if 0 < len(sequence) < least_whole else own if len(sequence) else WHOLE
        for sequence, own in zip(source, marked or [WHOLE] * len(source), strict=True)
    ]
    return Loop(source, np.ones(len(source)), searching, ends, settings.viterbi, settings.most_iterations)


def _reference(family: Family) -> str | None:
    line = family.alignment.column_notes.get("RF")
    return line and "".join(line[column] for column in family.columns)


def _without(weights: Floats, rows: list[int]) -> Floats:
    kept = weights.copy()
    kept[rows] = 0
    return kept * np.count_nonzero(kept) / kept.sum()


def _finish(
    loop: Loop, family: Family, build: BuildSettings, origin: Alignment, reference: str | None, realign: bool = True
) -> tuple[Family, Counts]:
    """Run EM to its end with the user's prior and weighting, and `realign`. `origin` lends its annotation."""
    counts, before = family.count(build), -np.inf
    for _ in range(loop.most_iterations):
        bits, counts = loop.expect(fit_parameters(family.tree, counts, build), "EM")
        mean = np.average(bits[loop.weights > 0], weights=loop.weights[loop.weights > 0])
        if not mean > before + LEAST_GAIN_BITS * family.tree.length:
            break
        before = mean
    alignment = loop.realign(fit_parameters(family.tree, counts, build), family) if realign else family.alignment
    if build.hand and reference:
        letters = iter(reference)
        alignment.column_notes["RF"] = "".join(
            mark if mark == "." else next(letters) for mark in alignment.column_notes["RF"]
        )
    weights = {row: f"{weight:.2f}" for row, weight in enumerate(loop.weights)}
    alignment.row_notes = {**origin.row_notes, **alignment.row_notes, "WT": weights}
    alignment.file_notes, alignment.path = origin.file_notes, origin.path
    return loop.prepare(alignment, hand=True, structure="given"), counts
