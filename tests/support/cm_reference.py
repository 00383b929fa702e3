"""The oracle for covariance-model kernels: random models, every parse by enumeration, and plain recursions.

Of the product it uses only the model's shape and the `Parse` type. Arithmetic is in float64 odds, which holds about
a thousand bits. Throughout, `truncated` is False, True (either end may be cut), "5'" or "3'" (only that end may be).
"""

import math
from collections import defaultdict
from functools import cache

import numpy as np

from cmkit.alphabet import SHARES
from cmkit.kernels.codes import (
    BEGL,
    BEGR,
    BIF,
    END,
    IL,
    IR,
    MATL,
    MATP,
    MATR,
    ML,
    MODE_J,
    MODE_L,
    MODE_R,
    MODE_T,
    MP,
    MR,
    B,
    E,
)
from cmkit.model.cm import Parameters
from cmkit.model.parse import LOCAL_END, Parse, placement
from cmkit.model.tree import tree_from_pairs

BODY = (MATP, MATL, MATR, BIF)
LEFT, RIGHT = (MP, ML, IL), (MP, MR, IR)
MODES = {False: (MODE_J,), True: (MODE_J, MODE_L, MODE_R, MODE_T), "5'": (MODE_J, MODE_R), "3'": (MODE_J, MODE_L)}


def random_model(structure, rng, zeros=0.1):
    """A model of a dot-bracket structure, with about `zeros` of its probabilities 0 and a null that is not uniform.

    Every main state stays reachable. Local begins and ends are likelier than usual, so that faults in them show.
    """
    partners, opened = [-1] * len(structure), []
    for position, symbol in enumerate(structure):
        if symbol in "<([{":
            opened.append(position)
        elif symbol in ">)]}":
            partners[position] = opened.pop()
            partners[partners[position]] = position
    tree = tree_from_pairs(partners)

    def distribution(size, kept, barred=False):
        weights = (rng.random(size) + 0.05) ** 2 * ((rng.random(size) >= zeros) | kept) * np.logical_not(barred)
        return weights / weights.sum()

    transitions, emissions = np.zeros((tree.state_count, 6)), np.zeros((tree.state_count, 16))
    for v, kind in enumerate(tree.state_type):
        if kind not in (B, E):
            children = np.array(children_of(tree, v))
            main = children == tree.node_state[tree.state_node[v] + 1]
            transitions[v, : len(children)] = distribution(
                len(children), main, tree.detached[children] & (children != v)
            )
        if kind in LEFT + RIGHT:
            size = 16 if kind == MP else 4
            emissions[v, :size] = distribution(size, np.arange(size) == rng.integers(size))
    return Parameters(
        tree=tree,
        transitions=transitions,
        emissions=emissions,
        null=rng.dirichlet([20.0] * 4),
        begin_probability=rng.uniform(0.05, 0.5),
        end_probability=rng.uniform(0.05, 0.5),
        end_loop_bits=math.log2(rng.uniform(0.7, 0.99)),
    )


def children_of(tree, v):
    """The states that `v` can move to; for a B state, its two branches."""
    first, count = int(tree.first_child[v]), int(tree.child_count[v])
    return [first, count] if tree.state_type[v] == B else list(range(first, first + count))


def occupancy(model):
    """The expected number of visits to each state in the global model."""
    tree = model.tree
    visits = np.zeros(tree.state_count)
    visits[0] = 1
    for v, kind in enumerate(tree.state_type):
        if kind in (IL, IR):
            visits[v] /= 1 - model.transitions[v, 0]
        for place, child in enumerate(children_of(tree, v)):
            if child != v:
                visits[child] += visits[v] * (1 if kind == B else model.transitions[v, place])
    return visits


def entry_probabilities(model, local, truncated=False):
    """For each state, the probability that a parse starts there. An untruncated global parse starts in state 0."""
    tree = model.tree
    entries = np.zeros(tree.state_count)
    if not local and not truncated:
        entries[0] = 1
        return entries
    body = [node for node in range(tree.node_count) if tree.node_type[node] in BODY]
    begin = {n: 1 - model.begin_probability if n == 1 else model.begin_probability / (len(body) - 1) for n in body}
    if not truncated:
        entries[tree.node_state[body]] = list(begin.values())
        return entries
    passing = {True: (MATP, MATL, MATR, BEGL, BEGR), "5'": (MATL, BEGR), "3'": (MATR, BEGL)}[truncated]
    visits, mass = occupancy(model), {}
    for node in body:
        start, end, parent = tree.node_start[node], tree.node_end[node], node - 1
        span = end - start if local else tree.length
        mass[node] = 2 / (span * (span + 1)) if truncated is True else 1 / span
        if local:
            mass[node] *= begin[node]
            if tree.node_type[parent] in passing:
                mass[node] += mass[parent] if parent in mass else entries[tree.node_state[tree.node_parent[parent]]]
        elif (truncated == "5'" and end != tree.length) or (truncated == "3'" and start != 0):
            mass[node] = 0
        inserts = np.flatnonzero((tree.state_node == parent) & np.isin(tree.state_type, (IL, IR)))
        sharing = [tree.node_state[node], *inserts]
        entries[sharing] = mass[node] * visits[sharing] / visits[sharing].sum()
    return entries


def _bits(odds):
    with np.errstate(divide="ignore"):
        return np.log2(odds)


def _mean_odds(odds, weights):
    """[codes, ...]: 2 to the mean bit score, under each row of weights. A row of zeros scores 0 bits."""
    return np.prod(odds[..., None, :] ** weights, axis=-1)


class _Odds:
    """Every factor that a parse's odds can hold."""

    def __init__(self, model, local, truncated):
        tree = self.tree = model.tree
        self.entries = entry_probabilities(model, local, truncated)
        self.loop = 2.0**model.end_loop_bits
        self.ends = np.zeros(tree.state_count)
        ending = [
            tree.node_state[node]
            for node, kind in enumerate(tree.node_type)
            if local and kind in (MATP, MATL, MATR, BEGL, BEGR) and tree.node_type[node + 1] != END
        ]
        self.ends[ending] = model.end_probability / max(len(ending), 1)
        self.transitions = model.transitions / (1 + self.ends[:, None])
        pairs = model.emissions.reshape(-1, 4, 4)
        by_null = SHARES * model.null / np.maximum(SHARES @ model.null, 1e-300)[:, None]
        by_right = _mean_odds(pairs / np.outer(model.null, model.null), SHARES)
        self.pair = _mean_odds(by_right.transpose(0, 2, 1), SHARES).transpose(0, 2, 1)
        single = _mean_odds(model.emissions[:, :4] / model.null, SHARES)
        paired = (tree.state_type == MP)[:, None]
        self.left = np.where(paired, _mean_odds(pairs.sum(axis=2) / model.null, by_null), single)
        self.right = np.where(paired, _mean_odds(pairs.sum(axis=1) / model.null, by_null), single)

    def sides(self, v, mode):
        """The residues that `v` emits on the left and on the right."""
        kind = self.tree.state_type[v]
        return int(kind in LEFT and mode != MODE_R), int(kind in RIGHT and mode != MODE_L)

    def emission(self, v, mode, first, last):
        """The odds of what `v` emits, given the first and last residue of its subsequence (or arrays of them)."""
        left, right = self.sides(v, mode)
        if left and right:
            return self.pair[v, first, last]
        return self.left[v, first] if left else self.right[v, last] if right else 1.0

    def moves(self, v, mode):
        """(child, its mode, probability). Below a state that has lost a residue to the cut, all may be present."""
        lost = self.sides(v, mode) != self.sides(v, MODE_J)
        return [
            (child, child_mode, self.transitions[v, place])
            for place, child in enumerate(children_of(self.tree, v))
            for child_mode in ((mode, MODE_J) if lost else (mode,))
            if not (lost and child == v)
        ]


#: The modes of a B state's two branches, by its own. None is a branch that is cut off whole.
_BRANCH_MODES = {
    MODE_J: [(MODE_J, MODE_J)],
    MODE_L: [(MODE_J, None), (MODE_L, None), (MODE_J, MODE_L)],
    MODE_R: [(None, MODE_J), (None, MODE_R), (MODE_R, MODE_J)],
    MODE_T: [(MODE_R, MODE_L)],
}


def all_parses(model, codes, local, truncated=False):
    """Every parse of non-zero probability, in all modes. Keep to about five positions and five residues."""
    odds, tree = _Odds(model, local, truncated), model.tree

    @cache
    def subtrees(v, i, j, mode):
        kind, step = tree.state_type[v], ((v, i, j, mode),)
        if mode is None:
            return [((), 1.0)] if i == j else []
        if (mode != MODE_J and i == j) or (mode == MODE_T and kind != B):
            return []
        if kind == E:
            return [(step, 1.0)] if i == j else []
        if kind == B:
            left, right = children_of(tree, v)
            return [
                (step + left_steps + right_steps, left_odds * right_odds)
                for left_mode, right_mode in _BRANCH_MODES[mode]
                for k in range(i, j + 1)
                for left_steps, left_odds in subtrees(left, i, k, left_mode)
                for right_steps, right_odds in subtrees(right, k, j, right_mode)
            ]
        on_left, on_right = odds.sides(v, mode)
        start, end = i + on_left, j - on_right
        if start > end:
            return []
        emitted = odds.emission(v, mode, codes[i], codes[j - 1]) if i < j else 1.0
        if mode != MODE_J and start == end:
            below = [((), 1.0)]
        else:
            below = [(((tree.state_count, start, end, MODE_J),), odds.ends[v] * odds.loop ** (end - start))]
            for child, child_mode, probability in odds.moves(v, mode):
                below += [(steps, probability * rest) for steps, rest in subtrees(child, start, end, child_mode)]
        return [(step + steps, emitted * rest) for steps, rest in below if emitted * rest > 0]

    return [
        Parse(np.array((((0, 0, len(codes), mode),) if v else ()) + steps), math.log2(odds.entries[v] * rest))
        for mode in MODES[truncated]
        for v in np.flatnonzero(odds.entries).tolist()
        for steps, rest in subtrees(v, 0, len(codes), mode)
    ]


def rescore(model, codes, parse, local, truncated=False):
    """The bits of one parse, of any size. Fails an assertion unless its steps form a legal parse of all of `codes`."""
    odds, tree = _Odds(model, local, truncated), model.tree
    steps = [tuple(step) for step in parse.steps.tolist()]
    assert steps[0][:3] == (0, 0, len(codes)) and parse.mode in MODES[truncated], f"bad first step {steps[0]}"
    at = int(bool(local or truncated))
    assert steps[at][1:] == steps[0][1:], f"the entry {steps[at]} does not cover the sequence in the parse's mode"
    factors = [odds.entries[steps[at][0]]]
    bits, right_branches = 0.0, []
    for step, following in zip(steps[at:], [*steps[at + 1 :], None], strict=True):
        v, i, j, mode = step
        legal = {}
        if v == tree.state_count:
            bits += (j - i) * model.end_loop_bits
        elif tree.state_type[v] == E:
            assert i == j and mode == MODE_J, f"bad end {step}"
        elif tree.state_type[v] == B:
            left, right = children_of(tree, v)
            assert following is not None and i <= following[2] <= j, f"{following} cannot follow {step}"
            split = following[2]
            for left_mode, right_mode in _BRANCH_MODES[mode]:
                if left_mode is None:
                    legal[right, i, j, right_mode] = 1.0
                elif right_mode is None:
                    legal[left, i, j, left_mode] = 1.0
                elif following == (left, i, split, left_mode) and (split < j or right_mode == MODE_J):
                    legal[following] = 1.0
                    right_branches.append((right, split, j, right_mode))
        else:
            on_left, on_right = odds.sides(v, mode)
            start, end = i + on_left, j - on_right
            assert start <= end and mode != MODE_T, f"bad step {step}"
            if on_left or on_right:
                factors.append(odds.emission(v, mode, codes[i], codes[j - 1]))
            if mode == MODE_J or start < end:
                legal = {(child, start, end, below): chance for child, below, chance in odds.moves(v, mode)}
                legal |= {(tree.state_count, start, end, below): odds.ends[v] for below in (mode, MODE_J)}
        assert mode == MODE_J or i < j, f"the truncated step {step} holds no residue"
        legal = legal or {right_branches.pop() if right_branches else None: 1.0}
        assert following in legal, f"{following} cannot follow {step}"
        factors.append(legal[following])
    return bits + float(_bits(np.array(factors)).sum())


def _tables(model, codes, local, truncated, add):
    """Odds [mode, state, d, i] of the subsequence codes[i : i + d]; `add` is numpy's add or maximum."""
    odds, tree, length = _Odds(model, local, truncated), model.tree, len(codes)
    table = np.zeros((4, tree.state_count, length + 1, length + 1))
    J, L, R, T = table
    for v in reversed(range(tree.state_count)):
        kind = tree.state_type[v]
        if kind == E:
            J[v, 0] = 1
        elif kind == B:
            left, right = children_of(tree, v)
            if truncated:
                L[v, 1:] = add(J[left, 1:], L[left, 1:])
                R[v, 1:] = add(J[right, 1:], R[right, 1:])
            terms = [(J, J, J), (L, J, L), (R, R, J), (T, R, L)] if truncated else [(J, J, J)]
            for whole, first, second in terms:
                for k in range(length + 1):  # the length of the left part
                    rest = length + 1 - k
                    both = first[left, k, :rest] * second[right, :rest, k:]
                    whole[v, k:, :rest] = add(whole[v, k:, :rest], both)
        else:
            for mode in (MODE_J, MODE_L, MODE_R) if truncated else (MODE_J,):
                on_left, on_right = odds.sides(v, mode)
                moves = odds.moves(v, mode)
                for d in range(max(on_left + on_right, mode != MODE_J), length + 1):
                    count, rest = length + 1 - d, d - on_left - on_right
                    if mode != MODE_J and rest == 0:
                        total = 1.0
                    else:
                        total = odds.ends[v] * odds.loop**rest
                        for child, child_mode, probability in moves:
                            total = add(total, probability * table[child_mode, child, rest, on_left : on_left + count])
                    table[mode, v, d, :count] = total * odds.emission(v, mode, codes[:count], codes[d - 1 :])
    return table, odds.entries


def root_scores(model, codes, local, truncated=False, *, use_cyk=False, best_entry=False):
    """Bits [mode, i, j] of each subsequence codes[i:j]; minus infinity for j < i and for modes that are ruled out.

    With `best_entry`, Inside takes the best single entry state, as a search does, and sums only below it. That a cut
    end must be an end of the sequence is left to the caller.
    """
    table, entries = _tables(model, codes, local, truncated, np.maximum if use_cyk else np.add)
    scores = np.zeros((4, len(codes) + 1, len(codes) + 1))
    i, j = np.triu_indices(len(codes) + 1)
    for mode in MODES[truncated]:
        entered = entries[:, None, None] * table[mode]
        scores[mode, i, j] = (entered.max(axis=0) if use_cyk or best_entry else entered.sum(axis=0))[j - i, i]
    return _bits(scores)


def inside(model, codes, local, truncated=False, *, best_entry=False):
    """The bits of all parses of the whole sequence in its best mode."""
    return float(root_scores(model, codes, local, truncated, best_entry=best_entry)[:, 0, -1].max())


def cyk(model, codes, local, truncated=False):
    """The bits of the best parse of the whole sequence."""
    return float(root_scores(model, codes, local, truncated, use_cyk=True)[:, 0, -1].max())


def weighted_parses(model, codes, local, truncated=False, mode=None):
    """Each parse of one mode, by default the best, with its posterior probability given that mode."""
    parses = all_parses(model, codes, local, truncated)
    totals = [sum(2**parse.score_bits for parse in parses if parse.mode == each) for each in range(4)]
    mode = int(np.argmax(totals)) if mode is None else mode
    return [(parse, 2**parse.score_bits / totals[mode]) for parse in parses if parse.mode == mode]


def places(model, parse):
    """For each residue, `placement`'s (kind, place), with all local ends pooled as (LOCAL_END, -1)."""
    kinds, spots = placement(model.tree, parse)
    return list(zip(kinds.tolist(), np.where(kinds == LOCAL_END, -1, spots).tolist(), strict=True))


def residue_posteriors(model, codes, local, truncated=False, mode=None):
    """For each residue, a mapping from its possible `places` to their posterior probabilities, by enumeration."""
    posteriors = [defaultdict(float) for _ in codes]
    for parse, weight in weighted_parses(model, codes, local, truncated, mode):
        for residue, place in zip(posteriors, places(model, parse), strict=True):
            residue[place] += weight
    return posteriors


def expected_counts(model, codes, local, truncated=False, mode=None):
    """Expected uses of transitions [states, 6] and emissions [states, 16], by enumeration.

    A degenerate residue is shared equally among its bases. Entries, local ends and halves of pairs are not counted.
    """
    tree, odds = model.tree, _Odds(model, local, truncated)
    transitions, emissions = np.zeros((tree.state_count, 6)), np.zeros((tree.state_count, 16))
    for parse, weight in weighted_parses(model, codes, local, truncated, mode):
        steps = parse.steps.tolist()[int(bool(local or truncated)) :]
        for (v, i, j, own_mode), following in zip(steps, [*steps[1:], None], strict=True):
            if v == tree.state_count or tree.state_type[v] in (B, E):
                continue
            on_left, on_right = odds.sides(v, own_mode)
            if on_left and on_right:
                emissions[v] += weight * np.outer(SHARES[codes[i]], SHARES[codes[j - 1]]).ravel()
            elif (on_left or on_right) and tree.state_type[v] != MP:
                emissions[v, :4] += weight * SHARES[codes[i if on_left else j - 1]]
            if (own_mode == MODE_J or j - i > on_left + on_right) and following[0] != tree.state_count:
                transitions[v, following[0] - tree.first_child[v]] += weight
    return transitions, emissions
