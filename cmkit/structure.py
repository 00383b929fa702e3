"""Secondary structures, as text (WUSS or dot-bracket) and as the partner of each position."""

from collections.abc import Iterable

import numpy as np

from cmkit.errors import InputError
from cmkit.kernels.arrays import NDArray

#: The position that each position pairs with, or -1.
Partners = NDArray[np.int64]
#: Pairs (left, right), in order of their left positions.
Pairs = tuple[tuple[int, int], ...]

_BRACKETS = (("<", ">"), ("(", ")"), ("[", "]"), ("{", "}"))
_KNOT_LETTERS = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"
_CLOSING = dict([*_BRACKETS, *zip(_KNOT_LETTERS, _KNOT_LETTERS.lower(), strict=True)])
_OPENING = {closing: opening for opening, closing in _CLOSING.items()}
UNPAIRED = ".,:_-~"


def parse_structure(text: str, label: str = "structure") -> tuple[Partners, Pairs]:
    """The nested pairs and the pseudoknot pairs of a WUSS or dot-bracket string.

    Letters are pseudoknots. So are brackets that cross those of a commoner kind, as in `(((..[[..)))..]]`.
    Raises an InputError that names `label` and the column; the caller knows the file and the line.
    """
    open_at: dict[str, list[int]] = {opening: [] for opening in _CLOSING}
    kinds: dict[str, list[tuple[int, int]]] = {}
    for at, mark in enumerate(text):
        if mark in _CLOSING:
            open_at[mark].append(at)
        elif mark in _OPENING:
            opening = _OPENING[mark]
            if not open_at[opening]:
                raise _fault(text, at, label, "is never opened", f"Add its opening '{opening}'")
            kinds.setdefault(opening, []).append((open_at[opening].pop(), at))
        elif mark not in UNPAIRED:
            raise _fault(text, at, label, "is not a structure symbol", "Use brackets for a pair")
    if unclosed := [places[0] for places in open_at.values() if places]:
        at = min(unclosed)
        raise _fault(text, at, label, "is never closed", f"Add its closing '{_CLOSING[text[at]]}'")

    partners = np.full(len(text), -1)
    pseudoknots = []
    for opening, pairs in sorted(kinds.items(), key=lambda kind: -len(kind[1])):
        loops = _enclosing_pairs(partners.tolist())
        for left, right in pairs:
            if opening.isalpha() or loops[left] != loops[right]:
                pseudoknots.append((left, right))
            else:
                partners[left], partners[right] = right, left
    return partners, tuple(sorted(pseudoknots))


def _fault(text: str, at: int, label: str, fault: str, remedy: str) -> InputError:
    start = max(at - 30, 0)
    excerpt = f"  {text[start : at + 31]}\n  {' ' * (at - start)}^"
    return InputError(
        f"the {text[at]!r} in {label} column {at + 1} {fault}.\n{excerpt}",
        f"{remedy}, or write '.' to leave the column unpaired.",
    )


def _enclosing_pairs(partners: list[int]) -> list[int]:
    """For each position, the left end of the innermost other pair around it, or -1."""
    enclosing, stack = [], [-1]
    for at, partner in enumerate(partners):
        if 0 <= partner < at:
            stack.pop()
        enclosing.append(stack[-1])
        if partner > at:
            stack.append(at)
    return enclosing


def pairs_of(partners: Iterable[int]) -> Pairs:
    return tuple((left, int(right)) for left, right in enumerate(partners) if right > left)


def partners_of(pairs: Iterable[tuple[int, int]], length: int) -> Partners:
    partners = np.full(length, -1)
    for left, right in pairs:
        partners[left], partners[right] = right, left
    return partners


def pairs_among(pairs: Iterable[tuple[int, int]], columns: Iterable[int]) -> Pairs:
    """The pairs with both ends in `columns`, numbered by their places there."""
    place = {int(column): at for at, column in enumerate(columns)}
    return tuple((place[left], place[right]) for left, right in pairs if left in place and right in place)


def largest_nested(pairs: Iterable[tuple[int, int]]) -> Pairs:
    """As many of the pairs as can be kept with no two crossing. Each position may be in one pair at most."""
    stems: dict[int, list[tuple[int, int]]] = {}
    for left, right in sorted(pairs):
        stem = stems.pop(right + 1) if stems.get(right + 1, [(left, 0)])[-1][0] == left - 1 else []
        stem.append((left, right))
        stems[right] = stem
    # A stem is kept whole or not at all. Each gets its innermost pair's number among the ends of all such pairs.
    ends = sorted(end for stem in stems.values() for end in stem[-1])
    rank = {end: at for at, end in enumerate(ends)}
    closing = {rank[right]: (rank[stem[-1][0]], stem) for right, stem in stems.items()}
    #: By a stem's right end: the most pairs in it and within it, and the right ends of the stems next within it.
    worth: dict[int, int] = {}
    within: dict[int, list[int]] = {}
    for end, (start, stem) in [*sorted(closing.items()), (len(ends), (-1, []))]:
        best = {start: 0}
        for at in range(start + 1, end):
            opening = closing[at][0] if at in closing else start
            best[at] = max(best[at - 1], best[opening - 1] + worth[at] if opening > start else 0)
        worth[end], within[end], at = len(stem) + best[end - 1], [], end - 1
        while at > start:
            if best[at] > best[at - 1]:
                within[end].append(at)
                at = closing[at][0]
            at -= 1
    kept = within[len(ends)]
    for end in kept:
        kept += within[end]
    return tuple(sorted(pair for end in kept for pair in closing[end][1]))


def to_wuss(partners: Iterable[int], pseudoknots: Iterable[tuple[int, int]] = ()) -> str:
    """Full WUSS, in which brackets show how deeply a helix branches and each kind of loop has its own symbol.

    As in Infernal's models, `:` marks only the two tails; what lies between outermost stems is written as a loop.
    """
    partner = [int(position) for position in partners]
    enclosing = _enclosing_pairs(partner)
    pairs = pairs_of(partner)
    # Both are indexed by the left end of the pair that closes a loop; the last place is the exterior's.
    stems, depth = [0] * (len(partner) + 1), [0] * (len(partner) + 1)
    marks = [":"] * len(partner)
    for left, right in reversed(pairs):
        depth[left] += stems[left] > 1
        marks[left], marks[right] = _BRACKETS[min(depth[left], 3)]
        stems[enclosing[left]] += 1
        depth[enclosing[left]] = max(depth[enclosing[left]], depth[left])
    stems[-1] -= 1
    for at in range(pairs[0][0], max(partner)) if pairs else ():
        if partner[at] < 0:
            marks[at] = "_-,"[min(stems[enclosing[at]], 2)]
    return _with_letters(marks, pseudoknots)


def to_dot_bracket(partners: Iterable[int], pseudoknots: Iterable[tuple[int, int]] = ()) -> str:
    """Round brackets and dots, with letters for pseudoknots."""
    marks = ["." if partner < 0 else "(" if partner > at else ")" for at, partner in enumerate(partners)]
    return _with_letters(marks, pseudoknots)


def _with_letters(marks: list[str], pseudoknots: Iterable[tuple[int, int]]) -> str:
    """Write each pseudoknot pair with the first letter none of whose pairs it crosses."""
    open_until: dict[str, list[int]] = {letter: [] for letter in _KNOT_LETTERS}
    for left, right in sorted(pseudoknots):
        for letter, ends in open_until.items():
            while ends and ends[-1] < left:
                ends.pop()
            if not ends or right < ends[-1]:
                ends.append(right)
                marks[left], marks[right] = letter, letter.lower()
                break
    return "".join(marks)
