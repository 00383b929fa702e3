"""The sequences that the rest of a family does not predict."""

from cmkit.alphabet import reverse_complement
from cmkit.building.estimation import fit_parameters
from cmkit.building.family import Family
from cmkit.log import logger
from cmkit.parallel import ordered_map
from cmkit.training.aligners import WHOLE, aligners_for
from cmkit.training.loop import Loop

#: A member scores at least this under a model of the others. Random sequence of the right length stays below it.
_LEAST_BITS = 5.0
_FOLDS = 10
_MOST_NAMED = 20


def find_misfits(loop: Loop, family: Family) -> list[int]:
    """Their rows. Each sequence is scored by a model whose counts leave out a tenth of the rows, its own among them."""
    sequences, total = loop.codes, family.count(loop.settings)

    def least_bits(row: int) -> float:
        """A fragment has less to show, in proportion."""
        return _LEAST_BITS * (1 if loop.ends[row] == WHOLE else min(len(sequences[row]) / family.tree.length, 1))

    def check(rows: slice) -> list[tuple[int, float, bool]]:
        rest = total - family.count(loop.settings, rows)
        if rest.weight < 1e-6:
            return []
        aligners = aligners_for(fit_parameters(family.tree, rest, loop.settings), loop.ends[rows])
        return [
            (row, bits, aligner.inside_bits(reverse_complement(sequences[row])) >= 2 * _LEAST_BITS)
            for row, aligner in zip(range(len(sequences))[rows], aligners, strict=True)
            if (bits := aligner.inside_bits(sequences[row])) < least_bits(row)
        ]

    folds = [slice(first, None, _FOLDS) for first in range(min(_FOLDS, len(sequences)))]
    found = sorted(misfit for part in ordered_map(check, folds, loop.settings.cpu) for misfit in part)
    for row, bits, is_reversed in found[:_MOST_NAMED]:
        hint = "; its reverse complement does" if is_reversed else ""
        logger.warning("%s does not fit the family (%.1f bits)%s.", loop.sequences[row].name, bits, hint)
    if len(found) > _MOST_NAMED:
        logger.warning("Nor do %d more.", len(found) - _MOST_NAMED)
    return [row for row, _, _ in found]
