"""From parses to a multiple alignment, in Infernal's layout.

Each residue has a slot. Boundary g, which lies before consensus position g, holds slot 3g for local ends and slot 3g +
1 for insertions; position g is slot 3g + 2. Slots rise along a sequence, and each is one block of columns.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cmkit.alphabet import GAP, LETTERS, MISSING, encode
from cmkit.kernels.arrays import Indices, NDArray
from cmkit.limits import check_memory
from cmkit.model.cm import Model, Parameters
from cmkit.model.consensus import consensus_letters
from cmkit.model.parse import INSERT, LOCAL_END, MATCH, Parse, placement
from cmkit.model.tree import Tree
from cmkit.sequences import Alignment, Sequence
from cmkit.structure import to_wuss

#: A slot's remainder on division by 3, by the kind of its residues.
_RANK = np.argsort([LOCAL_END, INSERT, MATCH])
#: Rows are drawn in batches of about this many cells, which bounds the temporary arrays.
_BATCH_CELLS = 1 << 18


def _bytes(text: str) -> NDArray[np.uint8]:
    return np.frombuffer(text.encode("ascii", "replace"), dtype=np.uint8)


_UPPER, _LOWER, _CONFIDENCE = _bytes(LETTERS), _bytes(LETTERS.lower()), _bytes("0123456789*")


@dataclass(frozen=True, eq=False, slots=True)
class Row:
    """All that an alignment needs of one parse, in a tenth of the memory."""

    sequence: Sequence
    slots: NDArray[np.unsignedinteger]
    #: For each residue, the character of its posterior probability.
    confidence: bytes | None = None

    @property
    def span(self) -> tuple[int, int]:
        """The consensus positions [start, end) from the first to the last that holds a residue, or (0, 0)."""
        matched = self.slots[self.slots % 3 == _RANK[MATCH]]
        return (int(matched[0]) // 3, int(matched[-1]) // 3 + 1) if len(matched) else (0, 0)

    def runs(self, kind: int) -> list[tuple[int, int, int]]:
        """The boundary, the first residue and the length of each run of INSERT or LOCAL_END residues."""
        slots, firsts, counts = _runs([self])
        own = slots % 3 == _RANK[kind]
        return list(zip((slots[own] // 3).tolist(), firsts[own].tolist(), counts[own].tolist(), strict=True))


def row_of(tree: Tree, sequence: Sequence, parse: Parse) -> Row:
    kinds, places = placement(tree, parse)
    confidence = None
    if parse.posteriors is not None:
        confidence = _CONFIDENCE.take((10 * parse.posteriors + 0.5).astype(np.int64), mode="clip").tobytes()
    return Row(sequence, _compact(3 * places + _RANK[kinds], tree.length), confidence)


def fixed_rows(alignment: Alignment, columns: Indices) -> Iterator[Row]:
    """The rows of an alignment as they stand, with `columns` as the consensus positions."""
    slots = 3 * np.searchsorted(columns, np.arange(alignment.width)) + _RANK[INSERT]
    slots[columns] += _RANK[MATCH] - _RANK[INSERT]
    slots = _compact(slots, len(columns))
    descriptions = alignment.row_notes.get("DE", {})
    for number, (name, text) in enumerate(zip(alignment.names, alignment.rows, strict=True)):
        codes = encode(text)
        held = (codes != GAP) & (codes != MISSING)
        yield Row(Sequence(name, codes[held], descriptions.get(number, "")), slots[held])


def _compact(slots: Indices, length: int) -> NDArray[np.unsignedinteger]:
    return slots.astype(np.min_scalar_type(3 * length + 1))


def lay_out(model: Parameters, sequences: Iterable[Sequence], parses: Iterable[Parse]) -> Alignment:
    """The alignment of sequences by their parses, with SS_cons, RF, and PP where a parse has posteriors.

    Parses are dropped as they are read, so a generator of them takes little memory.
    """
    return lay_out_rows(model, [row_of(model.tree, *both) for both in zip(sequences, parses, strict=True)])


def lay_out_rows(
    model: Parameters,
    rows: list[Row],
    *,
    structure: str | None = None,
    match_only: bool = False,
    mark_missing: bool = False,
    dna: bool = False,
) -> Alignment:
    """The alignment of rows. `structure` replaces the model's own, one character for each consensus position.

    `match_only` leaves out all other columns; `mark_missing` writes `~` for the ends of the model that a row lacks.
    """
    ranks = np.arange(3 * model.length + 2) % 3
    widths = (ranks == _RANK[MATCH]).astype(np.int64)
    for batch in () if match_only else _batches(rows, model.length):
        slots, _, counts = _runs(batch)
        np.maximum.at(widths, slots, counts)
    check_memory(2 * len(rows) * int(widths.sum()), "the alignment", "Write only its consensus columns (--matchonly).")
    column_ranks = np.repeat(ranks, widths)
    is_consensus = column_ranks == _RANK[MATCH]

    alignment = Alignment([row.sequence.name for row in rows], [])
    confidences: dict[int, str] = {}
    for batch in _batches(rows, len(column_ranks)):
        letters, marks = _draw(batch, widths, is_consensus)
        for row, row_letters, row_marks in zip(batch, letters, marks, strict=True):
            text = row_letters.tobytes().decode()
            if dna:
                text = text.replace("U", "T").replace("u", "t")
            if row.confidence is not None:
                confidences[len(alignment.rows)] = row_marks.tobytes().decode()
            if mark_missing:
                start, end = row.span
                text = with_missing_ends(text, start > 0 or end == 0, end < model.length)
            alignment.rows.append(text)
    if confidences:
        alignment.residue_notes["PP"] = confidences
    if descriptions := {
        number: row.sequence.description for number, row in enumerate(rows) if row.sequence.description
    }:
        alignment.row_notes["DE"] = descriptions

    knots, reference = (model.pseudoknots, model.reference) if isinstance(model, Model) else ((), None)
    for tag, text in (
        ("SS_cons", structure or to_wuss(model.tree.partners, knots)),
        ("RF", reference or consensus_letters(model)),
    ):
        line = np.where(column_ranks == _RANK[LOCAL_END], ord("~"), ord(".")).astype(np.uint8)
        line[is_consensus] = _bytes(text)
        alignment.column_notes[tag] = line.tobytes().decode()
    return alignment


def _batches(rows: list[Row], width: int) -> Iterator[list[Row]]:
    size = _BATCH_CELLS // width + 1
    return (rows[start : start + size] for start in range(0, len(rows), size))


class _Runs(NamedTuple):
    """Each stretch of one row's residues in one slot. Residues are counted through all the rows."""

    slots: Indices
    firsts: Indices
    counts: Indices


def _runs(rows: list[Row]) -> _Runs:
    slots = np.concatenate([row.slots for row in rows], dtype=np.int64)
    bounds = np.ones(len(slots) + 1, dtype=np.bool_)
    bounds[1:-1] = slots[1:] != slots[:-1]
    bounds[np.cumsum([len(row.slots) for row in rows])] = True
    edges = bounds.nonzero()[0]
    return _Runs(slots[edges[:-1]], edges[:-1], edges[1:] - edges[:-1])


def _draw(
    rows: list[Row], widths: Indices, is_consensus: NDArray[np.bool_]
) -> tuple[NDArray[np.uint8], NDArray[np.uint8]]:
    """The letters and the posterior characters of rows, each [rows, columns]. Slots of no width are left out.

    Half of a run lies flush left in its block and the rest flush right; the two flanks lie against the model.
    """
    runs = _runs(rows)
    slots, firsts, counts = (np.repeat(values, runs.counts) for values in runs)
    offsets = np.arange(len(slots)) - firsts
    on_left = (slots > 1) & ((offsets < counts // 2) | (slots >= len(widths) - 2))
    columns = (np.cumsum(widths) - widths)[slots] + np.where(on_left, offsets, widths[slots] - counts + offsets)
    shown = widths[slots] > 0
    cells = np.repeat(np.arange(len(rows)), [len(row.slots) for row in rows])[shown], columns[shown]

    codes = np.concatenate([row.sequence.codes for row in rows])[shown]
    letters = np.where(is_consensus, ord("-"), ord(".")).astype(np.uint8)[None].repeat(len(rows), axis=0)
    letters[cells] = np.where(is_consensus[cells[1]], _UPPER[codes], _LOWER[codes])
    marks = np.full_like(letters, ord("."))
    confidences = b"".join(row.confidence or b"." * len(row.slots) for row in rows)
    marks[cells] = np.frombuffer(confidences, dtype=np.uint8)[shown]
    return letters, marks


def with_missing_ends(text: str, at_start: bool, at_end: bool) -> str:
    """A row with `~` for the gaps at these ends."""
    text = text.lstrip(".-").rjust(len(text), "~") if at_start else text
    return text.rstrip(".-").ljust(len(text), "~") if at_end else text
