"""The alignment of a hit to its model, as the report shows it.

The lines are Infernal's: NC marks broken pairs, CS is the consensus structure, then come the model, the matches, the
target, PP for posterior probabilities, and RF. Unless `Display.as_infernal` is set, three things differ, since
Biopython's parser fails on the originals: a local end without residues is shown as deleted positions, a line of matches
is never blank, and a block that ends early is not padded.
"""

from bisect import bisect_right
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cmkit.alphabet import CANONICAL_PAIRS, LETTERS, Codes
from cmkit.kernels.arrays import Floats, Indices, NDArray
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
_POSTERIOR_MARKS = np.frombuffer(b"0123456789*", np.uint8)
_IS_CANONICAL = np.array([[left + right in CANONICAL_PAIRS for right in LETTERS] for left in LETTERS])


class Display(NamedTuple):
    """The width of the lines, and which of them are shown."""

    width: float
    posteriors: bool
    reference: bool
    as_infernal: bool


class _Stretch(NamedTuple):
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
    #: Whether each character is a column, so that a line may end anywhere in it.
    is_plain: bool = True

    def part(self, start: int, end: int) -> "_Stretch":
        count = len(self.model[start:end])
        texts = (text[start:end] for text in self[:7])
        return _Stretch._make((*texts, min(self.positions, count), min(self.residues, count), True))


class _Consensus(NamedTuple):
    letters: str
    structure: str
    reference: str
    partners: Indices
    #: The code of each letter, and what the line of matches shows for it in an unpaired place. HMMER keeps its case.
    codes: Indices
    matches: NDArray[np.uint8]
    #: Whether a residue code scores above 0 at a position on its own; and at least 0 with each code at its partner.
    favours: NDArray[np.bool_]
    favours_pair: NDArray[np.bool_]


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
    by_position = np.zeros((tree.length, *pairs.shape[1:]), dtype=np.bool_)
    by_position[tree.node_start[paired]], by_position[tree.node_end[paired] - 1] = pairs, pairs.swapaxes(1, 2)
    return _Consensus(
        letters,
        to_wuss(tree.partners),
        model.reference or " " * tree.length,
        np.full(tree.length, -1) if hmm_only else tree.partners,
        np.array([LETTERS.find(letter) for letter in letters.upper()]),
        np.frombuffer((letters if hmm_only else letters.upper()).encode(), np.uint8),
        single_bits(emissions, model.null) > 0,
        by_position,
    )


def _posterior_marks(probabilities: Floats) -> str:
    return _POSTERIOR_MARKS[np.minimum(10 * probabilities + 0.5, 10).astype(np.intp)].tobytes().decode()


def _marks(consensus: _Consensus, places: Indices, codes: Codes, span: range) -> tuple[str, str]:
    """The NC and the match symbols of all consensus positions, given those that have a residue and its code."""
    partners, at = consensus.partners, np.arange(len(consensus.partners))
    # One more place, which stays empty, serves as the partner of an unpaired position.
    own, is_there, agrees = np.zeros(len(at) + 1, np.intp), *np.zeros((2, len(at) + 1), np.bool_)
    own[places], is_there[places], agrees[places] = codes, True, codes == consensus.codes[places]
    other, is_whole, is_kept = own[partners], is_there[:-1] & is_there[partners], agrees[:-1] & agrees[partners]
    is_alone, is_favoured = is_there[:-1] & ~is_whole, consensus.favours_pair[at, own[:-1], other]
    is_cut = is_alone & (partners >= 0) & ((partners < span.start) | (partners >= span.stop))
    broken, match = np.full((2, len(at)), ord(" "), np.uint8)
    broken[(partners >= 0) & (is_there[:-1] != is_there[partners])] = ord("v")
    broken[is_whole & ~(is_kept | is_favoured | _IS_CANONICAL[own[:-1], other])] = ord("v")
    broken[is_cut] = ord("?")
    match[is_whole & is_favoured] = ord(":")
    match[is_alone & ~is_cut & consensus.favours[at, own[:-1]]] = ord("+")
    np.copyto(match, consensus.matches, where=is_kept | (is_alone & agrees[:-1]))
    return broken.tobytes().decode(), match.tobytes().decode()


def _skip(opening: str, closing: str, positions: int, residues: int, posterior: str = ".") -> _Stretch:
    """Stands for positions and residues that are not aligned to each other: a local end, or a truncation."""
    digits = len(str(max(positions, residues)))
    model, target = (f"{opening}[{count:{digits}}]{closing}" for count in (positions, residues))
    blank, tildes = " " * len(model), "~" * len(model)
    reference = tildes if opening == closing else blank
    marks = f"{posterior:.>{digits + 2}}.."
    return _Stretch(blank, tildes, model, blank, target, marks, reference, positions, residues, is_plain=False)


def _local_ends(model: Model, parse: Parse) -> Iterator[tuple[int, int, int, int]]:
    """Each one's first residue, its number of residues, and the positions [start, end) that it skips."""
    tree = model.tree
    for step in (parse.steps[:, 0] == tree.state_count).nonzero()[0]:
        _, first, last, _ = parse.steps[step].tolist()
        below = tree.state_node[parse.steps[step - 1, 0]] + 1
        yield first, last - first, int(tree.node_start[below]), int(tree.node_end[below])


def _shown_span(hit: Hit, parse: Parse) -> range:
    """The positions of the hit, and those that its truncation is taken to have cost."""
    if not (hit.cut_5 or hit.cut_3):
        return range(hit.model_start, hit.model_end)
    first, last = expected_span(hit.model.tree, int(parse.steps[1, 0]), hit.pass_number)
    return range(first if hit.cut_5 else hit.model_start, last if hit.cut_3 else hit.model_end)


def _stretches(hit: Hit, parse: Parse, shown: range, mark_empty_ends: bool) -> Iterator[_Stretch]:
    consensus, span = _consensus(hit.model, hit.hmm_only), range(hit.model_start, hit.model_end)
    kinds, places = placement(hit.model.tree, parse)
    letters, is_matched = hit.residues, kinds == MATCH
    posteriors = np.zeros(len(letters)) if parse.posteriors is None else parse.posteriors
    marks = _posterior_marks(posteriors)
    broken, match = _marks(consensus, places[is_matched], hit.codes[is_matched], span)
    every_end = list(_local_ends(hit.model, parse))
    local_ends = {first: (count, start, end) for first, count, start, end in every_end if count}
    empty_ends = {start: end for _, count, start, end in every_end if mark_empty_ends and not count}

    def aligned(start: int, target: str, posterior: str) -> _Stretch:
        own, count = slice(start, start + len(target)), len(target)
        lines = broken[own], consensus.structure[own], consensus.letters[own], match[own], target, posterior
        return _Stretch(*lines, consensus.reference[own], count, 0 if target == "-" else count)

    def deleted(start: int, end: int) -> Iterator[_Stretch]:
        while start < end:
            onward = min(empty_ends.get(start, start + 1), end)
            yield _skip("*", "*", onward - start, 0) if start in empty_ends else aligned(start, "-", ".")
            start = onward

    if hit.cut_5:
        yield _skip("<", "*", span.start - shown.start, 0)
    goes_on = is_matched[1:] & is_matched[:-1] & (places[1:] == places[:-1] + 1)
    run_ends = [*((~goes_on).nonzero()[0] + 1).tolist(), len(letters)]
    position, at = span.start, 0
    while at < len(letters):
        count, place = run_ends[bisect_right(run_ends, at)] - at, int(places[at])
        count, start, end = local_ends.get(at, (count, place, place + count * (kinds[at] == MATCH)))
        start, end = (min(max(limit, position), span.stop) for limit in (start, end))
        own = slice(at, at + count)
        yield from deleted(position, start)
        if kinds[at] == MATCH:
            yield aligned(place, letters[own], marks[own])
        elif kinds[at] == INSERT or start == end:
            blank, dots = " " * count, "." * count
            yield _Stretch(blank, dots, dots, blank, letters[own].lower(), marks[own], dots, 0, count)
        else:
            yield _skip("*", "*", end - start, count, _posterior_marks(posteriors[own].mean(keepdims=True)))
        position, at = end, at + count
    yield from deleted(position, span.stop)
    if hit.cut_3:
        yield _skip("*", ">", shown.stop - span.stop, 0)


def _blocks(stretches: Iterator[_Stretch], width: float) -> Iterator[list[_Stretch]]:
    block: list[_Stretch] = []
    used = 0
    for stretch in stretches:
        while used + len(stretch.model) > width and (block or stretch.is_plain):
            if stretch.is_plain and (room := int(width) - used) > 0:
                block.append(stretch.part(0, room))
                stretch = stretch.part(room, len(stretch.model))
            yield block
            block, used = [], 0
        block.append(stretch)
        used += len(stretch.model)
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

    blocks = list(_blocks(_stretches(hit, hit.parse, shown, display.as_infernal), width))
    for block in blocks:
        *texts, position_counts, residue_counts, _ = zip(*block, strict=True)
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
