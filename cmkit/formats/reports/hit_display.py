"""The alignment of a hit to its model, as the report shows it.

The lines are Infernal's: NC marks broken pairs, CS is the consensus structure, then come the model, the matches, the
target, PP for posterior probabilities, and RF. Unless `Display.as_infernal` is set, three things differ, since
Biopython's parser fails on the originals: a local end without residues is shown as deleted positions, a line of matches
is never blank, and a block that ends early is not padded.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cmkit.alphabet import CANONICAL_PAIRS, LETTERS
from cmkit.kernels.arrays import NDArray
from cmkit.kernels.codes import MATL, MATP, MATR
from cmkit.model.cm import Model
from cmkit.model.consensus import consensus_letters
from cmkit.model.parse import INSERT, MATCH, Parse, placement
from cmkit.model.scores import pair_bits, single_bits
from cmkit.model.tree import among
from cmkit.searching.hits import Hit, file_span
from cmkit.searching.tracing import expected_span
from cmkit.structure import to_wuss

_LEAST_WIDTH = 40


class Display(NamedTuple):
    """The width of the lines, and which of them are shown."""

    width: float
    posteriors: bool
    reference: bool
    as_infernal: bool


class _Column(NamedTuple):
    """What each line shows in one place, and how many consensus positions and residues that stands for."""

    broken: str
    structure: str
    model: str
    match: str
    target: str
    posterior: str
    reference: str
    positions: int
    residues: int


class _Consensus(NamedTuple):
    letters: str
    codes: bytes
    #: What the line of matches shows for the consensus residue. HMMER keeps its case.
    matches: str
    structure: str
    reference: str
    partners: list[int]
    #: Whether a residue code scores above 0 at a position on its own; and two codes at least 0, by left position.
    favours: list[list[bool]]
    favours_pair: dict[int, NDArray[np.bool_]]


@lru_cache(256)
def _consensus(model: Model, hmm_only: bool) -> _Consensus:
    tree = model.tree
    left, right = among(tree.node_type, (MATP, MATL)), among(tree.node_type, (MATP, MATR))
    paired = tree.node_type == MATP
    states = np.empty(tree.length, dtype=np.int64)
    states[tree.node_start[left]] = (tree.node_state + paired)[left]
    states[tree.node_end[right] - 1] = (tree.node_state + 2 * paired)[right]
    emissions = model.filter_hmm.match[1:] if hmm_only else model.emissions[states, :4]
    letters = (model.filter_hmm.consensus if hmm_only else model.consensus) or consensus_letters(model)
    pairs = pair_bits(model.emissions[tree.node_state[paired]], model.null) >= 0
    return _Consensus(
        letters,
        bytes(LETTERS.find(letter) & 255 for letter in letters.upper()),
        letters if hmm_only else letters.upper(),
        to_wuss(tree.partners),
        model.reference or " " * tree.length,
        [-1] * tree.length if hmm_only else tree.partners.tolist(),
        (single_bits(emissions, model.null) > 0).tolist(),
        dict(zip(tree.node_start[paired].tolist(), pairs, strict=True)),
    )


def _posterior_mark(probability: float) -> str:
    return "0123456789*"[min(int(10 * probability + 0.5), 10)]


def _marks(consensus: _Consensus, position: int, codes: dict[int, int], span: range) -> tuple[str, str]:
    """The NC and the match symbol of a consensus position, given the residue code at each position that has one."""
    partner, wanted = consensus.partners[position], consensus.codes
    own, other = codes.get(position), codes.get(partner)
    if own is None:
        return " " if other is None else "v", " "
    if other is not None:
        if own == wanted[position] and other == wanted[partner]:
            return " ", LETTERS[own]
        first, left, right = (position, own, other) if position < partner else (partner, other, own)
        if consensus.favours_pair[first][left, right]:
            return " ", ":"
        return " " if LETTERS[left] + LETTERS[right] in CANONICAL_PAIRS else "v", " "
    broken = " " if partner < 0 else "v" if partner in span else "?"
    if own == wanted[position]:
        return broken, consensus.matches[position]
    return broken, "+" if broken != "?" and consensus.favours[position][own] else " "


def _skip(opening: str, closing: str, positions: int, residues: int, posterior: str = ".") -> _Column:
    """Stands for positions and residues that are not aligned to each other: a local end, or a truncation."""
    digits = len(str(max(positions, residues)))
    model, target = (f"{opening}[{count:{digits}}]{closing}" for count in (positions, residues))
    blank, tildes = " " * len(model), "~" * len(model)
    reference = tildes if opening == closing else blank
    return _Column(blank, tildes, model, blank, target, f"{posterior:.>{digits + 2}}..", reference, positions, residues)


def _local_ends(model: Model, parse: Parse) -> Iterator[tuple[int, int, int, int]]:
    """Each one's first residue, its number of residues, and the positions [start, end) that it skips."""
    tree = model.tree
    for step in np.flatnonzero(parse.steps[:, 0] == tree.state_count):
        _, first, last, _ = parse.steps[step].tolist()
        below = tree.state_node[parse.steps[step - 1, 0]] + 1
        yield first, last - first, int(tree.node_start[below]), int(tree.node_end[below])


def _shown_span(hit: Hit, parse: Parse) -> range:
    """The positions of the hit, and those that its truncation is taken to have cost."""
    if not (hit.cut_5 or hit.cut_3):
        return range(hit.model_start, hit.model_end)
    first, last = expected_span(hit.model.tree, int(parse.steps[1, 0]), hit.pass_number)
    return range(first if hit.cut_5 else hit.model_start, last if hit.cut_3 else hit.model_end)


def _columns(hit: Hit, parse: Parse, shown: range, mark_empty_ends: bool) -> Iterator[_Column]:
    consensus, span = _consensus(hit.model, hit.hmm_only), range(hit.model_start, hit.model_end)
    kinds, places = (array.tolist() for array in placement(hit.model.tree, parse))
    letters = hit.residues
    posteriors = [0.0] * len(letters) if parse.posteriors is None else parse.posteriors.tolist()
    codes = {place: code for kind, place, code in zip(kinds, places, hit.codes.tolist(), strict=True) if kind == MATCH}
    every_end = list(_local_ends(hit.model, parse))
    local_ends = {first: (count, start, end) for first, count, start, end in every_end if count}
    empty_ends = {start: end for _, count, start, end in every_end if mark_empty_ends and not count}

    structure, model, reference = consensus.structure, consensus.letters, consensus.reference

    def aligned(at: int, letter: str = "-", posterior: str = ".") -> _Column:
        broken, match = _marks(consensus, at, codes, span)
        return _Column(broken, structure[at], model[at], match, letter, posterior, reference[at], 1, letter != "-")

    def deleted(start: int, end: int) -> Iterator[_Column]:
        while start < end:
            onward = min(empty_ends.get(start, start + 1), end)
            yield _skip("*", "*", onward - start, 0) if start in empty_ends else aligned(start)
            start = onward

    if hit.cut_5:
        yield _skip("<", "*", span.start - shown.start, 0)
    position, at = span.start, 0
    while at < len(letters):
        if places[at] == position < span.stop and kinds[at] == MATCH:  # nearly every residue
            yield aligned(position, letters[at], _posterior_mark(posteriors[at]))
            position, at = position + 1, at + 1
            continue
        count, start, end = local_ends.get(at, (1, places[at], places[at] + (kinds[at] == MATCH)))
        start, end = (min(max(limit, position), span.stop) for limit in (start, end))
        yield from deleted(position, start)
        if kinds[at] == MATCH:
            yield aligned(places[at], letters[at], _posterior_mark(posteriors[at]))
        elif kinds[at] == INSERT or start == end:
            for inserted in range(at, at + count):
                yield _Column(
                    " ", ".", ".", " ", letters[inserted].lower(), _posterior_mark(posteriors[inserted]), ".", 0, 1
                )
        else:
            yield _skip("*", "*", end - start, count, _posterior_mark(sum(posteriors[at : at + count]) / count))
        position, at = end, at + count
    yield from deleted(position, span.stop)
    if hit.cut_3:
        yield _skip("*", ">", shown.stop - span.stop, 0)


def _blocks(columns: Iterator[_Column], width: float) -> Iterator[list[_Column]]:
    block: list[_Column] = []
    used = 0
    for column in columns:
        if block and used + len(column.model) > width:
            yield block
            block, used = [], 0
        block.append(column)
        used += len(column.model)
    yield block


def display_lines(hit: Hit, model_name: str, display: Display) -> Iterator[str]:
    """The blocks of a hit that has a parse, each followed by an empty line."""
    assert hit.parse is not None
    shown = _shown_span(hit, hit.parse)
    position, residue = shown.start + 1, file_span(hit)[0]
    name_width, digits = max(len(model_name), len(hit.target.name)), len(str(max(hit.end, shown.stop)))
    margin, width = " " * (name_width + digits + 4), max(display.width - name_width - 2 * digits - 5, _LEAST_WIDTH)

    def numbered(name: str, text: str, first: int, count: int, step: int) -> str:
        start, end = (first, first + step * (count - 1)) if count else ("-", f"{'-':>{digits}}")
        return f"  {name:>{name_width}} {start:>{digits}} {text} {end:<{digits}}"

    blocks = list(_blocks(_columns(hit, hit.parse, shown, display.as_infernal), width))
    for block in blocks:
        *texts, position_counts, residue_counts = zip(*block, strict=True)
        match = "".join(texts.pop(3))
        least = int(width) if display.as_infernal and block is not blocks[-1] else 0
        broken, structure, model, target, posterior, reference = ("".join(text).ljust(least) for text in texts)
        positions, residues = sum(position_counts), sum(residue_counts)
        if not hit.hmm_only:
            yield f"{margin}{broken} NC"
        yield f"{margin}{structure} CS"
        yield numbered(model_name, model, position, positions, 1)
        yield margin + match + ("" if match.strip() or display.as_infernal else " --")
        yield numbered(hit.target.name, target, residue, residues, hit.strand)
        if display.posteriors:
            yield f"{margin}{posterior} PP"
        if display.reference and hit.model.reference:
            yield f"{margin}{reference} RF"
        yield ""
        position, residue = position + positions, residue + hit.strand * residues
