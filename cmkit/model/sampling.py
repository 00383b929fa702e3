"""Drawing sequences from a model."""

from bisect import bisect_right
from collections.abc import Iterator

import numpy as np

from cmkit.alphabet import Codes
from cmkit.errors import InputError
from cmkit.kernels.arrays import Floats
from cmkit.kernels.codes import EL, MODE_J, MP, B, E
from cmkit.limits import WINDOW
from cmkit.model.cm import Parameters
from cmkit.model.parse import Parse
from cmkit.model.scores import configure
from cmkit.model.tree import EMITS_LEFT, EMITS_RIGHT


def raise_rows(rows: Floats, exponent: float) -> Floats:
    """Each probability raised to this power, and each row normalised again. A row of zeros stays so."""
    raised = (rows / np.maximum(rows.max(axis=1, keepdims=True), 1e-300)) ** exponent
    return raised / np.maximum(raised.sum(axis=1, keepdims=True), 1)


def _thresholds(rows: Floats) -> list[list[float]]:
    """Running sums that end at exactly 1."""
    sums = np.cumsum(rows, axis=1)
    return (sums / np.maximum(sums[:, -1:], 1e-300)).tolist()


def sample(model: Parameters, rng: np.random.Generator, local: bool = False) -> Iterator[tuple[Codes, Parse]]:
    """Sequences without end, each with the parse that made it. The parses are not scored."""
    tree, (transitions, begins, ends) = model.tree, configure(model, local)
    kinds, first_child, right_child = tree.state_type.tolist(), tree.first_child.tolist(), tree.child_count.tolist()
    choices, emissions = _thresholds(np.column_stack((transitions, ends))), _thresholds(model.emissions)
    (entries,), (null,) = _thresholds(begins[None]), _thresholds(model.null[None])
    emits_left, emits_right = EMITS_LEFT.tolist(), EMITS_RIGHT.tolist()

    def draw(thresholds: list[float]) -> int:
        return bisect_right(thresholds, rng.random())

    while True:
        codes: list[int] = []
        steps: list[list[int]] = []
        # States still to visit; and visited steps still to close, each with what it emits on the right.
        pending: list[int | tuple[list[int], list[int]]] = [0]
        while pending:
            state = pending.pop()
            if isinstance(state, tuple):
                codes += state[1]
                state[0][2] = len(codes)
                continue
            kind = kinds[state] if state < len(kinds) else EL
            steps.append([state, len(codes), 0, MODE_J])
            drawn = [draw(emissions[state])] if emits_left[kind] or emits_right[kind] else []
            if kind == MP:
                drawn = list(divmod(drawn[0], 4))
            codes += drawn[: emits_left[kind]]
            pending.append((steps[-1], drawn[emits_left[kind] :]))
            if kind == EL:
                while rng.random() < 2**model.end_loop_bits and len(codes) <= WINDOW:
                    codes.append(draw(null))
            elif kind == B:
                pending += [right_child[state], first_child[state]]
            elif local and state == 0:
                pending.append(draw(entries))
            elif kind != E:
                choice = draw(choices[state])
                pending.append(first_child[state] + choice if choice < 6 else len(kinds))
            if max(len(codes), len(pending)) > WINDOW:
                raise InputError("the model has an insertion that does not end.", "Check it, or lower --exp.")
        yield np.array(codes, dtype=np.uint8), Parse(np.array(steps), float("nan"))
