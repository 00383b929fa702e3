"""How many residues each state of a covariance model emits, with its subtree."""

import numpy as np

from cmkit.kernels.arrays import NDArray
from cmkit.kernels.codes import B, E
from cmkit.kernels.runtime.jit import helper, lean_kernel
from cmkit.kernels.runtime.vector import peek, poke

#: More than the furthest that a state other than B is from its children.
RING = 16


@helper
def _add_shifted(table: NDArray[np.float64], target: int, source: int, count: int, factor: float) -> None:
    for d in range(count):
        poke(table, target + d, peek(table, target + d) + factor * peek(table, source + d))


@helper
def _cut_tails(chances: NDArray[np.float64], end: int, betas: NDArray[np.float64], limits: NDArray[np.int64]) -> None:
    for at in range(len(betas)):
        least, mass = 0, chances[0]
        while mass <= betas[at] and least < end - 1:
            least += 1
            mass += chances[least]
        greatest, mass = end - 1, chances[end - 1]
        while mass <= betas[at] and greatest > least:
            greatest -= 1
            mass += chances[greatest]
        limits[at, 0], limits[at, 1] = least, greatest


@lean_kernel
def find_limits(
    states: NDArray[np.int64],
    transitions: NDArray[np.float64],
    begins: NDArray[np.float64],
    betas: NDArray[np.float64],
    negligible: float,
    table: NDArray[np.float64],
    ends: NDArray[np.int64],
    limits: NDArray[np.int64],
) -> bool:
    """Set limits[v, b] to the least d with P(length <= d) > betas[b] and the greatest with P(length >= d) > betas[b].

    P_E(0) = 1; P_B is the convolution of its children's; P_v(d) = sum_y transitions[v, y] P_y(d - emitted by v);
    and P_0 = sum_v begins[v] P_v. Each distribution stops where it falls below `negligible` for good.
    states: [M, 5], each state's type, residues emitted, first child, child count, and row of `table`.
    table: zeros [rows, capacity], and ends: zeros [rows], for working. A row serves a state until its parents are done.
    Returns whether every distribution fitted in the capacity.
    """
    capacity, root, fitted = table.shape[1], states[0, 4], True
    for v in range(len(states) - 1, 0, -1):
        kind, emitted, first, count, row = states[v, 0], states[v, 1], states[v, 2], states[v, 3], states[v, 4]
        for d in range(ends[row]):
            table[row, d] = 0.0
        end = 1
        if kind == E:
            table[row, 0] = 1.0
        elif kind == B:
            left, right = states[first, 4], states[count, 4]
            end = min(ends[left] + ends[right] - 1, capacity)
            for d in range(ends[left]):
                if table[left, d] > negligible:
                    _add_shifted(table, row * capacity + d, right * capacity, min(ends[right], end - d), table[left, d])
        else:
            for child in range(1 if first == v else 0, count):
                source = states[first + child, 4]
                size = min(ends[source], capacity - emitted)
                _add_shifted(table, row * capacity + emitted, source * capacity, size, transitions[v, child])
                end = max(end, size + emitted)
            if first == v:
                d = 1
                while d < end or (d < capacity and table[row, d - 1] > negligible):
                    table[row, d] += transitions[v, 0] * table[row, d - 1]
                    d += 1
                end = d
        while end > 1 and table[row, end - 1] <= negligible:
            end -= 1
            table[row, end] = 0.0
        ends[row] = end
        fitted &= end < capacity
        _cut_tails(table[row], end, betas, limits[v])
        if begins[v] > 0.0:
            _add_shifted(table, root * capacity, row * capacity, end, begins[v])
            ends[root] = max(ends[root], end)
    _cut_tails(table[root], max(ends[root], 1), betas, limits[0])
    return fitted
