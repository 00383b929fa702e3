"""A profile HMM's parameters, rearranged for the filters. For thousands of models, numpy would be too slow.

transitions: float64[columns + 1, 7], out of each node and so into the column of that number. None may be 0.
"""

import numpy as np

from cmkit.kernels.arrays import Floats, Indices, Singles
from cmkit.kernels.codes import DD, DM, II, IM, MD, MI, MM
from cmkit.kernels.hmm import forward, gapped
from cmkit.kernels.hmm.lanes import UNITS_PER_BIT, Bytes
from cmkit.kernels.runtime.jit import brief, helper, kernel, lean_kernel

#: No probability is taken to be smaller, so that the kernels' ratios and logarithms stay finite.
LEAST = 1e-6


@brief
@kernel
def residue_scores(emissions: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Of [columns, 4] probabilities against the uniform null of every filter: the mean bits under each code's `shares`,
    and the odds of the four bases and of N.
    """
    bits, odds, own = np.empty((len(emissions), len(shares))), np.empty((len(emissions), 5)), np.empty(4)
    for column in range(len(emissions)):
        for base in range(4):
            odds[column, base] = 4 * max(emissions[column, base], LEAST)
            own[base] = np.log2(odds[column, base])
        odds[column, 4] = np.sqrt(np.sqrt(odds[column, 0] * odds[column, 1] * odds[column, 2] * odds[column, 3]))
        for code in range(len(shares)):
            share = shares[code]
            bits[column, code] = own[0] * share[0] + own[1] * share[1] + own[2] * share[2] + own[3] * share[3]
    return bits, odds


@brief
@kernel
def hit_reach(transitions: Floats, longest: int) -> Indices:
    """[columns, 2]: how far a hit of at most `longest` residues may extend before and after each column.

    The residues beyond the consensus are shared among the gaps by the longest insertion that each makes likely.
    """
    last, room = len(transitions) - 2, 0.0
    rooms, reach, spare = np.empty(last + 1), np.empty((last + 1, 2), np.int64), longest - last - 1
    for column in range(last + 1):
        links = transitions[column + 1]
        room += 1 + (max(np.log(1e-7 / links[MI]) / np.log(min(links[II], 0.999)), 0.0) if column < last else 0.0)
        rooms[column] = room
    for column in range(last + 1):
        share = rooms[column] / room
        reach[column, 0] = column + spare * share + 8 + 0.05 * longest
        reach[column, 1] = last - column + spare * (1 - share) + 8 + 0.05 * longest
    return reach


@brief
@lean_kernel
def fill_ends(transitions: Floats, ends: Floats) -> None:
    """Set ends[4, columns] to the weights of local entries and exits, and of glocal ones.

    Local entries are in proportion to how often each column is matched, and exits are from any match or deletion.
    Glocal ones delete all the columns before or after.
    """
    columns = ends.shape[1]
    matched, total, deleted = 1.0, 0.0, transitions[0, MD]
    for column in range(columns):
        links = transitions[column]
        matched = matched * (links[MM] + links[MI]) + (1 - matched) * links[DM]
        total += matched * (columns - column)
        ends[0, column], ends[2, column] = matched, deleted * links[DM] if column else 1 - deleted
        deleted *= links[DD] if column else 1.0
    after_deletion = to_end = ends[1, columns - 1] = ends[3, columns - 1] = 1.0
    for column in range(columns - 2, -1, -1):
        links = transitions[column + 1]
        ends[1, column], ends[3, column] = 1 + links[MD] * after_deletion, links[MD] * to_end
        after_deletion, to_end = 1 + links[DD] * after_deletion, links[DD] * to_end
    for column in range(columns):
        ends[0, column] /= total


@helper
def _deletion(links: Floats, backwards: bool) -> tuple[float, float]:
    """The weights with which a deletion opens and closes at a node, in the order of reading."""
    return (links[DM], links[MD] / links[MM]) if backwards else (links[MD] / links[MM], links[DM])


@brief
@lean_kernel
def fill_forward_table(
    odds: Floats, transitions: Floats, entries: Floats, exits: Floats, backwards: bool, loop: float, table: Singles
) -> None:
    """The states are scaled so that a match leads into a gap, or on, with weight 1.

    odds: [columns, 5], of the bases and of any other residue. loop: what a residue outside the hit would be weighted
    by. table: zeros.
    """
    last, halves = len(table) - 1, table.view(np.uint16)
    for place in range(last + 1):
        column = last - place if backwards else place
        onward = transitions[column + 1, MM] if column < last else 1.0
        for code in range(5):
            halves[place, code] = (np.float32(odds[column, code] * onward / loop).view(np.uint32) + 0x8000) >> 16
        table[place, forward.EXIT if backwards else forward.ENTRY] = entries[column]
        table[place, forward.ENTRY if backwards else forward.EXIT] = exits[column] / onward
        if place < last:
            node = column if backwards else column + 1
            links = transitions[node]
            table[place, forward.INSERT_CLOSE] = links[MI] * links[IM] / links[MM] / loop
            table[place, forward.INSERT_LOOP] = links[II] / loop
            if place:
                opened = _deletion(transitions[node + 1 if backwards else node - 1], backwards)[0]
                opening, closing = _deletion(links, backwards)
                table[place, forward.DELETE_CLOSE] = closing * opened
                table[place, forward.DELETE_LOOP] = links[DD] * opened / opening


@helper
def _units(bits: float) -> int:
    return int(np.rint(max(bits * UNITS_PER_BIT, -127.0)))


@brief
@lean_kernel
def fill_gapped_table(match_bits: Floats, transitions: Floats, table: Bytes) -> None:
    """Each match pays for going on to the next, and each gap pays when it opens for the best way to close."""
    later = 0.0  # the best way to close a deletion of the next column
    for column in range(len(table) - 1, -1, -1):
        links, is_last = transitions[column + 1], column == len(table) - 1
        least = np.log2(LEAST)
        inserting = 2 * least if is_last else np.log2(links[MI] * links[IM])
        deleting = least if is_last else np.log2(links[MD]) + later
        going_on = least if is_last else np.log2(links[DD]) + later
        onward = 0.0 if is_last else max(np.log2(links[MM]), inserting, deleting)
        later = 0.0 if is_last else max(np.log2(links[DM]), going_on)
        looping = least if is_last else min(np.log2(links[II]), -1 / UNITS_PER_BIT)
        for code in range(16):
            table[column, code] = _units(match_bits[column, code] + onward)
        for copy in range(4):
            table[column, gapped.INSERT_OPEN + copy] = _units(inserting - onward)
            table[column, gapped.INSERT_EXTEND + copy] = _units(looping)
            table[column, gapped.DELETE_OPEN + copy] = _units(deleting - onward)
            table[column, gapped.DELETE_EXTEND + copy] = _units(going_on - later)


@brief
@kernel
def list_stems(
    pairs: Indices, emissions: Floats, odds: Floats, transitions: Floats, longest: int
) -> tuple[Indices, Floats, Indices, Floats]:
    """The two anchor columns of each stem, and the `anchor_odds`, `stems` and `ratios` that `stem_bits` takes.

    pairs: int64[n, 3], the two columns of each pair in the order of the nodes, and its row in `emissions`. odds: as
    for Forward. A helix of more than `longest` pairs is divided evenly.

    A pair is compared with the geometric mean of its own marginals and the HMM's emissions. The HMM's are what its
    score holds, but they are sharper, and would leave the ratios of rare bases too large.
    """
    ratios, apart = np.empty((len(pairs), 5, 5)), np.empty((2, 4))
    anchors, anchor_odds = np.empty(2 * len(pairs), np.int64), np.empty((2 * len(pairs), 5))
    spans, count, start = np.empty((len(pairs), 3), np.int64), 0, 0
    for pair in range(len(pairs)):
        left, right, joint = pairs[pair, 0], pairs[pair, 1], emissions[pairs[pair, 2]]
        for base in range(4):
            on_left = on_right = 0.0
            for other in range(4):
                on_left, on_right = on_left + joint[4 * base + other], on_right + joint[4 * other + base]
            apart[0, base], apart[1, base] = on_left * odds[left, base] / 4, on_right * odds[right, base] / 4
        for one in range(5):
            for other in range(5):
                ratios[pair, one, other] = 1.0
                if one < 4 and other < 4:
                    mean = np.sqrt(max(apart[0, one] * apart[1, other], 1e-30))
                    ratios[pair, one, other] = joint[4 * one + other] / mean
        if pair + 1 < len(pairs) and pairs[pair + 1, 0] == left + 1 and pairs[pair + 1, 1] == right - 1:
            continue
        size = pair + 1 - start
        parts = (size + longest - 1) // longest
        for part in range(parts):
            first, end = start + size * part // parts, start + size * (part + 1) // parts
            middle = (first + end) // 2
            if pairs[middle, 0] > 0 and pairs[middle, 1] < len(odds) - 1:  # an anchor needs neighbours
                for side in range(2):
                    column = anchors[2 * count + side] = pairs[middle, side]
                    for code in range(5):
                        anchor_odds[2 * count + side, code] = odds[column, code] * transitions[column + 1, MM]
                spans[count, 0], spans[count, 1], spans[count, 2] = first, end, middle
                count += 1
        start = pair + 1
    return anchors[: 2 * count], anchor_odds[: 2 * count], spans[:count], ratios
