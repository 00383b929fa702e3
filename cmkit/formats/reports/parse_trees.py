"""cmalign's parse trees (--tfile), in Infernal's layout: a line for each step, with its links and its scores."""

from typing import IO

import numpy as np

from cmkit.alphabet import LETTERS
from cmkit.dp.tables import Ends, Tables
from cmkit.kernels.codes import EL, MODE_J, MODE_L, MODE_R, MP, B
from cmkit.model.cm import Parameters
from cmkit.model.parse import Parse
from cmkit.model.tree import EMITS_LEFT, EMITS_RIGHT, STATE_NAMES
from cmkit.sequences import Sequence

_MODES = ("Joint", "Left", "Right", "Term")
_RULE = "----- ------ ------ ------- ----- ----- ----- ----- ----- -----\n"
_HEADER = """\
>{name}
            SCORE: {bits:.2f} bits
  STRUCTURE SCORE: {structure_bits:.2f} bits
Parsetree dump
------------------
is_std              = {standard}
pass_idx            = {search_pass}
trpenalty           = {penalty:.3f}
parsetree:

 idx   emitl  emitr   state  mode  nxtl  nxtr  prv   tsc   esc \n"""


class ParseTreeWriter:
    def __init__(self, model: Parameters, local: bool, truncated: bool, stream: IO[str]) -> None:
        tables = Tables(model, local)
        self._tree, self._bits, self._truncated, self._stream = model.tree, tables.bits, truncated, stream
        self._begin_bits = tables.begin_bits(Ends(truncated_5=truncated, truncated_3=truncated))
        self._pair_number = np.cumsum(tables.is_pair) - 1
        self._types = [*model.tree.state_type.tolist(), EL]

    def write(self, sequence: Sequence, parse: Parse) -> None:
        steps, codes = parse.steps.tolist(), sequence.codes.tolist()
        parents, children = self._links([step[0] for step in steps])
        lines, bits, structure_bits = [], 0.0, 0.0
        for index, (state, i, j, mode) in enumerate(steps):
            kind, (left_child, right_child) = self._types[state], children[index]
            left = codes[i] if EMITS_LEFT[kind] and mode != MODE_R else None
            right = codes[j - 1] if EMITS_RIGHT[kind] and mode != MODE_L else None
            emission = sum(
                self._bits.singles[state, side, code] for side, code in enumerate((left, right)) if code is not None
            )
            if kind == MP and mode == MODE_J:
                pair = self._bits.pairs[self._pair_number[state], left, right]
                structure_bits, emission = structure_bits + pair - emission, pair
            transition = self._transition_bits(state, steps[left_child]) if left_child > 0 and kind != B else 0.0
            bits += transition + emission
            left_letter, right_letter = (" " if code is None else LETTERS[code] for code in (left, right))
            lines.append(
                f"{index:5} {i + 1:5}{left_letter} {j:5}{right_letter} {state:5}{STATE_NAMES[kind]:2} {_MODES[mode]:>5}"
                f" {left_child:5} {right_child:5} {parents[index]:5} {transition:5.2f} {emission:5.2f}\n"
            )
        header = _HEADER.format(
            name=sequence.name,
            bits=bits,
            structure_bits=structure_bits,
            standard="FALSE (parsetree was found by a truncated DP algorithm)"
            if self._truncated
            else "TRUE (alignment is not truncated)",
            search_pass=4 if self._truncated else 1,
            penalty=self._transition_bits(0, steps[1]) if self._truncated else 0.0,
        )
        self._stream.write(f"{header}{_RULE}{''.join(lines)}{_RULE}//\n")

    def _links(self, states: list[int]) -> tuple[list[int], list[list[int]]]:
        """Each step's parent, and its left and right child. An only child is the left one, except below a B state."""
        tree = self._tree
        parents, children = list(range(-1, len(states) - 1)), [[-1, -1] for _ in states]
        by_right_branch: dict[int, int] = {}
        for index, state in enumerate(states):
            if self._types[state] == B:
                by_right_branch[tree.child_count[state]] = index
            if index:
                parents[index] = by_right_branch.get(state, index - 1)
                children[parents[index]][state in by_right_branch] = index
        return parents, children

    def _transition_bits(self, state: int, next_step: list[int]) -> float:
        """A jump from the root's states into the model costs its begin. A local end's residues are paid for here."""
        tree, (child, i, j, _) = self._tree, next_step
        if self._types[child] == EL:
            return float(self._bits.weights[state, -1]) + (j - i) * self._bits.loop_bits
        place = child - tree.first_child[state]
        is_begin = state == 0 and np.isfinite(self._begin_bits[child])
        if is_begin or not 0 <= place < tree.child_count[state]:
            return float(self._begin_bits[child])
        return float(self._bits.weights[state, place])
