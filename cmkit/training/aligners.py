"""Aligning a family's own sequences to its model, each as a whole RNA or as a fragment of one."""

import numpy as np

from cmkit.aligning.aligner import Aligner
from cmkit.aligning.layout import Row, lay_out_rows, row_of
from cmkit.alphabet import MISSING, Codes
from cmkit.dp.matrix import Matrix, Posterior
from cmkit.dp.tables import Ends
from cmkit.model.cm import Parameters
from cmkit.parallel import ordered_map
from cmkit.sequences import Alignment, Sequence
from cmkit.structure import Pairs, to_wuss

#: The tail loss of the HMM bands. Training sequences fit their model, so narrow bands lose nothing.
_TAU = 1e-4
#: For each thread. With what else training holds, rRNA then stays under 1 GB.
MATRIX_MB = 400.0
#: Sequences are aligned in tasks of about this many residues.
_TASK_RESIDUES = 1000

WHOLE, ANY_FRAGMENT = Ends(), Ends(truncated_5=True, truncated_3=True)


class GlobalAligner(Aligner):
    """Uses the whole model, but for the ends at which the sequence may be truncated."""

    def __init__(self, model: Parameters, ends: Ends = WHOLE) -> None:
        super().__init__(model, local=False, tau=_TAU, matrix_mb=MATRIX_MB)
        self._ends = ends

    def match_posteriors(self, codes: Codes) -> np.ndarray:
        """float32[residues, positions]: the probability that each residue is matched to each consensus position."""
        length, bands = self.model.length, []

        def solve(matrix: Matrix) -> Posterior | None:
            bands.append(matrix.bands)
            return matrix.posterior()

        posterior, start, end = self._solve(codes, solve, Matrix.bytes_for_posteriors)
        matched, residues = np.zeros((len(codes), length), dtype=np.float32), np.arange(end - start)[:, None]
        # A left emission is noted at the boundary before its position, and a right one at the boundary after.
        for side in range(2 if posterior else 0):
            assert posterior
            first, last = bands[-1][side : length + side].T - side
            cells = posterior.gathered.posterior_at[side : length + side] + residues
            noted = posterior.gathered.posteriors[side].take(cells, mode="clip")
            matched[start:end] += np.where((first <= residues) & (residues <= last), noted, 0)
        return matched


def aligners_for(model: Parameters, ends: list[Ends]) -> list[GlobalAligner]:
    """One for each sequence. Those of one kind are the same object."""
    kinds = {own: GlobalAligner(model, own) for own in set(ends)}
    return [kinds[own] for own in ends]


def marked_ends(codes: Codes) -> list[Ends]:
    """For each row of an alignment, the ends that are marked as missing."""
    return [Ends(truncated_5=first, truncated_3=last) for first, last in (codes[:, [0, -1]] == MISSING).tolist()]


def tasks_of(sequences: list[Codes]) -> list[np.ndarray]:
    """Row numbers in runs that are worth a thread's while. They do not depend on the number of threads."""
    tasks = np.clip(sum(map(len, sequences)) // _TASK_RESIDUES, 1, max(len(sequences), 1))
    return np.array_split(np.arange(len(sequences)), tasks)


def best_rows(model: Parameters, sequences: list[Sequence], ends: list[Ends], cpu: int | None) -> list[Row]:
    """By CYK."""
    aligners = aligners_for(model, ends)

    def rows_of(task: np.ndarray) -> list[Row]:
        parses = ((sequences[row], aligners[row].parse(sequences[row].codes, posteriors=False)) for row in task)
        return [row_of(model.tree, *both) for both in parses]

    return [row for rows in ordered_map(rows_of, tasks_of([own.codes for own in sequences]), cpu) for row in rows]


def lay_out_family(model: Parameters, rows: list[Row], ends: list[Ends], pseudoknots: Pairs = ()) -> Alignment:
    """The alignment of these rows, in which the ends that a fragment lacks are marked as missing."""
    alignment = lay_out_rows(model, rows, structure=to_wuss(model.tree.partners, pseudoknots))
    alignment.rows = list(map(with_missing_ends, alignment.rows, ends))
    return alignment


def with_missing_ends(text: str, ends: Ends) -> str:
    text = text.lstrip(".-").rjust(len(text), "~") if ends.truncated_5 else text
    return text.rstrip(".-").ljust(len(text), "~") if ends.truncated_3 else text
